"""Finds where a recorder's clock was set back, and makes its receive times run on without the step.

The files of one stock share their steps, since a file with few rows may not show one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tickratio.engine.market import MILLISECOND, SECOND

ROWS_BEFORE, ROWS_AFTER = 16, 3  # whose lags tell a step from a few wrong or delayed rows

_LEAST_ROWS_BEFORE = 3
_LEAST_STEP = 100 * MILLISECOND
_MARGIN = SECOND  # by which files may disagree on when a step was made
_SLEW = 100  # after a step the mended clock runs slow by one part in so many, until it meets the recorder's


class ClockStep(NamedTuple):
    """A row's lag is its receive time less the exchange's."""

    since: int  # the exchange's time in the row before
    until: int  # and in the row after
    size: int
    dividing_lag: int  # halfway between the lags before and after

    def overlaps(self, other: "ClockStep") -> bool:
        return self.since <= other.until + _MARGIN and other.since <= self.until + _MARGIN


def find_steps(time: np.ndarray, received: np.ndarray, start: int, stop: int) -> Iterator[ClockStep]:
    """Yield the steps at the rows from `start` to `stop`. The rows around them serve as evidence."""
    lags = received - time
    steps_back = np.diff(received) < 0
    # Where the exchange's clock steps back as well, the rows are out of order.
    falls = -np.diff(lags)
    is_candidate = steps_back & (falls > _LEAST_STEP) & (np.diff(time) > -falls // 2)
    for row in (np.flatnonzero(is_candidate) + 1).tolist():
        if not max(start, _LEAST_ROWS_BEFORE) <= row < stop:
            continue
        before = int(lags[max(row - ROWS_BEFORE, 0) : row].min())
        after = lags[row : row + ROWS_AFTER]
        if before - after.max() > _LEAST_STEP:
            size = before - int(after.min())
            yield ClockStep(int(time[row - 1]), int(time[row]), size, before - size // 2)


def without_steps(time: np.ndarray, received: np.ndarray, steps: Sequence[ClockStep]) -> np.ndarray:
    """Return the receive times as if the clock had been slowed instead of set back. A 0 stays 0."""
    mended = received
    for step in steps:
        follows = (time >= step.since - _MARGIN) & (received - time < step.dividing_lag) & (received > 0)
        still_ahead = np.clip(step.size - (time - step.since) // _SLEW, 0, step.size)
        mended = mended + follows * still_ahead
    return mended
