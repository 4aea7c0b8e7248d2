"""Forecasts on the clock: each is made, waits for its outcome, and is then added to the scores."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.horizons.covariates import NAMES
from tickratio.engine.horizons.instants import Batch, Walk
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.model import BASELINES, CHANCES, FIELDS, HorizonFit, baseline_of, forecast_of
from tickratio.engine.horizons.outcomes import Tape
from tickratio.engine.horizons.scores import (
    CALIBRATION_BINS,
    CONSTANT,
    MOVE_UNIT,
    RANK_BINS,
    RIVALS,
    UNIT,
    close_block,
)
from tickratio.engine.records import copied, joined, record

LEAST_PROBABILITY = 1e-9  # keeps the log loss finite
LARGEST_ERROR = 10_000.0  # basis points; keeps a wrong price from overflowing the sums
_COLUMNS = tuple(NAMES.index(name) for name in BASELINES.values())

# `forecasts` has FIELDS by each of RIVALS, and `rates` are the fit's. `fit` is the caller's number for it.
HORIZON_FORECAST = record(
    time="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    forecasts=("f8", (len(RIVALS), len(FIELDS))),
    rates=("f8", 2),
    fit="i8",
)


class Scored(NamedTuple):
    horizon: int
    forecasts: np.ndarray  # HORIZON_FORECAST
    outcomes: np.ndarray  # OUTCOME


@dataclass
class ClockForecasts:
    """One session's. For each batch: `add` it, `forecast` up to its clock, and `settle`."""

    latency: int
    horizons: tuple[int, ...]
    walk: Walk = field(default_factory=Walk)
    tape: Tape = field(default_factory=Tape)
    waiting: list[np.ndarray] = field(default_factory=list)  # HORIZON_FORECAST, for each horizon

    def __post_init__(self) -> None:
        self.waiting = self.waiting or [np.empty(0, HORIZON_FORECAST) for _ in self.horizons]

    def add(self, batch: Batch) -> None:
        self.walk.add(batch)
        self.tape.add(batch)

    def forecast(self, until: int, spans: np.ndarray, fit: HorizonFit | None, number: int = 0) -> None:
        """With this fit, for the instants before `until`. Where fits change, call it once for each."""
        if fit is None:
            self.walk.skip(until)
            return
        parts = [[rows] for rows in self.waiting]
        for instants, x in self.walk.instants(until, spans, fit.scales):
            for horizon, own in zip(self.horizons, parts, strict=True):
                if horizon in fit.models:
                    own.append(np.empty(len(instants), HORIZON_FORECAST))
                    _fill_forecasts(fit.models[horizon], instants, x, number, own[-1])
        self.waiting = [joined(own) for own in parts]

    def settle(self, spans: np.ndarray) -> list[Scored]:
        """The forecasts whose outcomes have become known, with those that turn out not to be scored."""
        settled = []
        for k, horizon in enumerate(self.horizons):
            count = self.tape.ready(self.waiting[k], self.latency + horizon)
            ready, self.waiting[k] = self.waiting[k][:count], copied(self.waiting[k][count:])
            settled.append(Scored(horizon, ready, self.tape.outcomes(ready, self.latency, horizon, spans)))
        self.tape.forget(self.tape.complete - self.latency - max(self.horizons))
        return settled


def add_scores(sums: np.ndarray, scored: Scored) -> None:
    """Adds one stock's next forecasts to its HORIZON_SUMS, in place."""
    row = 0
    while (row := _add_block(sums, scored.forecasts, scored.outcomes, row)) < len(scored.forecasts):
        close_block(sums)
        sums["block"] = scored.forecasts["time"][row] // BLOCK


@plain_kernel
def _fill_forecasts(
    models: np.ndarray, instants: np.ndarray, x: np.ndarray, number: int, rows: np.ndarray
) -> None:
    model = models[0]
    for i in range(len(rows)):
        instant, row = instants[i], rows[i]
        row.time, row.bid, row.ask, row.fit = instant.time, instant.bid, instant.ask, number
        row.bid_size, row.ask_size = instant.bid_size, instant.ask_size
        row.rates[0], row.rates[1] = model.rates[0], model.rates[1]
        for k, value in enumerate(forecast_of(model, x[i])):
            row.forecasts[0, k] = value
        for baseline, column in enumerate(_COLUMNS):
            for k, value in enumerate(baseline_of(model, baseline, x[i, column])):
                row.forecasts[1 + baseline, k] = value


@plain_kernel
def _add_block(totals: np.ndarray, forecasts: np.ndarray, outcomes: np.ndarray, first: int) -> int:
    """Adds the rows of the open block, from `first` on. Returns the first of a later one."""
    sums = totals[0]
    for i in range(first, len(forecasts)):
        row, outcome = forecasts[i], outcomes[i]
        if row.time // BLOCK != sums.block:
            return i
        if not outcome.scored:
            sums.unscored += 1
            continue
        sums.instants += 1
        _add_chances(sums, 0, row.forecasts, row.rates[0], (outcome.any_buy, outcome.any_sell))
        _add_chances(sums, 1, row.forecasts, row.rates[1], (outcome.aggressive_buy, outcome.aggressive_sell))
        if outcome.mid_move:
            _add_chances(sums, 2, row.forecasts, 0.5, (outcome.mid_move > 0,))
        for k, move in enumerate((outcome.ask_move_bp, outcome.bid_move_bp)):
            for rival in range(CONSTANT + 1):
                expected = row.forecasts[rival, len(CHANCES) + k] if rival < CONSTANT else 0.0
                sums.move_errors[rival] += int(
                    MOVE_UNIT * min(abs(move - expected), LARGEST_ERROR) ** 2 + 0.5
                )
    return len(forecasts)


@small_kernel
def _add_chances(sums: Any, target: int, forecasts: np.ndarray, rate: float, outcomes: tuple) -> None:
    """One instant's, of one of TARGETS. Its chances are next to each other in FIELDS."""
    for k, happened in enumerate(outcomes):
        chance = forecasts[0, 2 * target + k]
        counts = sums.calibration[target, min(int(CALIBRATION_BINS * chance), CALIBRATION_BINS - 1)]
        counts[0], counts[1], counts[2] = (
            counts[0] + 1,
            counts[1] + happened,
            counts[2] + int(UNIT * chance + 0.5),
        )
    for rival in range(CONSTANT + 1):
        likelihood = 1.0
        for k, happened in enumerate(outcomes):
            chance = forecasts[rival, 2 * target + k] if rival < CONSTANT else rate
            likelihood *= max(chance if happened else 1 - chance, LEAST_PROBABILITY)
            if rival < CONSTANT:
                sums.ranks[target, rival, int(happened), _rank(chance, rate)] += 1
        sums.open_losses[target, rival] += int(0.5 - UNIT * math.log(likelihood))


@small_kernel
def _rank(chance: float, rate: float) -> int:
    """A bin of the odds over the rate's. A weak forecast stays near the rate, so they are narrowest there."""
    above, below = chance * (1 - rate), rate * (1 - chance)
    distance = math.sqrt(1 - math.sqrt(math.sqrt(min(above, below) / max(above, below))))
    return min(int((1 + math.copysign(distance, above - below)) * (RANK_BINS / 2)), RANK_BINS - 1)
