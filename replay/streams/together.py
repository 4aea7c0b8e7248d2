"""Merges the related books of a group, a day at a time, in the order in which their ticks were received.

Each book's ticks keep their order. A tick with no receive time has the lag of its book's last one that had,
as in the core. On equal times the books come in the order of their symbols, wherever their batches are cut.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from tickratio.engine.groups import Groups
from tickratio.engine.market import Market
from tickratio.engine.records import FOREVER, NEVER, joined
from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks
from tickratio.replay.streams.stream import Stream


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
        today = {symbol: _Book(own) for symbol, (name, own) in coming.items() if name == session}
        yield from ((session, batch) for batch in _merged(today))
        for symbol in today:
            if day := next(days[symbol], None):
                coming[symbol] = day
            else:
                del coming[symbol]


def _by_day(stream: Stream, batches: Iterator[Ticks]) -> Iterator[tuple[str, Iterator[Ticks]]]:
    return groupby(filter(len, batches), lambda _: stream.days[-1][0].name)


class _Book:
    """One book's ticks of a day that are read and not yet merged."""

    def __init__(self, batches: Iterator[Ticks]) -> None:
        self.batches = batches
        self.held = next(batches)
        self.market: Market = self.held.market
        self.lag = 0
        self.reached = NEVER  # no tick still to be read was received earlier
        self.received = self._receive_times(self.held)

    def read_on(self) -> None:
        if (ticks := next(self.batches, None)) is None:
            self.reached = FOREVER
            return
        self.held = Ticks.join([self.held, ticks])
        self.received = np.concatenate((self.received, self._receive_times(ticks)))

    def take_before(self, limit: int) -> tuple[Ticks, np.ndarray]:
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


def _merged(books: dict[str, _Book]) -> Iterator[TickBatch]:
    markets = {symbol: book.market for symbol, book in books.items()}
    while True:
        behind = min(books.values(), key=lambda book: book.reached)
        parts, times = zip(*(book.take_before(behind.reached) for book in books.values()), strict=True)
        if any(map(len, parts)):
            yield _interleaved(parts, np.concatenate(times), markets)
        if behind.reached == FOREVER:
            return
        behind.read_on()


def _interleaved(parts: Sequence[Ticks], times: np.ndarray, markets: dict[str, Market]) -> TickBatch:
    batches, levels = [TickBatch.of(part) for part in parts], 0
    for place, batch in enumerate(batches):
        batch.ticks["stock"] = place
        batch.ticks["bids_at"] += levels
        batch.ticks["asks_at"] += levels
        levels += len(batch.levels)
    ticks = joined([batch.ticks for batch in batches]).take(times.argsort(kind="stable"))
    return TickBatch(list(markets), ticks, joined([batch.levels for batch in batches]), markets)
