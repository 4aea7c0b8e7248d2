"""What each forecast knew, as the forecast step hands it on to be scored."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tickratio.engine.book import TOP
from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.guards.watchdog import WATCHDOG
from tickratio.engine.records import copied, record, with_room

# A forecast. It went out at `issued` by the receiver's clock, when the exchange's clock stood at `time`.
# It knew the session's top number `top`, and its first `known` provisional orders. `fit` numbers the
# session's `FitUse`s from 1. It is 0 where nothing was published at once, so that the fit is chosen later.
ENTRY = record(issued="i8", time="i8", top="i8", known="i8", fit="i8")
# The first tick later than `after` had its receiver's clock ahead of the exchange's by `skew`.
SKEW = record(after="i8", skew="i8")
# Where a session's log stands: its latest top, count of orders, clock, skew and fit, and its count of fits.
LOGGED = record(top="i8", orders="i8", clock="i8", skew="i8", fit="i8", fits="i8")

_TOPS, _ENTRIES, _ORDERS, _SKEWS = range(4)
_SPARE_ROWS = 32


@dataclass(frozen=True)
class FitUse:
    id: str  # empty while there is no fit
    known: int  # the provisional orders before it came into use


@dataclass(frozen=True)
class Watched:
    watchdog: Annotated[np.ndarray, WATCHDOG] = field(default_factory=lambda: np.zeros(1, WATCHDOG))
    failure: str = ""  # of a plugin, which has ended the forecasts
    left_out: int = 0  # the session's ticks that the guards kept from the forecast


@dataclass(frozen=True)
class ForecastLog:
    """A stretch of one session. Its first entry replaces an earlier one that was issued at the same time."""

    session: str
    clock: int  # at its end: the exchange's,
    received: int  # and the receiver's
    tops: Annotated[np.ndarray, TOP]
    entries: Annotated[np.ndarray, ENTRY]
    provisional_orders: Annotated[np.ndarray, EVENT]
    skews: Annotated[np.ndarray, SKEW]
    fits: list[FitUse]
    watched: Watched = field(default_factory=Watched)  # at its end


class LogWriter:
    """`arrays` are for `note`: four lists with room, and how many rows of each are filled."""

    arrays: tuple[np.ndarray, ...]
    _rows: int  # at most so many are filled

    def __init__(self) -> None:
        self.finished: list[ForecastLog] = []
        self._start()

    def make_room(self, ticks: int) -> tuple[np.ndarray, ...]:
        self._rows += ticks
        if self._rows >= len(self.arrays[_TOPS]):  # only then is it worth counting
            self._rows = max(self.arrays[-1].tolist()) + ticks
        if self._rows >= len(self.arrays[_TOPS]):
            *lists, counts = self.arrays
            room = max(ticks, self._rows) + _SPARE_ROWS
            self.arrays = *(with_room(rows[:n], room) for rows, n in zip(lists, counts, strict=True)), counts
        return self.arrays

    def begin_session(self, top: np.ndarray) -> None:
        """A session's tops begin with the one that it found."""
        tops, *_, counts = self.make_room(1)
        tops[0], counts[_TOPS] = top[0], 1

    def use_fit(self, logged: np.ndarray, fit_id: str) -> None:
        self._fits.append(FitUse(fit_id, int(logged["orders"][0])))
        logged["fit"] = logged["fits"] = logged["fits"] + 1

    def disown(self, since: int, logged: np.ndarray) -> None:
        """The forecasts issued from then on did not go out after all."""
        self.use_fit(logged, "")
        entries = self.arrays[_ENTRIES][: self.arrays[-1][_ENTRIES]]
        entries["fit"][entries["issued"] >= since] = logged["fit"]

    def finish(self, session: str, state: np.ndarray, failure: str) -> None:
        """Adds what has been noted to `finished`."""
        if not (self._rows or self._fits):
            return
        *lists, counts = self.arrays
        tops, entries, orders, skews = (rows[:n] for rows, n in zip(lists, counts.tolist(), strict=True))
        clocks = int(state["tracker"]["clock"][0]), int(state["tracker"]["received"][0])
        watched = Watched(copied(state["watchdog"]), failure, int(state["tracker"]["ignored"][0]))
        self.finished.append(ForecastLog(session, *clocks, tops, entries, orders, skews, self._fits, watched))
        self._start()

    def _start(self) -> None:
        lists = (np.empty(_SPARE_ROWS, kind) for kind in (TOP, ENTRY, EVENT, SKEW))
        self.arrays = *lists, np.zeros(4, np.int64)
        self._rows, self._fits = 0, list[FitUse]()


@small_kernel
def note(arrays: tuple, logged: Any, tracker: Any, changed: bool, ordered: bool, due: bool) -> None:
    """Logs what the latest tick did."""
    tops, entries, orders, skews, counts = arrays
    if tracker.clock > logged.clock and tracker.received - tracker.clock != logged.skew:
        logged.skew = tracker.received - tracker.clock
        skews[counts[_SKEWS]].after, skews[counts[_SKEWS]].skew = logged.clock, logged.skew
        counts[_SKEWS] += 1
    logged.clock = tracker.clock
    if changed:
        tops[counts[_TOPS]] = tracker.book.top
        counts[_TOPS] += 1
        logged.top += 1
    if ordered:
        orders[counts[_ORDERS]] = tracker.provisional.order
        counts[_ORDERS] += 1
        logged.orders += 1
    if due:
        counts[_ENTRIES] += counts[_ENTRIES] == 0 or entries[counts[_ENTRIES] - 1].issued < tracker.issued
        entry = entries[counts[_ENTRIES] - 1]
        entry.issued, entry.time = tracker.issued, tracker.clock
        entry.top, entry.known, entry.fit = logged.top, logged.orders, logged.fit
