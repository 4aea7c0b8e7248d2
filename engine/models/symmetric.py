"""Fits a marked ratio model in which buyers and sellers behave alike.

Swapping bid for ask and buy for sell must swap the side's odds and the two aggressiveness ratios. So the
side ratio needs only differences between the two sides, and one ratio, fitted on every order as seen from
the buyer's side, serves both marks. That halves the coefficients and doubles the data for each.
The result is an ordinary marked ratio model: three sets of coefficients on named covariates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.covariates.register import FREE, ODD, PAIRED, SYMMETRY
from tickratio.engine.estimators.ratio import RatioFit, fit_ratio_ridged

# The built-in covariates are all of order 1. One that barely moved in the fitted data must not be
# magnified, or its first ordinary value would give a near-certain forecast.
LEAST_SCALE = 0.05

_OPPOSITES = {"bid": "ask", "sell": "buy", "Z4": "Z6", "Z5": "Z7", "Z8": "Z9"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


def fit_symmetric(x: np.ndarray, names: Sequence[str], classes: np.ndarray) -> dict[str, dict[str, Any]]:
    """The `side`, `sell` and `buy` ratios. `x` is shaped (orders, names), and Z0 comes first."""
    identity, mirror = np.eye(len(names)), _mirror(names)
    free = np.array([SYMMETRY.get(name, FREE) == FREE for name in names])
    rows, bought = np.ascontiguousarray(x.T), classes >= 2

    def fit(if_bought: np.ndarray, if_sold: np.ndarray, outcome: np.ndarray) -> tuple[RatioFit, np.ndarray]:
        least_scale = np.where((if_bought + if_sold)[free].any(axis=0), 0, LEAST_SCALE)
        bases = np.ascontiguousarray(if_bought), np.ascontiguousarray(if_sold)
        return _fit_standardised(_combined(rows, bought, *bases), least_scale, outcome)

    # Each basis maps the free coefficients to those of the named covariates.
    differences = (identity - mirror).diagonal().astype(bool) & ~np.triu(mirror, 1).any(axis=0)
    side_basis = np.hstack((identity[:, :1], np.sign(identity - mirror)[:, differences], identity[:, free]))
    buy_basis = np.hstack((identity, np.zeros_like(identity[:, free])))
    sell_basis = np.hstack((mirror * ~free, identity[:, free]))
    side, mark = fit(side_basis, side_basis, bought), fit(buy_basis, sell_basis, classes % 2)
    return {
        "side": _named(names, side_basis, *side),
        "sell": _named(names, sell_basis, *mark),
        "buy": _named(names, buy_basis, *mark),
    }


def _mirror(names: Sequence[str]) -> np.ndarray:
    """The matrix that turns the covariates into those of the mirrored market."""
    mirror = np.zeros((len(names), len(names)))
    for j, name in enumerate(names):
        symmetry = SYMMETRY.get(name, FREE)
        head, joint, tail = name.partition("_")
        partner = names.index(_OPPOSITES[head] + joint + tail) if symmetry == PAIRED else j
        mirror[j, partner] = -1 if symmetry == ODD else 1
    return mirror


@kernel
def _combined(x: np.ndarray, bought: np.ndarray, if_bought: np.ndarray, if_sold: np.ndarray) -> np.ndarray:
    """Each order's covariates in the basis of its side. The bases are nearly all zeros."""
    rows = np.zeros((if_bought.shape[1], len(bought)))
    for row in range(len(rows)):
        for j in range(len(x)):
            buy, sell = if_bought[j, row], if_sold[j, row]
            if buy or sell:
                for i in range(len(bought)):
                    rows[row, i] += (buy if bought[i] else sell) * x[j, i]
    return rows


def _fit_standardised(
    rows: np.ndarray, least_scale: np.ndarray, outcome: np.ndarray
) -> tuple[RatioFit, np.ndarray]:
    """A ridged fit on standardised covariates, and the matrix that undoes the standardising."""
    mean = rows.mean(axis=1)
    mean[0] = 0
    rows -= mean[:, None]
    scale = np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])
    varies = scale > 1e-6 * np.abs(mean)
    inverse = varies / np.where(varies, np.maximum(scale, least_scale), 1)
    rows *= inverse[:, None]
    undo = np.diag(inverse)
    undo[0] -= mean * inverse
    return fit_ratio_ridged(rows.T, outcome.astype(np.int64), np.arange(len(rows)) > 0, class_count=2), undo


def _named(names: Sequence[str], basis: np.ndarray, fit: RatioFit, undo: np.ndarray) -> dict[str, Any]:
    to_named = basis @ undo
    used = np.flatnonzero(basis.any(axis=1))
    variances = np.einsum("ij,ij->i", to_named @ fit.covariance, to_named)
    return describe_ratio(fit) | {
        "covariates": [names[j] for j in used.tolist()],
        "coefficients": (to_named @ fit.coefficients[:, 0])[used].tolist(),
        "standard_errors": np.sqrt(np.maximum(variances, 0))[used].tolist(),
        "ridge": float(fit.ridge),
    }


def describe_ratio(fit: RatioFit) -> dict[str, Any]:
    """A ratio as it stands in a fit's file. With two classes, there is one number for each covariate."""
    column = 0 if fit.coefficients.shape[1] == 1 else slice(None)
    return {
        "covariates": list(fit.names),
        "coefficients": fit.coefficients[:, column].tolist(),
        "standard_errors": fit.standard_errors[:, column].tolist(),
        "orders": fit.events,
        "log_likelihood": float(fit.log_likelihood),
        "qaic": float(fit.qaic),
        "converged": bool(fit.converged),
        "warnings": list(fit.warnings),
    }
