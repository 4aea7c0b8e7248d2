"""Runs ticks in time order through the book, and lists its tops, its decreases and the trades."""

from typing import Any

import numpy as np

from tickratio.engine.book import (
    BOOK_STATE,
    CROSSED,
    SOUND,
    better,
    commit_side,
    mark_hidden,
    queue_of,
    renew_top,
    stage_side,
)
from tickratio.engine.buffers import append, buffer_of, extend, rows
from tickratio.engine.compiled import helper, inline_kernel, small_kernel
from tickratio.engine.covariates.book_memory import RECENT_TOPS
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
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, REASONS, SIZE_ROUNDING, TRADE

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

# The lists hold only what is not yet settled.
HISTORY = record(
    book=BOOK_STATE,
    recent=RECENT_TOPS,
    fills=buffer_of(FILL),
    decreases=buffer_of(DECREASE),
    left_out=("i8", len(REASONS)),
    evidence=EVIDENCE,
    equal_fills=EQUAL_FILLS,
    crossing=CROSSING,
    trades_resumed_at="i8",  # the end of the latest gap in them
)

_STALE_LEVEL = REASONS.index("stale_level")
REPEATED_TRADE = REASONS.index("repeated_trade")


@inline_kernel
def take_tick(history: Any, tick: Any, spans: np.ndarray, options: Any, uses_side: bool) -> None:
    window = options.match_window
    if ends_run(history.equal_fills, tick, window):
        note_successor(history.equal_fills.run, tick, window)
        _close_run(history)
    if tick.kind == LEFT_OUT:
        history.left_out[tick.side] += 1
        is_auction_print(history.crossing, history.book.top, tick, window)
        changed = mark_hidden(history.book, tick, tick.time)
    elif tick.kind == TRADE:
        changed = _take_trade(history, tick, spans, window, uses_side)
    else:
        changed = _take_quotes(history, tick, spans, window, options.size_unit)
    if changed:
        at = extend(history.recent.tops, 1)
        rows(history.recent.tops)[at] = history.book.top


@small_kernel
def judged_until(history: Any, horizon: int, window: int) -> int:
    """Given all ticks before `horizon`, return the time before which no fill may still prove a repeat."""
    run = history.equal_fills.run
    if run.is_open and run.equal_size:
        if horizon - run.time > window:
            _close_run(history)
        for fill in rows(history.fills):
            if fill.may_be_repeat:
                return fill.time
    return horizon


@small_kernel
def take_book(history: Any, earlier: Any, instant: int) -> None:
    """Begin a session at this instant with the book that the one before left."""
    history.book = earlier.book
    top, memory = history.book.top, history.recent.memory
    top.time = instant - 1
    top.hidden = False
    rows(history.recent.tops)[0] = top
    memory.time = top.time
    memory.bid, memory.bid_size = top.bid, top.bid_size
    memory.ask, memory.ask_size = top.ask, top.ask_size


@small_kernel
def _standing_top(history: Any) -> int:
    return history.recent.tops.first + history.recent.tops.count - 1


@small_kernel
def _take_trade(history: Any, tick: Any, spans: np.ndarray, window: int, uses_side: bool) -> bool:
    """List a fill, and return whether the top changed."""
    book, top = history.book, history.book.top
    fill = append(history.fills)
    fill.may_be_repeat = note_fill(history.equal_fills, tick, window)
    fill.ends_call = is_auction_print(history.crossing, top, tick, window)
    fill.ends_gap = tick.time == history.trades_resumed_at
    changed = False
    if _mend(history, tick, spans):  # as of just before, so that the trade meets it
        changed = _renew_top(history, max(book.quoted_at, tick.time - 1), spans)
    fill.time = tick.time
    fill.price = tick.price
    fill.size = tick.size
    fill.side = tick.side
    fill.top = _standing_top(history) + changed
    fill.quoted_at = book.quoted_at
    fill.fault = TRUSTED
    fill.shown.time = NEVER
    fill.shown.side = 0
    if fill.ends_call or (fill.may_be_repeat and not ids_are_shared(history.equal_fills)):
        return changed
    if top.state == SOUND and is_within(spans, tick.time) and not is_off_market(top, tick.price):
        fill.fault = weigh_trade(history.evidence, tick, book, window, uses_side)
    return changed or mark_hidden(book, tick, tick.time)


@small_kernel
def _take_quotes(history: Any, tick: Any, spans: np.ndarray, window: int, size_unit: float) -> bool:
    """List the book's decreases, and return whether the top changed."""
    book, top = history.book, history.book.top
    queues = queue_of(top, BID), queue_of(top, ASK)
    for side in range(2):
        if stage_side(book, tick, side, size_unit):
            _list_decreases(history, tick, side)
            commit_side(book, tick, side)
    _mend(history, tick, spans)
    if not _renew_top(history, tick.time, spans):
        return False
    for side in range(2):
        weigh_change(history.evidence, side, queues[side], top, window)
        note_loss(history.equal_fills, side, queues[side], top, window)
    return True


@small_kernel
def _mend(history: Any, tick: Any, spans: np.ndarray) -> bool:
    if history.book.top.state != CROSSED or not is_within(spans, tick.time):
        return False
    removed = remove_stale_levels(history.book, history.crossing, tick)
    history.left_out[_STALE_LEVEL] += removed
    return removed > 0


@small_kernel
def _renew_top(history: Any, time: int, spans: np.ndarray) -> bool:
    if not renew_top(history.book, time):
        return False
    top = history.book.top
    note_crossing(history.crossing, top, top.state == CROSSED and is_within(spans, time))
    return True


@helper
def _close_run(history: Any) -> None:
    """Remove the open run's repeats from the fills."""
    fills, unjudged = rows(history.fills), history.equal_fills.run.equal_size
    rounding = SIZE_ROUNDING * unjudged
    repeated = close_run(history.equal_fills)
    first = len(fills)
    while first and unjudged > rounding:
        first -= 1
        unjudged -= fills[first].size * fills[first].may_be_repeat
    kept = first
    for row in range(first, len(fills)):
        if fills[row].may_be_repeat and repeated > rounding:
            repeated -= fills[row].size
            history.left_out[REPEATED_TRADE] += 1
        else:
            fills[kept] = fills[row]
            fills[kept].may_be_repeat = False
            kept += 1
    history.fills.count = kept


@small_kernel
def _list_decreases(history: Any, tick: Any, side: int) -> None:
    book, depth = history.book, tick.depth[side]
    now, stayed = 0, False
    for level in range(book.depth[side]):
        price, size = book.prices[side, level], book.sizes[side, level]
        while now < depth and better(side, tick.prices[side, now], price):
            now += 1
        if now == depth and depth >= book.depth[side]:
            break  # pushed out of sight by better levels
        left = tick.sizes[side, now] if now < depth and tick.prices[side, now] == price else 0.0
        if left < size:
            found = append(history.decreases)
            found.time = tick.time
            found.price = price
            found.size = size - left
            found.top = _standing_top(history)
            found.side = side
            found.behind = stayed
            found.moved = not stayed and left == 0
        stayed |= left > 0
