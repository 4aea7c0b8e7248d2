"""The feeds of a group's books as one, which knows when each book's day has ended."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tickratio.engine.groups import Groups
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.flows.feed import Feed
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.streams.together import by_group, together


@dataclass(frozen=True)
class DayEnd:
    """Follows the last tick of a book's day, and the related books' ticks of that day."""

    symbol: str
    session: str


class GroupFeed:
    def __init__(self, name: str, feeds: Sequence[Feed]) -> None:
        self.name, self.feeds = name, feeds
        self.streams = [feed.stream for feed in feeds]
        self.size = sum(stream.size for stream in self.streams)
        self.day = ""  # of the latest batch
        self._open: dict[str, str] = {}  # by symbol: the day that has yet to be ended,
        self._ended: dict[str, str] = {}  # and the last that was

    def read(self, plan: Plan, open_streams: int) -> Iterator[Ticks | TickBatch]:
        batches = [feed.read(plan, max(open_streams, len(self.feeds))) for feed in self.feeds]
        if len(self.feeds) == 1:
            for ticks in batches[0]:
                self.day = self.feeds[0].day
                yield ticks
            return
        for day, batch in together(self.streams, batches):
            self.day = day if plan.predicts else ""
            yield batch

    def ends_before(self, ticks: Ticks | TickBatch) -> list[DayEnd]:
        """Return those that the latest batch shows."""
        ended = {symbol: day for symbol, day in self._open.items() if day != self.day}
        symbols = ticks.symbols if isinstance(ticks, TickBatch) else [ticks.symbol]
        self._open = dict.fromkeys(symbols, self.day)
        self._ended |= ended
        return [DayEnd(symbol, day) for symbol, day in ended.items()]

    def last_ends(self) -> list[DayEnd]:
        """Return those that are left once all is read."""
        days = {feed.stream.symbol: feed.day for feed in self.feeds if feed.day}
        return [DayEnd(symbol, day) for symbol, day in days.items() if day != self._ended.get(symbol)]


def group_feeds(feeds: Sequence[Feed], groups: Groups) -> list[GroupFeed]:
    by_symbol = {feed.stream.symbol: feed for feed in feeds}
    grouped = by_group([feed.stream for feed in feeds], groups)
    return [
        GroupFeed(name, [by_symbol[each.symbol] for each in streams]) for name, streams in grouped.items()
    ]
