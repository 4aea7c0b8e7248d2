"""The quasi-Bayesian estimator of a ratio model and of a marked ratio model (section 3.1 of the paper).

With H the quasi-log-likelihood and w a prior density on a bounded box,

    estimate = integral of psi exp(H(psi)) w(psi) d psi / integral of exp(H(psi)) w(psi) d psi

The integrals are taken by Monte Carlo, over all the ratios at once, so w need not be a product.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.bayes_sampler import CHAINS, sample_box
from tickratio.engine.estimators.marked import fit_step, for_each_step, split_steps, step_titles
from tickratio.engine.estimators.ratio import RatioFit, fit_ratio
from tickratio.engine.estimators.ratio_design import as_matrix

DEFAULT_BOUND = 10.0
DEFAULT_DRAWS = 10_000
LEAST_DRAWS = 10 * CHAINS
ROWS_AT_ONCE = 256
# A chain's mean should vary far less than single draws do. Above this ratio of deviations, it has not mixed.
POOR_MIXING = 0.5


@dataclass(frozen=True, eq=False)
class BayesFit:
    """The result of `fit_ratio_bayes`. Tables are shaped (covariates, classes - 1), as in `RatioFit`."""

    coefficients: np.ndarray
    """The posterior mean."""
    standard_deviations: np.ndarray
    """Of the posterior: what the data leave uncertain."""
    monte_carlo_errors: np.ndarray
    """The standard error of `coefficients` as an integral. Four times the draws halve it."""
    draws: np.ndarray = field(repr=False)
    """Shaped (draws, covariates, classes - 1). In a marked model, row n of every ratio is one draw."""
    warnings: tuple[str, ...]
    names: tuple[str, ...]
    events: int

    def credible_intervals(self, level: float = 0.95) -> np.ndarray:
        """Equal-tailed intervals, shaped (covariates, classes - 1, 2): the lower end, then the upper."""
        if not 0.0 < level < 1.0:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        return np.moveaxis(np.quantile(self.draws, [0.5 - level / 2, 0.5 + level / 2], axis=0), 0, -1)

    def summary(self, level: float = 0.95) -> str:
        """A table of the estimates, to print."""
        intervals = self.credible_intervals(level)
        width = max(len("covariate"), *map(len, self.names))
        headings = ("estimate", "MC error", "deviation", f"{level * 100:g}% from", "to")
        lines = [
            f"Quasi-Bayesian ratio model on {self.events:,} events, from {len(self.draws):,} draws",
            f"class  {'covariate':<{width}}" + "".join(f"{heading:>13}" for heading in headings),
        ]
        tables = (self.coefficients, self.monte_carlo_errors, self.standard_deviations)
        for k in range(self.coefficients.shape[1]):
            for j, name in enumerate(self.names):
                cells = (*(table[j, k] for table in tables), *intervals[j, k])
                lines.append(f"{k + 1:>5}  {name:<{width}}" + "".join(f"{cell:>13.4g}" for cell in cells))
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


@dataclass(frozen=True, eq=False)
class MarkedBayesFit:
    """The result of `fit_marked_ratio_bayes`."""

    type_ratio: BayesFit
    mark_ratios: tuple[BayesFit, ...]

    def summary(self, level: float = 0.95) -> str:
        """The tables of all the ratios, to print."""
        titled = zip(step_titles(len(self.mark_ratios)), (self.type_ratio, *self.mark_ratios), strict=True)
        return "\n\n".join(f"{title}\n{ratio.summary(level)}" for title, ratio in titled)


def fit_ratio_bayes(
    x: Any,
    classes: Any,
    *,
    class_count: int | None = None,
    bound: Any = DEFAULT_BOUND,
    log_prior: Callable[[np.ndarray], float] | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    names: Sequence[str] | None = None,
) -> BayesFit:
    """The posterior mean of the model of `fit_ratio`, with each coefficient in [-bound, bound].

    `log_prior(coefficients)` is the log of the prior density, up to a constant. By default it is uniform.

    >>> fit = fit_ratio_bayes(np.ones((3, 1)), [0, 1, 1])  # without a box, digamma(2) - digamma(1) = 1
    >>> bool(abs(fit.coefficients[0, 0] - 1) < 4 * fit.monte_carlo_errors[0, 0] < 0.1)
    True
    """
    peak = fit_ratio(x, classes, class_count=class_count, bound=_required(bound), names=names)
    ratio = _Ratio.of(as_matrix(x), np.asarray(classes).astype(np.int64), peak, bound)
    return _posterior([ratio], log_prior, draws, seed)[0]


def fit_marked_ratio_bayes(
    x: Any,
    types: Any,
    y: Any,
    marks: Any,
    *,
    type_count: int | None = None,
    mark_counts: int | Sequence[int] | None = None,
    bound: Any = DEFAULT_BOUND,
    log_prior: Callable[..., float] | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    x_names: Sequence[str] | None = None,
    y_names: Sequence[str] | Sequence[Sequence[str]] | None = None,
) -> MarkedBayesFit:
    """The posterior mean of the model of `fit_marked_ratio`, with the same arguments for the data.

    `log_prior(theta, rho_0, rho_1, ...)` takes the coefficients of the types, then of each type's marks.

    >>> ones = np.ones((8, 1))
    >>> fit = fit_marked_ratio_bayes(ones, [0, 0, 0, 0, 1, 1, 1, 1], ones, [0, 0, 1, 1, 0, 0, 1, 1])
    >>> bool(abs(fit.type_ratio.coefficients[0, 0]) < 0.1)  # both types are as common
    True
    """
    steps = split_steps(x, types, y, marks, type_count, mark_counts, x_names, y_names)
    ratios = [
        _Ratio.of(step.covariates, step.classes, fit_step(step, _required(limit)), limit)
        for step, limit in zip(steps, for_each_step("bound", bound, steps), strict=True)
    ]
    type_ratio, *mark_ratios = _posterior(ratios, log_prior, draws, seed)
    return MarkedBayesFit(type_ratio, tuple(mark_ratios))


@dataclass(frozen=True)
class _Ratio:
    """One ratio's share of H. Its parameters are flat, in the order of `coefficients.T.ravel()`."""

    peak: RatioFit
    limit: np.ndarray
    rows: np.ndarray  # the distinct rows of covariates
    repeats: np.ndarray
    class_sums: np.ndarray  # of the covariates, over the events of each class but 0

    @classmethod
    def of(cls, x: np.ndarray, classes: np.ndarray, peak: RatioFit, bound: Any) -> "_Ratio":
        width, others = peak.coefficients.shape
        limit = np.broadcast_to(np.asarray(bound, dtype=np.float64), (others, width)).ravel()
        class_sums = (classes == np.arange(1, others + 1)[:, np.newaxis]) @ x
        rows, repeats = np.unique(x, axis=0, return_counts=True)
        return cls(peak, limit, rows, repeats.astype(np.float64), class_sums.ravel())

    def tables(self, points: np.ndarray) -> np.ndarray:
        """Flat parameters as tables of coefficients, along the last axis."""
        return points.reshape(*points.shape[:-1], *self.peak.coefficients.T.shape).swapaxes(-1, -2)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """H = sum over events of (score of the event's class - log sum_k exp(score_k)), at each point."""
        total = points @ self.class_sums
        by_class = np.ascontiguousarray(self.tables(points).transpose(2, 0, 1))
        for first in range(0, len(self.rows), ROWS_AT_ONCE):
            block = slice(first, first + ROWS_AT_ONCE)
            scores = by_class @ self.rows[block].T
            highest = scores.max(axis=0, initial=0.0)
            normaliser = np.exp(-highest) + np.exp(scores - highest).sum(axis=0)
            total -= (highest + np.log(normaliser)) @ self.repeats[block]
        return total

    def first_covariance(self) -> np.ndarray:
        """The normal approximation, kept finite by the variance of a uniform law on the box."""
        strengths, directions = np.linalg.eigh(self.peak.information * np.outer(self.limit, self.limit))
        root = self.limit[:, np.newaxis] * directions / np.sqrt(np.maximum(strengths, 0) + 3)
        return root @ root.T

    def describe(self, points: np.ndarray) -> BayesFit:
        """Summarise points shaped (sweeps, chains, parameters)."""
        tables = self.tables(points)
        deviations = tables.std(axis=(0, 1))
        between_chains = tables.mean(axis=0).std(axis=0, ddof=1)
        warnings = []
        if self.peak.warnings:
            warnings.append("The data do not confine every coefficient: the bound and the prior decide some.")
        if (between_chains > POOR_MIXING * deviations).any():
            warnings.append("The chains disagree, so the Monte Carlo error may be too low: raise draws.")
        return BayesFit(
            coefficients=tables.mean(axis=(0, 1)),
            standard_deviations=deviations,
            monte_carlo_errors=between_chains / np.sqrt(CHAINS),
            draws=np.concatenate(list(tables)),
            warnings=tuple(warnings),
            names=self.peak.names,
            events=self.peak.events,
        )


def _required(bound: Any) -> Any:
    if bound is None:
        raise InputError("The quasi-Bayesian estimator integrates over a box: give a bound, such as 10.")
    return bound


def _posterior(
    ratios: list[_Ratio], log_prior: Callable[..., float] | None, draws: int, seed: int
) -> list[BayesFit]:
    if not isinstance(draws, int | np.integer) or draws < LEAST_DRAWS:
        raise InputError(f"draws must be a whole number, at least {LEAST_DRAWS:,}; got {draws!r}.")
    limit = np.concatenate([ratio.limit for ratio in ratios])
    if not len(limit):
        raise InputError("One type with one mark leaves nothing to estimate.")
    edges = np.cumsum([len(ratio.limit) for ratio in ratios])[:-1]

    def shared_out(points: np.ndarray) -> list[tuple[_Ratio, np.ndarray]]:
        return list(zip(ratios, np.split(points, edges, axis=-1), strict=True))

    def log_density(points: np.ndarray) -> np.ndarray:
        parts = shared_out(points)
        heights = np.sum([ratio.log_likelihood(part) for ratio, part in parts], axis=0)
        if log_prior is not None:
            heights += _log_priors(log_prior, [ratio.tables(part) for ratio, part in parts])
        return heights

    start = np.concatenate([ratio.peak.coefficients.T.ravel() for ratio in ratios])
    covariance = block_diag(*(ratio.first_covariance() for ratio in ratios))
    points = sample_box(log_density, limit, start, covariance, draws, np.random.default_rng(seed))
    return [ratio.describe(part) for ratio, part in shared_out(points)]


def _log_priors(log_prior: Callable[..., float], tables: list[np.ndarray]) -> np.ndarray:
    values = np.array([log_prior(*point) for point in zip(*tables, strict=True)], dtype=np.float64)
    if values.size != len(tables[0]) or not (values < np.inf).all():
        raise InputError("log_prior must return one number, which may be -inf but not NaN or +inf.")
    return values.ravel()
