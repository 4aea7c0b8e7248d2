"""Step 2: the ticks are put in time order, and become each session's true orders.

The orders depend on the ticks and their order of arrival, never on where batches are cut.
"""

from typing import Any

import numpy as np

from tickratio.engine.book import UNBROKEN_FEED
from tickratio.engine.buffers import forget, rows
from tickratio.engine.compiled import helper, inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.work import EARLIER_SESSION, TO_LABEL, TO_SETTLE, ask_python
from tickratio.engine.market import SECOND
from tickratio.engine.orders.history import REPEATED_TRADE, take_book
from tickratio.engine.orders.order import LATE
from tickratio.engine.orders.reorder import hold, sort_by_time
from tickratio.engine.orders.session import settle_orders, take_ticks
from tickratio.engine.records import FOREVER
from tickratio.engine.search import count_before
from tickratio.engine.tick_batch import copy_tick
from tickratio.engine.ticks import LEFT_OUT, RELATED

CLOSING_GRACE = 60 * SECOND  # how far a silence must reach past the close before it ends the session


@plain_kernel
def settle(works: np.ndarray) -> int:
    """Settle every stock that is due and may be. Returns whether any needs Python first."""
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_SETTLE and _may_settle(work, place) and _settle_stock(work, place):
            due[place] = due[place] ^ TO_SETTLE | TO_LABEL
    return work.requests.count


@small_kernel
def _may_settle(work: Any, place: int) -> bool:
    """A silence or an end concerns the ticks so far, so it cannot wait for the stock's turn."""
    transient = rows(work.transients)[place]
    return work.turn.first <= place < work.turn.end or transient.silence > 0 or transient.finishes


@inline_kernel
def _settle_stock(work: Any, place: int) -> bool:
    """Return False if it has to be called again, once Python has added a session."""
    stock, transient = rows(work.stocks)[place], rows(work.transients)[place]
    reorder, sessions = stock.reorder, rows(stock.sessions)
    has_news = _take_arrived(work, place) or reorder.held.count > 0

    # After a silence, or at the end of the input, no tick is waited for.
    drains = transient.finishes or (transient.silence > 0 and reorder.held.count > 0)
    is_past_close = False
    if transient.silence and reorder.clock > 0:
        first = sessions[_first_open(sessions)]
        is_past_close = (
            not first.settling.closed and reorder.clock + transient.silence > first.close + CLOSING_GRACE
        )
    if has_news or drains or is_past_close:
        horizon = FOREVER if drains or is_past_close else reorder.clock - work.options.lateness
        if not _advance_sessions(work, place, horizon):
            return False
    elif len(sessions) and sessions[-1].settling.is_complete:
        # Related quotes bring forecasts in a silence too, and those are due in the table.
        log = sessions[-1].log
        sessions[-1].is_unlabelled |= log.listed < log.entries.first + log.entries.count
    if drains:
        reorder.drained_to = reorder.clock
    if reorder.clock > 0 and (transient.silence or transient.finishes):
        _close_if_due(sessions[_first_open(sessions)], transient, reorder.clock)
    transient.silence = 0
    transient.finishes = False
    _forget_levels(stock)
    return True


@small_kernel
def _take_arrived(work: Any, place: int) -> bool:
    """Hold the own ticks that have been forecast, or count them as late. Return whether there were any."""
    stock = rows(work.stocks)[place]
    reorder, sessions = stock.reorder, rows(stock.sessions)
    latest = len(sessions) - 1
    while latest >= 0 and not sessions[latest].is_reached:
        latest -= 1
    is_in_order, has_own = True, False
    for tick in rows(stock.arrived)[: stock.followed]:
        if tick.kind == RELATED:
            continue
        has_own = True
        while latest < 0 or tick.time >= sessions[latest].end:
            latest += 1
            sessions[latest].is_reached = True
            sessions[latest].settling.opened_at = tick.time
        settling = sessions[latest].settling
        settling.clock = max(settling.clock, tick.time)
        if hold(reorder, tick, work.options.lateness):
            is_in_order &= tick.time == reorder.clock
        elif tick.kind == LEFT_OUT and tick.side == REPEATED_TRADE:  # its lateness loses nothing
            settling.history.left_out[REPEATED_TRADE] += 1
        else:
            settling.signer.trade_outcomes[LATE] += 1
            if work.options.is_live:  # a replay only counts them, since its files still hold them
                copy = copy_tick(tick, rows(stock.levels), stock.levels.first, work.late, work.unused_levels)
                copy.stock = place
    if not is_in_order:
        sort_by_time(rows(reorder.held), work.scratch.ticks)
    forget(stock.arrived, stock.followed)
    stock.believed -= stock.followed
    stock.followed = 0
    return has_own


@inline_kernel
def _advance_sessions(work: Any, place: int, horizon: int) -> bool:
    """Give each session its ticks before `horizon`, and end those that it has passed."""
    stock = rows(work.stocks)[place]
    held, sessions = stock.reorder.held, rows(stock.sessions)
    for at in range(_first_open(sessions), len(sessions)):
        session = sessions[at]
        if held.count and rows(held)[0].time < min(session.start, horizon):
            ask_python(work.requests, place, EARLIER_SESSION, rows(held)[0].time)
            return False
        count = count_before(rows(held)["time"], min(horizon, session.end))
        is_over = at + 1 < len(sessions) and sessions[at + 1].is_reached and horizon >= session.end
        if count or session.settling.ticks or is_over:
            take_ticks(session, rows(held)[:count], stock.levels, work.options, work.scratch.tick)
            forget(held, count)
            settle_orders(session, FOREVER if is_over else horizon, work.options, work.scratch)
        if not is_over:
            break
        session.is_over = True
        session.closes |= not session.settling.closed
        session.settling.closed = True
        following = sessions[at + 1]
        if following.settling.opened_at - session.settling.last_tick < UNBROKEN_FEED:
            take_book(following.settling.history, session.settling.history, following.start)
    return True


@small_kernel
def _close_if_due(session: Any, transient: Any, clock: int) -> None:
    """A silence past the close ends the session. After the end of the input it goes on, should more come."""
    settling = session.settling
    if settling.closed or not session.is_unlabelled:
        return
    if transient.silence and clock + transient.silence > session.close + CLOSING_GRACE:
        settling.closed = True
    session.closes |= settling.closed or transient.finishes


@helper
def _first_open(sessions: np.ndarray) -> int:
    at = 0
    while at < len(sessions) and sessions[at].is_over:
        at += 1
    return at


@small_kernel
def _forget_levels(stock: Any) -> None:
    needed = (
        rows(stock.arrived)[0].bids_at if stock.arrived.count else stock.levels.first + stock.levels.count
    )
    for tick in rows(stock.reorder.held):
        needed = min(needed, tick.bids_at)
    forget(stock.levels, needed - stock.levels.first)
