"""Choose the covariates of a ratio model by the quasi-Akaike criterion.

    QAIC(set) = -2 H(estimate) + 2 (1 + size of the set) (classes - 1)

Few sets need a fit. No set has a higher H than a set that contains it, and the curvature of H at the fit
of all the covariates limits how well any subset can do. Both put a floor under a set's QAIC, and a set
whose floor is above the best QAIC so far is passed over.
"""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.box_step import box_step
from tickratio.engine.estimators.ratio_design import Design, independent_columns, make_design
from tickratio.engine.estimators.ratio_newton import (
    DEFAULT_BOUND,
    Point,
    Problem,
    first_point,
    is_separated,
    maximise,
)

Covariates = tuple[int, ...]

TOLERANCE = 1e-8
# QAICs this close are equal but for rounding, as with two copies of one covariate.
TIE = 1e-6
MOST_COVARIATES = 16


@dataclass(frozen=True)
class Selection:
    best: Covariates
    """Column indexes in rising order, without the intercept's."""
    qaic: float
    fits: int
    """How many models had to be fitted."""
    table: dict[Covariates, float] = field(repr=False)
    """The QAIC of each candidate that was fitted, best first: of all of them if the search was exhaustive."""


def select_covariates(
    x: Any,
    classes: Any,
    candidates: Iterable[Sequence[int]] | None = None,
    *,
    exhaustive: bool = False,
    class_count: int | None = None,
) -> Selection:
    """The candidate with the lowest QAIC. Ties go to fewer covariates, then to lower column indexes.

    Column 0 of `x` is the intercept, and is in every model. A candidate lists the other columns of a
    model; the default is every non-empty set of them.

    >>> random = np.random.default_rng(1)
    >>> x = np.column_stack([np.ones(2000), random.normal(size=(2000, 3))])
    >>> select_covariates(x, x[:, 1] - x[:, 3] > random.logistic(size=2000)).best
    (1, 3)
    """
    design = make_design(x, classes, class_count)
    if len(design.classes) and design.intercept != 0:
        raise InputError("Column 0 of x must be the intercept: a column of ones.")
    sets = _checked_candidates(candidates, design.width)
    members = np.zeros((len(sets), design.width), bool)
    for row, covariates in zip(members, sets, strict=True):
        row[[0, *covariates]] = True
    charges = 2.0 * design.others * members.sum(axis=1)

    fitter = _SubsetFitter(design, np.logical_or.reduce(members))
    distances = fitter.distances(members)
    floors = charges - 2.0 * fitter.ceilings(distances)
    qaics, lowest = np.full(len(sets), np.inf), np.inf
    # The likely winner makes the floors bite early, and large sets put floors under the most subsets.
    for k in [np.argmin(charges + distances**2), *range(len(sets) - 1, -1, -1)]:
        if np.isfinite(qaics[k]) or (not exhaustive and floors[k] > lowest + 2 * TIE):
            continue
        value, ceiling = fitter.fit(members[k])
        qaics[k] = charges[k] - 2.0 * value
        lowest = min(lowest, qaics[k])
        subsets = ~members[:, ~members[k]].any(axis=1)
        floors[subsets] = np.maximum(floors, charges - 2.0 * ceiling)[subsets]

    best = int(np.argmax(qaics <= lowest + TIE))
    ranking = [best, *np.argsort(qaics, kind="stable")[: np.isfinite(qaics).sum()]]
    return Selection(sets[best], float(qaics[best]), fitter.fits, {sets[k]: float(qaics[k]) for k in ranking})


def _checked_candidates(candidates: Iterable[Sequence[int]] | None, width: int) -> list[Covariates]:
    """The distinct candidates, in the order that breaks ties."""
    if candidates is None:
        if not 1 <= width - 1 <= MOST_COVARIATES:
            raise InputError(
                f"Trying every set takes 1 to {MOST_COVARIATES} covariates besides the intercept; "
                f"x has {width - 1}. List the candidates."
            )
        return [chosen for size in range(1, width) for chosen in combinations(range(1, width), size)]
    try:
        sets = {tuple(sorted(set(map(operator.index, chosen)) - {0})) for chosen in candidates}
    except TypeError:
        raise InputError("candidates must be tuples of column indexes, such as [(1,), (1, 4, 6)].") from None
    if not sets:
        raise InputError("candidates is empty: list at least one set of columns.")
    for chosen in sets:
        if chosen and not 0 < chosen[0] <= chosen[-1] < width:
            raise InputError(f"The candidate {chosen} names a column outside 0 to {width - 1}.")
    return sorted(sets, key=lambda chosen: (len(chosen), chosen))


class _SubsetFitter:
    """Fits sets of columns, given as masks, starting from what the fit of their union suggests."""

    def __init__(self, design: Design, union: np.ndarray) -> None:
        self.design, self.union, self.fits = design, union, 1
        self.null = first_point(design, np.full(design.others * design.width, DEFAULT_BOUND))
        limit = np.zeros(design.width)
        limit[self._independent(union)] = DEFAULT_BOUND
        size = len(self.null.theta)
        problem = Problem(
            design.columns, design.classes, np.zeros((size, size)), np.tile(limit, design.others)
        )
        point, converged = maximise(problem, self.null, TOLERANCE)
        self.union_value = point.value
        self.union_ceiling = _ceiling(point, converged, bool(limit[union].all()))
        # Estimates that have run off towards infinity say nothing about the subsets.
        at_free_maximum = converged and limit.any() and not _on_bound(point)
        regular = at_free_maximum and not is_separated(problem, self.null, point)
        guide = point if regular else self.null
        # Near the guide, H is a constant + pull @ theta - theta @ information @ theta / 2.
        self.theta, self.information = guide.theta, guide.information
        self.pull = guide.gradient + guide.information @ guide.theta
        self.reach = self._reach(np.flatnonzero(problem.limit)) if regular else None

    def distances(self, members: np.ndarray) -> np.ndarray:
        """How many standard errors lie between the guide and each set's nearest parameters."""
        limits = np.tile(members, self.design.others) * DEFAULT_BOUND
        towards = self.information @ self.theta
        nearest = np.array([box_step(towards, self.information, -limit, limit) for limit in limits])
        moves = nearest - self.theta
        return np.sqrt(np.maximum(((moves @ self.information) * moves).sum(axis=1), 0.0))

    def ceilings(self, distances: np.ndarray) -> np.ndarray:
        """Values that H does not exceed at these distances from the union's fit, or beyond.

        A move of d standard errors shifts no log-odds by more than `reach` d, so the curvature along it
        keeps a share exp(-reach d). Integrating twice, H falls by (exp(-reach d) + reach d - 1) / reach^2.
        """
        if self.reach is None:
            return np.full(len(distances), self.union_ceiling)
        fall = (np.expm1(-self.reach * distances) + self.reach * distances) / self.reach**2
        # The union's fit is only within the tolerance of the top, and keeps that much slope.
        return self.union_value - np.maximum(fall - 2 * math.sqrt(TOLERANCE) * distances, 0.0)

    def _reach(self, slots: np.ndarray) -> float:
        """The largest standard error of the log-odds of two classes at any event."""
        others, width = self.design.others, self.design.width
        root = np.zeros((len(slots), others * width))
        root[:, slots] = np.linalg.inv(np.linalg.cholesky(self.information[np.ix_(slots, slots)]))
        by_class = [np.zeros((len(slots), width)), *np.split(root, others, axis=1)]
        errors = ((one - other) @ self.design.columns for one, other in combinations(by_class, 2))
        return math.sqrt(max(np.einsum("ij,ij->j", error, error).max() for error in errors))

    def fit(self, member: np.ndarray) -> tuple[float, float]:
        """The maximum of H for a set, and a value that none of its subsets exceeds."""
        if np.array_equal(member, self.union):
            return self.union_value, self.union_ceiling
        self.fits += 1
        design, columns = self.design, self._independent(member)
        if not len(columns):
            return 0.0, 0.0  # No events.
        slots = (columns + design.width * np.arange(design.others)[:, None]).ravel()
        limit = np.full(len(slots), DEFAULT_BOUND)
        problem = Problem(design.columns[columns], design.classes, np.zeros((len(slots), len(slots))), limit)
        start = problem.at(box_step(self.pull[slots], self.information[np.ix_(slots, slots)], -limit, limit))
        if start.value < self.null.value:
            start = problem.at(self.null.theta[slots])
        point, converged = maximise(problem, start, TOLERANCE)
        return point.value, _ceiling(point, converged, len(columns) == member.sum())

    def _independent(self, member: np.ndarray) -> np.ndarray:
        columns = np.flatnonzero(member)
        return columns[independent_columns(self.null.information[columns][:, columns])]


def _on_bound(point: Point) -> bool:
    return bool(np.abs(point.theta).max() > 0.999 * DEFAULT_BOUND)


def _ceiling(point: Point, converged: bool, complete: bool) -> float:
    """The fit's H where it bounds that of the subsets, and otherwise 0, which always does.

    Unless the fit was `complete`, a subset may get past the bound by way of a column that the fit dropped.
    """
    return point.value if converged and (complete or not _on_bound(point)) else 0.0
