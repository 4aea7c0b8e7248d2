"""Checks each trade against the book. Bad data make orders easy to predict, so they must not pass."""

from typing import Any

import numpy as np

from tickratio.engine.book import SOUND, queue_of
from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.orders.order import PRICE_UNIT, REVERSED_SIDE, SIGNED, SIZE_UNIT, STALE_BOOK
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import BUY, SELL, UNSIGNED

SURE = 10  # trades that speak for a fault of the whole feed, before trades are left out for it

# Counts of trades in the hours. `unshown` are those at a quote with no footprint, `in_lots` among them.
# `unanswered` counts the timestamps with trades since the book's last tick.
DOUBTS = record(
    right_side="i8",
    wrong_side="i8",
    right_size="i8",
    in_lots="i8",
    unshown="i8",
    unanswered="i8",
    quoted_at="i8",
)


@small_kernel
def is_stale(age: int, unanswered: int) -> bool:
    """Whether the book has been silent for longer than it could be, with so many orders since."""
    return (unanswered > 20 and age > 10 * SECOND) or (unanswered > 1 and age > 600 * SECOND)


@small_kernel
def is_off_market(top: Any, price: int) -> bool:
    """Whether a price is too far from the quotes to be in their unit. Spreads near zero move by ticks."""
    mid = (top.bid + top.ask) / 2
    return abs(price - mid) > max(abs(mid) / 2, 20.0 * (top.ask - top.bid))


@small_kernel
def doubt(doubts: Any, fill: Any, is_first: bool, tops: np.ndarray, earlier: int, window: int) -> int:
    """SIGNED, or why the trade cannot be trusted. `earlier` is the last top of an earlier timestamp."""
    top, shown = tops[earlier], fill.shown.time != NEVER
    if fill.quoted_at != doubts.quoted_at:
        doubts.quoted_at, doubts.unanswered = fill.quoted_at, 0
    doubts.unanswered += is_first
    if shown:
        doubts.right_size += 1
        doubts.right_side += fill.side == fill.shown.side
    elif top.state == SOUND:
        age = fill.time - fill.quoted_at
        if (is_stale(age, doubts.unanswered) or age > 1800 * SECOND) and not _answers(
            tops, earlier, fill.time + window
        ):
            return STALE_BOOK
        if is_off_market(top, fill.price):
            return PRICE_UNIT
        hit = BUY if fill.price >= top.ask else SELL if fill.price <= top.bid else UNSIGNED
        if hit != UNSIGNED:
            doubts.right_side += fill.side == hit
            doubts.wrong_side += fill.side == 1 - hit
            doubts.unshown += 1
            doubts.in_lots += _looks_like_lots(fill, hit, tops, earlier, fill.time + window)
    if doubts.wrong_side >= SURE and doubts.wrong_side > 2 * doubts.right_side:
        return REVERSED_SIDE
    if doubts.in_lots >= SURE and doubts.in_lots > 2 * doubts.right_size + doubts.unshown // 12:
        return SIZE_UNIT
    return SIGNED


@small_kernel
def _answers(tops: np.ndarray, row: int, until: int) -> bool:
    """Whether the quotes change after this row and by that time."""
    row += 1
    while row < len(tops) and tops[row].time <= until and tops[row].hidden:
        row += 1
    return row < len(tops) and tops[row].time <= until


@small_kernel
def _looks_like_lots(fill: Any, side: int, tops: np.ndarray, row: int, until: int) -> bool:
    """A fill far larger than the queue that it hit, or 100 times what that queue then lost."""
    price, size = queue_of(tops[row], side)
    if fill.price != price or fill.size > 10 * size:
        return fill.price == price
    for later in range(row + 1, min(row + 5, len(tops))):
        new_price, new_size = queue_of(tops[later], side)
        if tops[later].time <= until and (new_price != price or new_size != size):
            return abs(100 * (size - new_size * (new_price == price)) - fill.size) < 1e-7 * fill.size
    return False
