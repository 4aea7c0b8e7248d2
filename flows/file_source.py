"""The source that reads tick files, a few batches ahead of the flow."""

import queue
import threading
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from tickratio.flows.group_feed import DayEnd, GroupFeed
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Finish
from tickratio.replay.streams.pacing import GroupTicks, played

FINISHED = -1  # as the count of ticks taken from a group
BATCHES_AHEAD = 8

Item = tuple[str, GroupTicks | DayEnd | Finish]


class FileSource:
    """One partition, so that each group's ticks keep their order. Its state is the ticks taken by group.

    A reader's error ends the input instead of the flow, which then writes what it has: see `error`.
    """

    parts: ClassVar = ["files"]

    def __init__(
        self,
        plan: Plan,
        feeds: Sequence[GroupFeed],
        speed: float | None,
        stop: threading.Event,
        gauges: dict[str, Any],
    ) -> None:
        self.plan, self.speed, self.stop, self.gauges = plan, speed, stop, gauges
        self.feeds = {feed.name: feed for feed in feeds}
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
        name, ticks = item
        if isinstance(ticks, Finish):
            self.taken[name] = FINISHED
        elif not isinstance(ticks, DayEnd):
            self.taken[name] = self.taken.get(name, 0) + len(ticks)
            self.gauges["ticks"] += len(ticks)
        return [item]

    def snapshot(self) -> dict[str, int]:
        return dict(self.taken)

    def close(self) -> None:
        self.closed.set()

    def bytes_read(self) -> int:
        streams = ((name, stream) for name, feed in self.feeds.items() for stream in feed.streams)
        return int(
            sum(s.size * (1 if self.taken.get(name) == FINISHED else s.progress) for name, s in streams)
        )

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
        side_by_side = sum(len(feed.streams) for feed in self.feeds.values()) if self.speed else 1
        groups = {
            name: _after(feed.read(self.plan, side_by_side), taken.get(name, 0))
            for name, feed in self.feeds.items()
            if taken.get(name) != FINISHED
        }
        for name, ticks in played(groups, self.speed, self.plan.settings.market, self.closed):
            feed = self.feeds[name]
            ends = feed.last_ends() if ticks is None else [] if self.speed else feed.ends_before(ticks)
            yield from ((name, end) for end in ends)
            yield name, Finish() if ticks is None else ticks

    def _offer(self, item: Item | None) -> bool:
        while not self.closed.is_set():
            try:
                self.ready.put(item, timeout=0.1)
            except queue.Full:
                continue
            return True
        return False


def _after(batches: Iterator[GroupTicks], skip: int) -> Iterator[GroupTicks]:
    for ticks in batches:
        if skip < len(ticks):
            yield ticks[skip:] if skip else ticks
        skip = max(skip - len(ticks), 0)
