"""Logits and least squares with a ridge, for rows in order of time whose windows overlap.

Neighbouring rows share their outcomes, so a criterion that leaves out one row at a time would choose far too
small a ridge. Here whole periods are left out in turn, through the quadratic approximation of the likelihood.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tickratio.engine.estimators.ratio_newton import DEFAULT_BOUND, Problem, evaluate, maximise
from tickratio.engine.estimators.ratio_ridge import Evidence

PERIODS = 6
# For standardised covariates. They are multiplied by the number of rows that share an outcome.
RIDGES = np.array([1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0])
PILOT_RIDGE = 30.0
# A covariate that barely moved in the fitted data must not be magnified.
LEAST_SCALE = 0.5
UNCUT_SHARE = 0.99  # of the outcomes that are not 0
PILOT_TOLERANCE, TOLERANCE = 10.0, 0.1  # in squared standard errors from the maximum


class Prior(NamedTuple):
    """What a coefficient is shrunk towards, and by what multiple of the ridge."""

    mean: float = 0.0
    strength: float = 1.0


class Regression(NamedTuple):
    coefficients: np.ndarray
    ridge: float | None  # None if there were too few outcomes for any slope


class Standardised:
    """Takes over `columns`, which is in single precision and shaped (covariates, rows).

    With an intercept, that is the first covariate, and the others are centred.
    """

    def __init__(self, columns: np.ndarray, intercept: bool) -> None:
        self.columns, self.slopes = columns, np.arange(len(columns)) >= intercept
        self.means = columns.mean(axis=1) * self.slopes * intercept
        columns -= self.means[:, None]
        deviations = np.sqrt(np.einsum("ij,ij->i", columns, columns) / columns.shape[1])
        self.scales = np.maximum(deviations, LEAST_SCALE)
        columns /= self.scales[:, None]
        self.periods = [
            slice(*ends) for ends in pairwise(np.arange(PERIODS + 1) * columns.shape[1] // PERIODS)
        ]

    def logit(self, outcomes: np.ndarray, overlap: float, priors: Sequence[Prior] = ()) -> Regression:
        """With an intercept, the outcomes must be of both kinds. `priors` has one for each covariate."""
        classes, limit = outcomes.astype(np.int64), np.full(len(self.columns), DEFAULT_BOUND)

        def problem(ridge: float) -> Problem:
            penalty, pull = self._penalty(ridge, priors)
            return Problem(self.columns, classes, penalty, limit, pull)

        start = np.log((classes.sum() + 0.5) / ((~outcomes).sum() + 0.5)) * ~self.slopes
        point, _ = maximise(
            problem(PILOT_RIDGE * overlap), evaluate(self.columns, classes, start), PILOT_TOLERANCE
        )
        parts = (evaluate(self.columns[:, rows].copy(), classes[rows], point.theta) for rows in self.periods)
        ridge = self._best_ridge([Evidence.near(part) for part in parts], overlap, priors)
        return self._unscaled(maximise(problem(ridge), point, TOLERANCE)[0].theta, ridge)

    def least_squares(self, outcomes: np.ndarray, overlap: float, priors: Sequence[Prior] = ()) -> Regression:
        """The largest outcomes are cut, so that a few wrong quotes cannot decide the fit."""
        largest = np.quantile(np.abs(outcomes[outcomes != 0]), UNCUT_SHARE)
        outcomes, parts = outcomes.clip(-largest, largest), []
        for rows in self.periods:
            columns = self.columns[:, rows].astype(np.float64)
            parts.append(Evidence(columns @ columns.T, columns @ outcomes[rows]))
        ridge = self._best_ridge(parts, 4 * overlap, priors)  # a row of a logit weighs at most a quarter
        whole = reduce(Evidence.plus, parts, self._penalty(ridge, priors))
        return self._unscaled(np.linalg.solve(*whole), ridge)

    def _penalty(self, ridge: float, priors: Sequence[Prior] = ()) -> Evidence:
        means, strengths = np.array(priors or [Prior()]).T
        # The intercept's is slight. It matters only if all the outcomes of one kind are in one period.
        curvatures = np.where(self.slopes, ridge * strengths, 1e-3)
        return Evidence(np.diag(curvatures), curvatures * means * self.scales)

    def _best_ridge(self, parts: list[Evidence], overlap: float, priors: Sequence[Prior] = ()) -> float:
        gains = np.zeros(len(RIDGES))
        for k, ridge in enumerate(RIDGES * overlap):
            whole = reduce(Evidence.plus, parts, self._penalty(ridge, priors))
            for part in parts:
                theta = np.linalg.solve(*whole.plus(part, -1.0))
                gains[k] += theta @ (part.pull - part.information @ theta / 2)
        return float(RIDGES[gains.argmax()] * overlap)

    def _unscaled(self, theta: np.ndarray, ridge: float) -> Regression:
        coefficients = theta / self.scales
        coefficients[0] -= coefficients @ self.means
        return Regression(coefficients, ridge)
