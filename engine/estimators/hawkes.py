"""Maximum likelihood for the one-dimensional exponential Hawkes process.

    lambda(t) = mu + sum_{s < t} alpha exp(-beta (t - s))
    log L     = sum_i log lambda(t_i) - integral of lambda over the window

The likelihood is concave in mu and alpha, but may have several maxima in beta. So the fit scans every
time scale of the data, and climbs each promising peak by Newton's method in log beta.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.estimators.hawkes_events import (
    distinct_offsets,
    gaps_between,
    log_decay_grid,
    window_length,
)
from tickratio.engine.estimators.hawkes_profile import (
    SCAN_TOLERANCE,
    best_share,
    decayed_mass,
    derivatives,
    fill_moments,
    scan_decays,
)

GRID_FACTOR = 1.6
# The climb stops when the next step promises less than this much log-likelihood.
TOLERANCE = 1e-8
MOST_STEPS = 50
# The share of repeated times from which the fit warns.
MANY_TIES = 0.05


@dataclass(frozen=True)
class HawkesFit:
    """Rates are per second. `converged` is False when the data do not determine all three parameters."""

    mu: float
    alpha: float
    beta: float
    log_likelihood: float
    converged: bool
    events: int = 0
    standard_errors: tuple[float, float, float] | None = None
    """Of mu, alpha and beta, from the observed information. None unless the fit converged."""

    @property
    def branching_ratio(self) -> float:
        """The mean number of events that one event triggers. The process is stationary below 1."""
        return self.alpha / self.beta


class _Peak(NamedTuple):
    gain: float
    mu: float
    alpha: float
    beta: float
    information: np.ndarray
    converged: bool


def fit_hawkes(times: Any, start: float, end: float) -> HawkesFit:
    """Fit the events at `times`, in seconds, observed from `start` to `end`.

    Tied times count once, with a warning if they are many.
    Data with no sign of excitation give a Poisson process: alpha is 0, and beta is 1 by convention.

    >>> bursts = [10.0 * burst + 0.01 * event for burst in range(100) for event in range(4)]
    >>> fit = fit_hawkes(bursts, 0.0, 1000.0)
    >>> round(fit.mu, 2), round(fit.branching_ratio, 2), fit.converged
    (0.1, 0.75, True)
    """
    length = window_length(start, end)
    offsets = distinct_offsets(times, start, end)
    count, given = len(offsets), np.size(times)
    if given - count > MANY_TIES * given:
        warnings.warn(
            f"{given - count:,} of the {given:,} times are tied with an earlier one, and were left out. "
            "If the clock is coarse, the rates come out too low and beta is unreliable: use finer times. "
            "If tied times are one event, pass np.unique(times).",
            stacklevel=2,
        )
    # Half an event keeps the logarithm of an empty stream's intensity finite.
    rate = max(count, 0.5) / length
    poisson = count * math.log(rate) - rate * length
    peak = _highest_peak(offsets, length) if count > 1 else None
    if peak is None:
        return HawkesFit(rate, 0.0, 1.0, poisson, False, count)
    errors = _standard_errors(peak.information) if peak.converged else None
    return HawkesFit(peak.mu, peak.alpha, peak.beta, poisson + peak.gain, errors is not None, count, errors)


def _highest_peak(offsets: np.ndarray, length: float) -> _Peak | None:
    gaps = gaps_between(offsets, length)
    grid = log_decay_grid(gaps[1:-1].min(), length, GRID_FACTOR)
    shares, gains = scan_decays(gaps, length, np.exp(grid))
    best = None
    for k in np.argsort(-gains, kind="stable")[: np.count_nonzero(shares)].tolist():
        before, after = max(k - 1, 0), min(k + 1, len(grid) - 1)
        rise, fall = gains[k] - gains[before], gains[k] - gains[after]
        if shares[k] == 0 or min(rise, fall) < 0 or math.isinf(rise + fall):
            continue
        # A concave peak stays below the lines through the neighbouring points.
        if best is not None and gains[k] + max(rise, fall) + SCAN_TOLERANCE < best.gain:
            continue
        vertex = (rise - fall) / (rise + fall) / 2 if rise * fall > 0 else 0.0
        guess = grid[k] + vertex * math.log(GRID_FACTOR)
        peak = _climb(gaps, length, grid[before], guess, grid[after], shares[k])
        if peak.alpha > 0 and (best is None or peak.gain > best.gain):
            best = peak
    return best


def _climb(gaps: np.ndarray, length: float, low: float, log_beta: float, high: float, share: float) -> _Peak:
    """Newton's method on the profile likelihood in log beta, with bisection between `low` and `high`."""
    count = len(gaps) - 1
    moments, scratch = np.empty((3, count + 1)), np.empty(count)
    middle = (low + high) / 2
    for _ in range(MOST_STEPS):
        beta = math.exp(log_beta)
        fill_moments(gaps, beta, moments)
        integral = decayed_mass(moments[0]) / beta
        share, gain = best_share(moments[0, :count], length / integral, share, TOLERANCE, scratch)
        mu, alpha = (1 - share) * count / length, share * count / integral
        slope, information = derivatives(moments, mu, alpha, beta)
        slope *= beta
        curvature = beta * beta * _profile_curvature(information) - slope
        converged = curvature > 0 and slope * slope < 2 * TOLERANCE * curvature
        if converged or high - low < 1e-9:
            break
        uphill = slope if share > 0 else middle - log_beta
        low, high = (log_beta, high) if uphill > 0 else (low, log_beta)
        newton = log_beta + slope / curvature if curvature > 0 else math.inf
        log_beta = newton if low < newton < high else (low + high) / 2
    return _Peak(gain, mu, alpha, beta, information, converged)


def _profile_curvature(information: np.ndarray) -> float:
    """The information on beta once mu and alpha have adjusted: a Schur complement."""
    (mu_mu, mu_alpha, mu_beta), (_, alpha_alpha, alpha_beta), (_, _, beta_beta) = information.tolist()
    alpha_alpha -= mu_alpha * mu_alpha / mu_mu
    alpha_beta -= mu_alpha * mu_beta / mu_mu
    beta_beta -= mu_beta * mu_beta / mu_mu
    return beta_beta - alpha_beta * alpha_beta / alpha_alpha if alpha_alpha > 0 else 0.0


def _standard_errors(information: np.ndarray) -> tuple[float, float, float] | None:
    try:
        mu, alpha, beta = np.linalg.norm(np.linalg.inv(np.linalg.cholesky(information)), axis=0).tolist()
    except np.linalg.LinAlgError:
        return None
    return mu, alpha, beta
