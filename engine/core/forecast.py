"""Step 1: each tick updates its stock's state, and the forecast goes out. Nothing here waits."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, extend, rows
from tickratio.engine.compiled import inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.arrive import arrive
from tickratio.engine.core.evaluate import evaluate
from tickratio.engine.core.work import IN_DOUBT, PAUSED, TO_FORECAST, TO_RENEW, TO_SETTLE, ask_python
from tickratio.engine.forecast.log import note, note_forecast, note_related
from tickratio.engine.forecast.step import advance, describe_latest_book, has_forecast, pause_time
from tickratio.engine.forecast.tracker import last_received
from tickratio.engine.guards.wrong_times import JUMP, MOST_HELD, RIGHT, STRAY, WRONG_TIME, is_jump, judge_jump
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER
from tickratio.engine.tick_batch import copy_tick, load_tick
from tickratio.engine.ticks import LEFT_OUT, RELATED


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
        arrive(work, places[tick.stock], tick, levels)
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
        is_own = row.kind != RELATED
        if stock.believed == stock.followed:
            jumps = work.options.is_live and is_jump(row.time, row.received, tracker.clock, tracker.received)
            if jumps and is_own and not _is_decided(work, place, believed_until):
                ask_python(work.requests, place, IN_DOUBT, 0)
                break
            stock.believed += 1
        if pause_time(tracker, row) >= tracker.pause_at:
            transient.believed_until = believed_until
            ask_python(work.requests, place, PAUSED, pause_time(tracker, row))
            return
        load_tick(tick, row, stock.levels)
        changed, ordered, is_due = advance(state, tick, scales_of(work, transient), work.options.is_live)
        row.kind, row.side = tick.kind, tick.side  # as the guards left it
        stock.followed += 1
        rows(work.due)[place] |= TO_SETTLE
        if is_own:
            transient.taken_at = now
            _log(rows(stock.sessions)[-1].log, state, changed, ordered)
        if is_due and state.related.count:
            note_related(rows(stock.sessions)[-1].log, state.logged, state.related, is_own)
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
    arrived, at, own = rows(stock.arrived), stock.followed, work.scratch.ticks
    own.count = 0
    for tick in arrived[at:]:
        if tick.kind == RELATED:  # it vouches for a time near its own
            believed_until = max(believed_until, tick.time + JUMP)
            continue
        last = extend(own, 1)
        rows(own)[last] = tick
        if own.count == MOST_HELD:
            break
    times, receipts = rows(own)["time"], rows(own)["received"]
    verdict, came_at = judge_jump(times, receipts, 0, tracker.clock, tracker.received, believed_until)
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
def scales_of(work: Any, transient: Any) -> Any:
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
    if work.options.horizons.count and tracker.issued <= last_received(tracker):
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
    issue.received = last_received(tracker)
    issue.bid, issue.bid_size = top.bid, top.bid_size
    issue.ask, issue.ask_size = top.ask, top.ask_size
    describe_latest_book(state, book)
    evaluate(work, place, fit, True, book, state.orders, work.chances.count - work.options.models)
