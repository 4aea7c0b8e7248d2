"""Ticks end to end in one array. A live feed gives a stock one tick at a time, and columns cost too much.

Each tick is a head of 64-bit words, then a price and a size for each bid and each ask. Snapshots hold this.
Only a BOOK has levels, so a trade keeps its id in the word that would count its bids.
"""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.book import columns_of, put_level
from tickratio.engine.compiled import kernel, small_kernel
from tickratio.engine.market import Market
from tickratio.engine.ticks import BOOK, MAX_DEPTH, TRADE, Ticks

HEAD_WORDS = ("time", "received", "kind", "side", "price", "size", "bids", "asks")
HEAD = len(HEAD_WORDS)
_TIME, _RECEIVED, _KIND, _SIDE, _PRICE, _SIZE, _LEVELS = range(HEAD - 1)
_TRADE_ID = _LEVELS
NO_MARKET = Market()


class Packed(NamedTuple):
    """One stock's ticks. Those of two batches are joined by joining their `words`."""

    symbol: str
    market: Market
    words: np.ndarray  # int64. The first is the time of the first tick
    newest: int  # the latest time among them


def packed(ticks: Ticks) -> Packed:
    return Packed(ticks.symbol, ticks.market, _packed(columns_of(ticks)), int(ticks.time.max()))


def unpacked(symbol: str, market: Market, words: np.ndarray) -> Ticks:
    *columns, received, trade_id = _unpacked(words)
    columns += [received if len(received) else None, trade_id if len(trade_id) else None]
    return Ticks(symbol, market, *columns)


@kernel
def clocks_of(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each tick's time, and when it was received or else 0."""
    times, receipts = np.empty(len(words) // HEAD, np.int64), np.empty(len(words) // HEAD, np.int64)
    rows = at = 0
    while at < len(words):
        times[rows], receipts[rows] = words[at + _TIME], words[at + _RECEIVED]
        rows, at = rows + 1, at + HEAD + 2 * (_levels(words, at, 0) + _levels(words, at, 1))
    return times[:rows], receipts[:rows]


@small_kernel
def put_head(
    words: np.ndarray, at: int, time: int, received: int, kind: int, side: int, price: int, size: float
) -> int:
    """Begins a tick with no levels. Like `put_packed_level`, it returns where the next word goes."""
    words[at + _TIME], words[at + _RECEIVED] = time, received
    words[at + _KIND], words[at + _SIDE] = kind, side
    words[at + _PRICE], words[at + _SIZE] = price, _bits(size)
    words[at + _LEVELS] = words[at + _LEVELS + 1] = 0
    return at + HEAD


@small_kernel
def put_trade_id(words: np.ndarray, head: int, trade_id: int) -> None:
    if words[head + _KIND] == TRADE:
        words[head + _TRADE_ID] = trade_id


@small_kernel
def put_packed_level(words: np.ndarray, head: int, at: int, side: int, price: int, size: float) -> int:
    """For the tick that begins at `head`. Bids come first."""
    words[head + _LEVELS + side] += 1
    words[at], words[at + 1] = price, _bits(size)
    return at + 2


@small_kernel
def load_packed(tick: Any, words: np.ndarray, head: int) -> int:
    """Returns where the next tick begins."""
    tick.time, tick.received = words[head + _TIME], words[head + _RECEIVED]
    tick.kind, tick.side = words[head + _KIND], words[head + _SIDE]
    tick.price, tick.size = words[head + _PRICE], _number(words[head + _SIZE])
    tick.trade_id, at = _trade_id(words, head), head + HEAD
    for side in range(2):
        count = 0
        for _ in range(_levels(words, head, side)):
            count, at = put_level(tick, side, count, words[at], _number(words[at + 1])), at + 2
        tick.depth[side] = count
    return at


@small_kernel
def _trade_id(words: np.ndarray, head: int) -> int:
    return words[head + _TRADE_ID] if words[head + _KIND] == TRADE else 0


@small_kernel
def _levels(words: np.ndarray, head: int, side: int) -> int:
    return words[head + _LEVELS + side] if words[head + _KIND] == BOOK else 0


@small_kernel
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64)


@small_kernel
def _number(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@kernel
def _packed(columns: tuple) -> np.ndarray:
    time, received, trade_id, kind, side, price, size, book_price, book_size = columns
    depth = min(book_price.shape[2], MAX_DEPTH)
    words, at = np.empty(len(time) * (HEAD + 4 * depth), np.int64), 0
    for row in range(len(time)):
        head, clock = at, received[row] if len(received) else 0
        at = put_head(words, at, time[row], clock, kind[row], side[row], price[row], size[row])
        put_trade_id(words, head, trade_id[row] if len(trade_id) else 0)
        for of in range(2 if kind[row] == BOOK else 0):
            for level in range(depth):
                if book_size[row, of, level] > 0:
                    at = put_packed_level(
                        words, head, at, of, book_price[row, of, level], book_size[row, of, level]
                    )
    return words[:at]


@kernel
def _unpacked(words: np.ndarray) -> tuple:
    """The arrays of a `Ticks`. `received` and `trade_id` are empty if no tick has one."""
    rows = depth = at = clocks = ids = 0
    while at < len(words):
        bids, asks = _levels(words, at, 0), _levels(words, at, 1)
        depth, clocks = max(depth, bids, asks, int(words[at + _KIND] == BOOK)), clocks | words[at + _RECEIVED]
        rows, ids, at = rows + 1, ids | _trade_id(words, at), at + HEAD + 2 * (bids + asks)
    time, received, price = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    kind, side, size = np.empty(rows, np.int8), np.empty(rows, np.int8), np.empty(rows, np.float64)
    book_price, book_size = np.zeros((rows, 2, depth), np.int64), np.zeros((rows, 2, depth), np.float64)
    trade_id, at = np.empty(rows if ids else 0, np.int64), 0
    for row in range(rows):
        head, at = at, at + HEAD
        time[row], received[row] = words[head + _TIME], words[head + _RECEIVED]
        kind[row], side[row] = words[head + _KIND], words[head + _SIDE]
        price[row], size[row] = words[head + _PRICE], _number(words[head + _SIZE])
        if ids:
            trade_id[row] = _trade_id(words, head)
        for of in range(2):
            for level in range(_levels(words, head, of)):
                book_price[row, of, level], book_size[row, of, level] = words[at], _number(words[at + 1])
                at += 2
    return time, kind, side, price, size, book_price, book_size, received[: rows if clocks else 0], trade_id
