"""Step 1: each tick updates its stock's state, and the forecast goes out. Nothing here waits."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, extend, rows
from tickratio.engine.compiled import inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.evaluate import evaluate
from tickratio.engine.core.work import IN_DOUBT, PAUSED, TO_FORECAST, TO_RENEW, TO_SETTLE, ask_python
from tickratio.engine.covariates.book_memory import describe_book
from tickratio.engine.forecast.log import note, note_forecast
from tickratio.engine.forecast.step import advance, has_forecast
from tickratio.engine.guards.wrong_times import JUMP, RIGHT, STRAY, WRONG_TIME, is_jump, judge_jump
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER
from tickratio.engine.tick_batch import copy_tick, load_tick
from tickratio.engine.ticks import LEFT_OUT


@plain_kernel
def forecast(
    works: np.ndarray, ticks: np.ndarray, levels: np.ndarray, places: np.ndarray, now: float, wall: int
) -> int:
    """Hand each tick to its stock, whose row is in `places`, and follow every stock that has ticks waiting.

    `now` is the driver's clock and `wall` the time of day. Returns whether anything is left to Python.
    """
    work = works[0]
    due = rows(work.due)
    for tick in ticks:
        place = places[tick.stock]
        stock = rows(work.stocks)[place]
        copy_tick(tick, levels, 0, stock.arrived, stock.levels)
        due[place] |= TO_FORECAST
    for place in range(len(due)):
        if due[place] & TO_FORECAST:
            due[place] ^= TO_FORECAST
            _follow(work, place, now, wall)
    return work.requests.count + work.for_python.instants.count


@inline_kernel
def _follow(work: Any, place: int, now: float, wall: int) -> None:
    """Take a stock's ticks through the forecast step, until they end or it needs Python."""
    stock, state, transient = rows(work.stocks)[place], rows(work.states)[place], rows(work.transients)[place]
    tracker, tick, arrived = state.tracker, work.scratch.tick, rows(stock.arrived)
    believed_until = _believed_until(work.options, transient, tracker.clock, arrived, now, wall)
    if transient.repeats and has_forecast(state) and tracker.issued > 0:
        _issue(work, place, np.bool_(False))  # for a constant, numba would compile it a second time
    transient.repeats = False
    while stock.followed < len(arrived):
        row = arrived[stock.followed]
        if stock.believed == stock.followed:
            jumps = work.options.is_live and is_jump(row.time, row.received, tracker.clock, tracker.received)
            if jumps and not _is_decided(work, place, believed_until):
                ask_python(work.requests, place, IN_DOUBT, 0)
                break
            stock.believed += 1
        if row.time >= tracker.pause_at:
            transient.believed_until = believed_until
            ask_python(work.requests, place, PAUSED, row.time)
            return
        load_tick(tick, row, stock.levels)
        changed, ordered, is_due = advance(state, tick, _scales_of(work, transient), work.options.is_live)
        row.kind, row.side = tick.kind, tick.side  # as the guards left it
        stock.followed += 1
        transient.taken_at = now
        rows(work.due)[place] |= TO_SETTLE
        _log(rows(stock.sessions)[-1].log, state, changed, ordered)
        if is_due:
            _issue(work, place, row.is_previewed)
    transient.believed_until = NEVER


@small_kernel
def _believed_until(
    options: Any, transient: Any, clock: int, arrived: np.ndarray, now: float, wall: int
) -> int:
    """In real time a jump need not wait for later ticks, if so much time has truly passed."""
    if not options.believes_clock:
        return transient.believed_until
    until = NEVER
    if transient.taken_at >= 0:
        until = clock + int((now - transient.taken_at) * SECOND) + JUMP
    elif len(arrived) and abs(arrived[-1].time - wall) < JUMP:  # just after a start
        until = wall + JUMP
    return max(until, transient.believed_until)


@inline_kernel
def _is_decided(work: Any, place: int, believed_until: int) -> bool:
    """Judge the stock's next tick, whose time jumps. A stray is left out, at its neighbours' time."""
    stock, tracker = rows(work.stocks)[place], rows(work.states)[place].tracker
    arrived, at = rows(stock.arrived), stock.followed
    times, receipts = arrived["time"], arrived["received"]
    verdict, came_at = judge_jump(times, receipts, at, tracker.clock, tracker.received, believed_until)
    if verdict == STRAY:
        stray = arrived[at]
        copy = copy_tick(stray, rows(stock.levels), stock.levels.first, work.strays, work.unused_levels)
        copy.stock = place
        stray.time = came_at
        stray.kind = LEFT_OUT
        stray.side = WRONG_TIME
        stray.received = stray.trade_id = stray.price = 0
        stray.size = 0.0
    return verdict in (RIGHT, STRAY)


@small_kernel
def _scales_of(work: Any, transient: Any) -> Any:
    if transient.current_fit < 0:
        return work.scratch.no_scales
    return rows(rows(transient.fits)[transient.current_fit].scales)[0]


@small_kernel
def _log(log: Any, state: Any, changed: bool, ordered: bool) -> None:
    note(log, state.logged, state.tracker, changed, ordered)
    log.clock = state.tracker.clock
    log.received = state.tracker.received
    log.watchdog = state.watchdog
    log.left_out = state.tracker.ignored


@small_kernel
def _issue(work: Any, place: int, is_previewed: np.bool_) -> None:
    """Log the forecast that is due. If forecasts go out at once, work it out too."""
    state, transient = rows(work.states)[place], rows(work.transients)[place]
    tracker, top = state.tracker, state.tracker.book.top
    note_forecast(rows(rows(work.stocks)[place].sessions)[-1].log, state.logged, tracker)
    if transient.current_fit < 0:
        return
    fit = rows(transient.fits)[transient.current_fit]
    if work.options.horizons.count and tracker.issued <= tracker.received:
        rows(work.due)[place] |= TO_RENEW
    if is_previewed and fit.key == transient.previewed_fit:
        return
    last = work.issued.count - 1
    if last < 0 or rows(work.issued)[last].stock != place or rows(work.issued)[last].issued != tracker.issued:
        append(work.issued)
        extend(work.chances, work.options.models)
    issue, book = rows(work.issued)[-1], work.scratch.book
    issue.stock = place
    issue.fit = fit.key
    issue.issued = tracker.issued
    issue.received = tracker.received
    issue.bid, issue.bid_size = top.bid, top.bid_size
    issue.ask, issue.ask_size = top.ask, top.ask_size
    book.time = tracker.clock + 1
    book.known = state.orders.events
    describe_book(state.book, top, book)
    evaluate(work, place, fit, True, book, state.orders, work.chances.count - work.options.models)
