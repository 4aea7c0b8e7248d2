"""Step 4: the models are evaluated at each pending order's instant, and as each pending forecast had it."""

from typing import Any

import numpy as np

from tickratio.engine.book import queue_of
from tickratio.engine.buffers import append, extend, forget, rows
from tickratio.engine.compiled import helper, inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.evaluate import evaluate
from tickratio.engine.core.work import FIT_USED, NEXT_SESSION, TO_SCORE, ask_python, place_of_fit
from tickratio.engine.covariates.order_memory import RUN_UP, remember_order
from tickratio.engine.forecast.log import fit_numbered
from tickratio.engine.scoring.latest import note_intensities
from tickratio.engine.search import count_before


@plain_kernel
def predict(works: np.ndarray) -> None:
    """Fill `work.chances` for each stock that can be scored. The others are no longer due."""
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_SCORE:
            sessions, transient = rows(rows(work.stocks)[place].sessions), rows(work.transients)[place]
            transient.waiting = 0
            if len(sessions) and _can_be_scored(sessions[0], transient):
                transient.first_chance = work.chances.count
                _predict_orders(work, place, sessions[0])
                _predict_forecasts(work, place, sessions[0])
                continue
            due[place] ^= TO_SCORE
            for session in sessions:
                transient.waiting += session.pending.orders.count + session.pending.forecasts.count
            if len(sessions) > 1 and not sessions[0].is_unscored and _can_be_scored(sessions[1], transient):
                ask_python(work.requests, place, NEXT_SESSION, 0)


@small_kernel
def _can_be_scored(session: Any, transient: Any) -> bool:
    return session.is_unscored and not 0 < transient.waits_from <= session.day


@inline_kernel
def _predict_orders(work: Any, place: int, session: Any) -> None:
    history, pending, fits = session.orders, session.pending, rows(work.transients)[place].fits
    orders, scratch = rows(pending.orders), work.scratch
    if not len(orders):
        return
    for order in orders:  # each counts from its first footprint
        event = append(history.events)
        event.time = order.begin
        event.known_at = order.time
        event.price = queue_of(order, order.side)[0]
        event.size = order.size
        event.side = order.side
        event.aggressive = order.aggressive
        event.amends = False
    for fit in rows(fits):
        if fit.first_order <= orders[-1].time:
            _take_up(history, fit, _known_before(history, fit.first_order), scratch)
    scratch.remembered_fit = 0
    for at in range(len(orders)):
        chosen = count_before(rows(fits)["first_order"], orders[at].time + 1) - 1
        rows(pending.met)[at].fit = _evaluate(work, place, history, chosen, rows(pending.books)[at], False)
    _forget(history, history.events.first + history.events.count, fits, scratch)


@inline_kernel
def _predict_forecasts(work: Any, place: int, session: Any) -> None:
    """A forecast that has gone out keeps the fit that it had then. The others take the one in force."""
    history, pending, fits = session.provisional_orders, session.pending, rows(work.transients)[place].fits
    log, scratch = session.log, work.scratch
    for use in rows(log.fits):
        at = place_of_fit(fits, use.fit)
        if at >= 0 and use.known <= history.events.first + history.events.count:
            _take_up(history, rows(fits)[at], use.known, scratch)
    is_any_to_choose = not log.fits.count
    for asked in rows(pending.forecasts):
        is_any_to_choose |= not asked.use
    for fit in rows(fits):
        if is_any_to_choose and fit.first_forecast <= max(session.settling.last_tick, session.settling.clock):
            _take_up(history, fit, _known_before(history, fit.first_forecast), scratch)
    scratch.remembered_fit = 0
    for at in range(pending.forecasts.count):
        asked = rows(pending.forecasts)[at]
        chosen = fit_for_forecast(fits, log, asked.use, asked.time)
        asked.fit = _evaluate(work, place, history, chosen, rows(pending.forecast_books)[at], True)
        if asked.fit and at == pending.latest:
            note_intensities(rows(work.stocks)[place].latest, scratch.x.named)
    _forget(history, session.oldest_known, fits, scratch)


@helper
def fit_for_forecast(fits: Any, log: Any, use: int, time: int) -> int:
    """Return the place of a forecast's fit, or -1."""
    if use:
        return place_of_fit(fits, fit_numbered(log, use))
    return count_before(rows(fits)["first_forecast"], time + 1) - 1


@helper
def note_use(work: Any, place: int, fit: Any) -> None:
    if not fit.is_used:
        fit.is_used = True
        ask_python(work.requests, place, FIT_USED, fit.key)


@helper
def _evaluate(work: Any, place: int, history: Any, chosen: int, book: Any, is_forecast: bool) -> int:
    """Add the chances of one instant by the fit at this place. Return its key, or 0 if there is none."""
    transient, scratch = rows(work.transients)[place], work.scratch
    row = extend(work.chances, work.options.models)
    if chosen < 0 or transient.has_failed:
        return 0
    fit = rows(transient.fits)[chosen]
    if fit.key != scratch.remembered_fit or book.known < scratch.order_memory.events:
        at = _place_of_memory(history, fit.key)
        if at < 0:
            return 0
        scratch.remembered_fit = fit.key
        scratch.order_memory = rows(history.memories)[at].memory
        note_use(work, place, fit)
    _remember(scratch.order_memory, history.events, book.known, rows(fit.scales)[0])
    evaluate(work, place, fit, is_forecast, book, scratch.order_memory, row)
    return fit.key


@helper
def _known_before(history: Any, instant: int) -> int:
    return history.events.first + count_before(rows(history.events)["known_at"], instant)


@helper
def _take_up(history: Any, fit: Any, known: int, scratch: Any) -> None:
    """Work up the Hawkes sums of a fit that comes into use after so many orders, unless that is done."""
    if _place_of_memory(history, fit.key) < 0:
        own = append(history.memories)
        own.fit = fit.key
        own.memory = history.origin
        _remember(own.memory, history.events, known - RUN_UP, scratch.no_scales)
        _remember(own.memory, history.events, known, rows(fit.scales)[0])


@helper
def _forget(history: Any, known: int, fits: Any, scratch: Any) -> None:
    """Move the memories on, given that no later instant knows fewer orders or has an earlier fit."""
    memories, kept = rows(history.memories), 0
    for own in memories:
        at = place_of_fit(fits, own.fit)
        if at >= 0:
            _remember(own.memory, history.events, known, rows(rows(fits)[at].scales)[0])
            memories[kept] = own
            kept += 1
    history.memories.count = kept
    _remember(history.origin, history.events, known - RUN_UP, scratch.no_scales)
    forget(history.events, history.origin.events - history.events.first)


@helper
def _remember(memory: Any, events: Any, until: int, scales: Any) -> None:
    """Move a memory on until it holds so many of the session's events."""
    while memory.events < until:
        remember_order(memory, rows(events)[memory.events - events.first], scales)


@helper
def _place_of_memory(history: Any, key: int) -> int:
    for at in range(history.memories.count):
        if rows(history.memories)[at].fit == key:
            return at
    return -1
