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
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import NEVER, copied, joined
from tickratio.engine.scoring.labelled import Labelled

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

    def known_before(self, instant: int) -> int:
        return self.first + int(self.events["known_at"].searchsorted(instant))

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


class Stretch(NamedTuple):
    """The covariates of consecutive orders, or forecasts, that have one fit."""

    of_forecasts: bool
    fit: Fit
    rows: slice
    table: Table


@dataclass
class Predictor:
    session: str = ""
    orders: OrderHistory = field(default_factory=OrderHistory)
    provisional_orders: OrderHistory = field(default_factory=OrderHistory)

    def stretches(
        self, batch: Labelled, fits: list[Fit], by_id: FitById = lambda _: None
    ) -> Iterator[Stretch]:
        """Of the instants that have a fit. A forecast that has gone out keeps the fit that it had then."""
        progress, forecasts, time = batch.progress, batch.forecasts, batch.orders["time"]
        if progress.session.name != self.session:
            self.session, self.orders = progress.session.name, OrderHistory()
            self.provisional_orders = OrderHistory()
        orders, provisional, entries = self.orders, self.provisional_orders, forecasts.entries
        orders.extend(events_of(batch.orders))
        provisional.extend(forecasts.provisional_orders)

        places = _choose(orders, fits, False, time, int(time[-1]) if len(time) else NEVER)
        yield from _stretches(False, orders, batch.book_features, places, [*fits, None])
        orders.forget(progress.orders, fits)

        # A forecast's own fit, if it names one, follows the stored fits in one list.
        oldest = int(entries["fit"].min(initial=forecasts.oldest_fit))
        named = [by_id(use.id) if use.id and k >= oldest else None for k, use in enumerate(forecasts.fits, 1)]
        for fit, use in zip(named, forecasts.fits, strict=True):
            if fit:
                provisional.take_up(fit, use.known)
        places = len(fits) - 1 + entries["fit"]
        if not entries["fit"].all() or not named:
            chosen = _choose(provisional, fits, True, entries["time"], progress.last_tick)
            places = np.where(entries["fit"], places, chosen)
        yield from _stretches(True, provisional, forecasts.book_features, places, [*fits, *named, None])
        provisional.forget(forecasts.oldest_known, [*fits, *filter(None, named)])

    def predict(
        self, batch: Labelled, fits: list[Fit], models: int, by_id: FitById = lambda _: None
    ) -> Predictions:
        made = no_predictions(batch, models)
        for of_forecasts, fit, rows, table in self.stretches(batch, fits, by_id):
            out = made.forecasts if of_forecasts else made.at_order
            (fit.published if of_forecasts else fit.at_order).probabilities(table, out.probabilities[rows])
            if fit not in made.fits:
                made.fits.append(fit)
            out.fit[rows] = made.fits.index(fit)
            if of_forecasts and rows.stop == len(out.fit):
                intensities = np.exp(table.named["log_intensities"][-1]).tolist()
                made.intensities.update(zip(HAWKES_STREAMS, intensities, strict=True))
        return made


def no_predictions(batch: Labelled, models: int) -> Predictions:
    counts = len(batch.orders), len(batch.forecasts.entries)
    at_order, forecasts = (Evaluated(np.full(count, -1), np.zeros((count, models, 3))) for count in counts)
    return Predictions(batch, [], at_order, forecasts)


def _choose(
    history: OrderHistory, fits: list[Fit], for_forecasts: bool, instants: np.ndarray, clock: int
) -> np.ndarray:
    first_used = first_uses(fits, for_forecasts)
    for fit, start in zip(fits, first_used, strict=True):
        if start <= clock and fit.id not in history.memories:
            history.take_up(fit, history.known_before(start))
    return in_force(first_used, instants)


def _stretches(
    of_forecasts: bool, history: OrderHistory, books: np.ndarray, places: np.ndarray, fits: list[Fit | None]
) -> Iterator[Stretch]:
    changes = (places[1:] != places[:-1]).nonzero()[0] + 1
    for row, end in pairwise([0, *changes.tolist(), len(places)] if len(places) else []):
        if fit := fits[places[row]]:
            for table in history.tables(books[row:end], fit):
                yield Stretch(of_forecasts, fit, slice(row, row + len(table.books)), table)
                row += len(table.books)
