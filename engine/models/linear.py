"""The built-in models, ready to run. Each is a few linear scores of the covariates, and a link.

The marked ratio model, with X the side's covariates and Y those of each side's mark:

    P(buy) = 1 / (1 + exp(-theta . X))        P(aggressive | side i) = 1 / (1 + exp(-rho_i . Y_i))
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.covariates.paper import EXCITATIONS
from tickratio.engine.covariates.table import COLUMNS
from tickratio.engine.records import joined, record

PROBABILITIES = ("p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell")
MARKED, UNMARKED, INTENSITIES, LAST_ORDER = range(4)  # the links

# A covariate's weight in each score. A model's terms are in a row, and the first gives their `count`.
# So many are for the book `alone`. Any further ones take their place while a related book is in use.
TERM = record(column="u8", weights=("f8", 4), count="i2", alone="i2", link="i4")
_RELATED_IN_USE = COLUMNS["related_in_use"]


class Linear(NamedTuple):
    link: int
    scores: Sequence[tuple[Sequence[str], Any]]  # for each: the covariates, and their coefficients
    related: "Linear | None" = None

    def terms(self, column_of: Callable[[str], int]) -> np.ndarray:
        names = list(dict.fromkeys(chain.from_iterable(names for names, _ in self.scores)))
        terms, rows = np.zeros(len(names), TERM), {name: row for row, name in enumerate(names)}
        terms["column"], terms["link"] = list(map(column_of, names)), self.link
        for score, (own, coefficients) in enumerate(self.scores):
            terms["weights"][[rows[name] for name in own], score] = finite(coefficients).reshape(len(own))
        if self.related:
            terms = joined([terms, self.related.terms(column_of)])
        terms["count"], terms["alone"] = len(terms), len(names)
        return terms


def marked(fitted: dict[str, Any]) -> Linear:
    scores = [(fitted[r]["covariates"], fitted[r]["coefficients"]) for r in ("side", "buy", "sell")]
    return Linear(MARKED, scores, marked(fitted["related"]) if "related" in fitted else None)


def unmarked(fitted: dict[str, Any]) -> Linear:
    """One ratio over the four classes: P(class k) is proportional to exp(theta_k . X), with theta_0 = 0."""
    ratio = fitted["classes"]
    return Linear(
        UNMARKED, [(ratio["covariates"], theta) for theta in finite(ratio["coefficients"]).reshape(-1, 3).T]
    )


def four_hawkes(fitted: dict[str, Any]) -> Linear:
    """lambda_i(t) = mu_i + sum over j of alpha_ij R_ij(t); a class's probability is its share of all."""
    mu, alpha = finite(fitted["mu"]).reshape(4), finite(fitted["alpha"]).reshape(4, 4)
    if mu.min() <= 0 or alpha.min() < 0 or finite(fitted["beta"]).min() <= 0:
        raise ValueError("a Hawkes parameter is out of range")
    return Linear(
        INTENSITIES, [(("Z0", *EXCITATIONS[4 * i : 4 * i + 4]), (mu[i], *alpha[i])) for i in range(4)]
    )


# By the `kind` in a fit's file.
LOADERS: dict[str, Callable[[dict[str, Any]], Linear]] = {
    "marked": marked,
    "ratio": unmarked,
    "hawkes": four_hawkes,
}

# Repeats the previous order with certainty, and is undecided before the session's first.
REPEAT = Linear(LAST_ORDER, [(["Z2"], [1.0]), (["last_aggressive"], [1.0])])


def finite(numbers: Any) -> np.ndarray:
    array = np.array(numbers, np.float64)
    if not np.isfinite(array).all():
        raise ValueError("a parameter is missing or not finite")
    return array


@small_kernel
def _logistic(score: float) -> float:
    return 1 / (1 + math.exp(-score))


@small_kernel
def probabilities_of(terms: np.ndarray, first: int, x: np.ndarray, row: int) -> tuple[float, float, float]:
    """PROBABILITIES, by the model whose terms start at `first`."""
    a = b = c = d = 0.0
    start, end = first, first + terms[first].alone
    if terms[first].alone < terms[first].count and x[row, _RELATED_IN_USE]:
        start, end = end, first + terms[first].count
    for k in range(start, end):
        weights, value = terms[np.uint64(k)].weights, x[row, terms[np.uint64(k)].column]
        a, b = a + weights[0] * value, b + weights[1] * value
        c, d = c + weights[2] * value, d + weights[3] * value
    link = terms[first].link
    if link == MARKED:
        return _logistic(a), _logistic(b), _logistic(c)
    if link == UNMARKED:
        return _logistic(np.logaddexp(b, c) - np.logaddexp(0.0, a)), _logistic(c - b), _logistic(a)
    if link == INTENSITIES:
        return (c + d) / (a + b + c + d), d / (c + d), b / (a + b)
    return (a + 1) / 2, b if a else 0.5, b if a else 0.5


@plain_kernel
def evaluate(terms: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Every model on the first rows of `x`. `out` is shaped (rows, models, PROBABILITIES)."""
    for row in range(len(out)):
        first = 0
        for model in range(out.shape[1]):
            out[row, model, 0], out[row, model, 1], out[row, model, 2] = probabilities_of(
                terms, first, x, row
            )
            first += terms[first].count
