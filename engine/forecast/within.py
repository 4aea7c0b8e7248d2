"""A stock's forecast within a horizon, from its state as it stands. It changes no state."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tickratio.engine.compiled import direct, inline_helper, small_kernel, tick_kernel
from tickratio.engine.forecast.step import FORECAST_STATE, has_forecast
from tickratio.engine.forecast.stepper import Stepper
from tickratio.engine.forecast.warm_up import warm_from
from tickratio.engine.guards.gaps import TICKS, longest_silence
from tickratio.engine.horizons.covariates import fill_covariates
from tickratio.engine.horizons.model import HORIZON_MODEL, HORIZON_WORK, forecast_of
from tickratio.engine.records import NEVER

AT_LAST_TICK = NEVER
NO_FORECAST = (-1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # or none with the hours and the fit of the last tick


@small_kernel
def can_forecast_at(state: Any, time: int) -> bool:
    """Whether a forecast stands, is ready, and holds at this time with the hours and fit of the last tick."""
    tracker = state.tracker
    silence = tracker.silences[TICKS]
    is_ready = has_forecast(state) and tracker.clock >= warm_from(state.watchdog)
    is_feed_dead = time - silence.since > longest_silence(silence)
    return is_ready and tracker.clock <= time < tracker.pause_at and not is_feed_dead


@inline_helper
def last_tick_time(state: Any) -> int:
    """Return the time of the latest tick, be it a related book's, on the book's own clock."""
    return max(state["tracker"]["clock"], state["related"]["consolidated"]["time"])


@small_kernel
def forecast_at(state: Any, model: Any, time: int, work: Any) -> tuple:
    """Return FIELDS, at a time for which `can_forecast_at` holds. Only `work` changes."""
    top, related = state.tracker.book.top, state.related.consolidated
    fill_covariates(state.book, state.orders, state.horizons, top, related, model.scales, time, work.named)
    return forecast_of(model, work.values)


@tick_kernel
def _within(states: np.ndarray, models: np.ndarray, work: np.ndarray, time: int) -> tuple:
    state = states[0]
    time = last_tick_time(state) if time == AT_LAST_TICK else time
    if can_forecast_at(state, time):
        return forecast_at(state, models[0], time, work[0])
    return NO_FORECAST


@cache
def within_kernel() -> Callable[..., Any]:
    return direct(_within, *(np.empty(0, kind) for kind in (FORECAST_STATE, HORIZON_MODEL, HORIZON_WORK)), 0)


def as_of(stepper: Stepper, time: int) -> Stepper | None:
    """A stepper with the hours and the fit of a later time: this one, or a copy. None after the session."""
    stock = stepper.stock
    if stock.state is None or stock.session is None or time >= stock.session.end:
        return None
    if time < stock.state["tracker"]["pause_at"][0]:
        return stepper
    later = Stepper(stock.copy(), stepper.settings)
    later.offer(stepper.fits)
    later.resume_at(time)
    return later


def forecasts_within(stepper: Stepper, time: int, work: np.ndarray) -> dict[int, tuple[float, ...]]:
    """FIELDS for each horizon of its fit, if a forecast stands and is ready. It must be `as_of` that time."""
    models = stepper.fit.horizons.models if stepper.fit and stepper.fit.horizons else {}
    found = {
        horizon: within_kernel()(stepper.stock.state, model, work, time) for horizon, model in models.items()
    }
    return {horizon: fields for horizon, fields in found.items() if fields[0] >= 0}
