"""Ticks end to end in one array. A live feed gives a stock one tick at a time, and columns cost too much.

Each tick is a head of 64-bit words, then a price and a size for each bid and each ask. Snapshots hold this.
"""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.book import columns_of, put_level
from tickratio.engine.compiled import kernel, small_kernel
from tickratio.engine.market import Market
from tickratio.engine.ticks import BOOK, MAX_DEPTH, Ticks

HEAD_WORDS = ("time", "received", "kind", "side", "price", "size", "bids", "asks")
HEAD = len(HEAD_WORDS)
_TIME, _RECEIVED, _KIND, _SIDE, _PRICE, _SIZE, _LEVELS = range(HEAD - 1)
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
    columns = _unpacked(words)
    return Ticks(symbol, market, *columns[: None if len(columns[-1]) else -1])


@small_kernel
def put_head(
    words: np.ndarray, at: int, time: int, received: int, kind: int, side: int, price: int, size: float
) -> int:
    """Begins a tick with no levels. Like `put_packed_level`, it returns where the next word goes."""
    words[at + _TIME], words[at + _RECEIVED], words[at + _KIND], words[at + _SIDE] = (
        time,
        received,
        kind,
        side,
    )
    words[at + _PRICE], words[at + _SIZE] = price, _bits(size)
    words[at + _LEVELS] = words[at + _LEVELS + 1] = 0
    return at + HEAD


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
    at = head + HEAD
    for side in range(2):
        count = 0
        for _ in range(words[head + _LEVELS + side]):
            count, at = put_level(tick, side, count, words[at], _number(words[at + 1])), at + 2
        tick.depth[side] = count
    return at


@small_kernel
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64)


@small_kernel
def _number(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@kernel
def _packed(columns: tuple) -> np.ndarray:
    time, received, _, kind, side, price, size, book_price, book_size = columns
    depth = min(book_price.shape[2], MAX_DEPTH)
    words, at = np.empty(len(time) * (HEAD + 4 * depth), np.int64), 0
    for row in range(len(time)):
        head, clock = at, received[row] if len(received) else 0
        at = put_head(words, at, time[row], clock, kind[row], side[row], price[row], size[row])
        for of in range(2 if kind[row] == BOOK else 0):
            for level in range(depth):
                if book_size[row, of, level] > 0:
                    at = put_packed_level(
                        words, head, at, of, book_price[row, of, level], book_size[row, of, level]
                    )
    return words[:at]


@kernel
def _unpacked(words: np.ndarray) -> tuple:
    """The arrays of a `Ticks`. `received` is empty if no tick has it."""
    rows = depth = at = clocks = 0
    while at < len(words):
        bids, asks = words[at + _LEVELS], words[at + _LEVELS + 1]
        depth, clocks = max(depth, bids, asks, int(words[at + _KIND] == BOOK)), clocks | words[at + _RECEIVED]
        rows, at = rows + 1, at + HEAD + 2 * (bids + asks)
    time, received, price = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(rows, np.int64)
    kind, side, size = np.empty(rows, np.int8), np.empty(rows, np.int8), np.empty(rows, np.float64)
    book_price, book_size = np.zeros((rows, 2, depth), np.int64), np.zeros((rows, 2, depth), np.float64)
    at = 0
    for row in range(rows):
        head, at = at, at + HEAD
        time[row], received[row] = words[head + _TIME], words[head + _RECEIVED]
        kind[row], side[row] = words[head + _KIND], words[head + _SIDE]
        price[row], size[row] = words[head + _PRICE], _number(words[head + _SIZE])
        for of in range(2):
            for level in range(words[head + _LEVELS + of]):
                book_price[row, of, level], book_size[row, of, level] = words[at], _number(words[at + 1])
                at += 2
    return time, kind, side, price, size, book_price, book_size, received[: rows if clocks else 0]
