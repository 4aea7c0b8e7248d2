"""Maximise H(theta) - theta' penalty theta / 2 over a box, by Newton's method.

H is concave, so the maximum is global. Parameters are flat vectors, one class after another.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from tickratio.engine.box_step import box_step
from tickratio.engine.ratio_design import Design
from tickratio.engine.ratio_likelihood import ratio_likelihood

# The default box, in log-odds per standard deviation of a covariate.
DEFAULT_BOUND = 1e4
# Newton's decrement, `gradient @ step`, is the squared distance to the maximum in standard errors.
TOLERANCE = 1e-11
MOST_STEPS = 200
MOST_HALVINGS = 40
# From this many parameters on, the information costs several gradients, and is worth updating instead.
WIDE = 24
MOST_SECANT_STEPS = 6
SECANT_PROGRESS = 1e-8
# The rounding error of H, for each event.
ROUNDING = 1e-14
# The classes are separated along a direction that has lost all but this share of its first information.
SEPARATED = 1e-9


class Point(NamedTuple):
    """Parameters, with the unpenalised H and its derivatives there."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Problem:
    """Standardised data, a penalty matrix, and the box `|theta| <= limit`. A limit of 0 drops a parameter."""

    columns: np.ndarray
    classes: np.ndarray
    penalty: np.ndarray
    limit: np.ndarray

    def at(self, theta: np.ndarray) -> Point:
        return evaluate(self.columns, self.classes, theta)

    def inside(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, -self.limit), self.limit)

    def objective(self, point: Point) -> float:
        return point.value - float(point.theta @ self.penalty @ point.theta) / 2

    def newton_step(self, point: Point) -> tuple[np.ndarray, float]:
        """The step to the top of the quadratic approximation, and its decrement."""
        slope = point.gradient - self.penalty @ point.theta
        curvature = point.information + self.penalty
        step = box_step(slope, curvature, -self.limit - point.theta, self.limit - point.theta)
        return step, float(slope @ step)


def evaluate(columns: np.ndarray, classes: np.ndarray, theta: np.ndarray, information: bool = True) -> Point:
    return Point(theta, *ratio_likelihood(columns, classes, theta.reshape(-1, len(columns)), information))


def first_point(design: Design, limit: np.ndarray) -> Point:
    """The fit of the intercept alone. All events weigh the same, so its information is a Gram matrix."""
    theta = np.zeros((design.others, design.width))
    if design.intercept is not None:
        odds = (design.counts[1:] + 0.5) / (design.counts[0] + 0.5)
        theta[:, design.intercept] = np.log(odds) / design.columns[design.intercept, 0]
    return evaluate(design.columns, design.classes, np.clip(theta.ravel(), -limit, limit))


def maximise(problem: Problem, point: Point, tolerance: float = TOLERANCE) -> tuple[Point, bool]:
    """Climb from `point`. Returns the last point, and whether it is the maximum."""
    rounding = ROUNDING * len(problem.classes)
    for _ in range(MOST_STEPS):
        step, decrement = problem.newton_step(point)
        if decrement <= tolerance:
            return point, True
        steps: Iterable[np.ndarray] = _halvings(step)
        if len(step) >= WIDE:
            target = max(tolerance / 10, SECANT_PROGRESS * decrement)
            steps = chain([_secant_steps(problem, point, step, target)], steps)
        to_beat = problem.objective(point) - rounding
        for step in steps:
            trial = problem.at(problem.inside(point.theta + step))
            if problem.objective(trial) >= to_beat:
                break
        else:
            break
        point = trial
    return point, False


def _halvings(step: np.ndarray) -> Iterator[np.ndarray]:
    return (step / 2**times for times in range(MOST_HALVINGS))


def _secant_steps(problem: Problem, start: Point, step: np.ndarray, tolerance: float) -> np.ndarray:
    """Improve on Newton's `step` with gradients alone, updating the information by the BFGS formula."""
    point = start
    for _ in range(MOST_SECANT_STEPS):
        trial = evaluate(problem.columns, problem.classes, problem.inside(point.theta + step), False)
        if problem.objective(trial) < problem.objective(point):
            return step / 2 if point is start else point.theta - start.theta
        expected, seen = point.information @ step, point.gradient - trial.gradient
        if min(expected @ step, seen @ step) <= 0:
            break
        update = np.outer(seen, seen / (seen @ step)) - np.outer(expected, expected / (expected @ step))
        point = trial._replace(information=point.information + update)
        step, decrement = problem.newton_step(point)
        if decrement <= tolerance:
            break
    return point.theta + step - start.theta


def is_separated(problem: Problem, start: Point, point: Point, share: float = SEPARATED) -> bool:
    """Whether H has no maximum, because it keeps rising along some direction."""
    kept = np.flatnonzero(problem.limit)
    remaining = point.information + problem.penalty - share * start.information
    try:
        np.linalg.cholesky(remaining[kept][:, kept])
    except np.linalg.LinAlgError:
        return True
    return False
