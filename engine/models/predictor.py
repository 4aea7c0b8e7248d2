"""Evaluates the models for settled orders: at each order's instant, and as the forecasts had it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tickratio.engine.covariates.order_memory import (
    EVENT,
    RUN_UP,
    events_of,
    no_order_memory,
    remember_orders,
)
from tickratio.engine.covariates.scales import HAWKES_STREAMS, NO_SCALES
from tickratio.engine.covariates.table import Table
from tickratio.engine.models.fit import Fit
from tickratio.engine.orders.session import Settled
from tickratio.engine.records import NEVER, copied, joined

TABLE_ROWS = 512  # evaluated together: their covariates stay in the processor's cache


@dataclass
class Past:
    """A session's latest events, and what the ones before them left behind."""

    events: np.ndarray = field(default_factory=lambda: np.empty(0, EVENT))
    origin: np.ndarray = field(default_factory=no_order_memory)  # before events[0], without Hawkes sums
    memories: dict[str, np.ndarray] = field(default_factory=dict)  # with the sums of each fit, by its id

    @property
    def first(self) -> int:
        return int(self.origin["events"][0])

    def extend(self, events: np.ndarray, starts: dict[Fit, int], clock: int) -> None:
        """`starts` has the instant at which each fit takes over."""
        if len(events):
            self.events = joined([self.events, events])
        self.memories = {fit.id: self.memories[fit.id] for fit in starts if fit.id in self.memories}
        for fit, start in starts.items():
            if fit.id not in self.memories and start <= clock:
                memory = self.memories[fit.id] = copied(self.origin)
                skipped = int(self.events["known_at"].searchsorted(start)) - RUN_UP
                remember_orders(memory, self.events, self.first, self.first + skipped, NO_SCALES)

    def tables(self, views: np.ndarray, fit: Fit) -> Iterator[Table]:
        memory, first = copied(self.memories[fit.id]), self.first
        for row in range(0, len(views), TABLE_ROWS):
            yield Table.of(views[row : row + TABLE_ROWS], self.events, first, memory, fit.scales, fit.packed)

    def forget(self, known: int, fits: list[Fit]) -> None:
        """Given that no later view knows fewer events."""
        first = self.first
        for fit in (fit for fit in fits if fit.id in self.memories):
            remember_orders(self.memories[fit.id], self.events, first, known, fit.packed)
        if known - RUN_UP > first:
            remember_orders(self.origin, self.events, first, known - RUN_UP, NO_SCALES)
            self.events = copied(self.events[known - RUN_UP - first :])


class Evaluated(NamedTuple):
    fit: np.ndarray  # for each instant an index into the fits, or -1 where there is none
    probabilities: np.ndarray  # (instants, models, PROBABILITIES); meaningless where there is no fit


@dataclass(frozen=True)
class Predictions:
    batch: Settled
    fits: list[Fit]
    at_order: Evaluated
    forecasts: Evaluated  # of batch.forecasts.views
    intensities: dict[str, float] = field(default_factory=dict)  # at the last forecast
    failure: str = ""  # why the stock is not predicted

    @classmethod
    def none(cls, batch: Settled, fits: list[Fit], models: int) -> "Predictions":
        counts = len(batch.views), len(batch.forecasts.views)
        at_order, forecasts = (
            Evaluated(np.full(count, -1), np.zeros((count, models, 3))) for count in counts
        )
        return cls(batch, fits, at_order, forecasts)


@dataclass
class Predictor:
    session: str = ""
    orders: Past = field(default_factory=Past)
    guesses: Past = field(default_factory=Past)

    def tables(self, batch: Settled, fits: list[Fit]) -> Iterator[tuple[bool, int, slice, Table]]:
        """The covariates: whether as published, by which of the ascending `fits`, and of which rows.

        An order takes the latest fit whose data end at or before it, and a forecast the latest that serves.
        """
        progress, forecasts, time = batch.progress, batch.forecasts, batch.orders["time"]
        if progress.session.name != self.session:
            self.session, self.orders, self.guesses = progress.session.name, Past(), Past()
        ends = {fit: fit.end for fit in fits}
        serving = {fit: min(later.serves_from for later in fits[k:]) for k, fit in enumerate(fits)}
        self.orders.extend(events_of(batch.orders), ends, int(time[-1]) if len(time) else NEVER)
        self.guesses.extend(forecasts.guesses, serving, progress.last_tick)
        for published, past, starts, views, instants in (
            (False, self.orders, ends, batch.views, time),
            (True, self.guesses, serving, forecasts.views, forecasts.views["time"] - 1),
        ):
            edges = [*instants.searchsorted(list(starts.values())).tolist(), len(views)]
            for index, fit in enumerate(fits):
                row = edges[index]
                for table in (
                    past.tables(views[row : edges[index + 1]], fit) if row < edges[index + 1] else ()
                ):
                    yield published, index, slice(row, row + len(table.views)), table
                    row += len(table.views)
        self.orders.forget(progress.orders, fits)
        self.guesses.forget(forecasts.oldest_known, fits)

    def predict(self, batch: Settled, fits: list[Fit], model_count: int) -> Predictions:
        made = Predictions.none(batch, fits, model_count)
        for published, index, rows, table in self.tables(batch, fits):
            models, out = (
                (fits[index].published, made.forecasts)
                if published
                else (fits[index].at_order, made.at_order)
            )
            models.probabilities(table, out.probabilities[rows])
            out.fit[rows] = index
            if published and rows.stop == len(out.fit):
                made.intensities.update(
                    zip(HAWKES_STREAMS, np.exp(table.named["log_intensities"][-1]).tolist(), strict=True)
                )
        return made
