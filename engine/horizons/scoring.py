"""Forecasts on the clock: each instant's outcome, its forecast, and their scores."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.horizons.covariates import NAMES
from tickratio.engine.horizons.instants import CLOCK_STEP, Walk
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.model import BASELINES, CHANCES, FIELDS, HorizonFit, baseline_of, forecast_of
from tickratio.engine.horizons.outcomes import OUTCOME, QUOTES, Tape, last_until
from tickratio.engine.horizons.scores import (
    CALIBRATION_BINS,
    CONSTANT,
    HAPPENED,
    MOVE_UNIT,
    NOT_HAPPENED,
    RANK_BINS,
    RIVALS,
    UNIT,
    close_block,
)
from tickratio.engine.records import record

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

# An instant on the clock and what came of it. `fit` is as in the forecast log's entries.
LABEL = record(time="i8", fit="i8", outcome=OUTCOME)
PUBLIC_ROW = record(
    **dict.fromkeys(("time", "bid", "ask"), "i8"),
    **dict.fromkeys(("bid_size", "ask_size"), "f8"),
    forecast=("f4", len(FIELDS)),
    **dict.fromkeys(("actual_ask_move_bp", "actual_bid_move_bp"), "f4"),
    **dict.fromkeys(("any_buy", "any_sell", "aggressive_buy", "aggressive_sell"), "?"),
    **dict.fromkeys(("mid_move", "horizon"), "i1"),
    fit="i2",
)


class Scored(NamedTuple):
    horizon: int
    forecasts: np.ndarray  # HORIZON_FORECAST
    outcomes: np.ndarray  # OUTCOME


def clock_labels(
    tape: Tape, since: int, until: int, spans: np.ndarray, latency: int, horizons: Sequence[int]
) -> np.ndarray:
    """LABEL, shaped (horizons, instants), for the times on the clock within the spans and [since, until)."""
    firsts = (-(-max(start, since) // CLOCK_STEP) * CLOCK_STEP for start in spans[:, 0].tolist())
    ranges = (
        np.arange(first, min(end, until), CLOCK_STEP) for first, end in zip(firsts, spans[:, 1], strict=True)
    )
    times = np.concatenate([np.empty(0, np.int64), *ranges])
    labels = np.zeros((len(horizons), len(times)), LABEL)
    if len(times):
        instants = np.empty(len(times), QUOTES)
        _quotes_at(times, tape.quotes, instants)
        for own, horizon in zip(labels, horizons, strict=True):
            own["time"], own["outcome"] = times, tape.outcomes(instants, latency, horizon, spans)
    return labels


def clock_forecasts(
    walk: Walk, labels: np.ndarray, horizons: Sequence[int], fit: HorizonFit, number: int
) -> list[Scored]:
    """For each horizon, the forecasts of those instants that have a sound book. It moves the walk on."""
    times = labels["time"][0].copy()
    ends = np.flatnonzero(np.diff(times) > CLOCK_STEP)
    spans = np.column_stack((times[np.append(0, ends + 1)], times[np.append(ends, -1)] + 1))
    made, count = [np.empty(len(times) * (each in fit.models), HORIZON_FORECAST) for each in horizons], 0
    for instants, x in walk.instants(int(times[-1]) + 1, spans, fit.scales):
        for horizon, rows in zip(horizons, made, strict=True):
            if len(rows):
                _fill_forecasts(fit.models[horizon], instants, x, number, rows[count : count + len(instants)])
        count += len(instants)
    return [
        Scored(horizon, rows[:count], own["outcome"].take(times.searchsorted(rows["time"][:count])))
        for horizon, rows, own in zip(horizons, made, labels, strict=True)
    ]


def public_rows(scored: Scored, place: int) -> np.ndarray:
    """The forecasts that were scored, as PUBLIC_ROW. `place` is that of their horizon."""
    rows = np.zeros(len(scored.forecasts), PUBLIC_ROW)
    return rows[: _fill_public(scored.forecasts, scored.outcomes, place, rows)]


@plain_kernel
def _quotes_at(times: np.ndarray, quotes: np.ndarray, instants: np.ndarray) -> None:
    row = 0
    for i in range(len(times)):
        row = last_until(quotes, row, times[i])
        instants[i] = quotes[row]
        instants[i].time = times[i]


@plain_kernel
def _fill_public(forecasts: np.ndarray, outcomes: np.ndarray, place: int, rows: np.ndarray) -> int:
    count = 0
    for i in range(len(forecasts)):
        made, outcome, row = forecasts[i], outcomes[i], rows[count]
        row.time, row.bid, row.ask, row.horizon, row.fit = made.time, made.bid, made.ask, place, made.fit
        row.bid_size, row.ask_size, row.mid_move = made.bid_size, made.ask_size, outcome.mid_move
        for k in range(len(FIELDS)):
            row.forecast[k] = made.forecasts[0, k]
        row.any_buy, row.aggressive_buy = outcome.any_buy, outcome.aggressive_buy
        row.any_sell, row.aggressive_sell = outcome.any_sell, outcome.aggressive_sell
        row.actual_ask_move_bp, row.actual_bid_move_bp = outcome.ask_move_bp, outcome.bid_move_bp
        count += outcome.scored
    return count


def add_scores(sums: np.ndarray, scored: Scored) -> None:
    """Adds one stock's next forecasts to its HORIZON_SUMS, in place."""
    row = 0
    while (row := _add_block(sums, scored.forecasts, scored.outcomes, row)) < len(scored.forecasts):
        close_block(sums)
        sums["session"]["block"] = scored.forecasts["time"][row] // BLOCK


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
        if row.time // BLOCK != sums.session.block:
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
    for rival in range(len(RIVALS)):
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
