"""Maximum likelihood for the multivariate exponential Hawkes process, with a decay for each pair.

    lambda_i(t) = mu_i + sum_j sum_{s in stream j, s < t} alpha_ij exp(-beta_ij (t - s))

The likelihood is a sum over the excited streams i, so each row is fitted alone. A row has many local
maxima in its decays: the search climbs by Newton's method, then tries every other time scale for each
source, and exchanges of two sources' decays, until none of these leads higher.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes_events import (
    distinct_offsets,
    gaps_between,
    log_decay_grid,
    window_length,
)
from tickratio.engine.estimators.hawkes_mixture import (
    best_weights,
    fill_shape,
    fill_shape_derivatives,
    mixture_sums,
)

GRID_FACTOR = 3.0
GRID_STEP = math.log(GRID_FACTOR)
# In log-likelihood: a climb ends when it promises less than the first; a scan is good to about the second.
TOLERANCE = 1e-6
SCAN_TOLERANCE = 0.02
HOPELESS = 0.01
MOST_STEPS = 60
MOST_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class MultivariateHawkesFit:
    """`alpha` and `beta` are indexed [excited, exciting]. Where alpha is 0, beta is 1 by convention."""

    mu: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray
    log_likelihood: float
    converged: bool

    @property
    def branching_ratio(self) -> float:
        """The spectral radius of alpha / beta. The process is stationary below 1."""
        return float(np.abs(np.linalg.eigvals(self.alpha / self.beta)).max())


def fit_multivariate_hawkes(times: Sequence[Any], start: float, end: float) -> MultivariateHawkesFit:
    """Fit one array of event times for each stream, in seconds, observed from `start` to `end`.

    Only strictly earlier events excite, and tied times within a stream count once. With fewer than two
    events in some stream the parameters are still finite, but `converged` is False.

    >>> calls = np.random.default_rng(0).uniform(0, 999, size=300)
    >>> fit = fit_multivariate_hawkes([calls, calls + 0.01], 0.0, 1000.0)
    >>> round(float(fit.alpha[1, 0] / fit.beta[1, 0]), 1)  # each call triggers one echo
    1.0
    """
    length = window_length(start, end)
    if not hasattr(times, "__len__") or not len(times):
        raise InputError("times must be a list with one array of event times for each stream.")
    streams = [distinct_offsets(stream, start, end) for stream in times]
    size = len(streams)
    mu, alpha, beta = np.empty(size), np.zeros((size, size)), np.ones((size, size))
    log_likelihood, converged = 0.0, all(len(stream) > 1 for stream in streams)
    for i, excited in enumerate(streams):
        # Half an event keeps the logarithm of an empty stream's intensity finite.
        mu[i] = max(len(excited), 0.5) / length
        log_likelihood += len(excited) * math.log(mu[i]) - mu[i] * length
        sources = [j for j, stream in enumerate(streams) if len(excited) and (stream[:1] < excited[-1]).any()]
        if not sources:
            continue
        peak = _Row(excited, [streams[j] for j in sources], length).search()
        mu[i] *= peak.weights[0]
        alpha[i, sources] = len(excited) * peak.weights[1:] / peak.integrals
        beta[i, sources] = np.where(peak.weights[1:] > 0, np.exp(peak.log_betas), 1.0)
        log_likelihood += peak.gain
        converged &= peak.converged
    return MultivariateHawkesFit(mu, alpha, beta, float(log_likelihood), converged)


class _Source(NamedTuple):
    """An exciting stream, as the excited events see it. The fields are those of `fill_shape`."""

    gaps: np.ndarray
    seen: np.ndarray
    lags: np.ndarray


class _Peak(NamedTuple):
    gain: float
    log_betas: np.ndarray
    weights: np.ndarray
    integrals: np.ndarray
    converged: bool = False


class _Row:
    """The search for one excited stream's parameters."""

    def __init__(self, excited: np.ndarray, streams: list[np.ndarray], length: float) -> None:
        self.length = length
        self.sources = []
        for stream in streams:
            seen = np.searchsorted(stream, excited)
            lags = np.where(seen > 0, excited - stream[seen - 1], length)
            self.sources.append(_Source(gaps_between(stream, length), seen, lags))
        self.grid = log_decay_grid(min(source.lags.min() for source in self.sources), length, GRID_FACTOR)
        # The baseline, then each source's shape, then their slopes, then their second derivatives.
        self.rows = np.ones((1 + 3 * len(streams), len(excited)))
        self.shapes = self.rows[: 1 + len(streams)]
        self.derivatives = self.rows[1:].reshape(3, len(streams), -1)

    def search(self) -> _Peak:
        best = max((self._climb(*guess) for guess in self._common_decays()), key=lambda peak: peak.gain)
        for _ in range(MOST_ROUNDS):
            peaks = (self._climb(*guess, best.gain) for guess in self._moves(best))
            higher = next((peak for peak in peaks if peak.gain > best.gain + 100 * TOLERANCE), None)
            if higher is None:
                break
            best = higher
        return best

    def _common_decays(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Starting points: the peaks of the likelihood when all sources share one decay."""
        size = len(self.sources)
        gains, weights = self._scan(range(size), np.full(size + 1, 1 / (size + 1)))
        for k in _peaks(gains):
            yield np.full(size, self.grid[k]), weights[k]

    def _moves(self, best: _Peak) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Starting points in other basins than that of `best`."""
        for j in range(len(self.sources)):
            self._set_shapes(best.log_betas)
            gains, weights = self._scan([j], best.weights)
            for k in _peaks(gains):
                elsewhere = abs(self.grid[k] - best.log_betas[j]) > GRID_STEP or gains[k] > best.gain
                if elsewhere and weights[k, j + 1] > 0:
                    log_betas = best.log_betas.copy()
                    log_betas[j] = self.grid[k]
                    yield log_betas, weights[k]
        for j, k in combinations(range(len(self.sources)), 2):
            if abs(best.log_betas[j] - best.log_betas[k]) > GRID_STEP:
                log_betas = best.log_betas.copy()
                log_betas[[j, k]] = log_betas[[k, j]]
                yield log_betas, best.weights

    def _set_shapes(self, log_betas: np.ndarray) -> None:
        for j, source in enumerate(self.sources):
            fill_shape(*source, math.exp(log_betas[j]), self.length, self.shapes[j + 1])

    def _scan(self, moving: Sequence[int], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gain and the weights with the `moving` sources at each decay of the grid."""
        gains, table = np.empty(len(self.grid)), np.empty((len(self.grid), len(weights)))
        weights = weights.copy()
        for k, log_beta in enumerate(self.grid):
            for j in moving:
                fill_shape(*self.sources[j], math.exp(log_beta), self.length, self.shapes[j + 1])
            weights[0] = max(weights[0], 0.01)
            gains[k] = best_weights(self.shapes, weights, SCAN_TOLERANCE)
            table[k] = weights
        return gains, table

    def _profile(self, log_betas: np.ndarray, weights: np.ndarray) -> _Peak:
        """The best weights at these decays. Leaves the shapes and their derivatives in place."""
        integrals = [
            fill_shape_derivatives(*source, math.exp(log_betas[j]), self.length, self.derivatives, j)
            for j, source in enumerate(self.sources)
        ]
        weights = weights.copy()
        weights[0] = max(weights[0], 0.01)
        gain = best_weights(self.shapes, weights, TOLERANCE / 10)
        return _Peak(gain, log_betas, weights, np.array(integrals))

    def _newton_step(self, point: _Peak) -> tuple[np.ndarray, float]:
        """The step in the log decays from the point just profiled, and the gain that it promises."""
        size = len(self.sources)
        weights = point.weights[1:]
        _, sums, information = mixture_sums(self.rows, point.weights, 1 + 2 * size)
        _, slopes, bends = sums[1:].reshape(3, size)
        gradient = weights * slopes
        by_decay = information[size + 1 :, size + 1 :] * np.outer(weights, weights) - np.diag(weights * bends)
        mixed = information[: size + 1, size + 1 :] * weights - np.eye(size + 1, size, -1) * slopes
        # The profile is flatter than the likelihood, since the weights adjust to the decays.
        free = point.weights > 1e-8
        adjustment = np.linalg.lstsq(information[: size + 1, : size + 1][free][:, free], mixed[free])[0]
        curvature = by_decay - mixed[free].T @ adjustment
        walled = np.where(gradient < 0, point.log_betas <= self.grid[0], point.log_betas >= self.grid[-1])
        moving = free[1:] & ~walled
        strengths, directions = np.linalg.eigh(curvature * np.outer(moving, moving))
        along = directions.T @ (gradient * moving)
        # Where the profile is flat or convex, go one step of the grid uphill.
        step = directions @ (along / np.maximum(strengths, np.abs(along) / GRID_STEP + 1e-12))
        return step, float(gradient @ step) / 2

    def _climb(self, log_betas: np.ndarray, weights: np.ndarray, to_beat: float = -math.inf) -> _Peak:
        """The peak above a starting point. A climb that levels off far below `to_beat` is given up."""
        point = self._profile(log_betas, weights)
        for _ in range(MOST_STEPS):
            step, promise = self._newton_step(point)
            while promise > max(TOLERANCE, HOPELESS * (to_beat - point.gain)):
                log_betas = np.clip(point.log_betas + step, self.grid[0], self.grid[-1])
                trial = self._profile(log_betas, point.weights)
                if trial.gain > point.gain:
                    break
                step, promise = step / 4, promise / 4
            else:
                return point._replace(converged=True)
            point = trial
        return point


def _peaks(gains: np.ndarray) -> list[int]:
    """The positions of the local maxima, highest first. A plateau counts once."""
    padded = np.concatenate([[-np.inf], gains, [-np.inf]])
    found = np.flatnonzero((gains > padded[:-2]) & (gains >= padded[2:]))
    return found[np.argsort(-gains[found], kind="stable")].tolist()
