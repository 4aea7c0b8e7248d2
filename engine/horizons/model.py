"""The model of one horizon, ready to run: the paper's two steps, with the rate of orders put back.

With x the covariates, and m(x) those of the mirrored market:

    P(a buy comes) = logistic(any . x)            P(one is aggressive | that) = logistic(aggressive . x)
    P(up | the mid price moves) = logistic(up . x)              E(the ask's move) = ask_move_bp . x

Sells and the bid follow from m(x). Above `damped_from`, the chance of an aggressive order is damped.
The baselines are the same model on fewer covariates, without the damping.
While a related book is in use, a second set of coefficients takes over, which has its covariates too.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.horizons.covariates import (
    HORIZON_COVARIATES,
    HORIZON_SCALES,
    MIRROR,
    NAMES,
    OWN_NAMES,
    RATES,
    SIGNS,
)
from tickratio.engine.horizons.thresholds import Thresholds
from tickratio.engine.records import overlaid, record

CHANCES = ("p_any_buy", "p_any_sell", "p_aggressive_buy", "p_aggressive_sell", "p_up")
FIELDS = (*CHANCES, "ask_move_bp", "bid_move_bp")
# The covariates of each. Fits of format 3 lack the last, which is what a quant would write in an hour.
BASELINES = {
    "order-rate": ("constant", "order_rate_64s"),
    "imbalance": ("constant", "imbalance"),
    "plain-logit": (
        *("constant", "imbalance", "bid_log_queue", "ask_log_queue", "widening_64s", "return_250ms"),
        *("buy_log_age", "sell_log_age", "buy_active_64s", "sell_active_64s"),
    ),
}
_WIDTH, _OWN_WIDTH = len(NAMES), len(OWN_NAMES)
_RELATED_IN_USE = NAMES.index("related_in_use")
_PLACES = {name: place for place, name in enumerate(NAMES)}
_BASELINE_PLACES = tuple(sorted({_PLACES[name] for names in BASELINES.values() for name in names}))

# Weights are by covariate, then by the score behind each of FIELDS. The baselines' are only for the
# covariates that one of them has. `rates` are the fitted data's: of any order of a side, and of an
# aggressive one.
HORIZON_MODEL = record(
    horizon="i8",
    latency="i8",
    scales=HORIZON_SCALES,
    weights=("f8", (_OWN_WIDTH, len(FIELDS))),
    has_related="?",
    related_weights=("f8", (_WIDTH, len(FIELDS))),
    damped_from="f8",
    baselines=("f8", (len(BASELINES), len(_BASELINE_PLACES), len(FIELDS))),
    baseline_count="i8",
    rates=("f8", 2),
)

# Room for one instant's covariates: the same numbers by name, and as a row.
HORIZON_WORK = overlaid(named=HORIZON_COVARIATES, values=("f8", _WIDTH))


class HorizonFit:
    """The models of a fit's horizons. Raises KeyError, TypeError or ValueError if the document is damaged."""

    def __init__(self, document: dict[str, Any], scales: Scales) -> None:
        self.latency = _duration(document["latency_ns"], 0)
        self.scales = packed_scales(scales, document["usual"])
        self.horizons = tuple(_duration(each["horizon_ns"], 1) for each in document["horizons"])
        if not self.horizons or len(set(self.horizons)) < len(self.horizons):
            raise ValueError("its horizons are missing or repeated")
        self.models = {
            horizon: packed_model(each, self.latency, self.scales)
            for horizon, each in zip(self.horizons, document["horizons"], strict=True)
        }
        self.thresholds = {
            horizon: Thresholds.from_json(each["timing"])
            for horizon, each in zip(self.horizons, document["horizons"], strict=True)
        }


def packed_scales(scales: Scales, usual: dict[str, float]) -> np.ndarray:
    """As one HORIZON_SCALES record."""
    rates = _numbers([usual[name] for name in RATES])
    if min(rates) <= 0:
        raise ValueError("a usual rate of orders is not positive")
    return np.array([(scales.median_spread, scales.lot, math.log(scales.lot), *rates)], HORIZON_SCALES)


def packed_model(fitted: dict[str, Any], latency: int, scales: np.ndarray) -> np.ndarray:
    """As one HORIZON_MODEL record."""
    model = np.zeros(1, HORIZON_MODEL)
    model["horizon"], model["latency"], model["scales"] = fitted["horizon_ns"], latency, scales
    model["weights"] = _weights(fitted["model"], OWN_NAMES)[:_OWN_WIDTH]
    if "related" in fitted:
        model["has_related"], model["related_weights"] = True, _weights(fitted["related"], NAMES)
    model["damped_from"] = damped_from = _numbers([fitted.get("damped_from", 1.0)])[0]
    if not 0 < damped_from <= 1:
        raise ValueError("a horizon's `damped_from` is not a chance")
    model["baseline_count"] = count = len(BASELINES) - ("plain-logit" not in fitted["baselines"])
    for row, (baseline, names) in enumerate(list(BASELINES.items())[:count]):
        model["baselines"][0, row] = _weights(fitted["baselines"][baseline], names)[list(_BASELINE_PLACES)]
    model["rates"] = rates = _numbers([fitted["rates"][name] for name in ("any", "aggressive")])
    if not 0 < rates[1] <= rates[0] < 1:
        raise ValueError("a horizon's rates are out of range")
    return model


@cache
def covariates_of(part: str, names: tuple[str, ...]) -> list[str]:
    """Those of the names that a part has: `up` has no use for the even ones."""
    places = {name: NAMES.index(name) for name in names}
    return [name for name, k in places.items() if part != "up" or SIGNS[k] < 0 or MIRROR[k] != k]


def _weights(parts: dict[str, Any], names: tuple[str, ...]) -> np.ndarray:
    vectors = []
    for part in ("any", "aggressive", "up", "ask_move_bp"):
        coefficients, own = parts[part]["coefficients"], covariates_of(part, names)
        if not isinstance(coefficients, dict) or set(coefficients) != set(own):
            raise ValueError(f"the covariates of a horizon's `{part}` are not this release's")
        vector = np.zeros(_WIDTH)
        vector[[_PLACES[name] for name in coefficients]] = _numbers(list(coefficients.values()))
        vectors.append(vector)
    comes, aggressive, up, move = vectors
    if not np.array_equal(up, -_mirrored(up)):
        raise ValueError("a horizon's `up` does not treat buyers and sellers alike")
    return np.stack(
        (comes, _mirrored(comes), aggressive, _mirrored(aggressive), up, move, -_mirrored(move)), 1
    )


def _mirrored(coefficients: np.ndarray) -> np.ndarray:
    return coefficients[MIRROR] * SIGNS


def _numbers(values: list[Any]) -> list[float]:
    if not (set(map(type, values)) <= {int, float} and sum(map(abs, values)) < 1e12):
        raise ValueError("a horizon's parameter is missing or out of range")
    return list(map(float, values))


def _duration(value: Any, least: int) -> int:
    if type(value) is not int or not least <= value < 10**15:
        raise ValueError("a horizon or its latency is not a whole number of nanoseconds")
    return value


@small_kernel
def _logistic(score: float) -> float:
    return 1 / (1 + math.exp(-score))


@small_kernel
def _damped(chance: float, damped_from: float) -> float:
    """A logit adds up the signs of an aggressive order, but they overlap. So its extremes overshoot."""
    return math.sqrt(chance * damped_from) if chance > damped_from else chance


@small_kernel
def _linked(scores: tuple, damped_from: float) -> tuple:
    buy, sell = _logistic(scores[0]), _logistic(scores[1])
    aggressive_buy = _damped(buy * _logistic(scores[2]), damped_from)
    aggressive_sell = _damped(sell * _logistic(scores[3]), damped_from)
    return buy, sell, aggressive_buy, aggressive_sell, _logistic(scores[4]), scores[5], scores[6]


@small_kernel
def _plus(scores: tuple, weights: np.ndarray, value: float) -> tuple:
    return (
        scores[0] + weights[0] * value,
        scores[1] + weights[1] * value,
        scores[2] + weights[2] * value,
        scores[3] + weights[3] * value,
        scores[4] + weights[4] * value,
        scores[5] + weights[5] * value,
        scores[6] + weights[6] * value,
    )


@small_kernel
def forecast_of(model: Any, x: np.ndarray) -> tuple:
    """FIELDS, from a row of covariates."""
    scores = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    if model.has_related and x[_RELATED_IN_USE]:
        for k in range(_WIDTH):
            scores = _plus(scores, model.related_weights[k], x[k])
    else:
        for k in range(_OWN_WIDTH):
            scores = _plus(scores, model.weights[k], x[k])
    return _linked(scores, model.damped_from)


@small_kernel
def baseline_of(model: Any, baseline: int, x: np.ndarray) -> tuple:
    """FIELDS by one of BASELINES, from a row of covariates."""
    scores = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k, place in enumerate(_BASELINE_PLACES):
        scores = _plus(scores, model.baselines[baseline, k], x[place])
    return _linked(scores, 1.0)
