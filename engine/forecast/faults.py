"""What is wrong with a stock's feed or its fit just now, in words."""

import re
from collections.abc import Collection

import numpy as np

from tickratio.engine.forecast.stepper import Stepper
from tickratio.engine.guards.faults import recent_faults
from tickratio.engine.guards.watchdog import lasting_outage
from tickratio.engine.records import FOREVER
from tickratio.engine.related.states import faults_now

_FIGURES = re.compile(r"[\d,.]+")


def faults_of(stepper: Stepper, related: Collection[str], looked_at: int = FOREVER) -> dict[str, str]:
    """By their words without the figures, which change while a fault lasts. `looked_at` is the last look."""
    if (state := stepper.stock.state) is None:
        return {}
    old_fit = stepper.fit and stepper.fit.age_warning(stepper.clock_or(0))
    faults = *recent_faults(state["tracker"], looked_at), lasting_outage(state["watchdog"]), old_fit
    if related and state["tracker"]["trading"][0] and state["watchdog"]["forecasts"][0]:
        faults += tuple(faults_now(related, state["related"]["books"][0]))
    return {_FIGURES.sub("", text): text for text in map(str, filter(None, faults))}


def ignored_ticks(state: np.ndarray) -> int:
    """Return how many ticks a FORECAST_STATE has left out, in all its sessions."""
    return int(state["watchdog"]["ignored"][0] + state["tracker"]["ignored"][0])
