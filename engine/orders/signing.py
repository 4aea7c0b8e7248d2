"""Signs fills, joins them into market orders, and finds where each order begins."""

from typing import Any

import numpy as np

from tickratio.engine.book import ONE_SIDED, SOUND, better, queue_of
from tickratio.engine.compiled import small_kernel
from tickratio.engine.guards.gaps import is_within
from tickratio.engine.market import SECOND
from tickratio.engine.orders.doubts import DOUBTS, doubt
from tickratio.engine.orders.footprint import (
    before_any_removal,
    book_at_price,
    first_equal_removal,
    first_footprint,
    last_before,
)
from tickratio.engine.orders.lags import LAGS, beats_chance, is_usual, learn_lag, longest_usual_lag, no_lags
from tickratio.engine.orders.order import (
    BY_EVIDENCE,
    BY_QUOTE,
    CROSSED_BOOK,
    FEED,
    INSIDE_SPREAD,
    MATCH,
    NO_BOOK,
    NO_SIDE,
    OUTSIDE_HOURS,
    SIGNED,
    TRADE_OUTCOMES,
    UNMATCHED,
)
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import BUY, SELL, UNSIGNED

ROUNDING = 1 - 1e-9  # fractional sizes do not add up exactly
SPLIT_GAP = 500_000  # nanoseconds: fills of one order reach a receiver closer together than this
MOST_AGREEMENT = 50
LONGEST_PAUSE = 120 * SECOND  # in trading that goes on; a closing auction's call is longer

# The trades that follow the close with no pause: the last one's time, and how many have a footprint.
OVERRUN = record(until="i8", shown="i8")

# The evidence of a session. A run is the trades of one timestamp.
SIGNER = record(
    rule="i1",
    window="i8",
    trade_outcomes=("i8", len(TRADE_OUTCOMES)),
    signed_by=("i8", 3),  # orders
    runs="i8",
    runs_shown="i8",  # with a footprint,
    runs_shown_first="i8",  # and that of an earlier timestamp
    runs_with_book="i8",  # that follow a book by one nanosecond, as where each trade's row holds its book
    shown_outside="i8",  # trades outside the hours that have a footprint
    overrun=OVERRUN,
    agreement="i8",  # the lead of footprints at the trade's own timestamp over others, of late
    splits="i8",  # orders that look like further fills of the one before
    lags=LAGS,
    doubts=DOUBTS,
    # The latest order: its time and side, its last fill's time, top and footprint, and the top that it left.
    time="i8",
    side="i1",
    traded_at="i8",
    standing="i8",
    shown_at="i8",
    floor="i8",
)


def new_signer(rule: int, window: int) -> np.ndarray:
    signer = np.zeros(1, SIGNER)
    signer["rule"], signer["window"], signer["lags"] = rule, window, no_lags()
    signer["time"] = signer["traded_at"] = signer["shown_at"] = NEVER
    return signer


@small_kernel
def sign(
    fills: np.ndarray,
    tops: np.ndarray,
    first_top: int,
    spans: np.ndarray,
    by_price: bool,
    signer: Any,
    orders: np.ndarray,
) -> int:
    """Writes the orders of these fills, and counts them. `spans` are the session's hours of trading.

    With `by_price`, a fill beyond the best price makes its order aggressive, whatever its size.
    """
    count, earlier, by_match = 0, 0, False
    began_ahead = shown_ahead = 0
    for row in range(len(fills)):
        fill, is_first = fills[row], row == 0 or fills[row - 1].time != fills[row].time
        if is_first:
            earlier = last_before(tops, fill.top - first_top, fill.time)
            signer.runs += 1
            signer.runs_with_book += tops[earlier].time == fill.time - 1
            if signer.rule == BY_QUOTE:
                began_ahead, shown_ahead = _shown_first(signer, fills, row, tops, earlier)
            by_match = _weigh_run(signer, fills, row, tops[earlier])
        rule = _rule_for(signer.rule, fill, by_match)
        shown = fill.shown.time != NEVER
        time = fill.shown.time if rule == MATCH and shown else fill.time
        side = _side_of(rule, signer.rule, fill, tops[earlier])
        outcome = OUTSIDE_HOURS
        if is_within(spans, time):
            outcome = doubt(signer.doubts, fill, is_first, tops, earlier, signer.window)
        if outcome == SIGNED and rule == MATCH and not shown:
            outcome = UNMATCHED
        at = _order_joined(signer, orders, count, fill, rule, side) if outcome == SIGNED else count
        if outcome == SIGNED and at == count:
            book, seen, begin = _beginning(signer, fills, row, rule, side, tops, first_top, earlier)
            outcome = _outcome(tops[book], rule, side)
            if outcome == SIGNED:
                _open(signer, orders[at], fill, tops[book], (time, begin, first_top + seen), rule, side)
                orders[at].began_ahead, orders[at].shown_ahead = began_ahead, shown_ahead
                count += 1
        signer.trade_outcomes[outcome] += 1
        if outcome == OUTSIDE_HOURS:
            signer.shown_outside += shown
            _note_overrun(signer.overrun, time, shown, spans[-1, 1])
        if outcome == SIGNED:
            _add_fill(signer, orders[at], fill, rule, by_price)
    return count


@small_kernel
def _shown_first(signer: Any, fills: np.ndarray, row: int, tops: np.ndarray, earlier: int) -> tuple[int, int]:
    """Return `began_ahead` and `shown_ahead` for the trades that start at `row`, beside consolidated quotes.

    Unless the book shows them later, any decrease of their size since the last order could be their
    beginning. One from before that order cannot, but may have given them away, if such a lag is common.
    """
    time, shown = fills[row].time, first_footprint(fills, row)
    if shown >= time:
        return 0, 0
    since = max(time - signer.window - 1, signer.traded_at, signer.shown_at)
    began = first_equal_removal(tops, earlier, since, fills, row)
    if shown > since:
        return time - min(began, shown), 0
    is_likely = shown != NEVER and beats_chance(signer.lags, time - shown, signer.window)
    return time - began, time - shown if is_likely else 0


@small_kernel
def _note_overrun(overrun: Any, time: int, shown: bool, close: int) -> None:
    if close <= time <= max(overrun.until, close) + LONGEST_PAUSE:
        overrun.until = max(overrun.until, time)
        overrun.shown += shown


@small_kernel
def _weigh_run(signer: Any, fills: np.ndarray, row: int, quote: Any) -> bool:
    """Learns from the run that starts here, and says whether matching is the better way to sign it.

    Where trades and book keep different clocks, only matching works. Where they agree, it still misses the
    orders that the book merges with other changes, so the quote signs any run that it does not explain.
    """
    time, lag, explained, shown = fills[row].time, 0, True, False
    while row < len(fills) and fills[row].time == time:
        fill = fills[row]
        if fill.shown.time != NEVER and not shown:
            shown, lag = True, time - fill.shown.time
        explained &= fill.shown.time == time or quote.bid < fill.price < quote.ask
        row += 1
    if shown:
        learn_lag(signer.lags, lag)
        signer.runs_shown += 1
        signer.runs_shown_first += lag > 0
        agreement = signer.agreement + (1 if lag == 0 else -1)
        signer.agreement = max(min(agreement, MOST_AGREEMENT), -MOST_AGREEMENT)
    return explained or signer.agreement < 0


@small_kernel
def _rule_for(stated: int, fill: Any, by_match: bool) -> int:
    if stated != BY_EVIDENCE:
        return stated
    return FEED if fill.side != UNSIGNED else MATCH if by_match else BY_QUOTE


@small_kernel
def _side_of(rule: int, stated: int, fill: Any, quote: Any) -> int:
    if rule == FEED:
        return fill.side
    if rule == MATCH or (stated == BY_EVIDENCE and fill.shown.time == fill.time):
        return fill.shown.side
    return BUY if fill.price >= quote.ask else SELL if fill.price <= quote.bid else UNSIGNED


@small_kernel
def _order_joined(signer: Any, orders: np.ndarray, count: int, fill: Any, rule: int, side: int) -> int:
    """The order that a fill belongs to, or `count` if it starts one."""
    if not count:
        return count
    last, shown_at = orders[count - 1], fill.shown.time
    if rule == MATCH:
        together = shown_at == signer.shown_at and last.signed_by == MATCH
    else:
        # Fills that the book reported together, and first, are one order whatever their own stamps.
        shown_together = rule == FEED and NEVER < shown_at == signer.shown_at < signer.traded_at
        together = fill.time == signer.traded_at or (
            shown_together and is_usual(signer.lags, fill.time - shown_at)
        )
    if together and last.side == side:
        return count - 1
    # The quote rule cannot tell how buys and sells of one timestamp followed each other.
    if together and rule == BY_QUOTE and count > 1:
        before = orders[count - 2]
        if before.time == fill.time and before.side == side and before.signed_by == BY_QUOTE:
            return count - 2
    return count


@small_kernel
def _beginning(
    signer: Any,
    fills: np.ndarray,
    row: int,
    rule: int,
    side: int,
    tops: np.ndarray,
    first_top: int,
    earlier: int,
) -> tuple[int, int, int]:
    """For the order that this fill starts: its book, the last top that may predict it, and when it begins."""
    fill = fills[row]
    if signer.rule == BY_QUOTE or side == UNSIGNED:
        return earlier, earlier, fill.time
    standing, shown = fill.top - first_top, fill.shown
    floor = min(max(signer.floor - first_top, 0), standing)
    book, seen, begin = earlier, standing, fill.time
    if shown.time != NEVER and (rule == MATCH or is_usual(signer.lags, fill.time - shown.time)):
        book = shown.top - first_top
        if shown.time <= fill.time:
            seen, begin = book, shown.time
        else:
            seen = earlier
        return (earlier if rule == BY_QUOTE and shown.time != fill.time else book), seen, begin

    # Without a footprint, go back past whatever could be one.
    if rule == FEED:
        book = book_at_price(tops, (floor, earlier, standing), side, fill.price, fill.time - signer.window)
    seen = before_any_removal(
        tops, floor, standing, fill.time - longest_usual_lag(signer.lags, signer.window)
    )
    seen = min(seen, book)
    while row < len(fills) and fills[row].time == fill.time:
        if fills[row].shown.time != NEVER and fills[row].shown.side == side:
            seen = min(seen, fills[row].shown.top - first_top)
            begin = min(begin, fills[row].shown.time)
        row += 1
    return book, seen, min(begin, tops[seen + 1].time) if seen < standing else begin


@small_kernel
def _outcome(book: Any, rule: int, side: int) -> int:
    if book.state != SOUND:
        return NO_BOOK if book.state == ONE_SIDED else CROSSED_BOOK
    if side == UNSIGNED:
        return INSIDE_SPREAD if rule == BY_QUOTE else NO_SIDE
    return SIGNED


@small_kernel
def _open(
    signer: Any, order: Any, fill: Any, book: Any, when: tuple[int, int, int], rule: int, side: int
) -> None:
    apart = NEVER < signer.shown_at < fill.shown.time  # each has a footprint of its own
    close = 0 < fill.time - signer.traded_at < SPLIT_GAP and fill.top == signer.standing
    signer.splits += close and side == signer.side and not apart
    signer.signed_by[rule] += 1
    # A change of rule is a change of clock, which must not put the orders out of order.
    signer.time, signer.side = max(when[0], signer.time), side
    order.time, order.begin, order.last_seen = signer.time, when[1], when[2]
    order.bid, order.ask, order.bid_size, order.ask_size = book.bid, book.ask, book.bid_size, book.ask_size
    order.side, order.signed_by, order.size, order.aggressive = side, rule, 0.0, False
    signer.floor, signer.shown_at = max(signer.floor, order.last_seen), NEVER


@small_kernel
def _add_fill(signer: Any, order: Any, fill: Any, rule: int, by_price: bool) -> None:
    order.size += fill.size
    price, displayed = queue_of(order, order.side)
    if rule == MATCH:
        order.aggressive |= fill.shown.moved
    elif not better(order.side, fill.price, price):
        order.aggressive |= order.size >= displayed * ROUNDING or (by_price and fill.price != price)
    signer.traded_at, signer.standing = fill.time, fill.top
    if fill.shown.time != NEVER:
        signer.shown_at = fill.shown.time
        if is_usual(signer.lags, fill.time - fill.shown.time):
            signer.floor = max(signer.floor, fill.shown.top + (not fill.shown.behind))
