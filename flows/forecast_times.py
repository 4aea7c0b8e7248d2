"""When a table of forecasts has a row: after each tick, at the user's times, or on a regular clock.

A tick counts from its time, or from when it was received if that is later, and never before the tick ahead of
it. So on either clock a row has only ticks up to its time.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from tickratio.engine.forecast.within import AT_LAST_TICK
from tickratio.engine.market import Session
from tickratio.engine.records import NEVER
from tickratio.engine.tick_batch import TickBatch

_NO_TIMES = np.empty(0, np.int64)


class Piece(NamedTuple):
    """Some ticks of one session of a stock or a group."""

    batch: TickBatch
    known: np.ndarray  # for each tick, the time from which it counts
    sessions: Mapping[str, Session]  # of each book that has ticks on this day


class Rows(NamedTuple):
    """Some of a stock's, in time order."""

    times: np.ndarray
    after: np.ndarray  # so many of the piece's ticks
    as_of: np.ndarray  # for the horizon: the time, or AT_LAST_TICK


class RowTimes(Protocol):
    """Of one stock."""

    def within(self, piece: Piece) -> Rows:
        """Return the rows that these ticks decide."""

    def rest(self) -> Rows:
        """Return those that are left when the ticks have ended."""


def known_times(batch: TickBatch, earlier: int) -> np.ndarray:
    """`earlier` is that of the tick before these."""
    known = np.maximum(batch.ticks["time"], batch.ticks["received"])
    known[0] = max(known[0], earlier)
    return np.maximum.accumulate(known)


class AfterEachTick:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol

    def within(self, piece: Piece) -> Rows:
        symbols = piece.batch.symbols
        stock = symbols.index(self.symbol) if self.symbol in symbols else -1
        own = np.flatnonzero(piece.batch.ticks["stock"] == stock)
        return Rows(piece.known[own], own + 1, np.full(len(own), AT_LAST_TICK))

    def rest(self) -> Rows:
        return Rows(_NO_TIMES, _NO_TIMES, _NO_TIMES)


class AtTimes:
    def __init__(self, ascending: np.ndarray = _NO_TIMES) -> None:
        self.waiting = ascending

    def within(self, piece: Piece) -> Rows:
        # The next piece may have more ticks of this one's last time.
        times, self.waiting = np.split(self.waiting, [self.waiting.searchsorted(piece.known[-1])])
        return Rows(times, piece.known.searchsorted(times, "right"), times)

    def rest(self) -> Rows:
        return Rows(self.waiting, np.zeros_like(self.waiting), self.waiting)


class OnTheClock:
    """At the multiples of a step that lie in the hours, from each session's first tick to its last."""

    def __init__(self, symbol: str, step: int) -> None:
        self.symbol, self.step = symbol, step
        self.at_times = AtTimes()
        self.session: Session | None = None
        self.reached = NEVER  # the times up to this have been made

    def within(self, piece: Piece) -> Rows:
        if session := piece.sessions.get(self.symbol):
            first, last = int(piece.known[0]), int(piece.known[-1])
            first = self.reached + 1 if session == self.session else max(first, self.reached + 1)
            self.session, self.reached = session, last
            spans = zip(session.edges[::2], session.edges[1::2], strict=True)
            times = (self._multiples(max(start, first), min(end, last + 1)) for start, end in spans)
            self.at_times.waiting = np.concatenate([self.at_times.waiting, *times])
        return self.at_times.within(piece)

    def rest(self) -> Rows:
        return self.at_times.rest()

    def _multiples(self, start: int, end: int) -> np.ndarray:
        return np.arange(-(-start // self.step), -(-end // self.step)) * self.step
