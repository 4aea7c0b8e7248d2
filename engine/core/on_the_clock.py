"""Steps 3 and 5 for horizons: every 250 ms on the clock has a forecast, scored by what follows it."""

from typing import Any

import numpy as np

from tickratio.engine.book import SOUND
from tickratio.engine.buffers import append, extend, forget, rows, skip
from tickratio.engine.compiled import helper, inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.predict import fit_for_forecast, note_use
from tickratio.engine.core.renew import add_within
from tickratio.engine.core.work import TO_LABEL, TO_SCORE, is_for_warm_up
from tickratio.engine.covariates.book_memory import remember_top
from tickratio.engine.covariates.order_memory import remember_order
from tickratio.engine.forecast.log import related_after, related_before
from tickratio.engine.forecast.warm_up import warm_from
from tickratio.engine.horizons.covariates import fill_covariates
from tickratio.engine.horizons.instants import CLOCK_STEP
from tickratio.engine.horizons.memory import remember_horizon_order, remember_horizon_top
from tickratio.engine.horizons.outcomes import fill_outcomes, last_until
from tickratio.engine.horizons.scoring import add_instant, fill_public_row, forecast_by_rivals
from tickratio.engine.orders.session import window_of
from tickratio.engine.search import count_before


@plain_kernel
def label_instants(works: np.ndarray) -> None:
    """Find the outcomes of the instants whose windows are over. It comes before `label`."""
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_LABEL:
            for session in rows(rows(work.stocks)[place].sessions):
                if session.is_unlabelled:
                    _take_news(work, place, session)
                    _label_session(session, work.options, work.scratch)


@plain_kernel
def score_instants(works: np.ndarray) -> None:
    """Forecast and score the labelled instants. It comes between `predict` and `score`."""
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_SCORE:
            session, transient = rows(rows(work.stocks)[place].sessions)[0], rows(work.transients)[place]
            pending, own = session.pending, session.on_the_clock
            for at in range(pending.instants.count):
                _remember_until(own, rows(pending.instants)[at].time, work.scratch.no_scales)
                if not transient.has_failed:
                    _score_instant(work, place, session, at)
            _remember_until(own, own.next_instant - 1, work.scratch.no_scales)
            forget(own.tops, 0)  # so that they shrink after a burst
            forget(own.provisional, 0)
            forget(pending.instants, pending.instants.count)
            forget(pending.outcomes, pending.outcomes.count)


@small_kernel
def _take_news(work: Any, place: int, session: Any) -> None:
    """Copy the tops, provisional orders and settled orders that are new."""
    own, tops = session.on_the_clock, session.log.book.tops
    warms_up = is_for_warm_up(work, place, session)
    for top in rows(tops)[own.taken_tops - tops.first :]:
        quote = append(own.quotes)
        quote.time = top.time
        quote.bid, quote.bid_size = top.bid, top.bid_size
        quote.ask, quote.ask_size = top.ask, top.ask_size
        if own.taken_tops:  # the memories begin with the first
            at = extend(own.tops, 1)
            rows(own.tops)[at] = top
        own.taken_tops += 1
        if warms_up or work.options.keeps_for_refit:
            row = append(work.tables.quotes)
            row.stock = place
            row.day = session.day
            row.warms_up = warms_up
            row.top = top
    for event in rows(session.log.provisional_orders):
        at = extend(own.provisional, 1)
        rows(own.provisional)[at] = event
    for order in rows(session.pending.orders)[session.pending.met.count :]:
        trade = append(own.trades)
        trade.time = order.time
        trade.side = order.side
        trade.aggressive = order.aggressive


@inline_kernel
def _label_session(session: Any, options: Any, scratch: Any) -> None:
    own, settling = session.on_the_clock, session.settling
    start, last_tick = window_of(session)
    known_to = min(session.log.clock, settling.unsettled_from, settling.gaps.undecided_from)
    until, end = known_to - options.latency - rows(options.horizons)[-1], session.close
    if session.closes:  # then the windows end with the last tick
        until, end = min(last_tick, session.log.clock), last_tick
    time = max(own.next_instant, start)
    own.next_instant = max(own.next_instant, until)
    while own.quotes.count and time < min(until, end):
        resumes_at, stops_at = _trading_around(session, time)
        if resumes_at > time:
            time = resumes_at
        else:
            _label_span(session, time, min(until, stops_at, end), min(stops_at, end), options, scratch)
            time = stops_at
    forget(own.quotes, max(count_before(rows(own.quotes)["time"], own.next_instant + 1) - 1, 0))
    forget(own.trades, count_before(rows(own.trades)["time"], own.next_instant + 1))


@small_kernel
def _trading_around(session: Any, time: int) -> tuple[int, int]:
    """Return the end of the breaks and gaps that hold this time, if any, and the start of the next one."""
    spans, gaps = rows(session.spans), session.settling.gaps
    resumes_at, stops_at = time, session.close
    for at in range(1, len(spans)):
        resumes_at, stops_at = _with_pause(time, spans[at - 1, 1], spans[at, 0], resumes_at, stops_at)
    for buffer in (gaps.ended, gaps.lasting):
        for gap in rows(buffer):
            if gap.found <= gap.end:  # one that was only found later has been scored already
                resumes_at, stops_at = _with_pause(time, gap.start, gap.end, resumes_at, stops_at)
    return resumes_at, stops_at


@helper
def _with_pause(time: int, start: int, end: int, resumes_at: int, stops_at: int) -> tuple[int, int]:
    if start > time:
        return resumes_at, min(stops_at, start)
    return max(resumes_at, end), stops_at


@inline_kernel
def _label_span(session: Any, since: int, until: int, stop: int, options: Any, scratch: Any) -> None:
    """Label the instants in [since, until), in a stretch of trading that ends at `stop`."""
    own, log, pending = session.on_the_clock, session.log, session.pending
    quotes, entries, horizons = rows(own.quotes), rows(log.entries), rows(options.horizons)
    scratch.instants.count = quote = 0
    for time in range(-(-since // CLOCK_STEP) * CLOCK_STEP, until, CLOCK_STEP):
        quote = last_until(quotes, quote, time)
        at = extend(scratch.instants, 1)
        rows(scratch.instants)[at] = quotes[quote]
        rows(scratch.instants)[at].time = time
        # It keeps the fit of the forecast that had last gone out.
        instant, standing = append(pending.instants), count_before(entries["time"], time + 1) - 1
        instant.time = time
        instant.related = related_after(log, related_before(log, time + 1), scratch.no_book.related)
        instant.use = entries[standing].fit if standing >= 0 else min(log.fits.count, 1)
    instants, span = rows(scratch.instants), rows(scratch.span)
    span[0, 0], span[0, 1] = since, stop
    first = extend(pending.outcomes, len(instants) * len(horizons))
    for k in range(len(horizons)):
        outcomes = rows(pending.outcomes)[first + k :: len(horizons)]
        fill_outcomes(instants, quotes, rows(own.trades), options.latency, horizons[k], span, outcomes)


@small_kernel
def _remember_until(own: Any, time: int, no_scales: Any) -> None:
    """An instant on the clock knows every tick of its own time."""
    taken = 0
    while taken < own.tops.count and rows(own.tops)[taken].time <= time:
        own.top = rows(own.tops)[taken]
        remember_top(own.book, own.top)
        remember_horizon_top(own.memory, own.top)
        taken += 1
    skip(own.tops, taken)
    taken = 0
    while taken < own.provisional.count and rows(own.provisional)[taken].known_at <= time:
        remember_order(own.orders, rows(own.provisional)[taken], no_scales)
        remember_horizon_order(own.memory, rows(own.provisional)[taken])
        taken += 1
    skip(own.provisional, taken)


@inline_kernel
def _score_instant(work: Any, place: int, session: Any, at: int) -> None:
    stock, fits, own = rows(work.stocks)[place], rows(work.transients)[place].fits, session.on_the_clock
    instant, x, rivals = rows(session.pending.instants)[at], work.scratch.horizon_x, work.scratch.rivals
    chosen = fit_for_forecast(fits, session.log, instant.use, instant.time)
    if chosen < 0:
        return
    fit, time, every = rows(fits)[chosen], instant.time, work.options.clock_every
    note_use(work, place, fit)
    if own.top.state != SOUND or not fit.horizons.count:
        return
    models = rows(fit.horizons)
    fill_covariates(
        own.book, own.orders, own.memory, own.top, instant.related, models[0].scales, time, x.named
    )
    is_sent = every > 0 and time % every == 0 and time >= warm_from(session.log.watchdog)
    for k in range(len(models)):
        rivals.forecasts[0, 0] = -1.0
        if models[k].horizon:
            outcome = rows(session.pending.outcomes)[at * len(models) + k]
            forecast_by_rivals(models[k], x.values, rivals)
            add_instant(rows(stock.scores.horizons)[k], time, rivals, outcome)
            latest = rows(stock.latest.within)[k]
            latest.time = time
            for field in range(len(latest.fields)):
                latest.fields[field] = rivals.forecasts[0, field]
            if outcome.scored:
                row = append(work.tables.horizons)
                row.stock = place
                row.day = session.day
                row.fit = fit.key
                fill_public_row(row.row, time, k, own.top, rivals, outcome)
        if is_sent:
            add_within(work.within, place, time, fit.key, rivals.forecasts[0])
