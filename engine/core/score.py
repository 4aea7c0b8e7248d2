"""Step 5: add the predicted orders to their stock's scores, and list the rows for tables and messages."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, forget, rows
from tickratio.engine.compiled import helper, inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.work import SCORED, TO_SCORE, ask_python, place_of_fit
from tickratio.engine.orders.session import window_of
from tickratio.engine.scoring.jumps import note_order
from tickratio.engine.scoring.latest import copy_chances, note_latest_order
from tickratio.engine.scoring.scores import add_order, add_to_curve


@plain_kernel
def score(works: np.ndarray) -> None:
    """Score what `predict` has evaluated. A stock whose session is over stays due, for the next one."""
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_SCORE:
            stock = rows(work.stocks)[place]
            session = rows(stock.sessions)[0]
            _score_orders(work, place, session)
            _list_forecasts(work, place, session)
            _note_latest_forecast(work, place, session)
            _end_scoring(work, place, session)
            if not session.is_over:
                due[place] ^= TO_SCORE
    work.chances.count = 0


@small_kernel
def _first_chance(work: Any, place: int, instant: int) -> int:
    """Return the row of `work.chances` for the first model. Instants are the orders, then the forecasts."""
    return rows(work.transients)[place].first_chance + instant * work.options.models


@helper
def _chances_met(work: Any, place: int, pending: Any, forecast: int) -> int:
    """Return the first row of chances of a pending forecast, or -1 if there is none or it had no fit."""
    if forecast < 0 or not rows(pending.forecasts)[forecast].fit:
        return -1
    return _first_chance(work, place, pending.orders.count + forecast)


@inline_kernel
def _score_orders(work: Any, place: int, session: Any) -> None:
    stock, pending, fits = rows(work.stocks)[place], session.pending, rows(work.transients)[place].fits
    chances, models = rows(work.chances), work.options.models
    for at in range(pending.orders.count):
        order, met = rows(pending.orders)[at], rows(pending.met)[at]
        own = _first_chance(work, place, at) if met.fit else -1
        note_latest_order(stock.latest, order, chances, own, models)
        if met.fit:
            published = _chances_met(work, place, pending, met.forecasts[0])
            add_order(stock.scores, order, met.fit, chances, own, published, work.options.rolling)
            for rung in range(len(met.forecasts) - 1 if met.forecasts[1] >= 0 else 0):
                forecast = met.forecasts[1 + rung]
                delayed = _chances_met(work, place, pending, forecast)
                if delayed >= 0:
                    issued = rows(pending.forecasts)[forecast].issued
                    add_to_curve(stock.scores, rung, order, issued, chances, delayed, published)
            note_order(stock.latest.jumps, order, rows(fits)[place_of_fit(fits, met.fit)].typical)

            row = append(work.tables.predictions)
            row.stock = place
            row.day = session.day
            row.fit = met.fit
            row.number = rows(pending.books)[at].known
            row.forecast_at = rows(pending.forecasts)[met.forecasts[0]].issued if published >= 0 else 0
            row.order = order
            copy_chances(chances, own, models, work.tables.prediction_chances)
            copy_chances(chances, published, models, work.tables.prediction_chances)
        stock.scores.last_side = order.side


@small_kernel
def _list_forecasts(work: Any, place: int, session: Any) -> None:
    pending = session.pending
    for at in range(pending.forecasts.count):
        asked, book = rows(pending.forecasts)[at], rows(pending.forecast_books)[at]
        if asked.is_for_table and asked.fit:
            row = append(work.tables.forecasts)
            row.stock = place
            row.day = session.day
            row.fit = asked.fit
            row.issued = row.received = asked.issued
            row.bid, row.bid_size = book.bid, book.bid_size
            row.ask, row.ask_size = book.ask, book.ask_size
            first = _chances_met(work, place, pending, at)
            copy_chances(rows(work.chances), first, work.options.models, work.tables.forecast_chances)


@small_kernel
def _note_latest_forecast(work: Any, place: int, session: Any) -> None:
    latest, pending = rows(work.stocks)[place].latest, session.pending
    if pending.latest >= 0:
        asked, book = rows(pending.forecasts)[pending.latest], rows(pending.forecast_books)[pending.latest]
        forecast = latest.forecast
        forecast.issued = asked.issued
        forecast.has_fit = asked.fit != 0
        forecast.bid, forecast.bid_size = book.bid, book.bid_size
        forecast.ask, forecast.ask_size = book.ask, book.ask_size
        latest.forecast_chances.count = 0
        first = _chances_met(work, place, pending, pending.latest)
        copy_chances(rows(work.chances), first, work.options.models, latest.forecast_chances)
        if forecast.has_fit:
            latest.unfitted_since = 0
            latest.has_had_fit = True
        elif not latest.unfitted_since:
            latest.unfitted_since = asked.issued if latest.has_had_fit else window_of(session)[0]


@small_kernel
def _end_scoring(work: Any, place: int, session: Any) -> None:
    """Empty what was pending, and note which fits are still needed."""
    pending, log = session.pending, session.log
    forget(pending.orders, pending.orders.count)
    forget(pending.books, pending.books.count)
    forget(pending.met, pending.met.count)
    forget(pending.forecasts, pending.forecasts.count)
    forget(pending.forecast_books, pending.forecast_books.count)
    pending.latest = -1
    session.fits_needed_from = session.settling.unsettled_from
    if work.options.horizons.count:
        session.fits_needed_from = min(
            session.fits_needed_from, max(session.on_the_clock.next_instant, session.start)
        )
    if log.entries.count:
        oldest = rows(log.entries)[0]
        session.fits_needed_from = min(session.fits_needed_from, oldest.time)
        forget(log.fits, max(oldest.fit - 1 - log.fits.first, 0))
    session.is_unscored = False
    session.was_scored = True
    rows(work.transients)[place].changes += 1
    if session.wraps_up:
        session.wraps_up = False
        ask_python(work.requests, place, SCORED, session.day)
