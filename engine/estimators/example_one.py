"""Example 1 of the paper: a Monte Carlo check of the estimator against its limit law.

Two types with two marks each arrive with intensities

    lambda_0(t) exp(vartheta_i X(t)) exp(varrho_ik Y(t)) / sum_l exp(varrho_il Y(t))

X and Y are independent Markov chains on {-1, 1}, and lambda_0 is the intensity of a separate Hawkes process,
with mean m = mu / (1 - alpha / beta). The estimator of (theta, rho_0, rho_1) has variance 1 / (T Gamma) in
the limit. With g(u) = exp(u) / (1 + exp(u))^2, the diagonal of Gamma is

    m g(theta) (cosh vartheta_0 + cosh vartheta_1),   m g(rho_0) cosh vartheta_0,   m g(rho_1) cosh vartheta_1

The paper prints g without the square, but its table is computed with it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.marked import fit_marked_ratio

MU, ALPHA, BETA = 0.5, 1.0, 2.0
SWITCH_RATE = 0.5  # of X and of Y
VARTHETA = np.array([-0.75, 0.75])
VARRHO = np.array([[-0.5, 0.5], [-1.0, 1.0]])

PARAMETERS = ("theta", "rho_0", "rho_1")
TRUE_VALUES = np.array([VARTHETA[1] - VARTHETA[0], *(VARRHO[:, 1] - VARRHO[:, 0])])
BOUND = 10.0  # the paper does not state its own
BURN_IN = 30.0  # the Hawkes process forgets its empty start at the rate beta - alpha
LONGEST_HORIZON = 1e6


class Published(NamedTuple):
    """One horizon of the paper's table, for theta, rho_0 and rho_1."""

    mean: tuple[float, float, float]
    deviation: tuple[float, float, float]
    theory: tuple[float, float, float]


# From the table of Example 1 in Muni Toke and Yoshida, "Marked point processes and intensity ratios for limit
# order book modeling".
PUBLISHED_SIMULATIONS = 1000
PUBLISHED: dict[float, Published] = {
    10: Published((1.817, 1.576, 5.146), (1.829, 2.875, 5.491), (0.509, 0.627, 0.858)),
    30: Published((1.541, 1.044, 2.402), (0.324, 0.610, 2.096), (0.294, 0.362, 0.495)),
    100: Published((1.508, 0.999, 2.011), (0.164, 0.201, 0.289), (0.161, 0.198, 0.271)),
    300: Published((1.502, 1.005, 2.013), (0.094, 0.114, 0.159), (0.093, 0.114, 0.157)),
    1000: Published((1.501, 1.000, 2.009), (0.052, 0.065, 0.085), (0.051, 0.063, 0.086)),
    3000: Published((1.498, 1.001, 1.999), (0.029, 0.038, 0.053), (0.029, 0.036, 0.050)),
}


class Events(NamedTuple):
    """One path. `x` and `y` are single columns, ready for `fit_marked_ratio`."""

    times: np.ndarray
    x: np.ndarray
    types: np.ndarray
    y: np.ndarray
    marks: np.ndarray


@dataclass(frozen=True, eq=False)
class Experiment:
    """The estimates from many paths of one length. Statistics have an entry for each parameter."""

    horizon: float
    estimates: np.ndarray  # (simulations, 3)
    covered: np.ndarray  # (simulations, 3): whether the 95% interval holds the true value
    degenerate: (
        np.ndarray
    )  # (simulations, 3): separation or no events, so that the bound decides the estimate

    @property
    def mean(self) -> np.ndarray:
        return self.estimates.mean(axis=0)

    @property
    def deviation(self) -> np.ndarray:
        return self.estimates.std(axis=0, ddof=1)

    @property
    def theory(self) -> np.ndarray:
        return theoretical_deviations(self.horizon)

    @property
    def coverage(self) -> np.ndarray:
        return self.covered.mean(axis=0)

    @property
    def mean_error(self) -> np.ndarray:
        """The Monte Carlo standard error of `mean`."""
        return self.deviation / math.sqrt(len(self.estimates))

    @property
    def deviation_error(self) -> np.ndarray:
        """The same for `deviation`, by the delta method, since short paths are far from normal."""
        variance_error = ((self.estimates - self.mean) ** 2).std(axis=0) / math.sqrt(len(self.estimates))
        return variance_error / np.maximum(2 * self.deviation, np.finfo(float).tiny)

    def gaps_to_published(self) -> tuple[np.ndarray, np.ndarray]:
        """Our mean and our deviation less the paper's, in standard errors of the difference."""
        published = PUBLISHED[self.horizon]
        both_runs = 1 + len(self.estimates) / PUBLISHED_SIMULATIONS
        rounding = 0.001**2 / 12
        return (
            (self.mean - published.mean) / np.sqrt(both_runs * self.mean_error**2 + rounding),
            (self.deviation - published.deviation) / np.sqrt(both_runs * self.deviation_error**2 + rounding),
        )


def theoretical_deviations(horizon: float) -> np.ndarray:
    """(T Gamma_ii)^(-1/2) for theta, rho_0 and rho_1."""
    type_rates = MU / (1 - ALPHA / BETA) * np.cosh(VARTHETA)
    g = np.exp(TRUE_VALUES) / (1 + np.exp(TRUE_VALUES)) ** 2
    return 1 / np.sqrt(horizon * g * np.array([type_rates.sum(), *type_rates]))


def simulate_example(horizon: float, rng: np.random.Generator) -> Events:
    """An exact, stationary path on [0, horizon]."""
    check_horizon(horizon)
    generations = [_immigrants(MU, horizon, rng)]
    while len(generations[-1]):
        generations.append(_children(generations[-1], ALPHA / BETA, horizon, rng))
    hawkes = np.concatenate(generations)
    # Since vartheta_0 = -vartheta_1, the total intensity is `scale * lambda_0`, whatever X is.
    scale = np.exp(VARTHETA).sum()
    times = np.concatenate(
        [_immigrants(scale * MU, horizon, rng), _children(hawkes, scale * ALPHA / BETA, horizon, rng)]
    )
    times = np.sort(times[times >= 0])
    x, y = _markov_chain(times, rng), _markov_chain(times, rng)
    types = (rng.logistic(size=len(times)) < TRUE_VALUES[0] * x).astype(np.int64)
    marks = (rng.logistic(size=len(times)) < TRUE_VALUES[1 + types] * y).astype(np.int64)
    return Events(times, x[:, np.newaxis], types, y[:, np.newaxis], marks)


def run_experiment(
    horizon: float, simulations: int, seed: int = 0, on_path: Callable[[], object] = lambda: None
) -> Experiment:
    """Simulate and fit. The result for a horizon does not depend on which others are run."""
    check_horizon(horizon)
    if simulations < 2:
        raise InputError(f"a standard deviation needs 2 simulations or more; got {simulations}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more; got {seed}")
    rng = np.random.default_rng([seed, *float(horizon).as_integer_ratio()])
    shape = (simulations, len(PARAMETERS))
    experiment = Experiment(horizon, np.empty(shape), np.empty(shape, bool), np.empty(shape, bool))
    for n in range(simulations):
        _, x, types, y, marks = simulate_example(horizon, rng)
        fit = fit_marked_ratio(x, types, y, marks, type_count=2, mark_counts=2, bound=BOUND)
        low, high = fit.confidence_intervals().T
        experiment.estimates[n] = fit.coefficients
        experiment.covered[n] = (low <= TRUE_VALUES) & (high >= TRUE_VALUES)
        experiment.degenerate[n] = [
            ratio.events == 0 or abs(ratio.coefficients.item()) > 0.999 * BOUND for ratio in fit.ratios
        ]
        on_path()
    return experiment


def check_horizon(horizon: float) -> None:
    if not 0 < horizon <= LONGEST_HORIZON:
        raise InputError(f"a horizon must be above 0 and at most {LONGEST_HORIZON:,.0f}; got {horizon:g}")


def _immigrants(rate: float, horizon: float, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(-BURN_IN, horizon, rng.poisson(rate * (horizon + BURN_IN)))


def _children(parents: np.ndarray, mean: float, horizon: float, rng: np.random.Generator) -> np.ndarray:
    """The events that the terms exp(-beta (t - parent)) of an intensity give rise to."""
    births = np.repeat(parents, rng.poisson(mean, len(parents)))
    births += rng.exponential(1 / BETA, len(births))
    return births[births <= horizon]


def _markov_chain(times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    switches = np.cumsum(rng.poisson(SWITCH_RATE * np.diff(times, prepend=0.0)))
    return 1.0 - 2.0 * ((rng.integers(2) + switches) % 2)
