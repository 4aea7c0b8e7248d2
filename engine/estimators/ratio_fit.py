"""A fitted ratio model: its estimates, their precision, and its predictions."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio_design import as_matrix, frame_names


@dataclass(frozen=True, eq=False)
class RatioFit:
    """The result of `fit_ratio`. Column k - 1 of a table belongs to class k, against class 0."""

    coefficients: np.ndarray
    """Shaped (covariates, classes - 1)."""
    standard_errors: np.ndarray
    """Shaped like the coefficients. Huge, but finite, where the data say nothing."""
    log_likelihood: float
    """The quasi-log-likelihood H at the estimate, without the penalty."""
    degrees_of_freedom: float
    """The number of coefficients, less what a ridge takes away."""
    information: np.ndarray = field(repr=False)
    """Minus the Hessian of H, summed over events, in the order of `coefficients.T.ravel()`."""
    covariance: np.ndarray = field(repr=False)
    """The inverse of the information plus the penalty, in the same order."""
    converged: bool
    """False also when H has no maximum: no events, a class that never occurs, or separation."""
    warnings: tuple[str, ...]
    names: tuple[str, ...]
    events: int
    ridge: float | np.ndarray

    @property
    def qaic(self) -> float:
        """The quasi-Akaike criterion, -2 H + 2 (degrees of freedom). Lower is better."""
        return -2.0 * self.log_likelihood + 2.0 * self.degrees_of_freedom

    def confidence_intervals(self, level: float = 0.95) -> np.ndarray:
        """Normal intervals, shaped (covariates, classes - 1, 2): the lower end, then the upper."""
        if not 0.0 < level < 1.0:
            raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level}.")
        margin = NormalDist().inv_cdf(0.5 + level / 2) * self.standard_errors
        return np.stack([self.coefficients - margin, self.coefficients + margin], axis=-1)

    def probabilities(self, x: Any) -> np.ndarray:
        """The ratios, shaped (rows, classes). A frame may have the fitted columns in any order."""
        matrix, labels = as_matrix(x), frame_names(x)
        if labels is not None and labels != self.names and set(self.names) <= set(labels):
            matrix = matrix[:, [labels.index(name) for name in self.names]]
        if matrix.shape[1] != len(self.names):
            raise InputError(f"x must have the {len(self.names)} fitted columns; got {matrix.shape[1]}.")
        scores = np.column_stack([np.zeros(len(matrix)), matrix @ self.coefficients])
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def summary(self, level: float = 0.95) -> str:
        """A table of the estimates, to print."""
        intervals = self.confidence_intervals(level)
        width = max(len("covariate"), *map(len, self.names))
        headings = ("estimate", "std. error", "z", f"{level * 100:g}% from", "to")
        lines = [
            f"Ratio model on {self.events:,} events{'' if self.converged else ' (not converged)'}",
            f"quasi-log-likelihood {self.log_likelihood:.3f}, QAIC {self.qaic:.3f}",
            f"class  {'covariate':<{width}}" + "".join(f"{heading:>13}" for heading in headings),
        ]
        for k in range(self.coefficients.shape[1]):
            for j, name in enumerate(self.names):
                estimate, error = self.coefficients[j, k], self.standard_errors[j, k]
                cells = (estimate, error, estimate / error, *intervals[j, k])
                lines.append(f"{k + 1:>5}  {name:<{width}}" + "".join(f"{cell:>13.5g}" for cell in cells))
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
