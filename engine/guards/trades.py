"""Holds recent trades against the book, to notice reversed sides, or sizes in another unit.

One trade proves nothing, since trades and book are never quite in step. So each order votes. A fault is
declared when its votes reach a limit, and is over when they are back at zero: a CUSUM test.
"""

from typing import Any

from tickratio.engine.book import better, queue_of, removed_since
from tickratio.engine.compiled import small_kernel
from tickratio.engine.records import record
from tickratio.engine.ticks import ASK, BID, UNSIGNED

TRUSTED, SIDES_REVERSED, SIZES_DIFFER = range(3)

SURE = 20  # votes
WRONG_SIDE, RIGHT_SIDE = 2, -4
SAME_RATIO, OTHER_RATIO, SAME_SIZE = 3, -1, -6
SIZES_CONFIRMED = 5  # orders that their queues lost exactly. After those, only a steady ratio is a fault
LEAST_RATIO = 4.5  # smaller ones come of cancellations, hidden size, or repeated trades that have no id

# `rising_since` is when the votes last left zero, and `cleared` counts the orders that spoke against it.
# It was declared so many `times`: from `first`, with so many `cleared_before`, and most lately from `since`.
# `until` is when it was last over.
FAULT = record(
    votes="i8",
    rising_since="i8",
    cleared="i8",
    cleared_before="i8",
    times="i8",
    first="i8",
    since="i8",
    until="i8",
    lasts="?",
)

# The latest decrease of one side's best queue, with size 0 once an order has used it,
# and the best price from which that side has lately retreated.
REMOVAL = record(time="i8", price="i8", size="f8", retreated_from="i8", retreated_at="i8")

# The latest order at its first price, with size 0 once it has voted on the sizes.
# It met a `queue` there, or 0, which had just lost `before`. `quoted_at` is the book's last tick before it.
LATEST_ORDER = record(time="i8", quoted_at="i8", price="i8", size="f8", queue="f8", before="f8", side="i1")

# An order's size over that of its decrease: the `ratio` on trial, with its `support`, and the best so far.
UNIT = record(ratio="f8", support="i8", last_size="f8", best="f8", best_support="i8")

# `outsized_at` is each side's last price at which an order was far larger than its queue.
EVIDENCE = record(
    removals=(REMOVAL, 2), order=LATEST_ORDER, sides=FAULT, sizes=FAULT, unit=UNIT, outsized_at=("i8", 2)
)


@small_kernel
def weigh_change(evidence: Any, side: int, before: tuple[int, float], top: Any, window: int) -> None:
    """After a change of the top. `before` is the queue of this side as it was."""
    price, (taken, moved) = before[0], removed_since(before, top, side)
    if taken > 0:
        removal, order = evidence.removals[side], evidence.order
        removal.time, removal.price, removal.size = top.time, price, taken
        if moved and (
            top.time - removal.retreated_at > window or not better(side, removal.retreated_from, price)
        ):
            removal.retreated_from, removal.retreated_at = price, top.time
        if order.size and order.side == side and order.price == price and top.time - order.time <= window:
            removal.size = 0.0
            _vote_on_sizes(evidence, taken)


@small_kernel
def weigh_trade(evidence: Any, tick: Any, book: Any, window: int, uses_side: bool) -> int:
    """Takes in a trade in the hours, against a sound book. Returns TRUSTED, or the fault that now lasts."""
    order, top = evidence.order, book.top
    # Trades against a book that has not ticked since are one piece of evidence, however many they are.
    if tick.time != order.time and book.quoted_at != order.quoted_at:
        if order.size:
            _vote_on_sizes(evidence, 0.0)
        order.time, order.quoted_at = tick.time, book.quoted_at
        at_ask = _was_best(evidence.removals[ASK], ASK, top.ask, tick, window)
        if at_ask != _was_best(evidence.removals[BID], BID, top.bid, tick, window):
            side = ASK if at_ask else BID
            (price, queue), removal = queue_of(top, side), evidence.removals[side]
            is_own = removal.price == tick.price and tick.time - removal.time <= window
            order.side, order.price, order.size = side, tick.price, tick.size
            order.queue = queue if price == tick.price else 0.0
            order.before, removal.size = removal.size if is_own else 0.0, 0.0
            if uses_side and tick.side != UNSIGNED:
                _vote(evidence.sides, RIGHT_SIDE if tick.side == side else WRONG_SIDE, tick.time)
    elif order.size and tick.price == order.price and tick.time == order.time:
        order.size += tick.size
    if evidence.sides.lasts and tick.side != UNSIGNED:
        return SIDES_REVERSED
    return SIZES_DIFFER if evidence.sizes.lasts else TRUSTED


@small_kernel
def _was_best(removal: Any, side: int, best: int, tick: Any, window: int) -> bool:
    """The book may have shown the trade first, and have moved on."""
    if tick.time - removal.retreated_at <= window and better(side, tick.price, best):
        return not better(side, tick.price, removal.retreated_from)
    return tick.price == best


@small_kernel
def _vote_on_sizes(evidence: Any, after: float) -> None:
    """The order's footprint is the decrease just before it, or the one just after. Either may be 0."""
    order, sizes, unit = evidence.order, evidence.sizes, evidence.unit
    size, before, order.size = order.size, order.before, 0.0
    if _is_about(before, size) or _is_about(after, size):
        unit.support = 0
        _vote(sizes, SAME_SIZE, order.time)
        return
    # An iceberg's fills dwarf its queue too, but at one price, or where other orders have agreed with theirs.
    is_known = evidence.outsized_at[order.side] == order.price or sizes.cleared >= SIZES_CONFIRMED
    may_be_iceberg = size > order.queue > 0 and is_known
    if size > LEAST_RATIO * order.queue > 0:
        evidence.outsized_at[order.side] = order.price
    if may_be_iceberg and (_is_about(before, order.queue) or _is_about(after, order.queue)):
        return  # a queue cannot lose more than it shows
    agrees = False
    if _is_about(before * unit.ratio, size) or _is_about(after * unit.ratio, size):
        # Cancellations beside round lots can repeat a small ratio, but not over orders of different sizes.
        if size == unit.last_size and unit.ratio < 10:
            return
        agrees, unit.support, unit.last_size = True, min(unit.support + SAME_RATIO, 10 * SURE), size
        if unit.support >= unit.best_support:
            unit.best, unit.best_support = unit.ratio, unit.support
    elif (before or after) and unit.support:
        unit.support += OTHER_RATIO
    elif (before or after) and not 1 / LEAST_RATIO < size / (after or before) < LEAST_RATIO:
        unit.ratio, unit.last_size = size / (after or before), size
    if agrees and unit.ratio > 10:  # which no cancellation can explain
        _vote(sizes, SAME_RATIO + 1, order.time)
    elif agrees or (0 < 10 * order.queue < size and not may_be_iceberg):
        _vote(sizes, SAME_RATIO, order.time)
    elif not sizes.lasts:
        _vote(sizes, OTHER_RATIO, order.time)


@small_kernel
def _is_about(size: float, other: float) -> bool:
    return abs(size - other) < 1e-6 * other


@small_kernel
def _vote(fault: Any, votes: int, time: int) -> None:
    if not fault.votes:
        fault.rising_since = time
    fault.votes, fault.cleared = min(max(fault.votes + votes, 0), SURE), fault.cleared + (votes < OTHER_RATIO)
    if fault.votes == SURE and not fault.lasts:
        if not fault.times:
            fault.first, fault.cleared_before = fault.rising_since, fault.cleared
        fault.lasts, fault.since, fault.times = True, fault.rising_since, fault.times + 1
    elif fault.lasts and not fault.votes:
        fault.lasts, fault.until = False, time
