"""The quasi-maximum likelihood estimator of a ratio model.

Events of class k arrive with intensity lambda_0(t) exp(theta_k . x(t)), with theta_0 = 0. The baseline
cancels in the ratios r_k = exp(theta_k . x) / sum_l exp(theta_l . x), and the estimator maximises

    H(theta) = sum over events of log r_(class of the event)

over a bounded box.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio_design import Design, independent_columns, make_design
from tickratio.engine.estimators.ratio_fit import RatioFit
from tickratio.engine.estimators.ratio_newton import (
    DEFAULT_BOUND,
    Point,
    Problem,
    first_point,
    is_separated,
    maximise,
)

__all__ = ["RatioFit", "describe_fit", "fit_ratio"]


def fit_ratio(
    x: Any,
    classes: Any,
    *,
    class_count: int | None = None,
    bound: Any = None,
    ridge: Any = 0.0,
    names: Sequence[str] | None = None,
) -> RatioFit:
    """Fit the ratios of `classes` (0, 1, ...; 0 is the reference) on `x`, which has its own intercept column.

    `bound` keeps each coefficient in [-bound, bound]. By default the box follows the units of the data:
    10,000 per standard deviation of a covariate. `ridge` subtracts ridge / 2 * coefficient^2 from H, for
    the intercept too. Both are one number, or one for each covariate. Degenerate data give finite
    estimates and `warnings`.

    >>> x = [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1], [1, 1]]
    >>> fit = fit_ratio(x, [0, 0, 1, 0, 1, 1])
    >>> fit.coefficients.round(3).tolist()
    [[-0.693], [1.386]]
    >>> fit.probabilities([[1, 1]]).round(3).tolist()
    [[0.333, 0.667]]
    """
    # Centring would tilt a box that is given in the units of x.
    design = make_design(x, classes, class_count, names, centred=bound is None)
    penalties = _per_covariate("ridge", ridge, design.width)
    limit = np.full(design.width, DEFAULT_BOUND)
    if bound is not None:
        bound = _per_covariate("bound", bound, design.width)
        limit = bound * design.scale
        if not limit.all():
            raise InputError("bound must be above 0: leave a covariate out of x to fix it at 0.")
    problem, start = _pose(design, penalties, limit)
    point, converged = maximise(problem, start)
    fit = describe_fit(
        design, problem, start, point, converged, penalties if np.ndim(ridge) else float(ridge)
    )
    if bound is not None:
        # The change of units can leave a coefficient one rounding error outside.
        np.clip(fit.coefficients, -bound[:, None], bound[:, None], out=fit.coefficients)
    return fit


def _per_covariate(name: str, given: Any, width: int) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=np.float64), width).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of the {width} columns of x.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must be finite and not negative; got {given!r}.")
    return values


def _for_each_class(matrix: np.ndarray, others: int) -> np.ndarray:
    return matrix if others == 1 else np.kron(np.eye(others), matrix)


def _pose(design: Design, penalties: np.ndarray, limit: np.ndarray) -> tuple[Problem, Point]:
    """The problem in standardised units, without its redundant covariates, and the point to start from."""
    penalty = design.to_original.T * penalties @ design.to_original
    start = first_point(design, np.tile(limit, design.others))
    limit = limit * independent_columns(start.information[: design.width, : design.width] + penalty)
    problem = Problem(
        design.columns, design.classes, _for_each_class(penalty, design.others), np.tile(limit, design.others)
    )
    if start.theta[problem.limit == 0].any():
        start = first_point(design, problem.limit)
    return problem, start


def _covariance_root(problem: Problem, point: Point) -> np.ndarray:
    """R such that R' R inverts the penalised information. A flat direction's error is the default bound."""
    kept = problem.limit > 0
    curvature = (point.information + problem.penalty) * np.outer(kept, kept)
    with suppress(np.linalg.LinAlgError):
        root = np.linalg.inv(np.linalg.cholesky(curvature))
        if np.abs(root).max() < DEFAULT_BOUND:
            return root
    strengths, directions = np.linalg.eigh(curvature)
    return (directions / np.sqrt(np.maximum(strengths, DEFAULT_BOUND**-2))).T


def _warnings(design: Design, problem: Problem, point: Point, converged: bool, separated: bool) -> list[str]:
    def listed(flags: np.ndarray) -> str:
        marked = flags.reshape(design.others, design.width).any(axis=0)
        return ", ".join(design.names[j] for j in np.flatnonzero(marked))

    if not len(design.classes):
        return ["There are no events, so every coefficient is 0."]
    warnings = [
        f"Class {k} never occurs, so its coefficients cannot be estimated."
        for k in np.flatnonzero(design.counts == 0)
    ]
    if separated and not warnings:
        warnings.append("The covariates separate the classes, so some coefficients are arbitrarily large.")
    if redundant := listed(problem.limit == 0):
        warnings.append(f"Constant or collinear covariates have their coefficients set to 0: {redundant}.")
    if bounded := listed((np.abs(point.theta) >= problem.limit * (1 - 1e-12)) & (problem.limit > 0)):
        warnings.append(f"Coefficients on the bound have unreliable standard errors: {bounded}.")
    if not converged and not separated:
        warnings.append("The search stopped before it reached the maximum.")
    return warnings


def describe_fit(
    design: Design, problem: Problem, start: Point, point: Point, converged: bool, ridge: float | np.ndarray
) -> RatioFit:
    """Put the estimate back into the units of x, with its errors and warnings."""
    separated = is_separated(problem, start, point)
    root = _covariance_root(problem, point)
    standard_covariance = root.T @ root
    # A dropped column is held at 0, so its uncertainty must not leak into the intercept's.
    kept = problem.limit[: design.width] > 0
    to_original = _for_each_class(
        np.where(kept, design.to_original, np.diag(1 / design.scale)), design.others
    )
    to_standard = _for_each_class(np.linalg.inv(design.to_original), design.others)
    covariance = to_original @ standard_covariance @ to_original.T

    theta, value = point.theta, point.value
    if converged and not separated:
        # The last step is too small to need another pass over the data, but doubles the estimate's digits.
        step, _ = problem.newton_step(point)
        theta, value = theta + step, value + point.gradient @ step - step @ point.information @ step / 2
    return RatioFit(
        coefficients=(to_original @ theta).reshape(design.others, design.width).T.copy(),
        standard_errors=np.sqrt(np.diag(covariance)).reshape(design.others, design.width).T.copy(),
        log_likelihood=float(value),
        degrees_of_freedom=len(theta) - float(np.sum(standard_covariance * problem.penalty)),
        information=to_standard.T @ point.information @ to_standard,
        covariance=covariance,
        converged=converged and not separated and len(design.classes) > 0,
        warnings=tuple(_warnings(design, problem, point, converged, separated)),
        names=design.names,
        events=len(design.classes),
        ridge=ridge,
    )
