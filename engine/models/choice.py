"""Which of a stock's fits is used when. The fits are given in the order in which their data end."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from tickratio.engine.models.fit import Fit


def first_uses(fits: Sequence[Fit], for_forecasts: bool) -> list[int]:
    """From when each fit is used. A forecast also waits until a warm-up fit could have been made."""
    starts = [fit.serves_from if for_forecasts else fit.end for fit in fits]
    return list(accumulate(reversed(starts), min))[::-1]


def in_force(first_used: Sequence[int], instants: np.ndarray | int) -> np.ndarray:
    """The place of the fit at each instant, or -1 before the first."""
    return np.searchsorted(np.array(first_used, np.int64), instants, "right") - 1
