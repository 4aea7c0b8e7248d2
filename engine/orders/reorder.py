"""Puts slightly late ticks back in time order."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import buffer_of, extend, rows
from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.records import record
from tickratio.engine.tick_batch import TICK_ROW

# A tick is `held` until the clock, the latest time seen, is more than the lateness past it.
# After a silence all were let go, up to `drained_to`.
REORDER = record(clock="i8", drained_to="i8", held=buffer_of(TICK_ROW))


@small_kernel
def hold(reorder: Any, tick: Any, lateness: int) -> bool:
    """Hold a tick, and return True. Return False if it is too late to be used."""
    reorder.clock = max(reorder.clock, tick.time)
    if tick.time < max(reorder.clock - lateness, reorder.drained_to):
        return False
    at = extend(reorder.held, 1)
    rows(reorder.held)[at] = tick
    return True


@helper
def sort_by_time(ticks: np.ndarray, spare: Any) -> None:
    """A merge sort, so that ticks of one timestamp keep their order of arrival. `spare` is a buffer."""
    width = 1
    while width < len(ticks):
        for start in range(0, len(ticks) - width, 2 * width):
            middle = start + width
            end = min(middle + width, len(ticks))
            while start < middle and ticks[start].time <= ticks[middle].time:
                start += 1
            spare.count = 0
            extend(spare, middle - start)
            earlier = rows(spare)
            for at in range(len(earlier)):
                earlier[at] = ticks[start + at]
            for tick in earlier:
                while middle < end and ticks[middle].time < tick.time:
                    ticks[start] = ticks[middle]
                    start += 1
                    middle += 1
                ticks[start] = tick
                start += 1
        width *= 2
