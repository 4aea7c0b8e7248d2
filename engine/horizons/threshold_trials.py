"""Tries the rules' thresholds when a horizon is fitted, so that they meet the test data with theirs set."""

from collections.abc import Sequence

import numpy as np

from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.looks import Looks, fill_signals
from tickratio.engine.horizons.rules import RULES, WITH_THRESHOLD
from tickratio.engine.horizons.sample import seconds_of
from tickratio.engine.horizons.thresholds import Thresholds, Trials
from tickratio.engine.horizons.waiting import Waiting
from tickratio.engine.market import SECOND
from tickratio.engine.records import joined
from tickratio.engine.ticks import PRICE_SCALE

DEADLINES = np.array([1, 3, 10, 30, 100]) * SECOND
ENOUGH_SECONDS = 3 * 3600  # thresholds are tried on as many of the latest sessions as make this up
_EXCEEDED = np.geomspace(0.8, 0.001, 24)  # the thresholds tried: how often a signal is above each


def fit_thresholds(
    sessions: Sequence[SessionTicks], models: Sequence[np.ndarray], x: np.ndarray
) -> list[Thresholds]:
    """For each model. `x` has the fitted covariates."""
    latency, levels = int(models[0]["latency"][0]), _levels(models, x)
    while len(sessions) > 1 and seconds_of(sessions[1:]) >= ENOUGH_SECONDS:
        sessions = sessions[1:]
    # By signal, whether the order rests, deadline and level.
    gained, passive = np.zeros((2, len(levels), 2, len(DEADLINES), len(_EXCEEDED)))
    starts, basis_points = np.zeros(len(DEADLINES)), 0.0
    for session in sessions:
        looks = Looks(models, 2 * BLOCK, latency + DEADLINES[-1])
        for block in (block for batch in session.batches() for block in looks.blocks(batch, session.spans)):
            waiting, has_room = Waiting(block, latency), block.room > DEADLINES[:, None] + latency
            _add_trials(waiting, levels, has_room, gained, passive)
            starts += has_room.sum(axis=1)
            basis_points += waiting.bp[has_room[0]].sum()
    tried = max(np.count_nonzero(starts), 1)  # short data have no room for the longer deadlines
    orders = np.maximum(2 * starts[:tried, None], 1)
    price = float(f"{10_000 * basis_points / starts[0] / PRICE_SCALE:.6g}") if starts[0] else 1.0

    def trials(rule: str, model: int) -> Trials:
        signal = model if RULES[rule].signal == "forecast" else -1
        own = signal, int(RULES[rule].rests), slice(tried)
        return Trials(levels[signal], gained[own] / orders, passive[own] / orders)

    return [
        Thresholds(DEADLINES[:tried], {rule: trials(rule, model) for rule in WITH_THRESHOLD}, price)
        for model in range(len(models))
    ]


def _levels(models: Sequence[np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return the thresholds to try for each model, and then for the imbalance."""
    some = x[:: len(x) // 10_000 + 1]
    signals = np.empty((len(some), len(models) + 1, 2))
    fill_signals(joined(models), some.astype(np.float64), signals)
    quantiles = np.quantile(signals, 1 - _EXCEEDED, axis=(0, 2)).T
    return np.array([[float(f"{level:.3g}") + 0.0 for level in row] for row in quantiles])


def _add_trials(
    waiting: Waiting, levels: np.ndarray, has_room: np.ndarray, gained: np.ndarray, passive: np.ndarray
) -> None:
    """Add a block's orders to the sums of basis points gained and of passive fills."""
    filled = waiting.resting(DEADLINES[-1])
    on_signals = [waiting.crossing_on(signal, own, DEADLINES[-1]) for signal, own in enumerate(levels)]
    for k, deadline in enumerate(DEADLINES):
        at_deadline = waiting.crossing_after(deadline)
        for rests, at_last in enumerate((at_deadline, filled.unless_sooner(at_deadline))):
            for signal, on_signal in enumerate(on_signals):
                ends = at_last.unless_sooner(on_signal)
                gained[signal, rests, k] += (waiting.gained_bp(ends) @ has_room[k]).sum(axis=1)
                passive[signal, rests, k] += (ends.passive & has_room[k]).sum(axis=(1, 2))
