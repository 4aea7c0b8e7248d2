"""The quasi-maximum likelihood estimator of a marked ratio model (sections 2 and 3 of the paper).

Events of type i with mark k arrive with intensity

    lambda_0(t) exp(theta_i . X(t)) q_ik(t),    q_ik = exp(rho_ik . Y_i) / sum_l exp(rho_il . Y_i)

where theta_0 = rho_i0 = 0 and the baseline lambda_0 is left free. With r_i the ratio of the types,

    H(theta, rho) = sum over events of log r_i(theta) + sum over events of log q_ik(rho_i)

The terms share no parameter. So the estimator is one ratio fit for the types and one for each type's marks,
and the information matrix is block diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio import RatioFit, fit_ratio
from tickratio.engine.estimators.ratio_design import MOST_CLASSES, frame_names


@dataclass(frozen=True, eq=False)
class MarkedRatioFit:
    """The result of `fit_marked_ratio`.

    Vectors and matrices over all parameters are in the order of `labels`: the types, then each type's marks;
    within a ratio, class by class; within a class, covariate by covariate.
    """

    type_ratio: RatioFit
    mark_ratios: tuple[RatioFit, ...]

    @property
    def ratios(self) -> tuple[RatioFit, ...]:
        return (self.type_ratio, *self.mark_ratios)

    @property
    def labels(self) -> tuple[str, ...]:
        prefixes = ["type", *(f"type {i} mark" for i in range(len(self.mark_ratios)))]
        return tuple(
            f"{prefix} {k + 1}: {name}"
            for prefix, ratio in zip(prefixes, self.ratios, strict=True)
            for k in range(ratio.coefficients.shape[1])
            for name in ratio.names
        )

    @property
    def coefficients(self) -> np.ndarray:
        return np.concatenate([ratio.coefficients.T.ravel() for ratio in self.ratios])

    @property
    def standard_errors(self) -> np.ndarray:
        return np.concatenate([ratio.standard_errors.T.ravel() for ratio in self.ratios])

    @property
    def information(self) -> np.ndarray:
        """Minus the Hessian of H: T times the paper's Gamma_T."""
        return _block_diagonal([ratio.information for ratio in self.ratios])

    @property
    def covariance(self) -> np.ndarray:
        return _block_diagonal([ratio.covariance for ratio in self.ratios])

    @property
    def log_likelihood(self) -> float:
        return sum(ratio.log_likelihood for ratio in self.ratios)

    @property
    def qaic(self) -> float:
        return sum(ratio.qaic for ratio in self.ratios)

    @property
    def converged(self) -> bool:
        return all(ratio.converged for ratio in self.ratios)

    @property
    def warnings(self) -> tuple[str, ...]:
        titled = zip(step_titles(len(self.mark_ratios)), self.ratios, strict=True)
        return tuple(f"{title}: {warning}" for title, ratio in titled for warning in ratio.warnings)

    def confidence_intervals(self, level: float = 0.95) -> np.ndarray:
        """Normal intervals, shaped (parameters, 2): the lower end, then the upper."""
        tables = (ratio.confidence_intervals(level) for ratio in self.ratios)
        return np.concatenate([table.swapaxes(0, 1).reshape(-1, 2) for table in tables])

    def probabilities(self, x: Any, y: Any) -> np.ndarray:
        """r_i q_ik, shaped (rows, classes). The columns are (type, mark) = (0, 0), (0, 1), ... (1, 0), ..."""
        of_types = self.type_ratio.probabilities(x)
        joint = []
        for i, table in enumerate(_for_each_type(y, len(self.mark_ratios))):
            _matrix("y", table, len(of_types))
            joint.append(of_types[:, [i]] * self.mark_ratios[i].probabilities(table))
        return np.hstack(joint)

    def summary(self, level: float = 0.95) -> str:
        """The tables of all the ratios, to print."""
        head = (
            f"Marked ratio model on {self.type_ratio.events:,} events: "
            f"quasi-log-likelihood {self.log_likelihood:.3f}, QAIC {self.qaic:.3f}"
        )
        titled = zip(step_titles(len(self.mark_ratios)), self.ratios, strict=True)
        return "\n\n".join([head, *(f"{title}\n{ratio.summary(level)}" for title, ratio in titled)])


class Step(NamedTuple):
    """The data of one of the model's ratios."""

    title: str
    covariates: np.ndarray
    classes: np.ndarray
    class_count: int | None
    names: Sequence[str] | None


def fit_marked_ratio(
    x: Any,
    types: Any,
    y: Any,
    marks: Any,
    *,
    type_count: int | None = None,
    mark_counts: int | Sequence[int] | None = None,
    bound: Any = None,
    ridge: Any = 0.0,
    x_names: Sequence[str] | None = None,
    y_names: Sequence[str] | Sequence[Sequence[str]] | None = None,
) -> MarkedRatioFit:
    """Fit the `types` (0, 1, ...) on `x`, and the `marks` (0, 1, ...) of each type on `y`.

    `y` is one table for all types, or a list with one for each; so is `y_names`. Every table has a row for
    each event and its own intercept column. State `type_count` and `mark_counts` if the last class may be
    absent from the data; a count of 1 is a type without marks. `bound` and `ridge` are as in `fit_ratio`:
    one number, or a list with an entry for the types and then one for each type's marks.

    >>> ones = np.ones((9, 1))
    >>> fit = fit_marked_ratio(ones, [0, 0, 0, 0, 0, 0, 1, 1, 1], ones, [0, 1, 1, 2, 2, 2, 0, 1, 1])
    >>> (9 * fit.probabilities([[1]], [[1]])).round(3).tolist()
    [[1.0, 2.0, 3.0, 1.0, 2.0]]
    """
    steps = split_steps(x, types, y, marks, type_count, mark_counts, x_names, y_names)
    settings = zip(
        steps, for_each_step("bound", bound, steps), for_each_step("ridge", ridge, steps), strict=True
    )
    type_ratio, *mark_ratios = (fit_step(*setting) for setting in settings)
    return MarkedRatioFit(type_ratio, tuple(mark_ratios))


def step_titles(type_count: int) -> list[str]:
    return ["Types", *(f"Marks of type {i}" for i in range(type_count))]


def split_steps(
    x: Any,
    types: Any,
    y: Any,
    marks: Any,
    type_count: int | None,
    mark_counts: Any,
    x_names: Any,
    y_names: Any,
) -> list[Step]:
    """All events for the ratio of the types, then each type's events for the ratio of its marks."""
    types, marks = _labels("types", types), _labels("marks", marks)
    if len(marks) != len(types):
        raise InputError(f"marks must have one entry for each of the {len(types)} events; got {len(marks)}.")
    if type_count is None and _is_list_of_tables(y):
        type_count = len(y)
    highest = int(types.max(initial=0))
    if type_count is None:
        type_count = len(mark_counts) if _is_list(mark_counts) else max(highest + 1, 2)
    if not isinstance(type_count, int | np.integer) or highest >= type_count:
        raise InputError(f"type {highest} occurs, but type_count, mark_counts or y gives {type_count} types.")
    counts = _one_each("mark_counts", mark_counts, _is_list(mark_counts), type_count)
    names = _one_each("y_names", y_names, _is_list(y_names) and any(map(_is_list, y_names)), type_count)

    type_title, *titles = step_titles(type_count)
    steps = [Step(type_title, _matrix("x", x, len(types)), types, type_count, _names(x_names, x))]
    for i, table in enumerate(_for_each_type(y, type_count)):
        own = np.flatnonzero(types == i)
        covariates = _matrix("y", table, len(types))[own]
        steps.append(Step(titles[i], covariates, marks[own], counts[i], _names(names[i], table)))
    return steps


def for_each_step(name: str, setting: Any, steps: Sequence[Step]) -> list[Any]:
    if not _is_list(setting):
        return [setting] * len(steps)
    if len(setting) != len(steps):
        raise InputError(
            f"{name} must be one number, or one for each of the {len(steps)} ratios, types first."
        )
    return list(setting)


def fit_step(step: Step, bound: Any, ridge: Any = 0.0) -> RatioFit:
    """`fit_ratio`, with the step named in any error."""
    try:
        if step.class_count == 1:
            return _certain(step)
        return fit_ratio(
            step.covariates,
            step.classes,
            class_count=step.class_count,
            bound=bound,
            ridge=ridge,
            names=step.names,
        )
    except InputError as error:
        raise InputError(f"{step.title}: {error}") from None


def _certain(step: Step) -> RatioFit:
    """The ratio of a single class is 1, and has no parameters."""
    if step.classes.any():
        raise InputError(f"one class was stated, but class {step.classes.max()} occurs.")
    no_events = fit_ratio(step.covariates[:0], step.classes[:0], names=step.names)
    no_columns, no_matrix = no_events.coefficients[:, :0], np.empty((0, 0))
    return replace(
        no_events,
        coefficients=no_columns,
        standard_errors=no_columns,
        information=no_matrix,
        covariance=no_matrix,
        degrees_of_freedom=0.0,
        converged=True,
        warnings=(),
        events=len(step.classes),
    )


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_list_of_tables(y: Any) -> bool:
    return _is_list(y) and len(y) > 0 and np.ndim(y[0]) == 2


def _one_each(name: str, value: Any, is_list: bool, type_count: int) -> list[Any]:
    if is_list and len(value) != type_count:
        raise InputError(f"{name} must have one entry for each of the {type_count} types; got {len(value)}.")
    return list(value) if is_list else [value] * type_count


def _for_each_type(y: Any, type_count: int) -> list[Any]:
    return _one_each("y", y, _is_list_of_tables(y), type_count)


def _names(given: Sequence[str] | None, table: Any) -> Sequence[str] | None:
    return frame_names(table) if given is None else given


def _matrix(name: str, table: Any, rows: int) -> np.ndarray:
    try:
        matrix = np.asarray(table, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    if matrix.ndim != 2 or len(matrix) != rows:
        raise InputError(f"{name} must be shaped ({rows} events, covariates); got {matrix.shape}.")
    return matrix


def _labels(name: str, given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=np.float64)
        if values.ndim == 1 and ((values == np.rint(values)) & (values >= 0) & (values < MOST_CLASSES)).all():
            return values.astype(np.int64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a whole number from 0 to {MOST_CLASSES - 1} for each event.")


def _block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    from scipy.linalg import block_diag  # slow to import, and the streaming refit has no use for it

    return block_diag(*blocks)
