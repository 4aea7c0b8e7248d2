"""Runs ticks in time order through the book, and lists its tops, its decreases and the trades."""

from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np

from tickratio.engine.book import (
    BOOK_STATE,
    CROSSED,
    SOUND,
    TICK,
    TOP,
    better,
    columns_of,
    commit_side,
    empty_book,
    load_tick,
    mark_hidden,
    queue_of,
    renew_top,
    stage_side,
)
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.guards.gaps import is_within
from tickratio.engine.guards.prices import is_off_market
from tickratio.engine.guards.stale_levels import remove_stale_levels
from tickratio.engine.guards.trades import EVIDENCE, TRUSTED, weigh_change, weigh_trade
from tickratio.engine.records import FOREVER, NEVER, copied, record, with_room
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, MAX_DEPTH, REASONS, TRADE, Ticks

# A size that shrank, or a level that vanished. `top` numbers the session's tops, and names the one before.
# `behind` says that a better level stayed, and `moved` that the best one went.
DECREASE = record(time="i8", price="i8", size="f8", top="i8", side="i1", moved="?", behind="?")

# A trade as reported, with the top that stood. `shown` is its footprint, whose time is NEVER until matched.
# `fault` is that of the feed at the time, from `weigh_trade`.
FILL = record(
    time="i8", price="i8", size="f8", top="i8", quoted_at="i8", side="i1", fault="i1", shown=DECREASE
)

_STALE_LEVEL = REASONS.index("stale_level")


class Feed(NamedTuple):
    """How to take a session's ticks."""

    size_unit: float = 1.0
    spans: np.ndarray = np.array([[NEVER, FOREVER]])  # the hours
    window: int = 0  # of the matcher
    uses_side: bool = True
    thinned: tuple[int, int] = (0, 0)  # the span in which only some of the decreases are listed


@dataclass
class History:
    """The lists hold only what is not yet settled."""

    book: Annotated[np.ndarray, BOOK_STATE] = field(default_factory=empty_book)
    tops: Annotated[np.ndarray, TOP] = field(default_factory=lambda: empty_book()["top"].copy())
    first_top: int = 0  # the number of tops[0]
    fills: Annotated[np.ndarray, FILL] = field(default_factory=lambda: np.empty(0, FILL))
    decreases: Annotated[np.ndarray, DECREASE] = field(default_factory=lambda: np.empty(0, DECREASE))
    left_out: np.ndarray = field(default_factory=lambda: np.zeros(len(REASONS), np.int64))
    evidence: Annotated[np.ndarray, EVIDENCE] = field(default_factory=lambda: np.zeros(1, EVIDENCE))

    def __post_init__(self) -> None:
        if len(self.left_out) < len(REASONS):  # restored from a release with fewer
            self.left_out = np.pad(self.left_out, (0, len(REASONS) - len(self.left_out)))

    def extend(self, pieces: list[Ticks], feed: Feed) -> None:
        rows = sum(map(len, pieces))
        levels_set = sum(len(ticks) * (2 * ticks.depth + 1) for ticks in pieces)
        tops, fills = with_room(self.tops, rows), with_room(self.fills, rows)
        decreases = with_room(self.decreases, levels_set + 2 * MAX_DEPTH)
        counts, tick = (len(self.tops), len(self.fills), len(self.decreases)), np.empty(1, TICK)
        for ticks in pieces:
            lists = tops, fills, decreases, self.left_out
            states = self.book, self.evidence, tick
            counts = _extend(columns_of(ticks), states, feed[:], self.first_top, lists, counts)
        self.tops, self.fills, self.decreases = tops[: counts[0]], fills[: counts[1]], decreases[: counts[2]]

    def take_book(self, earlier: "History", instant: int) -> None:
        """Begins a session at this instant with the book that the one before left."""
        self.book = copied(earlier.book)
        self.book["top"]["time"], self.book["top"]["hidden"] = instant - 1, False
        self.tops = self.book["top"].copy()


@small_kernel
def is_listed(time: int, thinned: tuple[int, int]) -> bool:
    """Thinning keeps about four seconds in each minute."""
    return not thinned[0] <= time < thinned[1] or (time >> 32) % 16 == 0


@plain_kernel
def _extend(
    columns: tuple, states: tuple, feed: tuple, first_top: int, lists: tuple, counts: tuple[int, int, int]
) -> tuple[int, int, int]:
    book, evidence, tick = states[0][0], states[1][0], states[2][0]
    top, (unit, spans, window, uses_side, thinned) = book.top, feed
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
            fill_count, fill.fault = fill_count + 1, TRUSTED
            if top.state == SOUND and is_within(spans, tick.time) and not is_off_market(top, tick.price):
                fill.fault = weigh_trade(evidence, tick, book, window, uses_side)
            changed = mark_hidden(book, tick, tick.time)
        else:
            listed, bid, ask = is_listed(tick.time, thinned), queue_of(top, BID), queue_of(top, ASK)
            for side in range(2):
                if stage_side(book, tick, side, unit):
                    if listed:
                        decrease_count = _list_decreases(
                            book, tick, side, standing, decreases, decrease_count
                        )
                    commit_side(book, tick, side)
            if top.state == CROSSED and is_within(spans, tick.time):
                left_out[_STALE_LEVEL] += remove_stale_levels(book, tick)
            changed = renew_top(book, tick.time)
            if changed:
                weigh_change(evidence, BID, bid, top, window)
                weigh_change(evidence, ASK, ask, top, window)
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
