"""Settles one session of one stock: its true orders, each with what was known just before it."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, extend, forget, rows
from tickratio.engine.compiled import inline_kernel, small_kernel
from tickratio.engine.covariates.book_memory import describe_books
from tickratio.engine.guards.gaps import GAPS, ORDERS, TICKS, TRADES, judge_silences, note_event
from tickratio.engine.guards.price_jumps import RECENT_PRICES, find_jumps
from tickratio.engine.market import MILLISECOND
from tickratio.engine.orders.history import HISTORY, judged_until, take_tick
from tickratio.engine.orders.lags import LAGS
from tickratio.engine.orders.matching import match
from tickratio.engine.orders.signing import SIGNER, sign
from tickratio.engine.records import FOREVER, NEVER, record
from tickratio.engine.search import count_before
from tickratio.engine.tick_batch import load_tick
from tickratio.engine.ticks import TRADE

SETTLING = record(
    uses_side="?",  # of the feed's trades
    by_price="?",  # whether a fill beyond the best price makes its order aggressive
    history=HISTORY,
    lags=LAGS,  # the matcher's, ahead of the signer's
    decided="i8",  # of the history's fills
    signer=SIGNER,
    gaps=GAPS,
    prices=RECENT_PRICES,
    opened_at="i8",  # the time of the first tick to arrive,
    clock="i8",  # and the latest time that has
    first_tick="i8",  # in time order
    last_tick="i8",
    ticks="i8",
    orders="i8",
    unsettled_from="i8",  # no later order begins before this
    is_complete="?",  # nothing is held back
    closed="?",  # the orders are all in
)


@inline_kernel
def take_ticks(session: Any, ticks: np.ndarray, levels: Any, options: Any, tick: Any) -> None:
    """Run whole timestamps, in time order, through the book."""
    settling, spans = session.settling, rows(session.spans)
    history, gaps = settling.history, settling.gaps
    known_tops = history.recent.tops.count
    for row in ticks:
        load_tick(tick, row, levels)
        if settling.first_tick == NEVER:
            settling.first_tick = tick.time
        settling.last_tick = tick.time
        note_event(gaps, TICKS, tick.time, spans, settling.first_tick)
        if tick.kind == TRADE and note_event(gaps, TRADES, tick.time, spans, settling.first_tick):
            history.trades_resumed_at = tick.time
        take_tick(history, tick, spans, options, settling.uses_side)
    settling.ticks += len(ticks)
    new_tops = rows(history.recent.tops)[known_tops:]
    find_jumps(settling.prices, new_tops, spans, options.match_window, options.lateness, gaps)


@inline_kernel
def settle_orders(session: Any, horizon: int, options: Any, scratch: Any) -> None:
    """Add to the pending orders, given all ticks before `horizon`. FOREVER settles whatever is open."""
    settling, spans, window = session.settling, rows(session.spans), options.match_window
    fills = settling.history.fills
    first = session.pending.orders.count
    _match_and_sign(session, judged_until(settling.history, horizon, window), window, scratch)
    for order in rows(session.pending.orders)[first:]:
        note_event(settling.gaps, ORDERS, order.time, spans, settling.first_tick)

    settling.is_complete = horizon == FOREVER
    unsettled_from = (settling.last_tick if settling.is_complete else horizon) - 3 * window - MILLISECOND
    if fills.count:
        unsettled_from = min(unsettled_from, rows(fills)[0].time - window)
    _describe_orders(session, first, unsettled_from, scratch)
    if not settling.closed and unsettled_from >= session.close:
        settling.closed = session.closes = True

    past_clock = settling.clock + 1
    orders_until = past_clock if settling.is_complete else min(unsettled_from, past_clock)
    judge_silences(settling.gaps, spans, min(horizon, past_clock), orders_until)
    surely_settled = settling.clock - options.settling_time
    settling.unsettled_from = surely_settled if settling.is_complete else min(unsettled_from, surely_settled)
    session.is_unlabelled = True


@small_kernel
def window_of(session: Any) -> tuple[int, int]:
    """Return the part of the hours that the ticks cover."""
    settling = session.settling
    last_tick = max(settling.last_tick, settling.clock)
    return max(session.open, settling.first_tick), min(session.close, last_tick + 1)


@inline_kernel
def _match_and_sign(session: Any, horizon: int, window: int, scratch: Any) -> None:
    settling, orders = session.settling, session.pending.orders
    history, tops = settling.history, settling.history.recent.tops
    fills, decreases = rows(history.fills), rows(history.decreases)
    decided, whole, spent = match(
        fills,
        decreases,
        settling.lags,
        settling.decided,
        window,
        horizon,
        settling.uses_side,
        scratch.alignment,
    )
    first = extend(orders, whole)
    room, spans = rows(orders)[first:], rows(session.spans)
    count = sign(fills[:whole], rows(tops), tops.first, spans, settling.by_price, settling.signer, room)
    orders.count = first + count
    forget(history.fills, whole)
    forget(history.decreases, spent)
    settling.decided = decided - whole


@inline_kernel
def _describe_orders(session: Any, first: int, unsettled_from: int, scratch: Any) -> None:
    """Give each new order the book at its beginning, and forget the tops that no later one can need."""
    settling, pending = session.settling, session.pending
    recent, tops = settling.history.recent, rows(settling.history.recent.tops)
    first_book = 0  # a trade may be stamped before the session's first book
    while first_book < len(tops) and tops[first_book].bid_size <= 0:
        first_book += 1
    scratch.wanted.count = 0
    for place in range(first, pending.orders.count):
        order, book, wanted = rows(pending.orders)[place], append(pending.books), append(scratch.wanted)
        book.time = order.begin
        book.known = settling.orders
        wanted.top = max(order.last_seen - recent.tops.first, first_book % len(tops))
        wanted.place = place
        settling.orders += 1
    describe_books(
        recent, scratch, rows(pending.books), max(count_before(tops["time"], unsettled_from) - 1, 0)
    )
