"""Finds where a recorder's clock was set back, and makes its receive times run on without the step.

A row's lag is its receive time less the exchange's. At a step the receive time goes back and the lag falls
for good. The files of one stock share their steps, since a file with few rows may not show one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tickratio.engine.market import MILLISECOND, SECOND

_ROWS_BEFORE, _ROWS_AFTER = 16, 3  # whose lags tell a step from a few wrong or delayed rows
_LEAST_ROWS_BEFORE = 3
_LEAST_STEP = 100 * MILLISECOND
_MARGIN = SECOND  # by which files may disagree on when a step was made


class ClockStep(NamedTuple):
    since: int  # the exchange's time in the row before
    until: int  # and in the row after
    size: int
    lag_before: int

    def is_same(self, other: "ClockStep") -> bool:
        """Whether two files, or two stocks, show one step."""
        at_once = self.since <= other.until + _MARGIN and other.since <= self.until + _MARGIN
        difference = max(abs(self.size - other.size), abs(self.lag_before - other.lag_before))
        return at_once and difference <= max(_LEAST_STEP, self.size // 10)


class BothClocks(NamedTuple):
    """Consecutive rows of a file, which all have both times."""

    time: np.ndarray
    received: np.ndarray

    def part(self, rows: slice) -> "BothClocks":
        return BothClocks(self.time[rows], self.received[rows])


class StepFinder:
    """Lasts for one pass over a file."""

    def __init__(self) -> None:
        self._above = BothClocks(np.zeros(0, np.int64), np.zeros(0, np.int64))

    def find(self, rows: BothClocks, below: BothClocks) -> list[ClockStep]:
        """Return the steps at the file's next rows. Those `below` them serve as evidence."""
        above, last = self._above, slice(-_ROWS_BEFORE, None)
        self._above = _joined(above, rows.part(last)).part(last)
        if _is_sorted(rows.received) and _is_sorted(np.append(above.received[-1:], rows.received[:1])):
            return []
        start = len(above.time)
        return list(_steps(_joined(above, rows, below), start, start + len(rows.time)))


def time_set_back(time: np.ndarray, received: np.ndarray, steps: Sequence[ClockStep]) -> np.ndarray:
    """Return what the steps took from each receive time. A receive time of 0 lost nothing.

    A row's own lag decides, since a file may be of another recorder, and a clock may be put forward again.
    """
    lost = np.zeros(len(time), np.int64)
    for step in sorted(steps, reverse=True):
        fall = step.lag_before - (received + lost - time)
        # All of the step from a fall of half its size, and none below a quarter. Between them it is gradual,
        # or a clock that drifts would make the rows jump back and forth.
        share = np.clip(4 * np.clip(fall, 0, step.size) - step.size, 0, step.size)
        lost += share * ((time >= step.since - _MARGIN) & (received > 0))
    return lost


def _steps(rows: BothClocks, start: int, stop: int) -> Iterator[ClockStep]:
    lags = rows.received - rows.time
    falls = -np.diff(lags)
    goes_back = np.diff(rows.received) < 0
    # Where the exchange's clock goes back as well, the rows are out of order.
    exchange_goes_on = np.diff(rows.time) > -falls // 2
    for row in (np.flatnonzero(goes_back & exchange_goes_on & (falls > _LEAST_STEP)) + 1).tolist():
        if not max(start, _LEAST_ROWS_BEFORE) <= row < stop:
            continue
        before = int(lags[max(row - _ROWS_BEFORE, 0) : row].min())
        after = lags[row : row + _ROWS_AFTER]
        if before - after.max() > _LEAST_STEP:
            yield ClockStep(int(rows.time[row - 1]), int(rows.time[row]), before - int(after.min()), before)


def _joined(*parts: BothClocks) -> BothClocks:
    return BothClocks(*map(np.concatenate, zip(*parts, strict=True)))


def _is_sorted(times: np.ndarray) -> bool:
    return bool((times[1:] >= times[:-1]).all())
