"""The horizons' forecasts that go out: with each forecast, and anew during a silence."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, rows
from tickratio.engine.compiled import inline_helper, inline_kernel, plain_kernel
from tickratio.engine.core.work import RENEWAL_PAUSED, TO_RENEW, ask_python
from tickratio.engine.forecast.within import NO_FORECAST, can_forecast_at, forecast_at, last_tick_time
from tickratio.engine.horizons.memory import LONGEST_SILENCE
from tickratio.engine.market import SECOND

EARLY_SECONDS = 0.001  # by which a renewal may go out before its time


@plain_kernel
def renew(works: np.ndarray, now: float, sweeps: bool) -> int:
    """Forecast the horizons of the stocks that are due, and if it `sweeps` of those whose renewal is.

    Returns how many rows and requests it has made.
    """
    work = works[0]
    due, every = rows(work.due), work.options.renew_every
    for place in range(len(due)):
        if due[place] & TO_RENEW:
            due[place] ^= TO_RENEW
            _forecast_horizons(work, place, rows(work.states)[place].tracker.clock, now)
        elif sweeps and 0 < rows(work.transients)[place].renew_at <= now + EARLY_SECONDS:
            transient = rows(work.transients)[place]
            # Renewals that the worker was too busy for are passed over.
            missed = int((now + EARLY_SECONDS - transient.renew_at) * SECOND) // every * every
            _forecast_horizons(work, place, transient.renewal + missed, transient.renew_at + missed / SECOND)
    return work.within.count + work.requests.count


@inline_kernel
def _forecast_horizons(work: Any, place: int, time: int, now: float) -> None:
    """As of `time` by the exchange, which is `now` on the driver's clock."""
    state, transient, every = rows(work.states)[place], rows(work.transients)[place], work.options.renew_every
    time = max(time, last_tick_time(state))
    renews = every > 0 and time - state.tracker.clock < LONGEST_SILENCE  # after which nothing changes
    transient.renew_at = now + every / SECOND if renews else 0.0
    transient.renewal = time + every
    if time >= state.tracker.pause_at:
        ask_python(work.requests, place, RENEWAL_PAUSED, time)
        return
    if transient.current_fit < 0 or not can_forecast_at(state, time):
        transient.renew_at = 0.0
        return
    fit = rows(transient.fits)[transient.current_fit]
    for model in rows(fit.horizons):
        fields = NO_FORECAST
        if model.horizon:
            fields = forecast_at(state, model, time, work.scratch.horizon_x)
        add_within(work.within, place, time, fit.key, fields)


@inline_helper
def add_within(buffer: Any, stock: int, time: int, fit: int, fields: Any) -> None:
    row = append(buffer)
    row.stock = stock
    row.time = time
    row.fit = fit
    row.p_any_buy, row.p_any_sell = fields[0], fields[1]
    row.p_aggressive_buy, row.p_aggressive_sell = fields[2], fields[3]
    row.p_up = fields[4]
    row.ask_move_bp, row.bid_move_bp = fields[5], fields[6]
