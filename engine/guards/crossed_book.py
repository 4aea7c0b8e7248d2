"""Why a book stays crossed in the hours: an auction after a halt, or a level that should have gone.

Nothing trades in an auction's call, until its one price is printed. Beside a stale level, trading goes on.
"""

from typing import Any

from tickratio.engine.book import CROSSED, better
from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import record
from tickratio.engine.ticks import LEVEL, TRADE

SHORTEST_CALL = 10 * SECOND
KEPT_CALLS = 32

# The book's latest crossed spell, from `since` to `until`. Times are 0 until they have come.
CROSSING = record(
    since="i8",
    until="i8",
    in_hours="?",  # when it began, unlike an opening auction
    traded_at="i8",  # the first trade from `since` on,
    traded_price="i8",
    trading_goes_on="?",  # and whether any has shown that this is no call
    left_out_at="i8",  # the latest row that a reader left out, which may be a flagged auction
    updated="?",  # whether a level update has crossed the book again,
    side="i1",  # and the latest that did
    price="i8",
    calls=("i8", (KEPT_CALLS, 2)),  # a ring with the start and end of each call after a halt,
    call_count="i8",  # and their count
)


@small_kernel
def note_crossing(crossing: Any, top: Any, in_hours: bool) -> None:
    """Take in a change of the top."""
    if top.state == CROSSED:
        crossing.since, crossing.in_hours = top.time, in_hours
        crossing.until = crossing.traded_at = 0
        crossing.trading_goes_on = crossing.updated = False
    elif crossing.since and not crossing.until:
        crossing.until = top.time
        if crossing.in_hours and is_call(crossing, top.time):
            call = crossing.calls[crossing.call_count % KEPT_CALLS]
            call[0], call[1] = crossing.since, top.time
            crossing.call_count += 1


@small_kernel
def is_call(crossing: Any, time: int) -> bool:
    """Whether the book has been crossed up to this time, for long and with no trading."""
    return time - crossing.since >= SHORTEST_CALL and not crossing.trading_goes_on


@small_kernel
def is_auction_print(crossing: Any, top: Any, tick: Any, window: int) -> bool:
    """Take in a tick that is not of the book, and return whether it is a trade that ends a call."""
    if tick.kind != TRADE:
        crossing.left_out_at = tick.time
        return False
    is_crossed = top.state == CROSSED
    if not is_crossed:
        # The book may show the auction's end before its print.
        has_just_ended = crossing.in_hours and tick.time - crossing.until <= window
        if not has_just_ended or tick.time - crossing.left_out_at <= window:
            return False
    if not crossing.traded_at:
        crossing.traded_at, crossing.traded_price = tick.time, tick.price
    call = crossing.traded_at - top.time if is_crossed else crossing.until - crossing.since
    after = tick.time - crossing.traded_at
    crossing.trading_goes_on |= call < SHORTEST_CALL or after > window
    is_same_print = tick.price == crossing.traded_price and (is_crossed or after == 0)
    return is_same_print and not crossing.trading_goes_on


@small_kernel
def remove_stale_levels(book: Any, crossing: Any, tick: Any) -> int:
    """Mend a book that was crossed before this tick, once a trade has shown that no call is under way.

    The levels that the latest update crosses are removed, and counted. The newer level is believed, but only
    once the book has stayed crossed beyond one timestamp. The updates of one message cross it in passing, and
    a stray level would otherwise wipe out the whole other side.
    """
    if tick.kind == LEVEL and tick.size > 0 and tick.time > book.top.time:
        other = 1 - tick.side
        if book.depth[other] and not better(other, tick.price, book.prices[other, 0]):
            crossing.updated, crossing.side, crossing.price = True, tick.side, tick.price
    if not (crossing.updated and crossing.trading_goes_on):
        return 0
    crossing.updated = False
    side, gone = 1 - crossing.side, 0
    # The level of that update may have gone since.
    price = book.prices[crossing.side, 0] if book.depth[crossing.side] else crossing.price
    price = crossing.price if better(crossing.side, price, crossing.price) else price
    while gone < book.depth[side] and not better(side, price, book.prices[side, gone]):
        gone += 1
    book.depth[side] -= gone
    for level in range(book.depth[side] if gone else 0):
        book.prices[side, level] = book.prices[side, level + gone]
        book.sizes[side, level] = book.sizes[side, level + gone]
    return gone
