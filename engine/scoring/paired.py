"""The difference between two forecasters on the same orders, with a 95% interval by batch means.

Hits come in runs, and stocks move together. So the observations are a few long stretches of time, each with
every stock's orders in it; and with enough sessions, whole sessions, which also share a fit.
Being few and unequal, they need a stricter margin than `horizons.intervals.margin_of_sum`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from tickratio.engine.market import SECOND

CELL = 5 * SECOND  # sums are kept for each such stretch, and batches are made of them
BATCHES, LEAST_BATCHES, LEAST_IN_BATCH = 12, 5, 20
ENOUGH_SESSIONS = 6  # for batches to be made of whole ones
COUNT, WEIGHT, A, B = range(4)


class Cells(NamedTuple):
    """One measure's sums, in order of time. A forecaster's score is its sum over that of WEIGHT."""

    numbers: np.ndarray  # of the cells, since the epoch
    sums: np.ndarray  # (cells, 4): COUNT, WEIGHT, A and B

    @classmethod
    def of(cls, time: np.ndarray, a: np.ndarray, b: np.ndarray, weight: np.ndarray | None = None) -> "Cells":
        ones = np.ones(len(time))
        return _summed(time // CELL, np.column_stack((ones, ones if weight is None else weight, a, b)))

    def plus(self, other: "Cells") -> "Cells":
        return _summed(np.append(self.numbers, other.numbers), np.vstack((self.sums, other.sums)))


def _summed(numbers: np.ndarray, rows: np.ndarray) -> Cells:
    distinct, places = np.unique(numbers, return_inverse=True)
    return Cells(distinct, np.column_stack([np.bincount(places, column, len(distinct)) for column in rows.T]))


def compared(sessions: Sequence[Cells], less_is_better: bool = False) -> dict[str, Any]:
    """`difference` is b less a. `better` names one only if the interval leaves out zero."""
    sums = [cells.sums for cells in sessions if len(cells.sums)]
    if len(sums) >= ENOUGH_SESSIONS:
        sums = [each.sum(axis=0, keepdims=True) for each in sums]
    rows = np.vstack([np.empty((0, 4)), *sums])
    count, weight, a, b = rows.sum(axis=0).tolist()
    result = {"count": int(count)} | dict.fromkeys(("a", "b", "difference", "low", "high", "better"))
    if not weight:
        return result
    difference = (b - a) / weight
    result |= {"a": a / weight, "b": b / weight, "difference": difference}
    wanted = min(BATCHES, int(count) // LEAST_IN_BATCH)
    middles = rows[:, COUNT].cumsum() - rows[:, COUNT] / 2
    batches = _summed((middles * wanted // count).astype(np.int64), rows).sums
    if (n := len(batches)) < LEAST_BATCHES:
        return result
    residuals = batches[:, B] - batches[:, A] - difference * batches[:, WEIGHT]
    # A large batch pulls the estimate towards itself, and so shows less than its own error.
    variance = float((residuals**2 / (1 - batches[:, WEIGHT] / weight)).sum()) / weight**2
    margin = float(stdtrit(n - 1, 0.975)) * variance**0.5
    better = "ab"[(difference > 0) != less_is_better] if abs(difference) > margin else None
    return result | {"low": difference - margin, "high": difference + margin, "better": better}
