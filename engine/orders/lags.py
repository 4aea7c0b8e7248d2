"""What a session has shown of the lag: a trade's time less that of its footprint in the book."""

import math
from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import record

BINS = 40  # on each side of zero; two for each doubling of the lag in milliseconds
PRIOR_MATCHES = 0.5  # in each bin, so that at first a short lag is likelier than a long one
FULL_BIN = 500  # matches; then all bins are halved, so that the learnt lag can drift
STEADY_VOTES, MOST_VOTES = 3, 20
STEADY_BONUS = 6.0  # log odds for the one exact lag that most matches have had

# `steady` is the lag that leads a running majority vote, and `votes` its lead.
LAGS = record(counts=("f8", 2 * BINS + 1), matches="f8", steady="i8", votes="i8")


def no_lags() -> np.ndarray:
    """Until they show otherwise, trades and book are taken to share a clock."""
    lags = np.zeros(1, LAGS)
    lags["votes"] = STEADY_VOTES
    return lags


def median_lag(lags: np.ndarray) -> float | None:
    """In milliseconds, to the width of a bin unless it is steady."""
    counts, matches, steady, votes = lags.item()
    if not matches:
        return None
    if votes > STEADY_VOTES:
        return round(steady / MILLISECOND, 3)
    passed = counts.cumsum()
    middle = int(passed.searchsorted(matches / 2))
    position = middle - BINS + 0.5 - (passed[middle] - matches / 2) / counts[middle]
    return round(math.copysign(2 ** (abs(position) / 2) - 1, position), 1) + 0.0  # never -0.0


@small_kernel
def _bin(lag: int) -> int:
    distance = min(int(2 * math.log2(1 + abs(lag) / MILLISECOND) + 0.5), BINS) if lag else 0
    return BINS + (distance if lag > 0 else -distance)


@small_kernel
def learn_lag(lags: Any, lag: int) -> None:
    at = _bin(lag)
    lags.counts[at] += 1
    lags.matches += 1
    if lags.counts[at] > FULL_BIN:
        lags.matches /= 2
        for each in range(len(lags.counts)):
            lags.counts[each] /= 2
    if not lags.votes:
        lags.steady = lag
    lags.votes = min(lags.votes + 1, MOST_VOTES) if lag == lags.steady else lags.votes - 1


@small_kernel
def log_density(lags: Any, lag: int) -> float:
    width = 0.35 * (1 + abs(lag) / MILLISECOND)  # of the bin, in milliseconds
    share = (lags.counts[_bin(lag)] + PRIOR_MATCHES) / (lags.matches + PRIOR_MATCHES * len(lags.counts))
    return math.log(share / width) + STEADY_BONUS * (lags.votes >= STEADY_VOTES and lag == lags.steady)


@small_kernel
def is_usual(lags: Any, lag: int) -> bool:
    """Whether one match in fifty has had about this lag. A rarer one is probably a coincidence."""
    return lags.counts[_bin(lag)] * 50 >= lags.matches


@small_kernel
def beats_chance(lags: Any, lag: int, window: int) -> bool:
    """Whether this lag has been twice as common as it would be if all matches were coincidences."""
    return log_density(lags, lag) + math.log(max(window / MILLISECOND, 1.0)) >= 0


@small_kernel
def longest_usual_lag(lags: Any, window: int) -> int:
    """How far ahead of a trade its footprint may be. The whole window, until there is evidence."""
    if lags.matches < 20:
        return window
    at = len(lags.counts) - 1
    while at > BINS and lags.counts[at] * 50 < lags.matches:
        at -= 1
    return min(int((2 ** ((at - BINS + 0.5) / 2) - 1) * MILLISECOND), window)
