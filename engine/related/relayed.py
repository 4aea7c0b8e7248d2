"""The copy of a book from which the other books of its group get its best quotes.

A book's own ticks may have to wait, for a new session or for a verdict on their time, and its group must not
wait with them. So the copy takes each tick as it arrives.
"""

from typing import Any

from tickratio.engine.book import BOOK_STATE, CROSSED, commit_side, renew_top, stage_side
from tickratio.engine.compiled import helper
from tickratio.engine.guards.crossed_book import (
    CROSSING,
    is_auction_print,
    note_crossing,
    remove_stale_levels,
)
from tickratio.engine.market import NIGHT
from tickratio.engine.records import record
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, TRADE

RELAYED = record(book=BOOK_STATE, crossing=CROSSING)


@helper
def follow_relayed(relayed: Any, tick: Any, window: int) -> bool:
    """Take in a tick, and return whether the best quotes have changed."""
    book, crossing = relayed.book, relayed.crossing
    before = best_of(book, BID), best_of(book, ASK)
    if tick.kind in (TRADE, LEFT_OUT):
        is_auction_print(crossing, book.top, tick, window)
    else:
        if tick.time - book.quoted_at > NIGHT:
            book.depth[BID] = book.depth[ASK] = 0
        for side in range(2):
            if stage_side(book, tick, side, 1.0):
                commit_side(book, tick, side)
    if book.top.state == CROSSED:
        remove_stale_levels(book, crossing, tick)
    if renew_top(book, book.quoted_at if tick.kind in (TRADE, LEFT_OUT) else tick.time):
        note_crossing(crossing, book.top, False)
    return before != (best_of(book, BID), best_of(book, ASK))


@helper
def best_of(book: Any, side: int) -> tuple[int, float]:
    """Return the price and the size at the front of a side, or zeros if it is empty."""
    return (book.prices[side, 0], book.sizes[side, 0]) if book.depth[side] else (0, 0.0)
