"""Hands each change of a book's best quotes to the other books of its group, in the order of arrival.

A book's own ticks may have to wait, for a new session or for a verdict on their time, and its group must not
wait with them. So the relay follows a copy of the book. Each row then gets what a `Forecaster` is given.
"""

from typing import Any

from tickratio.engine.book import CROSSED, commit_side, renew_top, stage_side
from tickratio.engine.buffers import append, rows
from tickratio.engine.compiled import helper
from tickratio.engine.core.work import TO_FORECAST
from tickratio.engine.guards.crossed_book import is_auction_print, note_crossing, remove_stale_levels
from tickratio.engine.market import NIGHT
from tickratio.engine.tick_batch import load_tick
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, RELATED, TRADE, UNSIGNED


@helper
def relay(work: Any, place: int) -> None:
    """Take in the tick that a book of a group was last given."""
    stock, transient, tick = rows(work.stocks)[place], rows(work.transients)[place], work.scratch.tick
    copy = rows(stock.relayed)[0]
    load_tick(tick, rows(stock.arrived)[-1], stock.levels)
    before = _best(copy.book, BID), _best(copy.book, ASK)
    _follow(copy.book, copy.crossing, tick, work.options.match_window)
    if before != (_best(copy.book, BID), _best(copy.book, ASK)):
        for other in transient.related[: transient.related_count]:
            _hand_over(rows(work.stocks)[other], tick, transient.book_key, copy.book)
            rows(work.due)[other] |= TO_FORECAST


@helper
def _best(book: Any, side: int) -> tuple[int, float]:
    return (book.prices[side, 0], book.sizes[side, 0]) if book.depth[side] else (0, 0.0)


@helper
def _follow(book: Any, crossing: Any, tick: Any, window: int) -> None:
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


@helper
def _hand_over(stock: Any, tick: Any, key: int, book: Any) -> None:
    row = append(stock.arrived)
    row.time, row.received = tick.time, tick.received
    row.kind, row.side = RELATED, UNSIGNED
    row.trade_id = key
    row.message = row.stock = row.price = 0
    row.size = 0.0
    row.is_previewed = False
    row.bids_at = stock.levels.first + stock.levels.count
    row.asks_at = row.bids_at + 1
    row.bids = row.asks = 1
    for side in range(2):
        level = append(stock.levels)
        level.price, level.size = _best(book, side)
