"""Rebuilds the book from snapshots, one-sided quotes and level updates."""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import inline_kernel, plain_kernel
from tickratio.engine.records import CROSSED, FILL, MATCH, ONE_SIDED, PRICE_LEVEL, SOUND, TOP, record
from tickratio.engine.reorder import NEVER, Ordered
from tickratio.engine.ticks import ASK, BID, BOOK, LEFT_OUT, MAX_DEPTH, QUOTE, REASONS, TRADE

LEVEL = PRICE_LEVEL
# How many rows of each output are filled, and the number in the session of the first row of `tops`.
_CURSOR = record(tops="i8", trades="i8", decreases="i8", first_top="i8")


class Changes(NamedTuple):
    trades: np.ndarray  # FILL, as reported
    decreases: np.ndarray  # FILL: every size decrease or vanished level
    left_out: np.ndarray  # a count for each of REASONS


class Book:
    """One session's book, and the recent history of its best quotes."""

    def __init__(self) -> None:
        self.levels = np.zeros((2, MAX_DEPTH), LEVEL)  # by side, best first
        self.depth = np.zeros(2, np.int64)
        self.tops = np.array([(NEVER, NEVER, 0, 0, 0.0, 0.0, ONE_SIDED)], TOP)
        self.first_top = 0

    def apply(self, pieces: list[Ordered], with_decreases: bool) -> Changes:
        # Arrays are replaced, never changed, so that a shallow copy of the book is independent.
        self.levels, self.depth = self.levels.view(np.int64).copy().view(LEVEL), self.depth.copy()
        rows = sum(len(ticks) for ticks, _ in pieces)
        levels_set = sum(len(ticks) * (2 * ticks.depth + 1) for ticks, _ in pieces)
        tops = np.empty(len(self.tops) + rows, TOP)
        tops.view(np.uint8)[: self.tops.nbytes] = self.tops.view(np.uint8)
        trades = np.empty(rows, FILL)
        decreases = np.empty(levels_set + 2 * MAX_DEPTH if with_decreases else 0, FILL)
        left_out = np.zeros(len(REASONS), np.int64)
        cursor = np.array([(len(self.tops), 0, 0, self.first_top)], _CURSOR)
        fresh = np.empty(MAX_DEPTH + 1, LEVEL)
        for t, seen in pieces:
            columns = (t.time, seen, t.kind, t.side, t.price, t.size, t.book_price, t.book_size)
            _apply(columns, self.levels, self.depth, fresh, tops, trades, decreases, left_out, cursor)
        top_count, trade_count, decrease_count, _ = cursor.item()
        self.tops = tops[:top_count]
        return Changes(trades[:trade_count], decreases[:decrease_count], left_out)

    def carried_over(self, instant: int) -> "Book":
        """The same levels, as the start of another session."""
        book = Book()
        book.levels, book.depth, book.tops = self.levels, self.depth, self.tops[-1:].copy()
        book.tops["time"] = book.tops["seen"] = instant - 1
        return book

    def forget(self, rows: int) -> None:
        self.tops = self.tops[rows:].view(np.uint8).copy().view(TOP)
        self.first_top += rows


@plain_kernel
def _apply(
    columns: tuple,
    levels: np.ndarray,
    depth: np.ndarray,
    fresh: np.ndarray,
    tops: np.ndarray,
    trades: np.ndarray,
    decreases: np.ndarray,
    left_out: np.ndarray,
    cursor: np.ndarray,
) -> None:
    time, seen, kind, side, price, size, book_price, book_size = columns
    at = cursor[0]
    for i in range(len(time)):
        if kind[i] == LEFT_OUT:
            left_out[side[i]] += 1
        elif kind[i] == TRADE:
            _write(trades[at.trades], time[i], side[i], price[i], size[i], at.first_top + at.tops - 1)
            at.trades += 1
        else:
            for s in range(2):
                if kind[i] == BOOK:
                    if _same(levels, depth[s], s, book_price, book_size, i):
                        continue
                    count = 0
                    for level in range(min(book_price.shape[2], MAX_DEPTH)):
                        count = _put(fresh, count, book_price[i, s, level], book_size[i, s, level])
                elif side[i] != s:
                    continue
                elif kind[i] == QUOTE:
                    count = _with_quote(levels, depth[s], s, price[i], size[i], fresh)
                else:
                    count = _with_level(levels, depth[s], s, price[i], size[i], fresh)
                if len(decreases):
                    _find_decreases(levels, depth[s], s, fresh, count, time[i], decreases, at)
                depth[s] = min(count, MAX_DEPTH)
                for level in range(depth[s]):
                    levels[s, level] = fresh[level]
            at.tops += _note_top(levels, depth, time[i], seen[i], tops[at.tops - 1], tops[at.tops])


@inline_kernel
def _better(side: int, price: int, other: int) -> bool:
    return price > other if side == BID else price < other


@inline_kernel
def _same(levels: np.ndarray, depth: int, side: int, price: np.ndarray, size: np.ndarray, row: int) -> bool:
    """Most snapshots leave one side as it was."""
    same = depth == price.shape[2]
    for level in range(depth if same else 0):
        old = levels[side, level]
        same &= (old.price == price[row, side, level]) & (old.size == size[row, side, level])
    return same


@inline_kernel
def _put(fresh: np.ndarray, count: int, price: int, size: float) -> int:
    """Adds a level to the side being built, unless it is empty. Returns the new count."""
    fresh[count].price = price
    fresh[count].size = size
    return count + (size > 0)


@inline_kernel
def _with_quote(levels: np.ndarray, depth: int, side: int, price: int, size: float, fresh: np.ndarray) -> int:
    count = _put(fresh, 0, price, size)
    # A lone level is an earlier quote: nobody reports on it once it is no longer the best.
    if count and depth > 1:
        for level in range(depth):
            if _better(side, price, levels[side, level].price):
                count = _put(fresh, count, levels[side, level].price, levels[side, level].size)
    return count


@inline_kernel
def _with_level(levels: np.ndarray, depth: int, side: int, price: int, size: float, fresh: np.ndarray) -> int:
    level = 0
    while level < depth and _better(side, levels[side, level].price, price):
        fresh[level] = levels[side, level]
        level += 1
    count = _put(fresh, level, price, size)
    for deeper in range(level, depth):
        if levels[side, deeper].price != price:
            count = _put(fresh, count, levels[side, deeper].price, levels[side, deeper].size)
    return count


@inline_kernel
def _find_decreases(
    levels: np.ndarray,
    depth: int,
    side: int,
    fresh: np.ndarray,
    count: int,
    time: int,
    decreases: np.ndarray,
    at: np.record,
) -> None:
    now = stayed = 0
    for level in range(depth):
        old = levels[side, level]
        while now < count and _better(side, fresh[now].price, old.price):
            now += 1
        if now == count and count >= depth:
            return  # pushed out of sight by better levels
        left = fresh[now].size if now < count and fresh[now].price == old.price else 0.0
        if left < old.size:
            decrease = decreases[at.decreases]
            _write(decrease, time, side, old.price, old.size - left, at.first_top + at.tops - 1)
            decrease.depth = stayed
            decrease.moved = stayed == 0 and left == 0
            at.decreases += 1
        stayed += left > 0


@inline_kernel
def _write(fill: Any, time: int, side: int, price: int, size: float, top: int) -> None:
    fill.time, fill.side, fill.price, fill.size, fill.top = time, side, price, size, top
    fill.trades, fill.moved, fill.depth, fill.signed_by = 1, False, 0, MATCH


@inline_kernel
def _note_top(
    levels: np.ndarray, depth: np.ndarray, time: int, seen: int, last: np.record, top: np.record
) -> bool:
    """Writes the best quotes into `top`, and says whether they differ from the last."""
    bid, ask = levels[BID, 0], levels[ASK, 0]
    top.time, top.seen = time, seen
    top.state = (
        ONE_SIDED if depth[BID] == 0 or depth[ASK] == 0 else CROSSED if bid.price >= ask.price else SOUND
    )
    if top.state == SOUND:
        top.bid, top.bid_size, top.ask, top.ask_size = bid.price, bid.size, ask.price, ask.size
    else:
        top.bid, top.bid_size, top.ask, top.ask_size = last.bid, last.bid_size, last.ask, last.ask_size
    return (
        (top.state != last.state)
        | (top.bid != last.bid)
        | (top.ask != last.ask)
        | (top.bid_size != last.bid_size)
        | (top.ask_size != last.ask_size)
    )
