"""What the book's past leaves behind, updated in O(1) for each top, and its features at one instant."""

import math
from typing import Any

import numpy as np

from tickratio.engine.book import DEEPER, TOP, queue_of
from tickratio.engine.buffers import buffer_of, forget, rows
from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.guards.price_jumps import mid_move
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import ASK, BID

# Changes at the best quotes, counted with exponential decay. A removal is a cancellation or a fill.
FLOW_EVENTS = tuple(
    f"{side}_{event}"
    for side in ("bid", "ask")
    for event in ("additions", "removals", "advances", "retreats")
)
ADDITION, REMOVAL, ADVANCE, RETREAT = range(4)
# Each decay is 16 times the one before, so that one exponential and some squaring give them all.
FLOW_SCALES = ("4s", "250ms", "16ms", "1ms")
FLOW_NAMES = tuple(f"{event}_{scale}" for scale in FLOW_SCALES for event in FLOW_EVENTS)
_SLOWEST_DECAY, _EVENTS, _SCALES = 0.25 / SECOND, len(FLOW_EVENTS), len(FLOW_SCALES)
_FLOOR = 1e-30  # keeps a count from decaying into the subnormal numbers, where arithmetic is slow
LONGEST_AGE = 3600.0  # seconds: the age of whatever has not happened in the session

# `rises` and `falls` are the mid price's moves, summed with the same decays. `hidden_at` and `hidden_sign`
# are those of the last hidden execution, and of the last one before its timestamp.
BOOK_MEMORY = record(
    time="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    flow=("f8", (_SCALES, _EVENTS)),
    rises=("f8", _SCALES),
    falls=("f8", _SCALES),
    priced_at=("i8", 2),
    hidden_at=("i8", 2),
    hidden_sign=("i8", 2),
)

# All that a model may know of the book at `time`. `known` counts the session's orders that it may use.
# Ages are in seconds, and `mid_moves` and `gaps` in integer price units. Blank features have sizes of 0.
BOOK_FEATURES = record(
    time="i8",
    known="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    flow=("f4", len(FLOW_NAMES)),
    mid_moves=("f4", _SCALES),
    quote_ages=("f4", 2),
    hidden_age="f4",
    hidden_sign="f4",
    gaps=("f4", (2, DEEPER)),
    sizes=("f4", (2, DEEPER)),
    related=CONSOLIDATED,
)

# A session's latest tops, and the memory as at the first of them.
RECENT_TOPS = record(memory=BOOK_MEMORY, tops=buffer_of(TOP))
# The features at this place are wanted just after that row of the tops.
WANTED = record(top="i8", place="i8")


def no_book_memory(top: np.ndarray) -> np.ndarray:
    """At the start of a session, whose book may be carried over."""
    memory = np.zeros(1, BOOK_MEMORY)
    memory["priced_at"] = memory["hidden_at"] = NEVER
    for name in ("time", "bid", "ask", "bid_size", "ask_size"):
        memory[name] = top[name]
    return memory


@small_kernel
def faster(left: float, least: float) -> float:
    """What is left after the same time at 16 times the decay."""
    return left**16 if left > least else 0.0


@small_kernel
def remember_top(memory: Any, top: Any) -> None:
    if top.time > memory.time:
        left = math.exp(_SLOWEST_DECAY * (memory.time - top.time))
        for scale in range(_SCALES):
            for event in range(_EVENTS):
                memory.flow[scale, event] = memory.flow[scale, event] * left + _FLOOR
            memory.rises[scale] = memory.rises[scale] * left + _FLOOR
            memory.falls[scale] = memory.falls[scale] * left + _FLOOR
            left = faster(left, 0.1)
        memory.time = top.time
    if top.hidden:
        if top.time > memory.hidden_at[0]:
            memory.hidden_at[1], memory.hidden_sign[1] = memory.hidden_at[0], memory.hidden_sign[0]
        memory.hidden_at[0], memory.hidden_sign[0] = top.time, top.hidden_sign
    elif memory.bid_size > 0:
        _count_change(memory, top, BID)
        _count_change(memory, top, ASK)
        move = mid_move(memory, top)
        if move:
            for scale in range(_SCALES):
                memory.rises[scale] += max(move, 0.0)
                memory.falls[scale] += max(-move, 0.0)
    memory.bid, memory.ask, memory.bid_size, memory.ask_size = top.bid, top.ask, top.bid_size, top.ask_size


@small_kernel
def _count_change(memory: Any, top: Any, side: int) -> None:
    (price, size), (old_price, old_size) = queue_of(top, side), queue_of(memory, side)
    advance = price - old_price if side == BID else old_price - price
    if advance:
        memory.priced_at[side] = top.time
    if advance or size != old_size:
        event = (
            ADVANCE if advance > 0 else RETREAT if advance < 0 else ADDITION if size > old_size else REMOVAL
        )
        for scale in range(_SCALES):
            memory.flow[scale, side * _EVENTS // 2 + event] += 1.0


@small_kernel
def age_of(instant: int, now: int) -> float:
    return min(max(now - instant, 0) / SECOND, LONGEST_AGE)


@small_kernel
def describe_book(memory: Any, top: Any, book: Any) -> None:
    """Fills in features whose time is set, from the memory just after `top`. The caller sets `related`."""
    book.bid, book.ask, book.bid_size, book.ask_size = top.bid, top.ask, top.bid_size, top.ask_size
    left = math.exp(_SLOWEST_DECAY * min(memory.time - book.time, 0))
    for scale in range(_SCALES):
        for event in range(_EVENTS):
            book.flow[scale * _EVENTS + event] = memory.flow[scale, event] * left + _FLOOR
        book.mid_moves[scale] = (memory.rises[scale] - memory.falls[scale]) * left + _FLOOR
        left = faster(left, 0.1)
    # A hidden execution of the order's own timestamp is probably its first fill.
    which = 0 if memory.hidden_at[0] < book.time else 1
    book.hidden_age, book.hidden_sign = age_of(memory.hidden_at[which], book.time), memory.hidden_sign[which]
    for side in range(2):
        book.quote_ages[side] = age_of(memory.priced_at[side], book.time)
        for level in range(DEEPER):
            book.gaps[side, level], book.sizes[side, level] = top.gaps[side, level], top.sizes[side, level]


@helper
def describe_books(recent: Any, scratch: Any, books: np.ndarray, keep: int) -> None:
    """Fill in the books that `scratch.wanted` names, and then forget the tops before row `keep`."""
    tops, wanted = rows(recent.tops), rows(scratch.wanted)
    for at in range(1, len(wanted)):  # they are nearly in order
        top, place = wanted[at].top, wanted[at].place
        while at and wanted[at - 1].top > top:
            wanted[at] = wanted[at - 1]
            at -= 1
        wanted[at].top, wanted[at].place = top, place
    scratch.book_memory = recent.memory
    done = 0
    for row in range(max(keep, wanted[-1].top if len(wanted) else 0) + 1):
        if row:
            remember_top(scratch.book_memory, tops[row])
        if row == keep:
            recent.memory = scratch.book_memory
        while done < len(wanted) and wanted[done].top == row:
            describe_book(scratch.book_memory, tops[row], books[wanted[done].place])
            done += 1
    forget(recent.tops, keep)
