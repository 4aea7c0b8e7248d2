"""Fits the models of some horizons on one stock's sessions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.horizons.covariates import MIRROR, NAMES, OF_RELATED_BOOKS, OWN_NAMES, SIGNS
from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.horizons.model import BASELINES, covariates_of, forecast_of, packed_model, packed_scales
from tickratio.engine.horizons.regression import Prior, Regression, Standardised
from tickratio.engine.horizons.sample import Sample, sample_of, usual_rates
from tickratio.engine.horizons.threshold_trials import fit_thresholds
from tickratio.engine.market import SECOND

LEAST_WINDOWS = 20  # that do not overlap. With fewer, a horizon is not fitted
LEAST_OUTCOMES = 5  # of each kind, in such windows. With fewer, that part of the model is a constant
DAMPED_SHARE = 0.01  # of the chances of an aggressive order in the fitted data: the highest
DIGITS = 7  # significant ones, in a fit's file

# The odds of an order follow the slow rate. A short sample cannot show that, since the rate barely moves in
# it, and yet a fit on the busy open must serve at noon.
_PRIORS = {
    "buy_active_1024s": Prior(0.7, 30.0),
    "sell_active_1024s": Prior(0.0, 30.0),
    "buy_active_64s": Prior(0.15),
}
# Where the price goes, a few of the related books' covariates say more than all the others together.
_DIRECTION_PRIORS = dict.fromkeys(OF_RELATED_BOOKS, Prior(0.0, 0.1))
_KINDS = {
    "any": "windows with an order, or too few without,",
    "aggressive": "windows whose orders were aggressive, or too few whose orders were not,",
    "up": "moves of the mid price",
    "ask_move_bp": "moves of the best quotes",
}


class Fitted(NamedTuple):
    document: dict[str, Any] | None  # for HorizonFit. None if no horizon could be fitted
    warnings: list[str]


def fit_horizons(
    sessions: Sequence[SessionTicks], scales: Scales, horizons: Sequence[int], latency: int
) -> Fitted:
    """The sessions are in order of time. A horizon with too few windows is left out, with a warning."""
    usual = {name: _rounded(rate) for name, rate in usual_rates(sessions).items()}
    horizons, packed = sorted({*horizons}), packed_scales(scales, usual)
    sample, fitted, warnings = sample_of(sessions, packed, latency, horizons), [], []
    for horizon in horizons:
        overlap, name = max(horizon / sample.step, 1.0), f"{horizon / SECOND:g}s"
        windows = int((sample.outcomes[horizon]["scored"] & sample.on_clock).sum() / overlap)
        if windows < LEAST_WINDOWS:
            warnings.append(
                f"the horizon {name} is not fitted: the data hold {windows} such windows, and it needs "
                f"{LEAST_WINDOWS}. Fit on more data, or choose a shorter --horizon"
            )
            continue
        fitted.append(_fit_horizon(sample, horizon, overlap))
        warnings += [
            f"the horizon {name} has too few {_KINDS[part]} to fit `{part}`, so that part of its forecast is "
            "a constant. Fit on more data, or choose another --horizon"
            for part, regression in fitted[-1]["model"].items()
            if regression["ridge"] is None
        ]
    if not fitted:
        return Fitted(None, warnings)
    models = [packed_model(each, latency, packed) for each in fitted]
    for each, model, thresholds in zip(
        fitted, models, fit_thresholds(sessions, models, sample.x), strict=True
    ):
        each["damped_from"] = _rounded(_damped_from(model, sample.x))
        each["timing"] = thresholds.to_json()
    return Fitted({"latency_ns": latency, "usual": usual, "horizons": fitted}, warnings)


def _fit_horizon(sample: Sample, horizon: int, overlap: float) -> dict[str, Any]:
    outcomes = sample.outcomes[horizon]
    rows, on_clock = np.flatnonzero(outcomes["scored"]), np.flatnonzero(outcomes["scored"] & sample.on_clock)
    counts = {
        kind: int(outcomes[f"{kind}_buy"][on_clock].sum() + outcomes[f"{kind}_sell"][on_clock].sum())
        for kind in ("any", "aggressive")
    }
    has_related = sample.x[on_clock, NAMES.index("related_in_use")].sum() >= LEAST_WINDOWS * overlap
    return {
        "horizon_ns": horizon,
        "rows": {"on_the_clock": len(on_clock), "after_ticks": len(rows) - len(on_clock)},
        "rates": {kind: _rounded((count + 0.5) / (2 * len(on_clock) + 1)) for kind, count in counts.items()},
        "model": _fit_parts(sample, outcomes, rows, OWN_NAMES, overlap),
        **({"related": _fit_parts(sample, outcomes, rows, NAMES, overlap)} if has_related else {}),
        # A few covariates cannot tell the two kinds of instant apart: rows after ticks would spoil the score.
        "baselines": {
            baseline: _fit_parts(sample, outcomes, on_clock, names, overlap)
            for baseline, names in BASELINES.items()
        },
    }


def _fit_parts(
    sample: Sample, outcomes: np.ndarray, rows: np.ndarray, names: tuple[str, ...], overlap: float
) -> dict[str, Any]:
    """Each instant counts twice: as it is, for buys and the ask, and mirrored, for sells and the bid."""

    def both_sides(buy: np.ndarray, sell: np.ndarray) -> np.ndarray:
        return np.stack((buy, sell), axis=-1).ravel()

    def design(kept: np.ndarray | slice) -> Standardised:
        return Standardised(_columns(sample.x, twice[kept], mirrored[kept], names), intercept=True)

    outcomes, twice, mirrored = outcomes[rows], rows.repeat(2), np.tile([False, True], len(rows))
    comes = both_sides(outcomes["any_buy"], outcomes["any_sell"])
    aggressive = both_sides(outcomes["aggressive_buy"], outcomes["aggressive_sell"])[comes]
    moves, moved = both_sides(outcomes["ask_move_bp"], -outcomes["bid_move_bp"]), outcomes["mid_move"] != 0
    nothing, least = Regression(np.zeros(len(names)), None), LEAST_OUTCOMES * overlap
    parts = {"any": _constant(comes, names), "aggressive": _constant(aggressive, names)}
    parts |= {"up": nothing, "ask_move_bp": nothing}
    if _has_both(aggressive, least):
        parts["aggressive"] = design(comes).logit(aggressive, overlap)
    if moved.sum() >= 2 * least and covariates_of("up", names):
        parts["up"] = _fit_up(sample.x, rows[moved], outcomes["mid_move"][moved] > 0, names, overlap)
    every = design(slice(None))
    if _has_both(comes, least):
        parts["any"] = every.logit(comes, overlap, [_PRIORS.get(name, Prior()) for name in names])
    if np.count_nonzero(moves) >= 2 * least:
        priors = [_DIRECTION_PRIORS.get(name, Prior()) for name in names]
        parts["ask_move_bp"] = every.least_squares(moves, overlap, priors)
    return {
        part: {
            "coefficients": {
                name: _rounded(values[names.index(name)]) for name in covariates_of(part, names)
            },
            "ridge": ridge and _rounded(ridge),
        }
        for part, (values, ridge) in parts.items()
    }


def _fit_up(
    x: np.ndarray, rows: np.ndarray, rose: np.ndarray, names: tuple[str, ...], overlap: float
) -> Regression:
    """Mirroring must negate the score, so only each covariate's lead over its mirror image counts."""
    places, coefficients = np.array([NAMES.index(name) for name in names]), np.zeros(len(NAMES))
    used = places[(SIGNS[places] < 0) | (MIRROR[places] > places)]
    as_it_is, mirrored = (
        _columns(x, rows, np.full(len(rows), k), [NAMES[j] for j in used]) for k in (False, True)
    )
    design = Standardised((as_it_is - mirrored) / np.float32(2), intercept=False)
    weights, ridge = design.logit(rose, overlap, [_DIRECTION_PRIORS.get(NAMES[j], Prior()) for j in used])
    coefficients[used] = weights / 2
    return Regression((coefficients - coefficients[MIRROR] * SIGNS)[places], ridge)


def _damped_from(model: np.ndarray, x: np.ndarray) -> float:
    chances = np.empty((len(x), 2))
    _fill_aggressive_chances(model, x, chances)
    return float(np.quantile(chances, 1 - DAMPED_SHARE))


@plain_kernel
def _fill_aggressive_chances(models: np.ndarray, x: np.ndarray, chances: np.ndarray) -> None:
    for row in range(len(x)):
        chances[row, 0], chances[row, 1] = forecast_of(models[0], x[row])[2:4]


def _has_both(outcomes: np.ndarray, least: float) -> bool:
    return least <= outcomes.sum() <= len(outcomes) - least


def _constant(outcomes: np.ndarray, names: tuple[str, ...]) -> Regression:
    odds = (outcomes.sum() + 0.5) / ((~outcomes).sum() + 0.5)
    return Regression(np.log(odds) * (np.arange(len(names)) == 0), None)


def _rounded(number: float) -> float:
    return float(f"{number:.{DIGITS}g}")


def _columns(x: np.ndarray, rows: np.ndarray, mirrored: np.ndarray, names: Sequence[str]) -> np.ndarray:
    places, columns = [NAMES.index(name) for name in names], np.empty((len(names), len(rows)), np.float32)
    signs = np.stack((np.ones(len(names)), SIGNS[places])).astype(np.float32)
    _fill_columns(x, rows, mirrored, np.stack((places, MIRROR[places])), signs, columns)
    return columns


@plain_kernel
def _fill_columns(
    x: np.ndarray,
    rows: np.ndarray,
    mirrored: np.ndarray,
    places: np.ndarray,
    signs: np.ndarray,
    out: np.ndarray,
) -> None:
    """A few rows at a time, so that both the reading and the writing stay in the processor's cache."""
    for first in range(0, len(rows), 128):
        for k in range(len(out)):
            for i in range(first, min(first + 128, len(rows))):
                out[k, i] = x[rows[i], places[int(mirrored[i]), k]] * signs[int(mirrored[i]), k]
