"""A ratio of two classes with a ridge, which may borrow from other data. The data choose how much of each.

    maximise  H(theta) - ridge |slopes - prior|^2 / 2 + weight Q(slopes)

Q is the other data's H, to second order. The prior is 0 unless one is given. The ridge, the weight and the
share of the prior that is believed minimise the QAIC with effective degrees of freedom,
-2 H + 2 trace((information + penalty)^-1 information), which approximates leaving one event out.
One pilot fit serves every candidate, through the quadratic approximation of H.
"""

from typing import NamedTuple

import numpy as np

from tickratio.engine.estimators.ratio import describe_fit
from tickratio.engine.estimators.ratio_design import Design
from tickratio.engine.estimators.ratio_fit import RatioFit
from tickratio.engine.estimators.ratio_newton import (
    DEFAULT_BOUND,
    Point,
    Problem,
    climb,
    evaluate,
    first_point,
    maximise,
)

# For standardised covariates: priors with deviations from 1 down to 0.01.
RIDGES = np.array([1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, 10000.0])
PILOT_RIDGE = 10.0
# What an event of the other data counts for, beside one's own.
WEIGHTS = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
PRIOR_SHARES = (1.0, 0.5)
# Orders come in bursts, so a few hundred say less than the QAIC takes, and it would leave a prior early.
LEAST_RIDGE_WITH_PRIOR = 100.0
# In squared standard errors from the maximum. The pilot only has to rank the candidates.
PILOT_TOLERANCE = 10.0
TOLERANCE = 1e-2  # and a last Newton step squares what remains
LEAST_FOR_A_GUESS = 100  # events of each class. With fewer, a guess may lie where H is flat


class Evidence(NamedTuple):
    """What some data say of some coefficients b: H is a constant + pull . b - b' information b / 2."""

    information: np.ndarray
    pull: np.ndarray

    @classmethod
    def near(cls, point: Point) -> "Evidence":
        return cls(point.information, point.gradient + point.information @ point.theta)

    def plus(self, other: "Evidence", weight: float = 1.0) -> "Evidence":
        return Evidence(self.information + weight * other.information, self.pull + weight * other.pull)

    def of(self, wanted: np.ndarray) -> "Evidence":
        """On the coefficients marked `wanted`, whatever the others are."""
        across = self.information[wanted][:, ~wanted]
        adjust = across @ np.linalg.pinv(self.information[~wanted][:, ~wanted], 1e-6, hermitian=True)
        return Evidence(
            self.information[wanted][:, wanted] - adjust @ across.T,
            self.pull[wanted] - adjust @ self.pull[~wanted],
        )

    def widened(self, width: int) -> "Evidence":
        """With further coefficients at the end, of which it says nothing."""
        more = 0, width - len(self.pull)
        return Evidence(np.pad(self.information, more), np.pad(self.pull, more))

    def through(self, matrix: np.ndarray) -> "Evidence":
        """On c, where b = matrix c."""
        return Evidence(matrix.T @ self.information @ matrix, matrix.T @ self.pull)


class Ridged(NamedTuple):
    fit: RatioFit
    weight: float  # of the other data
    end: Point  # with H of these data alone


def fit_ridged(
    columns: np.ndarray,
    classes: np.ndarray,
    others: Evidence | None = None,
    guess: Point | None = None,
    prior: np.ndarray | None = None,
) -> Ridged:
    """`columns` is shaped (covariates, events): ones, then standardised covariates. `classes` are 0 or 1.

    `others` and `prior` must say nothing of the intercept. The ridge rules out collinearity, so the columns
    may be in single precision, which halves the time. `guess` is the end of a fit on much the same data.

    >>> random = np.random.default_rng(0)
    >>> columns = np.vstack([np.ones(500), random.normal(size=(20, 500))])
    >>> fit_ridged(columns, random.integers(2, size=500)).fit.ridge >= 300  # only noise
    True
    """
    width = len(columns)
    identity, limit = np.eye(width), np.full(width, DEFAULT_BOUND)
    counts, names = np.bincount(classes, minlength=2), tuple(f"x{j}" for j in range(width))
    design = Design(columns, classes, counts, names, np.ones(width), 0, identity)
    slopes = identity * (np.arange(width) > 0)
    pilot = Problem(
        columns, classes, PILOT_RIDGE * slopes, limit, 0.0 if prior is None else PILOT_RIDGE * prior
    )
    if guess and len(guess.theta) == width and counts.min() >= LEAST_FOR_A_GUESS:
        start = evaluate(columns, classes, guess.theta, information=False)._replace(
            information=guess.information
        )
        point = climb(pilot, start, PILOT_TOLERANCE)
    else:
        start = first_point(design, limit)
        point, _ = maximise(pilot, start, PILOT_TOLERANCE)

    ridge, weight, share = _choose(Evidence.near(point), others, prior)
    penalty = Evidence(ridge * slopes, np.zeros(width) if prior is None else ridge * share * prior)
    if others and weight:
        penalty = penalty.plus(others, weight)
    problem = Problem(columns, classes, penalty.information, limit, penalty.pull)
    # The ridge leaves one way for H to have no maximum, a missing class. Only the full tolerance shows it.
    point, converged = maximise(problem, point, TOLERANCE) if counts.all() else maximise(problem, point)
    return Ridged(describe_fit(design, problem, start, point, converged, ridge), weight, point)


def _choose(own: Evidence, others: Evidence | None, prior: np.ndarray | None) -> tuple[float, float, float]:
    """The ridge, the weight, and the share of the prior."""
    slopes = np.arange(len(own.pull)) > 0
    ridges, shares, centres = RIDGES, np.zeros(1), np.zeros((1, slopes.sum()))
    if prior is not None:
        ridges, shares = RIDGES[RIDGES >= LEAST_RIDGE_WITH_PRIOR], np.array(PRIOR_SHARES)
        centres = np.outer(shares, prior[slopes])
    own, qaics = own.of(slopes), []
    for weight in WEIGHTS if others else WEIGHTS[:1]:
        both = own.plus(others.of(slopes), weight) if others else own
        strengths, directions = np.linalg.eigh(both.information)
        information, pull = own.through(directions)
        curvatures = np.maximum(strengths, 0) + ridges[:, None]
        theta = (both.pull + ridges[:, None] * centres[:, None]) @ directions / curvatures
        freedom = information.diagonal() / curvatures
        qaics.append((theta @ information * theta - 2 * pull * theta + 2 * freedom).sum(axis=-1))
    by_weight, by_share, by_ridge = np.unravel_index(np.argmin(qaics), np.shape(qaics))
    return float(ridges[by_ridge]), WEIGHTS[by_weight], float(shares[by_share])
