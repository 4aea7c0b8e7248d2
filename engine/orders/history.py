"""Runs ticks in time order through the book, and lists its tops, its decreases and the trades."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tickratio.engine.book import (
    BOOK_STATE,
    TICK,
    TOP,
    better,
    columns_of,
    commit_side,
    empty_book,
    load_tick,
    mark_hidden,
    renew_top,
    stage_side,
)
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.records import NEVER, copied, record, with_room
from tickratio.engine.ticks import LEFT_OUT, MAX_DEPTH, REASONS, TRADE, Ticks

# A size that shrank, or a level that vanished. `top` numbers the session's tops, and names the one before.
# `behind` says that a better level stayed, and `moved` that the best one went.
DECREASE = record(time="i8", price="i8", size="f8", top="i8", side="i1", moved="?", behind="?")

# A trade as reported, with the top that stood. `shown` is its footprint, whose time is NEVER until matched.
FILL = record(time="i8", price="i8", size="f8", top="i8", quoted_at="i8", side="i1", shown=DECREASE)


@dataclass
class History:
    """The lists hold only what is not yet settled."""

    book: Annotated[np.ndarray, BOOK_STATE] = field(default_factory=empty_book)
    tops: Annotated[np.ndarray, TOP] = field(default_factory=lambda: empty_book()["top"].copy())
    first_top: int = 0  # the number of tops[0]
    fills: Annotated[np.ndarray, FILL] = field(default_factory=lambda: np.empty(0, FILL))
    decreases: Annotated[np.ndarray, DECREASE] = field(default_factory=lambda: np.empty(0, DECREASE))
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(len(REASONS), np.int64))

    def extend(self, pieces: list[Ticks], size_unit: float, thinned: tuple[int, int] = (0, 0)) -> None:
        """Within the span `thinned`, only some of the decreases are listed."""
        rows = sum(map(len, pieces))
        levels_set = sum(len(ticks) * (2 * ticks.depth + 1) for ticks in pieces)
        tops, fills = with_room(self.tops, rows), with_room(self.fills, rows)
        decreases = with_room(self.decreases, levels_set + 2 * MAX_DEPTH)
        counts, tick = (len(self.tops), len(self.fills), len(self.decreases)), np.empty(1, TICK)
        if len(self.left_out) < len(REASONS):  # restored from a release with fewer
            self.left_out = np.pad(self.left_out, (0, len(REASONS) - len(self.left_out)))
        for ticks in pieces:
            lists = tops, fills, decreases, self.left_out
            counts = _extend(
                columns_of(ticks), self.book, tick, size_unit, thinned, self.first_top, lists, counts
            )
        self.tops, self.fills, self.decreases = tops[: counts[0]], fills[: counts[1]], decreases[: counts[2]]

    def carried_over(self, instant: int) -> "History":
        """The same book, as the start of another session."""
        book = copied(self.book)
        book["top"]["time"], book["top"]["hidden"] = instant - 1, False
        return History(book, book["top"].copy())


@small_kernel
def is_listed(time: int, thinned: tuple[int, int]) -> bool:
    """Thinning keeps about four seconds in each minute."""
    return not thinned[0] <= time < thinned[1] or (time >> 32) % 16 == 0


@plain_kernel
def _extend(
    columns: tuple,
    books: np.ndarray,
    scratch: np.ndarray,
    unit: float,
    thinned: tuple[int, int],
    first_top: int,
    lists: tuple,
    counts: tuple[int, int, int],
) -> tuple[int, int, int]:
    book, tick = books[0], scratch[0]
    (tops, fills, decreases, left_out), (top_count, fill_count, decrease_count) = lists, counts
    for row in range(len(columns[0])):
        load_tick(tick, columns, row)
        standing = first_top + top_count - 1
        if tick.kind == LEFT_OUT:
            left_out[tick.side] += 1
            changed = mark_hidden(book, tick, tick.time)
        elif tick.kind == TRADE:
            fill = fills[fill_count]
            fill.time, fill.price, fill.size, fill.side = tick.time, tick.price, tick.size, tick.side
            fill.top, fill.quoted_at, fill.shown.time = standing, book.quoted_at, NEVER
            fill_count += 1
            changed = mark_hidden(book, tick, tick.time)
        else:
            listed = is_listed(tick.time, thinned)
            for side in range(2):
                if stage_side(book, tick, side, unit):
                    if listed:
                        decrease_count = _list_decreases(
                            book, tick, side, standing, decreases, decrease_count
                        )
                    commit_side(book, tick, side)
            changed = renew_top(book, tick.time)
        if changed:
            tops[top_count] = book.top
            top_count += 1
    return top_count, fill_count, decrease_count


@small_kernel
def _list_decreases(book: Any, tick: Any, side: int, top: int, decreases: np.ndarray, count: int) -> int:
    depth, now, stayed = tick.depth[side], 0, False
    for level in range(book.depth[side]):
        price, size = book.prices[side, level], book.sizes[side, level]
        while now < depth and better(side, tick.prices[side, now], price):
            now += 1
        if now == depth and depth >= book.depth[side]:
            break  # pushed out of sight by better levels
        left = tick.sizes[side, now] if now < depth and tick.prices[side, now] == price else 0.0
        if left < size:
            found = decreases[count]
            found.time, found.price, found.size, found.top = tick.time, price, size - left, top
            found.side, found.behind, found.moved = side, stayed, not stayed and left == 0
            count += 1
        stayed |= left > 0
    return count
