"""The data of a ratio model: checked, and put on one scale so that no unit of measure affects the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickratio.engine.compiled import vector_kernel
from tickratio.engine.errors import InputError

# A column that varies by less than this share of its level is constant but for rounding.
CONSTANT_SPREAD = 1e-14
# A column is redundant when earlier ones explain all but this share of its sum of squares.
COLLINEAR_REMAINDER = 1e-12
# More classes than this are surely prices or identifiers, passed by mistake.
MOST_CLASSES = 256


@dataclass(frozen=True)
class Design:
    """Covariates as `columns[j] = (x[:, j] - centre[j]) / scale[j]`, and the class of each event."""

    columns: np.ndarray
    classes: np.ndarray
    counts: np.ndarray
    names: tuple[str, ...]
    scale: np.ndarray
    intercept: int | None
    to_original: np.ndarray
    """The matrix that turns coefficients of `columns` into coefficients of `x`."""

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def others(self) -> int:
        """The number of classes besides the reference."""
        return len(self.counts) - 1


def as_matrix(x: Any) -> np.ndarray:
    """An array or a data frame as a matrix of floats, with one row for each event."""
    try:
        matrix = np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must hold numbers only: {error}") from None
    if matrix.ndim != 2 or matrix.shape[1] == 0:
        raise InputError(
            f"x must be shaped (events, covariates), with an intercept column; got {matrix.shape}."
        )
    return matrix


def frame_names(x: Any) -> tuple[str, ...] | None:
    """The column names of a pandas, Polars or Arrow table; None for an array."""
    labels = getattr(x, "column_names", None) if hasattr(x, "num_rows") else getattr(x, "columns", None)
    return None if labels is None else tuple(str(label) for label in labels)


def _checked_classes(classes: Any, rows: int, class_count: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The classes as integers, and how often each occurs."""
    labels = np.asarray(classes)
    if labels.shape != (rows,):
        raise InputError(f"classes must have one entry for each of the {rows} rows of x; got {labels.shape}.")
    if labels.dtype.kind not in "biu":
        try:
            labels = labels.astype(np.float64)
        except (TypeError, ValueError):
            raise InputError("classes must be whole numbers from 0: number the labels first.") from None
        if not np.array_equal(labels, np.rint(labels)):
            raise InputError("classes must be whole numbers from 0, with none missing.")
    if class_count is not None and not (isinstance(class_count, int | np.integer) and class_count >= 2):
        raise InputError(f"class_count must be a whole number, at least 2; got {class_count!r}.")
    limit = class_count or MOST_CLASSES
    if rows and not 0 <= labels.min() <= labels.max() < limit:
        raise InputError(f"classes must lie in 0 to {limit - 1}; got {labels.min()} to {labels.max()}.")
    labels = labels.astype(np.int64)
    return labels, np.bincount(labels, minlength=class_count or 2)


@vector_kernel
def _standardise(column: np.ndarray, centred: bool) -> tuple[float, float]:
    """Scale a column in place to a mean square of one, and return its centre and scale."""
    count = len(column)
    centre = 0.0
    if centred:
        for i in range(count):
            centre += column[i]
        centre /= count
    squares = 0.0
    for i in range(count):
        column[i] -= centre
        squares += column[i] * column[i]
    scale = np.sqrt(squares / count)
    constant = scale <= CONSTANT_SPREAD * abs(centre)
    factor = 0.0 if constant else 1.0 / scale
    for i in range(count):
        column[i] *= factor
    return centre, 1.0 if constant else scale


def make_design(
    x: Any,
    classes: Any,
    class_count: int | None = None,
    names: Sequence[str] | None = None,
    *,
    centred: bool = True,
) -> Design:
    """Check the data and standardise them. Centring needs a constant column to take up the means."""
    matrix = as_matrix(x)
    rows, width = matrix.shape
    labels, counts = _checked_classes(classes, rows, class_count)
    names = tuple(names) if names is not None else frame_names(x) or tuple(f"x{j}" for j in range(width))
    if len(names) != width:
        raise InputError(f"names must have one entry for each of the {width} columns of x; got {len(names)}.")

    constants = (j for j, column in enumerate(matrix.T) if rows and column[0] and (column == column[0]).all())
    intercept = next(constants, None)
    columns = matrix.T.copy()
    centre, scale = np.zeros(width), np.ones(width)
    for j in range(width if rows else 0):
        centre[j], scale[j] = _standardise(columns[j], centred and intercept not in (None, j))
    unusable = np.flatnonzero(~np.isfinite(centre + scale))
    if len(unusable):
        raise InputError(f"Column {names[unusable[0]]} of x has missing or infinite values: drop those rows.")
    to_original = np.diag(1.0 / scale)
    if intercept is not None:
        to_original[intercept] -= centre / scale / matrix[0, intercept]
    return Design(columns, labels, counts, names, scale, intercept, to_original)


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Mark the columns that are not combinations of earlier ones, given their matrix of inner products."""
    floor = COLLINEAR_REMAINDER * np.diag(gram)
    try:
        if (np.diag(np.linalg.cholesky(gram)) ** 2 > floor).all():
            return np.ones(len(gram), bool)
    except np.linalg.LinAlgError:
        pass
    remainder = gram.copy()
    independent = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if remainder[j, j] > floor[j]:
            independent[j] = True
            remainder -= np.outer(remainder[j], remainder[j] / remainder[j, j])
    return independent
