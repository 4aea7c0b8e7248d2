"""The guards' verdict on a trade, once the book after it is known too."""

from typing import Any

import numpy as np

from tickratio.engine.book import SOUND
from tickratio.engine.compiled import small_kernel
from tickratio.engine.guards.crossed_book import KEPT_CALLS
from tickratio.engine.guards.prices import is_in_other_unit, is_off_market, is_stale
from tickratio.engine.guards.trades import SIDES_REVERSED, SIZES_DIFFER
from tickratio.engine.market import SECOND
from tickratio.engine.orders.order import (
    AUCTION,
    OFF_MARKET,
    PRICE_UNIT,
    REVERSED_SIDE,
    SIGNED,
    SIZE_UNIT,
    STALE_BOOK,
)
from tickratio.engine.records import NEVER, record

# `unanswered` counts the timestamps with trades since the book's last tick. `auctions` is a ring with the
# times of those whose call the book has not shown.
DOUBTS = record(unanswered="i8", quoted_at="i8", auctions=("i8", KEPT_CALLS), auction_count="i8")


@small_kernel
def doubt(doubts: Any, fill: Any, is_first: bool, tops: np.ndarray, earlier: int, window: int) -> int:
    """SIGNED, or why the trade cannot be trusted. `earlier` is the last top of an earlier timestamp."""
    top = tops[earlier]
    if fill.quoted_at != doubts.quoted_at:
        doubts.quoted_at, doubts.unanswered = fill.quoted_at, 0
    doubts.unanswered += is_first
    if fill.ends_call:
        return AUCTION
    if fill.ends_gap and _is_beyond_the_book(top, fill):
        if doubts.auctions[(doubts.auction_count - 1) % KEPT_CALLS] != fill.time:
            doubts.auctions[doubts.auction_count % KEPT_CALLS] = fill.time
            doubts.auction_count += 1
        return AUCTION
    if fill.shown.time == NEVER and top.state == SOUND:
        age = fill.time - fill.quoted_at
        if (is_stale(age, doubts.unanswered) or age > 1800 * SECOND) and not _answers(
            tops, earlier, fill.time + window
        ):
            return STALE_BOOK
        if is_in_other_unit(top, fill.price):
            return PRICE_UNIT
        if is_off_market(top, fill.price) and not _comes_near(tops, earlier, fill, window):
            return OFF_MARKET
    return (
        REVERSED_SIDE if fill.fault == SIDES_REVERSED else SIZE_UNIT if fill.fault == SIZES_DIFFER else SIGNED
    )


@small_kernel
def _is_beyond_the_book(top: Any, fill: Any) -> bool:
    """Whether a trade is far from the quotes or far larger, like an auction whose call is not shown."""
    is_far = is_off_market(top, fill.price) and not is_in_other_unit(top, fill.price)
    return top.state == SOUND and (is_far or fill.size > 10 * (top.bid_size + top.ask_size))


@small_kernel
def _answers(tops: np.ndarray, row: int, until: int) -> bool:
    """Whether the quotes change after this row and by that time."""
    row += 1
    while row < len(tops) and tops[row].time <= until and tops[row].hidden:
        row += 1
    return row < len(tops) and tops[row].time <= until


@small_kernel
def _comes_near(tops: np.ndarray, row: int, fill: Any, window: int) -> bool:
    """Whether the quotes are near the trade's price at any time within the window, as in a true sweep."""
    while row and tops[row].time > fill.time - window:
        row -= 1
    while row < len(tops) and tops[row].time <= fill.time + window:
        if tops[row].bid_size and not is_off_market(tops[row], fill.price):
            return True
        row += 1
    return False
