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
from tickratio.engine.guards.crossed_book import (
    CROSSING,
    is_auction_print,
    note_crossing,
    remove_stale_levels,
)
from tickratio.engine.guards.equal_fills import (
    EQUAL_FILLS,
    close_run,
    ends_run,
    ids_are_shared,
    note_fill,
    note_loss,
    note_successor,
)
from tickratio.engine.guards.gaps import is_within
from tickratio.engine.guards.prices import is_off_market
from tickratio.engine.guards.trades import EVIDENCE, TRUSTED, weigh_change, weigh_trade
from tickratio.engine.records import FOREVER, NEVER, copied, record, with_room
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, MAX_DEPTH, REASONS, SIZE_ROUNDING, TRADE, Ticks

# A size that shrank, or a level that vanished. `top` numbers the session's tops, and names the one before.
# `behind` says that a better level stayed, and `moved` that the best one went.
DECREASE = record(time="i8", price="i8", size="f8", top="i8", side="i1", moved="?", behind="?")

# A trade as reported, with the top that stood. `shown` is its footprint, whose time is NEVER until matched.
# `fault` is that of the feed at the time, from `weigh_trade`.
FILL = record(
    time="i8",
    price="i8",
    size="f8",
    top="i8",
    quoted_at="i8",
    side="i1",
    fault="i1",
    may_be_repeat="?",  # until its run is closed: see guards/equal_fills.py
    ends_call="?",  # of an auction
    ends_gap="?",  # in the trades
    shown=DECREASE,
)

_STALE_LEVEL, _REPEATED = REASONS.index("stale_level"), REASONS.index("repeated_trade")


class Feed(NamedTuple):
    """How to take a session's ticks."""

    size_unit: float = 1.0
    spans: np.ndarray = np.array([[NEVER, FOREVER]])  # the hours
    window: int = 0  # of the matcher
    uses_side: bool = True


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
    equal_fills: Annotated[np.ndarray, EQUAL_FILLS] = field(default_factory=lambda: np.zeros(1, EQUAL_FILLS))
    crossing: Annotated[np.ndarray, CROSSING] = field(default_factory=lambda: np.zeros(1, CROSSING))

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
            states = self.book, self.evidence, self.equal_fills, self.crossing, tick
            counts = _extend(columns_of(ticks), states, feed[:], self.first_top, lists, counts)
        self.tops, self.fills, self.decreases = tops[: counts[0]], fills[: counts[1]], decreases[: counts[2]]

    def judged_until(self, horizon: int, window: int) -> int:
        """Given all ticks before `horizon`, return the time before which no fill may still prove a repeat."""
        run = self.equal_fills["run"][0]
        if not (run["is_open"] and run["equal_size"]):
            return horizon
        if horizon - run["time"] <= window:
            return int(self.fills["time"][self.fills["may_be_repeat"]][0])
        self.fills = self.fills[: _close_run(self.equal_fills, self.fills, len(self.fills), self.left_out)]
        return horizon

    def take_book(self, earlier: "History", instant: int) -> None:
        """Begins a session at this instant with the book that the one before left."""
        self.book = copied(earlier.book)
        self.book["top"]["time"], self.book["top"]["hidden"] = instant - 1, False
        self.tops = self.book["top"].copy()


@plain_kernel
def _extend(
    columns: tuple, states: tuple, feed: tuple, first_top: int, lists: tuple, counts: tuple[int, int, int]
) -> tuple[int, int, int]:
    book, evidence, equal_fills = states[0][0], states[1][0], states[2][0]
    crossing, tick, top = states[3][0], states[4][0], book.top
    unit, spans, window, uses_side = feed
    (tops, fills, decreases, left_out), (top_count, fill_count, decrease_count) = lists, counts
    for row in range(len(columns[0])):
        load_tick(tick, columns, row)
        standing = first_top + top_count - 1
        if ends_run(equal_fills, tick, window):
            note_successor(equal_fills.run, tick, window)
            fill_count = _close_run(states[2], fills, fill_count, left_out)
        if tick.kind == LEFT_OUT:
            left_out[tick.side] += 1
            is_auction_print(crossing, top, tick, window)
            changed = mark_hidden(book, tick, tick.time)
        elif tick.kind == TRADE:
            fill, fill_count = fills[fill_count], fill_count + 1
            fill.may_be_repeat = note_fill(equal_fills, tick, window)
            fill.ends_call, fill.ends_gap = is_auction_print(crossing, top, tick, window), False
            changed = False
            if _mend(book, crossing, tick, spans, left_out):  # as of just before, so that the trade meets it
                changed = _renew_top(book, crossing, max(book.quoted_at, tick.time - 1), spans)
            fill.time, fill.price, fill.size, fill.side = tick.time, tick.price, tick.size, tick.side
            fill.top, fill.quoted_at = standing + changed, book.quoted_at
            fill.fault, fill.shown.time = TRUSTED, NEVER
            if not (fill.ends_call or (fill.may_be_repeat and not ids_are_shared(equal_fills))):
                if top.state == SOUND and is_within(spans, tick.time) and not is_off_market(top, tick.price):
                    fill.fault = weigh_trade(evidence, tick, book, window, uses_side)
                changed = changed or mark_hidden(book, tick, tick.time)
        else:
            queues = queue_of(top, BID), queue_of(top, ASK)
            for side in range(2):
                if stage_side(book, tick, side, unit):
                    decrease_count = _list_decreases(book, tick, side, standing, decreases, decrease_count)
                    commit_side(book, tick, side)
            _mend(book, crossing, tick, spans, left_out)
            changed = _renew_top(book, crossing, tick.time, spans)
            for side in range(2 * changed):
                weigh_change(evidence, side, queues[side], top, window)
                note_loss(equal_fills, side, queues[side], top, window)
        if changed:
            tops[top_count] = book.top
            top_count += 1
    return top_count, fill_count, decrease_count


@small_kernel
def _mend(book: Any, crossing: Any, tick: Any, spans: np.ndarray, left_out: np.ndarray) -> bool:
    if book.top.state != CROSSED or not is_within(spans, tick.time):
        return False
    removed = remove_stale_levels(book, crossing, tick)
    left_out[_STALE_LEVEL] += removed
    return removed > 0


@small_kernel
def _renew_top(book: Any, crossing: Any, time: int, spans: np.ndarray) -> bool:
    if not renew_top(book, time):
        return False
    note_crossing(crossing, book.top, book.top.state == CROSSED and is_within(spans, time))
    return True


@plain_kernel
def _close_run(equal_fills: np.ndarray, fills: np.ndarray, count: int, left_out: np.ndarray) -> int:
    """Remove the open run's repeats from the first `count` fills, and return how many fills are left."""
    unjudged, first = equal_fills[0].run.equal_size, count
    rounding, repeated = SIZE_ROUNDING * unjudged, close_run(equal_fills[0])
    while first and unjudged > rounding:
        first -= 1
        unjudged -= fills[first].size * fills[first].may_be_repeat
    kept = first
    for row in range(first, count):
        if fills[row].may_be_repeat and repeated > rounding:
            repeated -= fills[row].size
            left_out[_REPEATED] += 1
        else:
            fills[kept] = fills[row]
            fills[kept].may_be_repeat = False
            kept += 1
    return kept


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
