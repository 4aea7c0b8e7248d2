"""Fitted models. Each turns a `Context` into P(buy), P(aggressive | buy) and P(aggressive | sell).

The marked ratio model, with X the side's covariates and Y those of each side's mark:

    P(buy) = 1 / (1 + exp(-theta . X))        P(aggressive | side i) = 1 / (1 + exp(-rho_i . Y_i))
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from tickratio.engine.compiled import kernel, plain_kernel
from tickratio.engine.context import Context
from tickratio.engine.covariates import Family, family_of
from tickratio.engine.memory import Streams

PROBABILITIES = ("p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell")


class Model(Protocol):
    streams: list[Streams]  # the decayed sums that it needs beyond those of Z4 to Z9

    def probabilities(self, context: Context) -> np.ndarray:
        """Shaped (PROBABILITIES, instants). Predicting changes nothing."""


class _Scores:
    """Three linear scores on named covariates."""

    def __init__(self, *ratios: tuple[list[str], Any]) -> None:
        self.weights: dict[Family, np.ndarray] = {}
        for column, (names, coefficients) in enumerate(ratios):
            for name, coefficient in zip(names, _finite(coefficients), strict=True):
                members = family_of(name)
                if members not in self.weights:
                    self.weights[members] = np.zeros((len(members.names), 3))
                self.weights[members][members.names.index(name), column] = coefficient

    def __call__(self, context: Context) -> np.ndarray:
        scores = np.zeros((3, len(context)))
        for members, weights in self.weights.items():
            _add_scores(members.values(context), weights, scores)
        return scores


class MarkedRatio:
    def __init__(self, fitted: dict[str, Any]) -> None:
        self.streams: list[Streams] = []
        ratios = (fitted[name] for name in ("side", "buy", "sell"))
        self.scores = _Scores(*((ratio["covariates"], ratio["coefficients"]) for ratio in ratios))

    def probabilities(self, context: Context) -> np.ndarray:
        return _logistic(self.scores(context))


class UnmarkedRatio:
    """One ratio over the four classes: P(class k) is proportional to exp(theta_k . X), with theta_0 = 0."""

    def __init__(self, fitted: dict[str, Any]) -> None:
        self.streams: list[Streams] = []
        ratio = fitted["classes"]
        coefficients = _finite(ratio["coefficients"]).reshape(-1, 3)
        self.scores = _Scores(*((ratio["covariates"], column) for column in coefficients.T))

    def probabilities(self, context: Context) -> np.ndarray:
        sell_aggressive, buy_passive, buy_aggressive = self.scores(context)
        buy = np.logaddexp(buy_passive, buy_aggressive) - np.logaddexp(0, sell_aggressive)
        return _logistic(np.array([buy, buy_aggressive - buy_passive, sell_aggressive]))


class FourHawkes:
    """lambda_i(t) = mu_i + sum over j of alpha_ij R_ij(t); a class's probability is its share of all."""

    def __init__(self, fitted: dict[str, Any]) -> None:
        self.mu, self.alpha = _finite(fitted["mu"]).reshape(4), _finite(fitted["alpha"]).reshape(4, 4)
        self.streams = [Streams(np.tile(np.eye(4, dtype=bool), (4, 1)), _finite(fitted["beta"]).reshape(16))]
        if self.mu.min() <= 0 or self.alpha.min() < 0 or self.streams[0].beta.min() <= 0:
            raise ValueError("a Hawkes parameter is out of range")

    def probabilities(self, context: Context) -> np.ndarray:
        excitation = self.alpha[:, :, None] * context.decayed_sums(self.streams[0]).reshape(4, 4, -1)
        intensity = sum((excitation[:, j] for j in range(4)), self.mu[:, None])
        sells, buys = intensity[0] + intensity[1], intensity[2] + intensity[3]
        return np.array([buys / (buys + sells), intensity[3] / buys, intensity[1] / sells])


class LastOrder:
    """Repeats the previous order with certainty, and is undecided before the session's first."""

    def __init__(self, fitted: dict[str, Any]) -> None:
        self.streams: list[Streams] = []

    def probabilities(self, context: Context) -> np.ndarray:
        mark = np.where(context.last_sign == 0, 0.5, context.last_aggressive)
        return np.array([(context.last_sign + 1) / 2, mark, mark])


# By the `kind` in a fit's file.
KINDS: dict[str, Callable[[dict[str, Any]], Model]] = {
    "marked": MarkedRatio,
    "ratio": UnmarkedRatio,
    "hawkes": FourHawkes,
    "last-order": LastOrder,
}


def _finite(numbers: Any) -> np.ndarray:
    array = np.array(numbers, np.float64)
    if not np.isfinite(array).all():
        raise ValueError("a parameter is missing or not finite")
    return array


@plain_kernel
def _add_scores(values: np.ndarray, weights: np.ndarray, scores: np.ndarray) -> None:
    # Not a matrix product, whose rounding would depend on the size of the batch.
    for j in range(len(weights)):
        for k in range(3):
            weight = weights[j, k]
            if weight:
                for i in range(scores.shape[1]):
                    scores[k, i] += weight * values[j, i]


@kernel
def _logistic(scores: np.ndarray) -> np.ndarray:
    for k in range(3):
        for i in range(scores.shape[1]):
            scores[k, i] = 1 / (1 + math.exp(-scores[k, i]))
    return scores
