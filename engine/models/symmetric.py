"""Fits a marked ratio model in which buyers and sellers behave alike.

Swapping bid for ask and buy for sell must swap the side's odds and the two aggressiveness ratios. So the
side ratio needs only differences between the two sides, and one ratio, fitted on every order as seen from
the buyer's side, serves both marks. That halves the coefficients and doubles the data for each.
The result is an ordinary marked ratio model: three sets of coefficients on named covariates.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import kernel, vector_kernel
from tickratio.engine.covariates.register import FREE, ODD, PAIRED, SYMMETRY
from tickratio.engine.covariates.related import RELATED_NAMES
from tickratio.engine.estimators.ratio import RatioFit
from tickratio.engine.estimators.ratio_newton import Point
from tickratio.engine.estimators.ratio_ridge import Evidence, fit_ridged
from tickratio.engine.models.prior import Coefficients

# The built-in covariates are all of order 1. One that barely moved in the fitted data must not be
# magnified, or its first ordinary value would give a near-certain forecast.
LEAST_SCALE = 0.05
# The related books' covariates have no prior, and a few of them say much. They are allowed this much more.
RELATED_LEEWAY = 1.5
# Significant digits in a fit's file. A covariate that is fitted varies by a millionth of its level or more.
COEFFICIENT_DIGITS, ERROR_DIGITS = 9, 3
TILE = 120  # orders that are turned from rows into columns at once, within the processor's cache

_OPPOSITES = {"bid": "ask", "sell": "buy", "Z4": "Z6", "Z5": "Z7", "Z8": "Z9"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


class Symmetric(NamedTuple):
    ratios: dict[str, dict[str, Any]]  # `side`, `sell` and `buy`, as in a fit's file
    evidence: list[Evidence]  # of these orders, for other stocks: on the side, and on the mark
    ends: list[Point]  # of the two searches


class _Basis(NamedTuple):
    """Maps the coefficients that are fitted to those of the named covariates."""

    matrices: np.ndarray  # for a sell and for a buy, each shaped (names, coefficients)
    places: np.ndarray  # the rows of the two entries of each column that may not be 0,
    weights: np.ndarray  # and those entries: both shaped (2 sides, 2 entries, coefficients)
    shared: np.ndarray  # which coefficients mean the same for all stocks: not the intercept's or a plugin's

    @classmethod
    def of(cls, if_sold: np.ndarray, if_bought: np.ndarray, free: np.ndarray) -> "_Basis":
        matrices = np.stack((if_sold, if_bought))
        places = np.argsort(matrices == 0, axis=1, kind="stable")[:, :2]
        shared = ~matrices[:, free].any(axis=(0, 1)) & (np.arange(if_sold.shape[1]) > 0)
        return cls(matrices, places, np.take_along_axis(matrices, places, axis=1), shared)

    def coefficients_of(self, names: Sequence[str], named: dict[str, float]) -> np.ndarray:
        """Return the shared coefficients that give these named ones, for a buy."""
        values = np.array([named.get(name, 0.0) for name in names])
        return values[self.places[1, 0]] * self.weights[1, 0] * self.shared


def fit_symmetric(
    x: np.ndarray,
    names: Sequence[str],
    classes: np.ndarray,
    others: Sequence[Evidence] | None = None,
    places: np.ndarray | None = None,
    near: Symmetric | None = None,
    prior: Coefficients | None = None,
) -> Symmetric:
    """`x` has a row for each order, with the named covariates at `places` or else in order. Z0 is the first.

    With the evidence of `others`, the coefficients are shrunk towards theirs, and likewise towards a
    `prior`. A fit on much the same data, `near`, shortens the search.
    """
    places = np.arange(len(names)) if places is None else places
    sides, marks = np.divmod(classes.astype(np.int64), 2)
    ratios, evidence, ends = {}, [], []
    steps = zip(_bases(tuple(names)), (sides, marks), (("side",), ("sell", "buy")), strict=True)
    for step, (basis, outcome, titles) in enumerate(steps):
        leeway = np.where(basis.matrices[1][np.isin(names, RELATED_NAMES)].any(axis=0), RELATED_LEEWAY, 1.0)
        columns, undo, redo = _standardised(np.ascontiguousarray(x), places, sides, basis, leeway)
        borrowed = others[step].widened(basis.shared.sum()).through(undo[basis.shared]) if others else None
        centre = redo @ basis.coefficients_of(names, prior[titles[-1]]) if prior else None
        fit, weight, end = fit_ridged(columns, outcome, borrowed, near.ends[step] if near else None, centre)
        ends.append(end)
        del columns
        fitted = redo[:, basis.shared].any(axis=1) & (np.arange(len(redo)) > 0)
        evidence.append(Evidence.near(end).of(fitted).through(redo[fitted][:, basis.shared]))
        for title, matrix in zip(titles, basis.matrices, strict=False):
            ratios[title] = _named(names, matrix, fit, undo) | ({"pool_weight": weight} if others else {})
    return Symmetric(ratios, evidence, ends)


def mirrored(names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Places and signs such that `x[:, places] * signs` are the covariates of the mirrored market."""
    places = [names.index(name if _is_free(name, names) else _partner(name)) for name in names]
    return np.array(places), np.array([-1.0 if SYMMETRY.get(name) == ODD else 1.0 for name in names])


def _partner(name: str) -> str:
    head, joint, tail = name.partition("_")
    return _OPPOSITES.get(head, head) + joint + tail if SYMMETRY.get(name) == PAIRED else name


def _is_free(name: str, names: Sequence[str]) -> bool:
    """Whether its mirror image is unknown: a plugin's covariate, or one half of a pair."""
    return SYMMETRY.get(name, FREE) == FREE or _partner(name) not in names


@cache
def _bases(names: tuple[str, ...]) -> tuple[_Basis, _Basis]:
    """Of the side, and of the mark."""
    identity, (places, signs) = np.eye(len(names)), mirrored(names)
    mirror = identity[places] * signs[:, None]
    free = np.array([_is_free(name, names) for name in names])
    differences = (identity - mirror).diagonal().astype(bool) & ~np.triu(mirror, 1).any(axis=0)
    side = np.hstack((identity[:, :1], np.sign(identity - mirror)[:, differences], identity[:, free]))
    buy = np.hstack((identity, np.zeros_like(identity[:, free])))
    sell = np.hstack((mirror * ~free, identity[:, free]))
    return _Basis.of(side, side, free), _Basis.of(sell, buy, free)


def _standardised(
    x: np.ndarray, places: np.ndarray, sides: np.ndarray, basis: _Basis, leeway: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that vary; the matrix from their coefficients to the basis's; and that back, for slopes."""
    columns, first = _combined(x, sides, places[basis.places].astype(np.uint64), basis.weights)
    mean, scale = np.zeros(len(columns)), np.zeros(len(columns))
    scale[0], columns[0], kept = 1, 1, 1
    for j in range(1, len(columns)):
        centre, deviation = _moments(columns[j])
        if deviation > 1e-6 * abs(first[j] + centre):
            mean[j] = first[j] + centre
            scale[j] = max(deviation, LEAST_SCALE * basis.shared[j]) / leeway[j]
            np.subtract(columns[j], np.float32(centre), out=columns[kept])
            columns[kept] *= np.float32(1 / scale[j])
            kept += 1
    varies = scale > 0
    undo = np.eye(len(scale))[:, varies] / scale[varies]
    undo[0] -= mean[varies] / scale[varies]
    return columns[:kept], undo, np.diag(scale)[varies]


@kernel
def _combined(
    x: np.ndarray, sides: np.ndarray, places: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each order's covariates in the basis of its side, less the first order's; and the first order's.

    Single precision then loses nothing to a covariate's level.
    """
    width = places.shape[2]
    columns, first = np.empty((width, len(x)), np.float32), np.zeros(width)
    tile = np.empty((x.shape[1], TILE))
    for start in range(0, len(x), TILE):
        rows, bought = x[start : start + TILE], sides[start : start + TILE]
        for i in range(len(rows)):
            for place in range(x.shape[1]):
                tile[place, i] = rows[i, place]
        for j in range(width):
            a, b = tile[places[0, 0, j]], tile[places[0, 1, j]]
            c, d = tile[places[1, 0, j]], tile[places[1, 1, j]]
            on_a, on_b, on_c, on_d = weights[0, 0, j], weights[0, 1, j], weights[1, 0, j], weights[1, 1, j]
            if start == 0:
                first[j] = on_c * c[0] + on_d * d[0] if bought[0] else on_a * a[0] + on_b * b[0]
            column, level = columns[j, start : start + TILE], first[j]
            for i in range(len(rows)):
                if_sold, if_bought = on_a * a[i] + on_b * b[i], on_c * c[i] + on_d * d[i]
                column[i] = (if_bought if bought[i] else if_sold) - level
    return columns, first


@vector_kernel
def _moments(column: np.ndarray) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(len(column)):
        value = np.float64(column[i])
        total, squares = total + value, squares + value * value
    mean = total / len(column)
    return mean, np.sqrt(max(squares / len(column) - mean * mean, 0.0))


def _named(names: Sequence[str], basis: np.ndarray, fit: RatioFit, undo: np.ndarray) -> dict[str, Any]:
    to_named = basis @ undo
    used = np.flatnonzero(basis.any(axis=1))
    variances = np.einsum("ij,ij->i", to_named @ fit.covariance, to_named)
    return describe_ratio(fit) | {
        "covariates": [names[j] for j in used.tolist()],
        "coefficients": rounded((to_named @ fit.coefficients[:, 0])[used], COEFFICIENT_DIGITS),
        "standard_errors": rounded(np.sqrt(np.maximum(variances, 0))[used], ERROR_DIGITS),
        "ridge": float(fit.ridge),
    }


def rounded(numbers: np.ndarray, digits: int) -> list[Any]:
    """To so many significant digits."""
    flat = [float(f"{number:.{digits}g}") for number in numbers.ravel().tolist()]
    return list(np.reshape(flat, numbers.shape).tolist())


def describe_ratio(fit: RatioFit) -> dict[str, Any]:
    """A ratio as it stands in a fit's file. With two classes, there is one number for each covariate."""
    column = 0 if fit.coefficients.shape[1] == 1 else slice(None)
    return {
        "covariates": list(fit.names),
        "coefficients": fit.coefficients[:, column].tolist(),
        "standard_errors": rounded(fit.standard_errors[:, column], ERROR_DIGITS),
        "orders": fit.events,
        "log_likelihood": float(fit.log_likelihood),
        "qaic": float(fit.qaic),
        "converged": bool(fit.converged),
        "warnings": list(fit.warnings),
    }
