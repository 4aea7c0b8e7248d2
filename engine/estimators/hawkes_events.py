"""Event times for the Hawkes estimators: checked, distinct, in order, and relative to the window."""

import math
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError

# Below this many decay times in the window, a kernel is flat and the likelihood no longer changes.
SLOWEST_DECAY = 0.1


def window_length(start: float, end: float) -> float:
    try:
        length = float(end) - float(start)
    except (TypeError, ValueError):
        raise InputError(f"start and end must be numbers of seconds; got {start!r} and {end!r}.") from None
    if not (math.isfinite(length) and length > 0):
        raise InputError(f"The window must be finite and end after it starts; got {start} to {end}.")
    return length


def distinct_offsets(times: Any, start: float, end: float) -> np.ndarray:
    """Seconds since `start`. Ties count once: if they excited each other, beta would have no maximum."""
    try:
        given = np.asarray(times)
        if given.dtype.kind in "mM":
            raise TypeError("convert dates and durations first")
        offsets = given.astype(np.float64, copy=False) - float(start)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be numbers of seconds: {error}.") from None
    if offsets.ndim != 1:
        raise InputError(f"times must be one-dimensional; got the shape {offsets.shape}.")
    later = offsets[1:] > offsets[:-1]
    if not later.all():
        if not (offsets[1:] >= offsets[:-1]).all():
            offsets.sort()
            later = offsets[1:] != offsets[:-1]
        offsets = offsets[np.concatenate(([True], later))]
    if len(offsets) and not 0.0 <= offsets[0] <= offsets[-1] <= window_length(start, end):
        first, last = offsets[0] + start, offsets[-1] + start
        raise InputError(
            f"times must be finite and lie in the window {start} to {end}; got {first} to {last}."
        )
    return offsets


def gaps_between(offsets: np.ndarray, length: float) -> np.ndarray:
    """The n + 1 intervals between the window's start, n > 0 events, and its end."""
    gaps = np.empty(len(offsets) + 1)
    gaps[0], gaps[-1] = offsets[0], length - offsets[-1]
    np.subtract(offsets[1:], offsets[:-1], out=gaps[1:-1])
    return gaps


def log_decay_grid(shortest_gap: float, length: float, factor: float) -> np.ndarray:
    """Logarithms of decays, `factor` apart, that span every time scale on which events can excite.

    Above 1 / shortest_gap, each term beta exp(-beta gap) falls as beta grows, so no maximum lies there.
    """
    lowest = math.log(SLOWEST_DECAY / length)
    highest = -math.log(max(shortest_gap, 1e-18 * length))
    return lowest + math.log(factor) * np.arange(math.ceil((highest - lowest) / math.log(factor)) + 1)
