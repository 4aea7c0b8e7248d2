"""Draws from a density on a box, by many Metropolis-Hastings chains in step.

A chain alternates two moves. A jump to a fresh Student draw suits the nearly normal posterior of many events.
A random-walk step copes with the skewed or cut-off posterior of few events or of separation. Both learn their
shape in a warm-up and are then fixed, so the chains are independent, and the scatter of their means measures
the Monte Carlo error with no assumption about autocorrelation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tickratio.engine.errors import InputError

CHAINS = 100
WINDOW = 10  # sweeps between two updates of the proposals
LEAST_WINDOWS, MOST_WINDOWS = 3, 60
SETTLED_SHIFT = 0.25  # of the mean and of the deviation over a window, in standard deviations
WALK_ACCEPTANCE = 0.3  # the step size aims at this
GOOD_JUMP_ACCEPTANCE = 0.4  # above this, the random walk is not worth its cost
WALKS_WHEN_JUMPS_FAIL = 3

LogDensity = Callable[[np.ndarray], np.ndarray]  # (points, parameters) -> (points,)


@dataclass
class _Chains:
    log_density: LogDensity
    limit: np.ndarray
    rng: np.random.Generator
    points: np.ndarray
    heights: np.ndarray  # the log density at the points
    centre: np.ndarray
    root: np.ndarray  # the Cholesky factor of the proposals' covariance
    step: float

    def jump(self) -> float:
        dimension = len(self.centre)
        freedom = 4 + dimension
        shrink = np.sqrt(self.rng.chisquare(freedom, (CHAINS, 1)) / freedom)
        proposed = self.centre + self._noise() / shrink
        both = np.stack([self.points, proposed]) - self.centre
        distances = ((both @ np.linalg.inv(self.root).T) ** 2).sum(axis=2)
        here, there = -(freedom + dimension) / 2 * np.log1p(distances / freedom)
        return self._move(proposed, here - there)

    def walk(self) -> float:
        return self._move(self.points + self.step * self._noise(), 0.0)

    def _noise(self) -> np.ndarray:
        return self.rng.standard_normal(self.points.shape) @ self.root.T

    def _move(self, proposed: np.ndarray, log_correction: np.ndarray | float) -> float:
        """Accept or refuse each chain's proposal, and return the share accepted."""
        inside = (np.abs(proposed) <= self.limit).all(axis=1)
        heights = np.full(CHAINS, -np.inf)
        if inside.any():
            heights[inside] = self.log_density(proposed[inside])
        accepted = heights + log_correction > self.heights - self.rng.standard_exponential(CHAINS)
        self.points = np.where(accepted[:, np.newaxis], proposed, self.points)
        self.heights = np.where(accepted, heights, self.heights)
        return float(accepted.mean())


def sample_box(
    log_density: LogDensity,
    limit: np.ndarray,
    start: np.ndarray,
    covariance: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """At least `draws` points in [-limit, limit], shaped (sweeps, chains, parameters).

    `start` and `covariance` are a first guess at the density's place and shape.
    """
    start = np.clip(start, -limit, limit)
    chains = _Chains(
        log_density,
        limit,
        rng,
        points=np.tile(start, (CHAINS, 1)),
        heights=np.repeat(log_density(start[np.newaxis]), CHAINS),
        centre=start,
        root=np.linalg.cholesky(covariance),
        step=2.4 / np.sqrt(len(start)),
    )
    walks = 0 if _warm_up(chains) > GOOD_JUMP_ACCEPTANCE else WALKS_WHEN_JUMPS_FAIL
    kept = np.empty((-(-draws // CHAINS), CHAINS, len(start)))
    for sweep in kept:
        chains.jump()
        for _ in range(walks):
            chains.walk()
        sweep[:] = chains.points
    return kept


def _warm_up(chains: _Chains) -> float:
    """Fit the proposals to the chains until these stop drifting, and return the share of jumps accepted."""
    settled = 0
    for _ in range(MOST_WINDOWS):
        visited, jumps = [], 0.0
        for _ in range(WINDOW):
            jumps += chains.jump() / WINDOW
            chains.step *= np.exp(chains.walk() - WALK_ACCEPTANCE)
            visited.append(chains.points)
        allowed = np.isfinite(chains.heights)
        if not allowed.all():
            _leave_excluded_points(chains, allowed)
            continue
        points = np.concatenate(visited)
        old_covariance = chains.root @ chains.root.T
        # A little of the old shape keeps the new one of full rank.
        covariance = 0.95 * np.atleast_2d(np.cov(points.T)) + 0.05 * old_covariance
        spread, old_spread = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(old_covariance))
        shift = np.maximum(np.abs(points.mean(axis=0) - chains.centre), np.abs(spread - old_spread)) / spread
        chains.centre, chains.root = points.mean(axis=0), np.linalg.cholesky(covariance)
        settled = settled + 1 if shift.max() < SETTLED_SHIFT else 0
        if settled == LEAST_WINDOWS:
            break
    if not np.isfinite(chains.heights).all():
        raise InputError("log_prior is -inf wherever it was tried: it must be finite on part of the box.")
    return jumps


def _leave_excluded_points(chains: _Chains, allowed: np.ndarray) -> None:
    """Where the prior rules out the start, join the chains that got away, or else look further."""
    if allowed.any():
        leaders = chains.rng.choice(np.flatnonzero(allowed), CHAINS)
        chains.points, chains.heights = chains.points[leaders], chains.heights[leaders]
    else:
        chains.root = chains.root * min(2.0, (chains.limit / np.linalg.norm(chains.root, axis=1)).max())
    chains.step = 1.0
