"""The ticks of any stocks, as the core takes them. Messages are decoded straight into this layout."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tickratio.engine.book import put_level
from tickratio.engine.buffers import append, extend, rows
from tickratio.engine.compiled import inline_helper, plain_kernel, small_kernel
from tickratio.engine.market import Market
from tickratio.engine.records import PRICE_LEVEL, record
from tickratio.engine.ticks import ASK, BID, BOOK, MAX_DEPTH, RELATED, TRADE, Ticks

# The fields of `Ticks`. A BOOK has so many `bids` and `asks`, which begin at these places among the levels.
TICK_ROW = record(
    message="i8",  # the place of its message, which may give more than one tick
    time="i8",
    received="i8",
    price="i8",
    size="f8",
    trade_id="i8",
    stock="i4",
    kind="i1",
    side="i1",
    is_previewed="?",  # its forecast went out while its time was in doubt
    bids_at="i8",
    asks_at="i8",
    bids="i4",
    asks="i4",
)
PIECE_TICKS = 1 << 14
_ABSENT = np.empty(0, np.int64)


@dataclass(slots=True)
class TickBatch:
    symbols: list[str]  # by the ticks' `stock`
    ticks: np.ndarray  # TICK_ROW, each stock's in their order of arrival
    levels: np.ndarray  # PRICE_LEVEL
    markets: dict[str, Market] = field(default_factory=dict)  # by symbol: the last one stated, if any

    @classmethod
    def of(cls, ticks: Ticks) -> "TickBatch":
        listed = np.zeros(len(ticks), TICK_ROW)
        levels = np.empty(2 * ticks.depth * len(ticks), PRICE_LEVEL)
        used = _to_rows(_columns_of(ticks), listed, levels)
        return cls([ticks.symbol], listed, levels[:used], {ticks.symbol: ticks.market})

    def __len__(self) -> int:
        return len(self.ticks)

    @property
    def time(self) -> np.ndarray:
        return self.ticks["time"]

    def __getitem__(self, places: slice) -> "TickBatch":
        """Return a stretch of the ticks, which shares all the stocks and levels."""
        return TickBatch(self.symbols, self.ticks[places], self.levels, self.markets)

    def select(self, places: np.ndarray) -> "TickBatch":
        """Return the ticks at these places, with only their own stocks and levels."""
        ticks = self.ticks.take(places)
        stocks, ticks["stock"] = np.unique(ticks["stock"], return_inverse=True)
        symbols = [self.symbols[stock] for stock in stocks.tolist()]
        levels = np.empty(len(self.levels), PRICE_LEVEL)
        used = _keep_own_levels(ticks, self.levels, levels)
        markets = {symbol: self.markets[symbol] for symbol in self.markets.keys() & symbols}
        return TickBatch(symbols, ticks, levels[:used], markets)

    def places_by_stock(self) -> list[np.ndarray]:
        """Return the places of each stock's ticks, with the stocks in their order of arrival."""
        stocks = self.ticks["stock"]
        ends = np.bincount(stocks).cumsum()
        groups = np.split(stocks.argsort(kind="stable"), ends[:-1])
        return sorted(filter(len, groups), key=lambda places: places[0])

    def by_stock(self) -> list[Ticks]:
        return [self._columns_at(places) for places in self.places_by_stock()]

    def _columns_at(self, places: np.ndarray) -> Ticks:
        listed = self.ticks if len(places) == len(self) else self.ticks.take(places)
        symbol = self.symbols[listed["stock"][0]]
        is_book = listed["kind"] == BOOK
        depth = int(np.maximum(listed["bids"], listed["asks"]).max(initial=is_book.any(), where=is_book))
        book_price = np.zeros((len(listed), 2, depth), np.int64)
        book_size = np.zeros((len(listed), 2, depth))
        _to_books(listed, self.levels, book_price, book_size)
        columns: list[Any] = [listed[name].copy() for name in ("time", "kind", "side", "price", "size")]
        received = listed["received"].copy()
        trade_id = listed["trade_id"] * (listed["kind"] == TRADE)
        columns += [book_price, book_size]
        columns += [column if column.any() else None for column in (received, trade_id)]
        return Ticks(symbol, self.markets.get(symbol, Market()), *columns)


def in_pieces(ticks: Ticks | TickBatch) -> Iterator[TickBatch]:
    """Cut a reader's long batch, so that what the core makes of each piece stays in the processor's cache."""
    for first in range(0, len(ticks), PIECE_TICKS):
        piece = ticks[first : first + PIECE_TICKS]
        yield piece if isinstance(piece, TickBatch) else TickBatch.of(piece)


@inline_helper
def copy_tick(tick: Any, levels: np.ndarray, first_level: int, to_ticks: Any, to_levels: Any) -> Any:
    """Add a tick and its levels to two buffers, and return the copy. `first_level` numbers levels[0]."""
    copy = append(to_ticks)
    rows(to_ticks)[to_ticks.count - 1] = tick
    copy.is_previewed = False
    if tick.kind != BOOK:
        copy.bids = copy.asks = 0
    at = extend(to_levels, copy.bids + copy.asks)
    copy.bids_at = to_levels.first + at
    copy.asks_at = copy.bids_at + copy.bids
    for level in range(copy.bids):
        rows(to_levels)[at + level] = levels[tick.bids_at - first_level + level]
    for level in range(copy.asks):
        rows(to_levels)[at + copy.bids + level] = levels[tick.asks_at - first_level + level]
    return copy


@small_kernel
def load_tick(tick: Any, row: Any, levels: Any) -> None:
    """Fill a TICK from a TICK_ROW, whose levels are in this buffer."""
    tick.time = row.time
    tick.received = row.received
    tick.trade_id = row.trade_id
    tick.kind = row.kind
    tick.side = row.side
    tick.price = row.price
    tick.size = row.size
    for side in range(2 if row.kind in (BOOK, RELATED) else 0):
        first = (row.bids_at if side == BID else row.asks_at) - levels.first
        count = 0
        for at in range(min(row.bids if side == BID else row.asks, MAX_DEPTH)):
            level = rows(levels)[np.uint64(first + at)]  # unsigned, so that numba need not count back
            count = put_level(tick, side, count, level.price, level.size)
        tick.depth[side] = count


def _columns_of(ticks: Ticks) -> tuple[np.ndarray, ...]:
    received = _ABSENT if ticks.received is None else ticks.received
    trade_id = _ABSENT if ticks.trade_id is None else ticks.trade_id
    book = ticks.book_price, ticks.book_size
    return ticks.time, received, trade_id, ticks.kind, ticks.side, ticks.price, ticks.size, *book


@plain_kernel
def _to_rows(columns: tuple, ticks: np.ndarray, levels: np.ndarray) -> int:
    """Fill rows of zeros from columns, and return how many levels they use."""
    time, received, trade_id, kind, side, price, size, book_price, book_size = columns
    used = 0
    for at in range(len(ticks)):
        tick = ticks[at]
        tick.message = at
        tick.time = time[at]
        tick.received = received[at] if len(received) else 0
        tick.trade_id = trade_id[at] if len(trade_id) else 0
        tick.kind = kind[at]
        tick.side = side[at]
        tick.price = price[at]
        tick.size = size[at]
        tick.bids_at = used
        for of in range(2 if tick.kind == BOOK else 0):
            tick.asks_at = used
            for level in range(book_price.shape[2]):
                levels[used].price = book_price[at, of, level]
                levels[used].size = book_size[at, of, level]
                used += book_size[at, of, level] > 0
            tick.bids = tick.asks_at - tick.bids_at
            tick.asks = used - tick.asks_at
    return used


@plain_kernel
def _to_books(ticks: np.ndarray, levels: np.ndarray, prices: np.ndarray, sizes: np.ndarray) -> None:
    for at in range(len(ticks)):
        tick = ticks[at]
        for side in range(2 if tick.kind == BOOK else 0):
            first, count = (tick.asks_at, tick.asks) if side == ASK else (tick.bids_at, tick.bids)
            for level in range(count):
                prices[at, side, level] = levels[first + level].price
                sizes[at, side, level] = levels[first + level].size


@plain_kernel
def _keep_own_levels(ticks: np.ndarray, levels: np.ndarray, kept: np.ndarray) -> int:
    used = 0
    for tick in ticks:
        if tick.kind == BOOK:
            for level in range(tick.bids):
                kept[used + level] = levels[tick.bids_at + level]
            for level in range(tick.asks):
                kept[used + tick.bids + level] = levels[tick.asks_at + level]
            tick.bids_at = used
            tick.asks_at = used + tick.bids
            used += tick.bids + tick.asks
    return used
