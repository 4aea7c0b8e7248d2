"""A session's forecasts, kept until their outcomes are known.

Only what a forecast knew is kept. Its probabilities are worked out if a score or a table asks for them.
"""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tickratio.engine.book import TOP
from tickratio.engine.covariates.book_memory import (
    BOOK_FEATURES,
    BOOK_MEMORY,
    book_features_at,
    no_book_memory,
)
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.forecast.log import ENTRY, SKEW, FitUse, ForecastLog, Watched
from tickratio.engine.horizons.outcomes import Tape
from tickratio.engine.records import FOREVER, NEVER, copied, joined


@dataclass(frozen=True)
class Forecasts:
    """Some of a journal's forecasts, with all that is needed to evaluate them."""

    entries: Annotated[np.ndarray, ENTRY]
    book_features: Annotated[np.ndarray, BOOK_FEATURES]  # 1 ns after the entry, so that its last order counts
    provisional_orders: Annotated[np.ndarray, EVENT]  # those since the last batch
    fits: list[FitUse]  # the session's
    oldest_known: int  # no later batch has a forecast that knew fewer orders,
    oldest_time: int  # an earlier one,
    oldest_fit: int  # or one with an earlier fit
    tops: Annotated[np.ndarray, TOP] = field(default_factory=lambda: np.empty(0, TOP))  # new, for horizons
    watched: Watched = field(default_factory=Watched)


@dataclass
class Journal:
    """Each list holds a session's latest rows. `first_top` and its like are the numbers of their first."""

    tops: Annotated[np.ndarray, TOP] = field(default_factory=lambda: np.empty(0, TOP))
    memory: Annotated[np.ndarray, BOOK_MEMORY] | None = None  # of the book, as at tops[0]
    first_top: int = 0
    entries: Annotated[np.ndarray, ENTRY] = field(default_factory=lambda: np.empty(0, ENTRY))
    first_entry: int = 0
    provisional_orders: Annotated[np.ndarray, EVENT] = field(default_factory=lambda: np.empty(0, EVENT))
    first_order: int = 0
    skews: Annotated[np.ndarray, SKEW] = field(default_factory=lambda: np.array([(NEVER, 0)], SKEW))
    fits: list[FitUse] = field(default_factory=list)
    clock: int = NEVER
    received: int = NEVER
    listed: int = 0  # entries that have gone to the table of every forecast
    next_sample: dict[str, int] = field(default_factory=dict)  # how far each target has got
    tape: Tape | None = None  # for horizons,
    taped: int = 0  # with so many of the session's tops
    watched: Watched = field(default_factory=Watched)

    def extend(self, log: ForecastLog) -> None:
        self.clock, self.received, self.fits = log.clock, log.received, self.fits + log.fits
        self.watched = log.watched
        if len(log.entries) and len(self.entries) and self.entries["issued"][-1] == log.entries["issued"][0]:
            fit, self.entries = int(self.entries["fit"][-1]), self.entries[:-1]
            if fit and not self.fits[fit - 1].id:  # it went out only once there was a fit
                self.listed = min(self.listed, self.first_entry + len(self.entries))
        for name in ("tops", "entries", "provisional_orders", "skews"):
            if len(rows := getattr(log, name)):
                setattr(self, name, joined([getattr(self, name), rows]))

    @property
    def new_tops(self) -> np.ndarray:
        return self.tops[self.taped - self.first_top :] if self.tape else np.empty(0, TOP)

    def take(self, rows: np.ndarray, keep: int) -> Forecasts:
        """The forecasts in these ascending rows of `entries`. Those before row `keep` are then forgotten."""
        chosen, kept = self.entries.take(rows), copied(self.entries[keep:])
        orders, self.provisional_orders = self.provisional_orders, np.empty(0, EVENT)
        self.first_order += len(orders)
        new_tops, self.taped = self.new_tops, self.first_top + len(self.tops)
        last = 0, FOREVER, self.first_top + len(self.tops) - 1, self.first_order, len(self.fits)
        _, time, top, known, fit = kept[0].item() if len(kept) else last
        books = np.empty(0, BOOK_FEATURES)
        if len(self.tops):  # a session has none if its ticks all came after the next one's first
            self.memory = no_book_memory(self.tops[:1]) if self.memory is None else self.memory
            at = chosen["top"] - self.first_top, chosen["time"] + 1, chosen["known"]
            books = book_features_at(self.tops, self.memory, *at, top - self.first_top)
            self.tops, self.first_top = copied(self.tops[top - self.first_top :]), top
        self.entries, self.first_entry = kept, self.first_entry + keep
        return Forecasts(chosen, books, orders, self.fits, known, time, fit, new_tops, self.watched)
