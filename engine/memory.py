"""What the past orders leave behind: exponentially decayed sums, updated in O(1) for each order.

For a stream with events at times s and decay beta, the sum R(t) = sum over s < t of exp(-beta (t - s))
follows from its value just after the last event, at time u:  R(t) = R(u+) exp(-beta (t - u)).
The Hawkes intensity is mu + alpha R(t).
"""

import math
from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import record

SUM = record(value="f8", since="i8")  # R(u+) and u

# Plain counts of each class of order. Each decay is 16 times the one before, as for the book's flow.
COUNT_SCALES = ("64s", "4s", "250ms", "16ms", "1ms")
_SLOWEST_DECAY, _SCALES = 1 / 64, len(COUNT_SCALES)


class Streams(NamedTuple):
    members: np.ndarray  # bool (streams, 4): the classes whose orders are the stream's events
    beta: np.ndarray

    @property
    def key(self) -> bytes:
        return self.members.tobytes() + self.beta.tobytes()


def no_sums(streams: Streams, since: int) -> np.ndarray:
    """Sums that take in only the events after `since`."""
    return np.array([(0.0, since)] * len(streams.beta), SUM)


@kernel
def running_sums(orders: np.ndarray, members: np.ndarray, beta: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Row k holds each stream's sum after the first k orders. Events of one timestamp count once."""
    sums = np.empty((len(orders) + 1, len(beta)), start.dtype)
    for stream in range(len(beta)):
        value, since = start[stream].value, start[stream].since
        for k in range(len(orders) + 1):
            sums[k, stream].value, sums[k, stream].since = value, since
            if k < len(orders) and members[stream, _class(orders[k])] and orders[k].time > since:
                value, since = 1 + value * _left(beta[stream], orders[k].time - since), orders[k].time
    return sums


@kernel
def sums_at(sums: np.ndarray, beta: np.ndarray, time: np.ndarray, known: np.ndarray) -> np.ndarray:
    """R(time) for each stream and view, from the first `known` orders."""
    values = np.empty((len(beta), len(time)))
    for i in range(len(time)):
        k = known[i]
        for stream in range(len(beta)):
            values[stream, i] = sums[k, stream].value * _left(beta[stream], time[i] - sums[k, stream].since)
    return values


def no_counts() -> np.ndarray:
    return np.zeros((_SCALES, 4))


@kernel
def running_counts(orders: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Row k holds the decayed counts as order k arrives, by scale and class. `start` is row 0."""
    counts = np.empty((max(len(orders), 1), _SCALES, 4))
    for scale in range(_SCALES):
        for kind in range(4):
            counts[0, scale, kind] = start[scale, kind]
    for k in range(1, len(orders)):
        left = _left(_SLOWEST_DECAY, orders[k].time - orders[k - 1].time)
        for scale in range(_SCALES):
            for kind in range(4):
                count = (counts[k - 1, scale, kind] + (kind == _class(orders[k - 1]))) * left
                counts[k, scale, kind] = count if count > 1e-12 else 0.0
            left = _faster(left)
    return counts


@kernel
def counts_at(orders: np.ndarray, counts: np.ndarray, time: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The decayed counts of the first `known` orders, by scale, class and view."""
    values = np.zeros((_SCALES, 4, len(time)), np.float32)
    for i in range(len(time)):
        if known[i]:
            last = known[i] - 1
            left = _left(_SLOWEST_DECAY, time[i] - orders[last].time)
            for scale in range(_SCALES):
                for kind in range(4):
                    values[scale, kind, i] = (
                        counts[last, scale, kind] + (kind == _class(orders[last]))
                    ) * left
                left = _faster(left)
    return values


@inline_kernel
def _class(order: np.record) -> int:
    return 2 * order.side + order.aggressive


@inline_kernel
def _left(beta: float, elapsed: int) -> float:
    exponent = beta * (elapsed / SECOND)
    return math.exp(-exponent) if exponent < 60 else 0.0


@inline_kernel
def _faster(left: float) -> float:
    return left**16 if left > 0.2 else 0.0  # 0.2**16 is 7e-12
