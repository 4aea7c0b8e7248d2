"""The source that reads tick files, a few batches ahead of the flow."""

import queue
import threading
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from tickratio.engine.ticks import Ticks
from tickratio.flows.feed import DayEnd, Feed
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.streams.pacing import played

FINISHED = -1  # as the count of ticks taken from a stock
BATCHES_AHEAD = 8

Item = tuple[str, Ticks | DayEnd | Finish]


class FileSource:
    """One partition, so that each stock's ticks keep their order. Its state is the ticks taken by stock.

    A reader's error ends the input instead of the flow, which then writes what it has: see `error`.
    """

    parts: ClassVar = ["files"]

    def __init__(
        self,
        plan: Plan,
        feeds: Sequence[Feed],
        speed: float | None,
        stop: threading.Event,
        gauges: dict[str, Any],
    ) -> None:
        self.plan, self.speed, self.stop, self.gauges = plan, speed, stop, gauges
        self.feeds = {feed.stream.symbol: feed for feed in feeds}
        self.error: BaseException | None = None
        self.taken: dict[str, int] = {}
        self.ready: queue.Queue[Item | None] = queue.Queue(len(feeds) if speed else BATCHES_AHEAD)
        self.closed = threading.Event()

    def open(self, part: str, snapshot: dict[str, int] | None) -> "FileSource":
        self.taken = dict(snapshot or {})
        threading.Thread(target=self._read_ahead, args=(dict(self.taken),), daemon=True).start()
        return self

    def next_batch(self) -> list[Item]:
        if self.stop.is_set():
            raise StopIteration
        try:
            item = self.ready.get(timeout=0.05)
        except queue.Empty:
            return []
        if item is None:
            raise StopIteration
        symbol, ticks = item
        if isinstance(ticks, Finish):
            self.taken[symbol] = FINISHED
        elif isinstance(ticks, Ticks):
            self.taken[symbol] = self.taken.get(symbol, 0) + len(ticks)
            self.gauges["ticks"] += len(ticks)
        return [item]

    def snapshot(self) -> dict[str, int]:
        return dict(self.taken)

    def close(self) -> None:
        self.closed.set()

    def bytes_read(self) -> int:
        streams = (feed.stream for feed in self.feeds.values())
        return int(sum(s.size * (1 if self.taken.get(s.symbol) == FINISHED else s.progress) for s in streams))

    def _read_ahead(self, taken: dict[str, int]) -> None:
        try:
            for item in self._items(taken):
                if not self._offer(item):
                    return
        except BaseException as error:  # or the flow would wait for ever
            self.error = error
        self._offer(None)

    def _items(self, taken: dict[str, int]) -> Iterator[Item]:
        """A paced replay reads ahead of what it plays, so only the end of its last day is marked."""
        days, side_by_side = dict[str, str](), len(self.feeds) if self.speed else 1
        stocks = {
            symbol: _after(feed.read(self.plan, side_by_side), taken.get(symbol, 0))
            for symbol, feed in self.feeds.items()
            if taken.get(symbol) != FINISHED
        }
        for symbol, ticks in played(stocks, self.speed, self.plan.settings.market, self.closed):
            before, days[symbol] = days.get(symbol), self.feeds[symbol].day
            if ticks is None and days[symbol]:
                yield symbol, DayEnd(days[symbol])
            elif before and before != days[symbol] and not self.speed:
                yield symbol, DayEnd(before)
            yield symbol, Finish() if ticks is None else ticks

    def _offer(self, item: Item | None) -> bool:
        while not self.closed.is_set():
            try:
                self.ready.put(item, timeout=0.1)
            except queue.Full:
                continue
            return True
        return False


def _after(batches: Iterator[Ticks], skip: int) -> Iterator[Ticks]:
    for ticks in batches:
        if skip < len(ticks):
            yield ticks[skip:] if skip else ticks
        skip = max(skip - len(ticks), 0)
