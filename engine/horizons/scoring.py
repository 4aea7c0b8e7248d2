"""The forecasts of one instant on the clock, by the model and its baselines, and their scores."""

import math
from typing import Any

import numpy as np

from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.model import CHANCES, FIELDS, baseline_of, forecast_of
from tickratio.engine.horizons.scores import (
    BLOCK_UNIT,
    CALIBRATION_BINS,
    CONSTANT,
    HAPPENED,
    MOVE_UNIT,
    NOT_HAPPENED,
    RANK_BINS,
    RIVALS,
    UNIT,
)
from tickratio.engine.records import record

LEAST_PROBABILITY = 1e-9  # keeps the log loss finite
LARGEST_ERROR = 10_000.0  # basis points; keeps a wrong price from overflowing the sums

# `forecasts` has FIELDS by the first `count` of RIVALS: those that the fit has. `rates` are the fit's.
RIVAL_FORECASTS = record(forecasts=("f8", (len(RIVALS), len(FIELDS))), count="i8", rates=("f8", 2))
PUBLIC_ROW = record(
    **dict.fromkeys(("time", "bid", "ask"), "i8"),
    **dict.fromkeys(("bid_size", "ask_size"), "f8"),
    forecast=("f4", len(FIELDS)),
    **dict.fromkeys(("actual_ask_move_bp", "actual_bid_move_bp"), "f4"),
    **dict.fromkeys(("any_buy", "any_sell", "aggressive_buy", "aggressive_sell"), "?"),
    **dict.fromkeys(("mid_move", "horizon"), "i1"),
    fit="i2",
)


@small_kernel
def forecast_by_rivals(model: Any, x: np.ndarray, rivals: Any) -> None:
    """Fill RIVAL_FORECASTS from a row of covariates."""
    rivals.rates[0], rivals.rates[1] = model.rates[0], model.rates[1]
    for k, value in enumerate(forecast_of(model, x)):
        rivals.forecasts[0, k] = value
    rivals.count = 1 + model.baseline_count
    for baseline in range(model.baseline_count):
        for k, value in enumerate(baseline_of(model, baseline, x)):
            rivals.forecasts[1 + baseline, k] = value


@small_kernel
def fill_public_row(row: Any, time: int, horizon: int, top: Any, rivals: Any, outcome: Any) -> None:
    """`horizon` is its place among the run's."""
    row.time = time
    row.horizon = horizon
    row.bid, row.bid_size = top.bid, top.bid_size
    row.ask, row.ask_size = top.ask, top.ask_size
    for k in range(len(FIELDS)):
        row.forecast[k] = rivals.forecasts[0, k]
    row.any_buy, row.aggressive_buy = outcome.any_buy, outcome.aggressive_buy
    row.any_sell, row.aggressive_sell = outcome.any_sell, outcome.aggressive_sell
    row.mid_move = outcome.mid_move
    row.actual_ask_move_bp, row.actual_bid_move_bp = outcome.ask_move_bp, outcome.bid_move_bp


@small_kernel
def add_instant(sums: Any, time: int, rivals: Any, outcome: Any) -> None:
    """Add a stock's next instant to its HORIZON_SUMS."""
    if time // BLOCK != sums.session.block:
        _close_block(sums)
        sums.session.block = time // BLOCK
    if not outcome.scored:
        sums.unscored += 1
        return
    sums.instants += 1
    forecasts = rivals.forecasts[: rivals.count]
    _add_chances(sums, 0, forecasts, rivals.rates[0], (outcome.any_buy, outcome.any_sell))
    _add_chances(sums, 1, forecasts, rivals.rates[1], (outcome.aggressive_buy, outcome.aggressive_sell))
    if outcome.mid_move:
        _add_chances(sums, 2, forecasts, 0.5, (outcome.mid_move > 0,))
    for k, move in enumerate((outcome.ask_move_bp, outcome.bid_move_bp)):
        sums.move_errors[CONSTANT] += _squared(move)
        for rival in range(len(forecasts)):
            sums.move_errors[rival] += _squared(move - forecasts[rival, len(CHANCES) + k])


@small_kernel
def _squared(error: float) -> int:
    return int(MOVE_UNIT * min(abs(error), LARGEST_ERROR) ** 2 + 0.5)


@small_kernel
def _close_block(sums: Any) -> None:
    """Do what scores.close_block does for the readers of a run, who do not load numba."""
    session, step = sums.session, UNIT // BLOCK_UNIT
    terms = session.open_terms
    for target in range(terms.shape[0]):
        sums.blocks[target] += terms[target, HAPPENED] + terms[target, NOT_HAPPENED] > 0
        for one in range(terms.shape[1]):
            session.terms[target, one] += terms[target, one]
            coarse = (terms[target, one] + step // 2) // step
            for other in range(terms.shape[1]):
                session.products[target, one, other] += coarse * ((terms[target, other] + step // 2) // step)
        for one in range(terms.shape[1]):
            terms[target, one] = 0


@helper
def _add_chances(sums: Any, target: int, forecasts: np.ndarray, rate: float, outcomes: tuple) -> None:
    """Add one instant's chances of one of TARGETS, which are next to each other in FIELDS."""
    terms = sums.session.open_terms[target]
    for k, happened in enumerate(outcomes):
        terms[HAPPENED if happened else NOT_HAPPENED] += UNIT
        chance = forecasts[0, 2 * target + k]
        counts = sums.calibration[target, min(int(CALIBRATION_BINS * chance), CALIBRATION_BINS - 1)]
        counts[0], counts[1], counts[2] = (
            counts[0] + 1,
            counts[1] + happened,
            counts[2] + int(UNIT * chance + 0.5),
        )
    for rival in range(len(forecasts)):
        likelihood = 1.0
        for k, happened in enumerate(outcomes):
            chance = forecasts[rival, 2 * target + k]
            likelihood *= max(chance if happened else 1 - chance, LEAST_PROBABILITY)
            sums.ranks[target, rival, int(happened), _rank(chance, rate)] += 1
        terms[rival] += int(0.5 - UNIT * math.log(likelihood))


@small_kernel
def _rank(chance: float, rate: float) -> int:
    """A bin of the odds over the rate's. A weak forecast stays near the rate, so they are narrowest there."""
    above, below = chance * (1 - rate), rate * (1 - chance)
    distance = math.sqrt(1 - math.sqrt(math.sqrt(min(above, below) / max(above, below))))
    return min(int((1 + math.copysign(distance, above - below)) * (RANK_BINS / 2)), RANK_BINS - 1)
