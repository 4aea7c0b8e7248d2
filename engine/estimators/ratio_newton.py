"""Maximise H(theta) + pull . theta - theta' penalty theta / 2 over a box, by Newton's method.

H is concave, so the maximum is global. Parameters are flat vectors, one class after another.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickratio.engine.estimators.box_step import box_step
from tickratio.engine.estimators.ratio_design import Design
from tickratio.engine.estimators.ratio_likelihood import ratio_likelihood

# The default box, in log-odds per standard deviation of a covariate.
DEFAULT_BOUND = 1e4
# Newton's decrement, `gradient @ step`, is the squared distance to the maximum in standard errors.
TOLERANCE = 1e-11
MOST_STEPS = 200
SHORTEST_SHARE = 1e-12
FAIR_PART = 0.1
# From this many parameters on, the information costs several gradients, and is worth updating instead.
WIDE = 24
MOST_SECANT_STEPS = 12
SECANT_MARGIN = 0.1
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
    pull: np.ndarray | float = 0.0

    def at(self, theta: np.ndarray) -> Point:
        return evaluate(self.columns, self.classes, theta)

    def inside(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, -self.limit), self.limit)

    def objective(self, point: Point) -> float:
        return point.value + float(point.theta @ (self.pull - self.penalty @ point.theta / 2))

    def newton_step(self, point: Point) -> tuple[np.ndarray, float]:
        """The step to the top of the quadratic approximation, and its decrement."""
        slope = point.gradient + self.pull - self.penalty @ point.theta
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
    for _ in range(MOST_STEPS):
        step, decrement = problem.newton_step(point)
        if decrement <= tolerance:
            return point, True
        if len(step) < WIDE:
            higher = _line_search(problem, point, step, decrement, information=True)
        else:
            higher = _secant_steps(problem, point, step, decrement, tolerance * SECANT_MARGIN)
        if higher is None:
            break
        point = higher
    return point, False


def climb(problem: Problem, rough: Point, tolerance: float) -> Point:
    """`maximise`, from a point whose information is only a guess."""
    higher = _secant_steps(problem, rough, *problem.newton_step(rough), tolerance * SECANT_MARGIN)
    return maximise(problem, higher or problem.at(rough.theta), tolerance)[0]


def _line_search(
    problem: Problem, point: Point, step: np.ndarray, decrement: float, *, information: bool
) -> Point | None:
    """The first point along a shrinking `step` that keeps a fair part of the gain that the slope promises."""
    base = problem.objective(point) - ROUNDING * len(problem.classes)
    share = 1.0
    while share > SHORTEST_SHARE:
        trial = evaluate(
            problem.columns, problem.classes, problem.inside(point.theta + share * step), information
        )
        kept = (problem.objective(trial) - base) / (share * decrement)
        if kept >= FAIR_PART:
            return trial
        share *= max(0.1, 0.5 / (1.0 - kept))  # The top of the parabola through what is known.
    return None


def _secant_steps(
    problem: Problem, start: Point, step: np.ndarray, decrement: float, tolerance: float
) -> Point | None:
    """Newton's step and a few more, on gradients alone: the BFGS formula updates the information."""
    point = start
    for _ in range(MOST_SECANT_STEPS):
        trial = _line_search(problem, point, step, decrement, information=False)
        if trial is None:
            break
        move = trial.theta - point.theta
        expected, seen = point.information @ move, point.gradient - trial.gradient
        information = point.information
        if min(expected @ move, seen @ move) > 0:
            information = information + np.outer(seen, seen / (seen @ move))
            information -= np.outer(expected, expected / (expected @ move))
        point = trial._replace(information=information)
        step, decrement = problem.newton_step(point)
        if decrement <= tolerance:
            break
    return None if point is start else problem.at(point.theta)


def is_separated(problem: Problem, start: Point, point: Point) -> bool:
    """Whether H has no maximum, because it keeps rising along some direction."""
    kept = np.flatnonzero(problem.limit)
    remaining = point.information + problem.penalty - SEPARATED * start.information
    try:
        np.linalg.cholesky(remaining[kept][:, kept])
    except np.linalg.LinAlgError:
        return True
    return False
