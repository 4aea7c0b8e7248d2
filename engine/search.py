"""A search in ascending times, several times faster than numpy's when the instants mostly rise."""

import numpy as np

from tickratio.engine.compiled import kernel


@kernel
def count_before(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """How many of `times` are strictly before each instant."""
    counts = np.empty(len(instants), np.int64)
    low = 0
    for i, instant in enumerate(instants):
        if low and times[low - 1] >= instant:
            low = 0
        # Gallop on from the last answer, then halve.
        high, stride = low, 1
        while high < len(times) and times[high] < instant:
            low, high, stride = high + 1, high + stride, 2 * stride
        high = min(high, len(times))
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if times[middle] < instant else (low, middle)
        counts[i] = low
    return counts
