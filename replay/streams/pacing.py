"""Plays stocks side by side, at a multiple of the speed at which their ticks happened."""

import threading
import time
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from tickratio.engine.market import SECOND, Market, session_at
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.replay.wrong_times import WrongTimes

BEAT = 0.02  # seconds between two rounds of the stocks
LONGEST_GAP = 300 * SECOND  # a longer silence of every stock is skipped

GroupTicks = Ticks | TickBatch  # of one stock, or of a group


class _PacedStock:
    """The rest of a stock's or a group's current batch."""

    def __init__(self, batches: Iterator[GroupTicks], market: Market) -> None:
        self.batches, self.market = self._timed(batches), market
        self.due = np.empty(0, np.int64)
        self.offset: int | None = None

    def refill(self) -> bool:
        while not len(self.due):
            if (timed := next(self.batches, None)) is None:
                return False
            self.ticks, self.stated, arrivals = timed
            self.due = np.maximum.accumulate(arrivals)
        return True

    def _timed(self, batches: Iterator[Any]) -> Iterator[tuple[GroupTicks, Market, np.ndarray]]:
        """A group's ticks have been merged, and so have no wrong times."""
        first = list(islice(batches, 1))
        if first and isinstance(first[0], TickBatch):
            for batch in chain(first, batches):
                yield batch, batch.markets[batch.symbols[0]], batch.time
            return
        for checked in WrongTimes().check_all(chain(first, batches)):
            yield checked.stamped, checked.stamped.market, self._arrivals(checked.passed)

    def _arrivals(self, ticks: Ticks) -> np.ndarray:
        """The receiver's clock, set to the exchange's: stocks with one clock may play beside this one."""
        if ticks.received is None or not (stated := ticks.received > 0).any():
            return ticks.time
        if self.offset is None:
            self.offset = int(np.median((ticks.received - ticks.time)[stated]))
        return np.where(stated, ticks.received - self.offset, ticks.time)

    def take(self, now: int) -> GroupTicks | None:
        """The ticks that are due. Those outside the hours always are."""
        session = session_at(first := int(self.due[0]), self.market.over(self.stated))
        until = session.open if first < session.open else session.end if first >= session.close else now + 1
        cut = int(self.due.searchsorted(until))
        taken, self.ticks, self.due = self.ticks[:cut], self.ticks[cut:], self.due[cut:]
        return taken or None


def played(
    stocks: Mapping[str, Iterator[GroupTicks]], speed: float | None, market: Market, stop: threading.Event
) -> Iterator[tuple[str, GroupTicks | None]]:
    """Yields each stock's ticks, and None at its end: as they fall due or, with no speed, in turn."""
    if speed:
        yield from paced(stocks, speed, market, stop)
        return
    for symbol, batches in stocks.items():
        yield from ((symbol, ticks) for ticks in batches)
        yield symbol, None


def paced(
    stocks: Mapping[str, Iterator[GroupTicks]], speed: float, market: Market, stop: threading.Event
) -> Iterator[tuple[str, GroupTicks | None]]:
    """`market` overrides the ticks' own."""
    heads = {symbol: _PacedStock(batches, market) for symbol, batches in stocks.items()}
    now, read_at = 0, time.monotonic()
    while heads and not stop.is_set():
        busy = False
        for symbol, head in list(heads.items()):
            if not head.refill():
                del heads[symbol]
                yield symbol, None
            elif (ticks := head.take(now)) is not None:
                busy = busy or not len(head.due) or int(ticks.time[-1]) > now
                yield symbol, ticks
        if not busy:
            stop.wait(BEAT)
        elapsed, read_at = time.monotonic() - read_at, time.monotonic()
        now += int(elapsed * speed * SECOND)
        if not busy and heads and (soonest := min(int(h.due[0]) for h in heads.values())) - now > LONGEST_GAP:
            now = soonest
