"""Signs trades by the feed or by the quote, and joins fills into market orders."""

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import (
    BY_QUOTE,
    CROSSED_BOOK,
    FEED,
    INSIDE_SPREAD,
    MATCH,
    NO_BOOK,
    NO_SIDE,
    ONE_SIDED,
    ORDER,
    OUTSIDE_HOURS,
    SIGNED,
    SOUND,
)
from tickratio.engine.ticks import BUY, SELL, UNSIGNED

FEED_SKEW = 10 * MILLISECOND  # how far a feed may stamp a book change ahead of the fill that caused it
ROUNDING = 1 - 1e-9  # fractional sizes do not add up exactly


@kernel
def sign(trades: np.ndarray, tops: np.ndarray, first_top: int, by_feed: bool, by_quote: bool) -> None:
    """Gives each trade its rule, its side and its book, in place. A trade left UNSIGNED has no side."""
    for i in range(len(trades)):
        trade = trades[i]
        earlier = standing = trade.top - first_top
        if i and trades[i - 1].time == trade.time:
            earlier = trades[i - 1].top - first_top  # spares the walk back through a long timestamp
        while earlier and tops[earlier].time >= trade.time:
            earlier -= 1
        if by_feed and trade.side != UNSIGNED:
            trade.signed_by = FEED
            if i and trades[i - 1].time == trade.time and trades[i - 1].side == trade.side:
                trade.top = trades[i - 1].top
            else:
                trade.top = first_top + _book_before(tops, earlier, standing, trade)
        elif by_quote:
            quote = tops[earlier]
            trade.signed_by, trade.top = BY_QUOTE, first_top + earlier
            trade.side = BUY if trade.price >= quote.ask else SELL if trade.price <= quote.bid else UNSIGNED
        else:
            trade.signed_by = FEED


@inline_kernel
def _queue(top: np.record, side: int) -> tuple[int, float]:
    """The price and size that an order of this side would hit."""
    return (top.ask, top.ask_size) if side == BUY else (top.bid, top.bid_size)


@inline_kernel
def _beyond(side: int, price: int, other: int) -> bool:
    return price > other if side == BUY else price < other


@inline_kernel
def _shows(tops: np.ndarray, row: int, fill: np.record) -> bool:
    """Whether the change in this row is exactly the fill."""
    price, size = _queue(tops[row - 1], fill.side)
    new_price, new_size = _queue(tops[row], fill.side)
    taken = size - new_size if new_price == price else size if _beyond(fill.side, new_price, price) else 0.0
    return price == fill.price and abs(taken - fill.size) <= (1 - ROUNDING) * size


@kernel
def _book_before(tops: np.ndarray, earlier: int, standing: int, fill: np.record) -> int:
    """The book just before a signed fill, whether the fill or its effect on the book was reported first."""
    shown_before = (
        standing > 0 and tops[standing].time >= fill.time - FEED_SKEW and _shows(tops, standing, fill)
    )
    shown_after = standing + 1 < len(tops) and tops[standing + 1].time == fill.time
    if shown_after and _shows(tops, standing + 1, fill) and not (shown_before and standing > earlier):
        return standing
    if shown_before:
        return standing - 1
    for row in range(earlier, standing + 1):
        if _queue(tops[row], fill.side)[0] == fill.price:
            return row
    row = earlier
    while row and tops[row].time >= fill.time - FEED_SKEW:
        if not _beyond(fill.side, _queue(tops[row], fill.side)[0], fill.price):
            break
        row -= 1
    return row if _queue(tops[row], fill.side)[0] == fill.price else earlier


@kernel
def join_fills(
    fills: np.ndarray, tops: np.ndarray, first_top: int, hours: tuple[int, int], fates: np.ndarray
) -> np.ndarray:
    """Joins the fills of one side and timestamp into orders, and counts the fate of every trade."""
    orders = np.zeros(len(fills), ORDER)
    count = 0
    for fill in fills:
        joins = count - 1
        # The quote rule cannot tell how buys and sells of one timestamp followed each other.
        if fill.signed_by == BY_QUOTE and joins > 0 and orders[joins].side != fill.side:
            joins -= 1
        if joins < 0 or orders[joins].time != fill.time or orders[joins].side != fill.side:
            fate = _fate(fill, tops[fill.top - first_top], hours)
            if fate != SIGNED:
                fates[fate] += fill.trades
                continue
            joins, count = count, count + 1
            order = orders[joins]
            order.time, order.side, order.top, order.signed_by = (
                fill.time,
                fill.side,
                fill.top,
                fill.signed_by,
            )
        fates[SIGNED] += fill.trades
        order = orders[joins]
        order.size += fill.size
        price, displayed = _queue(tops[order.top - first_top], order.side)
        order.price = price
        if fill.signed_by == MATCH:
            order.aggressive |= fill.moved
        elif not _beyond(fill.side, price, fill.price):
            order.aggressive |= order.size >= displayed * ROUNDING
            order.aggressive |= fill.signed_by == FEED and fill.price != price
    return orders[:count]


@inline_kernel
def _fate(fill: np.record, top: np.record, hours: tuple[int, int]) -> int:
    if not hours[0] <= fill.time < hours[1]:
        return OUTSIDE_HOURS
    if top.state != SOUND:
        return NO_BOOK if top.state == ONE_SIDED else CROSSED_BOOK
    if fill.side == UNSIGNED:
        return INSIDE_SPREAD if fill.signed_by == BY_QUOTE else NO_SIDE
    return SIGNED
