"""Merges several books in the order in which their ticks were received: a group's, a day at a time.

Each book's ticks keep their order. A tick with no receive time has the lag of its book's last one that had,
as in the core. On equal times the books come in the order of their symbols, wherever their batches are cut.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from tickratio.engine.groups import Groups
from tickratio.engine.records import FOREVER, NEVER, joined
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.replay.streams.stream import Stream

_ENOUGH_HELD = 1024  # ticks of each book, so that a merge of many books takes many ticks at a time


def by_group(streams: Sequence[Stream], groups: Groups) -> dict[str, list[Stream]]:
    """Return the streams of each group by its name. A book with no related ones is a group of its own."""
    found: dict[str, list[Stream]] = {}
    for stream in sorted(streams, key=lambda stream: stream.symbol):
        found.setdefault(groups.name_of(stream.symbol), []).append(stream)
    return found


def read_group(
    streams: Sequence[Stream], open_streams: int = 1, as_recorded: bool = False
) -> Iterator[Ticks | TickBatch]:
    """Return a group's ticks. The arguments are those of `Stream.read`."""
    if len(streams) == 1:
        return streams[0].read(open_streams, as_recorded)
    batches = [stream.read(max(open_streams, len(streams))) for stream in streams]
    return (batch for _, batch in together(streams, batches))


def together(
    streams: Sequence[Stream], batches: Sequence[Iterator[Ticks]]
) -> Iterator[tuple[str, TickBatch]]:
    """Yield each merged batch with its session. It has the `markets` of all the books of that session."""
    days = {stream.symbol: _by_day(stream, own) for stream, own in zip(streams, batches, strict=True)}
    coming = {symbol: day for symbol, own in days.items() if (day := next(own, None))}
    while coming:
        session = min(name for name, _ in coming.values())
        today = {symbol: own for symbol, (name, own) in coming.items() if name == session}
        yield from ((session, batch) for batch in in_order_of_receipt(today))
        for symbol in today:
            if day := next(days[symbol], None):
                coming[symbol] = day
            else:
                del coming[symbol]


def _by_day(stream: Stream, batches: Iterator[Ticks]) -> Iterator[tuple[str, Iterator[Ticks]]]:
    return groupby(filter(len, batches), lambda _: stream.days[-1][0].name)


def in_order_of_receipt(batches: Mapping[str, Iterator[Ticks]]) -> Iterator[TickBatch]:
    """Merge each symbol's ticks. A batch has the `markets` of all the symbols that have had any."""
    books = [_Book(own) for own in batches.values()]
    books = [book for book in books if book.read_on(NEVER)]
    while books:
        limit = min(book.reached for book in books)
        parts, times = zip(*(book.take_before(limit) for book in books), strict=True)
        if any(map(len, parts)):
            yield _interleaved(parts, np.concatenate(times))
        if limit == FOREVER:
            return
        for book in books:
            book.read_on(limit)


class _Book:
    """One book's ticks that are read and not yet merged."""

    def __init__(self, batches: Iterator[Ticks]) -> None:
        self.batches = filter(len, batches)
        self.held: Ticks | None = None
        self.received = np.empty(0, np.int64)
        self.lag = 0
        self.reached = NEVER  # no tick still to be read was received earlier

    def read_on(self, merged_to: int) -> bool:
        """Read past this time, and until enough is held. Return whether it has had any tick."""
        parts, times = [] if self.held is None else [self.held], [self.received]
        count = len(self.received)
        while self.reached <= merged_to or (count < _ENOUGH_HELD and self.reached < FOREVER):
            if (ticks := next(self.batches, None)) is None:
                self.reached = FOREVER
                break
            parts.append(ticks)
            times.append(self._receive_times(ticks))
            count += len(ticks)
        if len(times) > 1:
            self.held, self.received = Ticks.join(parts), np.concatenate(times)
        return self.held is not None

    def take_before(self, limit: int) -> tuple[Ticks, np.ndarray]:
        assert self.held is not None
        count = int(self.received.searchsorted(limit))
        taken = self.held[:count], self.received[:count]
        self.held, self.received = self.held[count:], self.received[count:]
        return taken

    def _receive_times(self, ticks: Ticks) -> np.ndarray:
        """They never decrease, so that a late tick stays where it came."""
        lags = np.full(len(ticks), self.lag)
        if ticks.received is not None:
            stated = np.flatnonzero(ticks.received)
            known = np.append(self.lag, (ticks.received - ticks.time)[stated])
            lags = known[np.cumsum(ticks.received != 0)]
        times = np.maximum(np.maximum.accumulate(ticks.time + lags), self.reached)
        self.lag, self.reached = int(lags[-1]), int(times[-1])
        return times


def _interleaved(parts: Sequence[Ticks], times: np.ndarray) -> TickBatch:
    batches, levels = {place: TickBatch.of(part) for place, part in enumerate(parts) if len(part)}, 0
    for place, batch in batches.items():
        batch.ticks["stock"] = place
        batch.ticks["bids_at"] += levels
        batch.ticks["asks_at"] += levels
        levels += len(batch.levels)
    ticks = joined([batch.ticks for batch in batches.values()]).take(times.argsort(kind="stable"))
    markets = {part.symbol: part.market for part in parts}
    return TickBatch(list(markets), ticks, joined([batch.levels for batch in batches.values()]), markets)
