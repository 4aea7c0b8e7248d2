"""Choose the covariates of a ratio model by the quasi-Akaike criterion.

    QAIC(set) = -2 H(estimate) + 2 (1 + size of the set) (classes - 1)

No set has a higher H than a set that contains it. So each fit puts a floor under the QAIC of all its
subsets, and a subset whose floor is above the best QAIC so far needs no fit.
"""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from tickratio.engine.box_step import box_step
from tickratio.engine.errors import InputError
from tickratio.engine.ratio_design import Design, independent_columns, make_design
from tickratio.engine.ratio_newton import DEFAULT_BOUND, Point, Problem, first_point, is_separated, maximise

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

    >>> random = np.random.default_rng(0)
    >>> x = np.column_stack([np.ones(2000), random.normal(size=(2000, 4))])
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

    fitter = _SubsetFitter(design, members.any(axis=0))
    floors = charges - 2.0 * fitter.union_ceiling
    qaics = np.full(len(sets), np.inf)
    # A good first guess makes the floors bite early, and large sets put floors under the most subsets.
    for k in [fitter.likely_winner(members, charges), *range(len(sets) - 1, -1, -1)]:
        if np.isfinite(qaics[k]) or (not exhaustive and floors[k] > qaics.min() + 2 * TIE):
            continue
        value, ceiling = fitter.fit(members[k])
        qaics[k] = charges[k] - 2.0 * value
        subsets = ~members[:, ~members[k]].any(axis=1)
        floors[subsets] = np.maximum(floors, charges - 2.0 * ceiling)[subsets]

    best = int(np.argmax(qaics <= qaics.min() + TIE))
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
        self.union_value, self.union_ceiling = point.value, _ceiling(point, converged)
        # Estimates that have run off towards infinity say nothing about the subsets.
        guide = point if converged and not is_separated(problem, self.null, point) else self.null
        # Near the guide, H is a constant + pull @ theta - theta @ information @ theta / 2.
        self.information = guide.information
        self.pull = guide.gradient + guide.information @ guide.theta

    def likely_winner(self, members: np.ndarray, charges: np.ndarray) -> int:
        """The candidate with the lowest QAIC under the quadratic approximation of H."""
        limits = np.tile(members, self.design.others) * DEFAULT_BOUND
        thetas = np.array([box_step(self.pull, self.information, -limit, limit) for limit in limits])
        return int(np.argmin(charges - thetas @ self.pull))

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
        start = problem.at(box_step(self.pull[slots], self.information[slots][:, slots], -limit, limit))
        if start.value < self.null.value:
            start = problem.at(self.null.theta[slots])
        point, converged = maximise(problem, start, TOLERANCE)
        return point.value, _ceiling(point, converged)

    def _independent(self, member: np.ndarray) -> np.ndarray:
        columns = np.flatnonzero(member)
        return columns[independent_columns(self.null.information[columns][:, columns])]


def _ceiling(point: Point, converged: bool) -> float:
    """H bounds the subsets' only at a free maximum. Otherwise all that is known is H <= 0."""
    return point.value if converged and np.abs(point.theta).max() < 0.999 * DEFAULT_BOUND else 0.0
