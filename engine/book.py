"""The book, changed in place by one tick at a time: snapshots, one-sided quotes and level updates."""

from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import ASK, BID, BOOK, BUY, LEFT_OUT, MAX_DEPTH, QUOTE, REASONS, UNSIGNED

UNBROKEN_FEED = 600 * SECOND  # the longest gap across which a book outlives its session
DEEPER = 4  # levels behind the best that a model can see
_HIDDEN = REASONS.index("hidden")

# States of a book. Orders need a sound one: both sides present, and the bid below the ask.
SOUND, ONE_SIDED, CROSSED = 0, 1, 2

# The best quotes after a change. While the book is not sound, they repeat the last sound ones.
# `gaps` and `sizes` are the levels behind them at that moment, by side. A top can instead mark a hidden
# execution: `hidden_sign` is then +1 above the mid price and -1 below it.
TOP = record(
    time="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    gaps=("f4", (2, DEEPER)),
    sizes=("f4", (2, DEEPER)),
    state="i1",
    hidden="?",
    hidden_sign="i1",
)

# By side, best first. `quoted_at` is the time of the last tick of the book, even if it changed nothing.
BOOK_STATE = record(
    prices=("i8", (2, MAX_DEPTH)), sizes=("f8", (2, MAX_DEPTH)), depth=("i8", 2), quoted_at="i8", top=TOP
)

# The tick in hand. `prices` and `sizes` hold a snapshot, or a side of the book as the tick will leave it.
TICK = record(
    time="i8",
    received="i8",
    trade_id="i8",
    kind="i1",
    side="i1",
    price="i8",
    size="f8",
    prices=("i8", (2, MAX_DEPTH + 1)),
    sizes=("f8", (2, MAX_DEPTH + 1)),
    depth=("i8", 2),
)


def empty_book() -> np.ndarray:
    book = np.zeros(1, BOOK_STATE)
    book["quoted_at"] = book["top"]["time"] = NEVER
    book["top"]["state"] = ONE_SIDED
    return book


@small_kernel
def put_level(tick: Any, side: int, count: int, price: int, size: float) -> int:
    """Adds a level to the side being built, unless it is empty. Returns the new count."""
    tick.prices[side, np.uint64(count)], tick.sizes[side, np.uint64(count)] = price, size
    return count + (size > 0)


@small_kernel
def better(side: int, price: int, other: int) -> bool:
    """Whether a price is nearer the front of this side of the book than another."""
    return price > other if side == BID else price < other


@small_kernel
def queue_of(top: Any, side: int) -> tuple[int, float]:
    """The price and size that an order of this side would hit."""
    return (top.ask, top.ask_size) if side == BUY else (top.bid, top.bid_size)


@small_kernel
def removed_since(before: tuple[int, float], top: Any, side: int) -> tuple[float, bool]:
    """What an earlier best queue has lost, which is negative if it has grown, and whether it has gone."""
    (price, size), (new_price, new_size) = before, queue_of(top, side)
    moved = better(side, price, new_price)
    return size if moved else size - new_size if new_price == price else 0.0, moved


@small_kernel
def stage_side(book: Any, tick: Any, side: int, unit: float) -> bool:
    """Works out in `tick` what a side of the book becomes, and says whether that is a change."""
    depth = book.depth[side]
    if tick.kind == BOOK:
        same = depth == tick.depth[side]
        for level in range(tick.depth[side] if unit != 1 else 0):
            tick.sizes[side, level] *= unit
        for level in range(depth if same else 0):
            same &= tick.prices[side, level] == book.prices[side, level]
            same &= tick.sizes[side, level] == book.sizes[side, level]
        return not same
    if tick.side != side:
        return False
    count = 0
    if tick.kind != QUOTE:
        while count < depth and better(side, book.prices[side, count], tick.price):
            count = put_level(tick, side, count, book.prices[side, count], book.sizes[side, count])
    ahead, count = count, put_level(tick, side, count, tick.price, tick.size * unit)
    # A lone level is an earlier quote: nobody reports on it once it is no longer the best.
    if tick.kind != QUOTE or (count and depth > 1):
        for level in range(ahead, depth):
            if better(side, tick.price, book.prices[side, level]):
                count = put_level(tick, side, count, book.prices[side, level], book.sizes[side, level])
    tick.depth[side] = count
    return True


@small_kernel
def commit_side(book: Any, tick: Any, side: int) -> None:
    book.depth[side] = min(tick.depth[side], MAX_DEPTH)
    for level in range(book.depth[side]):
        book.prices[side, level], book.sizes[side, level] = tick.prices[side, level], tick.sizes[side, level]


@small_kernel
def renew_top(book: Any, time: int) -> bool:
    """Brings `book.top` up to date after a tick of the book, and says whether it changed."""
    top, bid, ask = book.top, book.prices[BID, 0], book.prices[ASK, 0]
    bid_size, ask_size, book.quoted_at = book.sizes[BID, 0], book.sizes[ASK, 0], time
    state = ONE_SIDED if book.depth[BID] == 0 or book.depth[ASK] == 0 else CROSSED if bid >= ask else SOUND
    same = (top.bid == bid) & (top.ask == ask) & (top.bid_size == bid_size) & (top.ask_size == ask_size)
    if state == top.state and (same or state != SOUND):
        return False
    top.time, top.state, top.hidden = time, state, False
    if state == SOUND:
        top.bid, top.ask, top.bid_size, top.ask_size = bid, ask, bid_size, ask_size
        # A feed of quotes leaves the deeper levels as they are: empty.
        deep = max(book.depth[BID], book.depth[ASK]) > 1 or top.sizes[BID, 0] + top.sizes[ASK, 0] > 0
        for side in range(2 * deep):
            for level in range(DEEPER):
                present = level + 1 < book.depth[side]
                gap = abs(book.prices[side, level + 1] - book.prices[side, 0])
                top.gaps[side, level] = gap if present else 0
                top.sizes[side, level] = book.sizes[side, level + 1] if present else 0.0
    return True


@small_kernel
def mark_hidden(book: Any, tick: Any, time: int) -> bool:
    """Marks a hidden execution in `book.top`: a stated one, or an unsigned trade inside the spread."""
    top = book.top
    inside = tick.side == UNSIGNED and top.bid < tick.price < top.ask
    if top.state != SOUND or not (tick.side == _HIDDEN if tick.kind == LEFT_OUT else inside):
        return False
    top.time, top.hidden = time, True
    top.hidden_sign = np.sign(2 * tick.price - top.bid - top.ask) if tick.size > 0 else 0
    return True
