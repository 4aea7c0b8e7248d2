"""The rows that horizons are fitted on: instants on the clock and just after ticks, with their outcomes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickratio.engine.horizons.covariates import NAMES
from tickratio.engine.horizons.instants import CLOCK_STEP, INSTANT, Sampling, SessionTicks, Walk
from tickratio.engine.horizons.outcomes import OUTCOME, Tape
from tickratio.engine.market import SECOND
from tickratio.engine.records import copied, joined
from tickratio.engine.ticks import BUY, SELL

MOST_STEPS = 100_000  # rows on the clock. Longer data are sampled at a multiple of its step
# Rows just after ticks, for each on the clock. Without them the forecasts that a loop sees would be wrong.
TICK_SHARE = 0.2


class Sample(NamedTuple):
    x: np.ndarray  # in single precision, shaped (rows, NAMES)
    on_clock: np.ndarray
    outcomes: dict[int, np.ndarray]  # OUTCOME, by horizon
    step: int  # between the rows on the clock


def seconds_of(sessions: Sequence[SessionTicks]) -> float:
    return sum(int(np.diff(session.spans).sum()) for session in sessions) / SECOND


def usual_rates(sessions: Sequence[SessionTicks]) -> dict[str, float]:
    """covariates.RATES: the means of what a HORIZON_MEMORY sums. Half an order keeps each above zero."""
    count = active = 0.5
    for session in sessions:
        orders = session.provisional[_within(session.spans, session.provisional["known_at"])]
        count += int((~orders["amends"]).sum())
        for side in (SELL, BUY):
            gaps = np.diff(orders["known_at"][orders["side"] == side], prepend=0)
            active += int(np.minimum(gaps, SECOND).sum()) / SECOND / 2
    seconds = max(seconds_of(sessions), 1.0)
    return {"order_rate": count / seconds, "active_rate": active / seconds}


def sample_of(
    sessions: Sequence[SessionTicks], scales: np.ndarray, latency: int, horizons: Sequence[int]
) -> Sample:
    steps = max(int(seconds_of(sessions) * SECOND) // CLOCK_STEP, 1)
    clock_stride = -(-steps // MOST_STEPS) | 1  # odd, so that the rows are not all on whole seconds
    tick_stride = int(sum(map(_ticks_in, sessions)) / (TICK_SHARE * steps / clock_stride)) + 1
    sampling, reach = Sampling(CLOCK_STEP * clock_stride, tick_stride), latency + max(horizons)
    x, on_clock = [np.empty((0, len(NAMES)), np.float32)], [np.empty(0, bool)]
    outcomes = {horizon: [np.empty(0, OUTCOME)] for horizon in horizons}
    for session in sessions:
        walk, tape, waiting = Walk(), Tape(), np.empty(0, INSTANT)
        for batch in session.batches():
            walk.add(batch)
            tape.add(batch)
            taken = [waiting]
            for instants, covariates in walk.instants(batch.clock, session.spans, scales, sampling):
                taken.append(copied(instants))
                x.append(covariates.astype(np.float32))
            instants = joined(taken)
            ready, waiting = np.split(instants, [tape.ready(instants, reach)])
            on_clock.append(ready["on_clock"].copy())
            for horizon in horizons:
                outcomes[horizon].append(tape.outcomes(ready, latency, horizon, session.spans))
            tape.forget(tape.complete - reach)
    whole = {horizon: joined(parts) for horizon, parts in outcomes.items()}
    return Sample(np.concatenate(x), np.concatenate(on_clock), whole, sampling.step)


def _ticks_in(session: SessionTicks) -> int:
    tops = sum(int(_within(session.spans, part["time"]).sum()) for part in session.tops())
    others = np.concatenate((session.provisional["known_at"], session.related["time"]))
    return tops + int(_within(session.spans, others).sum())


def _within(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.ravel(spans).searchsorted(times, "right") % 2 == 1
