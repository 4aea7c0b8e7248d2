"""Searches in ascending arrays, several times faster than numpy's for the two patterns that occur here."""

import numpy as np

from tickratio.engine.compiled import kernel


def count_before(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """How many of `times` are strictly before each instant. Fast when the instants mostly rise."""
    return _count_before(np.ascontiguousarray(times), instants)


@kernel
def _count_before(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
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


@kernel
def ranks(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How many of a few knots are below each value. All values take each halving together, with no branch."""
    below = np.zeros(len(values), np.int64)
    span = len(knots)
    while span > 1:
        half = span // 2
        for i in range(len(values)):
            below[i] += half * (knots[np.uint64(below[i] + half - 1)] < values[i])
        span -= half
    for i in range(len(values)):
        below[i] += knots[np.uint64(below[i])] < values[i]
    return below
