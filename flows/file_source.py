"""The source that reads tick files, a few batches ahead of the flow."""

import queue
import threading
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from tickratio.engine.market import Market
from tickratio.engine.ticks import Ticks
from tickratio.flows.runtime.priorities import give_way
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.streams.pacing import played
from tickratio.replay.streams.stream import Stream

FINISHED = -1  # as the count of ticks taken from a stock
BATCHES_AHEAD = 8


class FileSource:
    """One partition, so that each stock's ticks keep their order. Its state is the ticks taken by stock.

    A reader's error ends the input instead of the flow, which then writes what it has: see `error`.
    """

    parts: ClassVar = ["files"]

    def __init__(
        self,
        streams: Sequence[Stream],
        speed: float | None,
        market: Market,
        stop: threading.Event,
        gauges: dict[str, Any],
    ) -> None:
        self.streams, self.speed, self.market, self.stop, self.gauges = streams, speed, market, stop, gauges
        self.error: Exception | None = None
        self.taken: dict[str, int] = {}
        self.ready: queue.Queue[tuple[str, Ticks | None] | None] = queue.Queue(
            len(streams) if speed else BATCHES_AHEAD
        )
        self.closed = threading.Event()

    def open(self, part: str, snapshot: dict[str, int] | None) -> "FileSource":
        self.taken = dict(snapshot or {})
        threading.Thread(target=self._read_ahead, args=(dict(self.taken),), daemon=True).start()
        return self

    def next_batch(self) -> list[tuple[str, Ticks | Finish]]:
        if self.stop.is_set():
            raise StopIteration
        try:
            item = self.ready.get(timeout=0.05)
        except queue.Empty:
            return []
        if item is None:
            raise StopIteration
        symbol, ticks = item
        if ticks is None:
            self.taken[symbol] = FINISHED
            return [(symbol, Finish())]
        self.taken[symbol] = self.taken.get(symbol, 0) + len(ticks)
        self.gauges["ticks"] += len(ticks)
        return [(symbol, ticks)]

    def snapshot(self) -> dict[str, int]:
        return dict(self.taken)

    def close(self) -> None:
        self.closed.set()

    def bytes_read(self) -> int:
        return int(
            sum(s.size * (1 if self.taken.get(s.symbol) == FINISHED else s.progress) for s in self.streams)
        )

    def _read_ahead(self, taken: dict[str, int]) -> None:
        give_way()
        stocks = {
            s.symbol: _after(s.read(len(self.streams) if self.speed else 1), taken.get(s.symbol, 0))
            for s in self.streams
            if taken.get(s.symbol) != FINISHED
        }
        try:
            for item in played(stocks, self.speed, self.market, self.closed):
                if not self._offer(item):
                    return
        except Exception as error:
            self.error = error
        self._offer(None)

    def _offer(self, item: tuple[str, Ticks | None] | None) -> bool:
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
