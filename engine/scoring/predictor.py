"""Evaluates the models for settled orders: at each order's instant, and as the forecasts had it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from tickratio.engine.covariates.order_memory import (
    EVENT,
    ORDER_MEMORY,
    RUN_UP,
    events_of,
    no_order_memory,
    remember_orders,
    run_up,
)
from tickratio.engine.covariates.scales import HAWKES_STREAMS, NO_SCALES
from tickratio.engine.covariates.table import Table
from tickratio.engine.horizons.instants import Batch, Walk
from tickratio.engine.horizons.scoring import Scored, clock_forecasts
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import copied, joined
from tickratio.engine.scoring.labelled import WITHIN, Labelled
from tickratio.engine.settings import Settings

TABLE_ROWS = 512  # evaluated together: their covariates stay in the processor's cache

FitById = Callable[[str], Fit | None]


@dataclass
class OrderHistory:
    """A session's latest orders, and the decayed sums that the ones before them left behind."""

    events: Annotated[np.ndarray, EVENT] = field(default_factory=lambda: np.empty(0, EVENT))
    origin: Annotated[np.ndarray, ORDER_MEMORY] = field(default_factory=no_order_memory)  # before events[0]
    memories: dict[str, Annotated[np.ndarray, ORDER_MEMORY]] = field(default_factory=dict)  # by the fit's id

    @property
    def first(self) -> int:
        return int(self.origin["events"][0])

    def extend(self, events: np.ndarray) -> None:
        if len(events):
            self.events = joined([self.events, events])

    def take_up_due(self, fits: list[Fit], for_forecasts: bool, clock: int) -> None:
        for fit, start in zip(fits, first_uses(fits, for_forecasts), strict=True):
            if start <= clock and fit.id not in self.memories:
                self.take_up(fit, self.first + int(self.events["known_at"].searchsorted(start)))

    def take_up(self, fit: Fit, known: int) -> None:
        """Works up the Hawkes sums of a fit that comes into use after so many orders."""
        if fit.id not in self.memories:
            self.memories[fit.id] = copied(self.origin)
            run_up(self.memories[fit.id], self.events[: max(known - self.first, 0)], fit.packed)

    def tables(self, books: np.ndarray, fit: Fit) -> Iterator[Table]:
        memory, first = copied(self.memories[fit.id]), self.first
        for row in range(0, len(books), TABLE_ROWS):
            yield Table.of(books[row : row + TABLE_ROWS], self.events, first, memory, fit.scales, fit.packed)

    def forget(self, known: int, fits: list[Fit]) -> None:
        """Given that no later instant knows fewer orders, or uses another of the fits so far."""
        first, memories, self.memories = self.first, self.memories, {}
        for fit in (fit for fit in fits if fit.id in memories):
            self.memories[fit.id] = memories[fit.id]
            remember_orders(memories[fit.id], self.events, first, known, fit.packed)
        if known - RUN_UP > first:
            remember_orders(self.origin, self.events, first, known - RUN_UP, NO_SCALES)
            self.events = copied(self.events[known - RUN_UP - first :])


class Evaluated(NamedTuple):
    fit: np.ndarray  # for each instant an index into the fits, or -1 where there is none
    probabilities: np.ndarray  # (instants, models, PROBABILITIES); meaningless where there is no fit


@dataclass(frozen=True)
class Predictions:
    batch: Labelled
    fits: list[Fit]
    at_order: Evaluated
    forecasts: Evaluated  # of batch.forecasts
    intensities: dict[str, float] = field(default_factory=dict)  # at the last forecast
    failure: str = ""  # why the stock is not predicted
    within: list[Scored] = field(default_factory=list)  # for each horizon, if a fit had any

    def place_of(self, fit: Fit) -> int:
        if fit not in self.fits:
            self.fits.append(fit)
        return self.fits.index(fit)


class Stretch(NamedTuple):
    """The covariates of consecutive orders, or forecasts, that have one fit."""

    of_forecasts: bool
    fit: Fit
    rows: slice
    table: Table


class Choices(NamedTuple):
    """The stored fits, oldest first; and by their numbers in the log, those that forecasts went out with."""

    stored: list[Fit]
    named: list[Fit | None]

    @classmethod
    def of(cls, batch: Labelled, stored: list[Fit], by_id: FitById = lambda _: None) -> "Choices":
        forecasts, oldest = batch.forecasts, 0
        if forecasts.fits:
            on_clock = (
                batch.outcomes[WITHIN].values["fit"] if WITHIN in batch.outcomes else forecasts.entries["fit"]
            )
            oldest = min(
                numbers.min(initial=forecasts.oldest_fit) for numbers in (forecasts.entries["fit"], on_clock)
            )
        return cls(
            stored,
            [by_id(use.id) if use.id and k >= oldest else None for k, use in enumerate(forecasts.fits, 1)],
        )

    def runs(self, times: np.ndarray, numbers: np.ndarray | None = None) -> Iterator[tuple[Fit, int, int]]:
        """The fit and the first and last + 1 of consecutive instants. Forecasts come with their `numbers`."""
        places, fits = (
            in_force(first_uses(self.stored, numbers is not None), times),
            [*self.stored, *self.named, None],
        )
        if numbers is not None and self.named:
            places = np.where(numbers, len(self.stored) - 1 + numbers, places)
        changes = (places[1:] != places[:-1]).nonzero()[0] + 1
        for row, end in pairwise([0, *changes.tolist(), len(places)] if len(places) else []):
            if fit := fits[places[row]]:
                yield fit, row, end


@dataclass
class Predictor:
    session: str = ""
    orders: OrderHistory = field(default_factory=OrderHistory)
    provisional_orders: OrderHistory = field(default_factory=OrderHistory)
    walk: Walk = field(default_factory=Walk)  # for horizons

    def predict(
        self, batch: Labelled, fits: list[Fit], settings: Settings, by_id: FitById = lambda _: None
    ) -> Predictions:
        """A forecast that has gone out keeps the fit that it had then. The others take one of `fits`."""
        made, choices = no_predictions(batch, len(settings.models)), Choices.of(batch, fits, by_id)
        for of_forecasts, fit, rows, table in self.stretches(batch, choices):
            out = made.forecasts if of_forecasts else made.at_order
            (fit.published if of_forecasts else fit.at_order).probabilities(table, out.probabilities[rows])
            out.fit[rows] = made.place_of(fit)
            if of_forecasts and rows.stop == len(out.fit):
                intensities = np.exp(table.named["log_intensities"][-1]).tolist()
                made.intensities.update(zip(HAWKES_STREAMS, intensities, strict=True))
        if settings.horizons:
            made.within.extend(self._on_the_clock(made, choices, settings.horizons))
        return made

    def stretches(self, batch: Labelled, choices: Choices) -> Iterator[Stretch]:
        """Of the instants that have a fit."""
        progress, forecasts, time = batch.progress, batch.forecasts, batch.orders["time"]
        if progress.session.name != self.session:
            self.session, self.walk = progress.session.name, Walk()
            self.orders, self.provisional_orders = OrderHistory(), OrderHistory()
        orders, provisional, entries = self.orders, self.provisional_orders, forecasts.entries
        if len(time):
            orders.extend(events_of(batch.orders))
            orders.take_up_due(choices.stored, False, int(time[-1]))
            for fit, row, end in choices.runs(time):
                yield from _stretches(False, fit, row, orders.tables(batch.book_features[row:end], fit))
            orders.forget(progress.orders, choices.stored)

        provisional.extend(forecasts.provisional_orders)
        for named, use in zip(choices.named, forecasts.fits, strict=True):
            if named:
                provisional.take_up(named, use.known)
        if not (choices.named and entries["fit"].all()):
            provisional.take_up_due(choices.stored, True, progress.last_tick)
        for fit, row, end in choices.runs(entries["time"], entries["fit"]):
            yield from _stretches(True, fit, row, provisional.tables(forecasts.book_features[row:end], fit))
        provisional.forget(forecasts.oldest_known, [*choices.stored, *filter(None, choices.named)])

    def _on_the_clock(self, made: Predictions, choices: Choices, horizons: tuple[int, ...]) -> list[Scored]:
        batch, parts = made.batch, []
        labels, until = batch.outcomes[WITHIN].values, batch.outcomes[WITHIN].until
        self.walk.add(
            Batch(batch.forecasts.tops, batch.forecasts.provisional_orders, batch.orders, until, until)
        )
        for fit, row, end in choices.runs(labels["time"][0], labels["fit"][0]):
            place = made.place_of(fit)
            if fit.horizons:
                parts.append(clock_forecasts(self.walk, labels[:, row:end], horizons, fit.horizons, place))
        self.walk.skip(until)
        return parts[0] if len(parts) == 1 else [_together(own) for own in zip(*parts, strict=True)]


def no_predictions(batch: Labelled, models: int) -> Predictions:
    counts = len(batch.orders), len(batch.forecasts.entries)
    at_order, forecasts = (Evaluated(np.full(count, -1), np.zeros((count, models, 3))) for count in counts)
    return Predictions(batch, [], at_order, forecasts)


def _stretches(of_forecasts: bool, fit: Fit, row: int, tables: Iterator[Table]) -> Iterator[Stretch]:
    for table in tables:
        yield Stretch(of_forecasts, fit, slice(row, row + len(table.books)), table)
        row += len(table.books)


def _together(parts: tuple[Scored, ...]) -> Scored:
    return Scored(parts[0].horizon, joined([p.forecasts for p in parts]), joined([p.outcomes for p in parts]))
