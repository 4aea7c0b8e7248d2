"""A search among ascending times, for kernels."""

import numpy as np

from tickratio.engine.compiled import helper


@helper
def count_before(times: np.ndarray, instant: int) -> int:
    """Return how many of the times are strictly before an instant."""
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        if times[middle] < instant:
            low = middle + 1
        else:
            high = middle
    return low
