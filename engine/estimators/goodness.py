"""Goodness of fit of a Hawkes process, by time rescaling.

If the model is right, the integrals of the intensity between consecutive events,

    residual_i = mu gap_i + (alpha / beta) (1 + R_{i-1} - R_i),    R_i = sum_{j < i} exp(-beta (t_i - t_j))

are independent and exponential with mean 1.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes_events import distinct_offsets, gaps_between, window_length
from tickratio.engine.estimators.hawkes_profile import fill_excitation


class HawkesParameters(Protocol):
    @property
    def mu(self) -> float: ...
    @property
    def alpha(self) -> float: ...
    @property
    def beta(self) -> float: ...


@dataclass(frozen=True, eq=False)
class HawkesGoodness:
    residuals: np.ndarray = field(repr=False)
    """One for each distinct event, in time order. The first runs from the start of the window."""
    statistic: float
    """Kolmogorov and Smirnov's largest distance from the exponential distribution function."""
    p_value: float
    """Exact only for parameters that were fitted on other events: on their own events it is too high."""

    def qq(self, points: int = 100) -> tuple[np.ndarray, np.ndarray]:
        """Exponential quantiles, and the residuals of the same ranks: at most `points`, from end to end.

        They are evenly spread along the theoretical axis, so that the tail is not left to one point.
        """
        if points < 1:
            raise InputError(f"points must be at least 1; got {points}.")
        count = len(self.residuals)
        ranks = np.arange(count)
        if count > points:
            quantiles = np.linspace(0.0, math.log(2 * count), points)
            ranks = np.unique((-count * np.expm1(-quantiles)).astype(np.int64))
        return -np.log1p(-(ranks + 0.5) / count), np.sort(self.residuals)[ranks]


def hawkes_goodness(times: Any, start: float, end: float, fit: HawkesParameters) -> HawkesGoodness:
    """Test `fit` on the events at `times`, which are read as in `fit_hawkes`. No events give a p-value of 1.

    >>> from tickratio.engine.estimators.hawkes import fit_hawkes
    >>> clockwork = np.arange(1.0, 100.0)
    >>> hawkes_goodness(clockwork, 0, 100, fit_hawkes(clockwork, 0, 100)).p_value < 0.001
    True
    """
    length = window_length(start, end)
    mu, alpha, beta = float(fit.mu), float(fit.alpha), float(fit.beta)
    if not (mu > 0 and alpha >= 0 and beta > 0 and math.isfinite(mu + alpha + beta)):
        raise InputError(f"The fit needs finite mu > 0, alpha >= 0 and beta > 0; got {mu}, {alpha}, {beta}.")
    offsets = distinct_offsets(times, start, end)
    count = len(offsets)
    if not count:
        return HawkesGoodness(offsets, 0.0, 1.0)

    gaps = gaps_between(offsets, length)[:-1]
    excitation = np.empty(count)
    fill_excitation(gaps, beta, excitation)
    residuals = mu * gaps
    residuals[1:] += alpha / beta * np.maximum(1.0 + excitation[:-1] - excitation[1:], 0.0)

    # How far the exponential distribution function is above the empirical one, just before each jump.
    excess = 1.0 - np.exp(-np.sort(residuals)) - np.arange(count) / count
    statistic = float(max(excess.max(), 1.0 / count - excess.min()))
    return HawkesGoodness(residuals, statistic, kolmogorov_p_value(statistic, count))


def kolmogorov_p_value(statistic: float, count: int) -> float:
    """The chance of a larger distance: Kolmogorov's limit, shifted for the size of the sample."""
    root = math.sqrt(count)
    scaled = root * statistic + 1 / (6 * root) + (root * statistic - 1) / (4 * count)
    if scaled < 0.2:
        return 1.0  # True to 12 digits, where the series converges slowly.
    return min(1.0, 2 * sum((-1) ** (k - 1) * math.exp(-2 * (k * scaled) ** 2) for k in range(1, 25)))
