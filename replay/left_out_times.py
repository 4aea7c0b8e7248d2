"""Keeps the rows that are left out from upsetting the order of the others.

A correction or a late report bears the time of its trade. It is only counted, so it can take another time.
"""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import helper, plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER, record
from tickratio.engine.ticks import LEFT_OUT

# One stock's times on one clock: of its latest row that is used, and of the latest that was placed.
PLACED = record(used="i8", latest="i8")

_HOUR = 3_600 * SECOND
_LONGEST_LEAD = 12 * _HOUR  # before a stock's first row that is used
_LONGEST_TRAIL = 7 * 24 * _HOUR  # after its last


class RowClock(NamedTuple):
    """Consecutive rows of a file, on one clock."""

    time: np.ndarray  # 0 if it is not known
    stock: np.ndarray
    is_used: np.ndarray


@helper
def _next_used(rows: RowClock, following: RowClock, row: int, reach: int) -> int:
    """The time of the stock's next row that is used, or 0 if none is within reach."""
    for later in range(row + 1, min(row + reach, len(rows.time) + len(following.time))):
        part, place = (rows, later) if later < len(rows.time) else (following, later - len(rows.time))
        if part.stock[place] == rows.stock[row] and part.is_used[place] and part.time[place]:
            return part.time[place]
    return 0


@helper
def _between(time: int, before: int, after: int, lateness: int) -> int:
    """The time itself if it fits between those two, of which either may be 0; or else the earlier of them."""
    earliest, latest = min(before or after, after or before), max(before, after)
    low = earliest - (lateness if before else _LONGEST_LEAD)
    high = latest + (lateness if after else _LONGEST_TRAIL) if latest else FOREVER
    return time if time and low <= time <= high else earliest


@plain_kernel
def place_among_used(
    rows: RowClock, following: RowClock, all_placed: np.ndarray, reach: int, lateness: int
) -> None:
    """Give each row that is not used a time between those of its stock's used rows, in place."""
    for row in range(len(rows.time)):
        time, placed = rows.time[row], all_placed[rows.stock[row]]
        if rows.is_used[row]:
            placed.used = placed.latest = time or placed.used
        elif not (time and placed.latest - lateness <= time <= placed.latest + lateness):
            after = _next_used(rows, following, row, reach)
            rows.time[row] = placed.latest = _between(time, placed.used, after, lateness) or placed.latest


@plain_kernel
def bring_up_to_clock(time: np.ndarray, kind: np.ndarray, clock: Any, lateness: int) -> int:
    """Move each left-out tick that would be too late up to the latest time so far, which is returned."""
    for row in range(len(time)):
        if kind[row] == LEFT_OUT and time[row] < clock - lateness:
            time[row] = clock
        clock = max(clock, time[row])
    return clock
