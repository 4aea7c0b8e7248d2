"""What past orders leave behind: exponentially decayed sums, updated in O(1) for each order.

For a stream with events at times s and decay beta, the sum R(t) = sum over s < t of exp(-beta (t - s))
follows from its value at the last order, at time u:  R(t) = (R(u) + events at u) exp(-beta (t - u)).
The Hawkes intensity is mu + alpha R(t).
"""

import math
from typing import Any

import numpy as np

from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.covariates.book_memory import age_of, faster
from tickratio.engine.covariates.scales import MOST_STREAMS, NO_SCALES
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER, record

# A fit that takes over in mid-session works its Hawkes intensities up from this many events.
RUN_UP = 256
RECENT = 3  # orders whose side, mark and size are kept

# Plain counts of each class of order. Each decay is 16 times the one before, as for the book's flow.
COUNT_SCALES = ("64s", "4s", "250ms", "16ms", "1ms")
_SLOWEST_DECAY, _SCALES = 1 / 64, len(COUNT_SCALES)

# An order, settled or provisional. `price` is the best price that it hit, and `known_at` the
# exchange's clock when it was learnt. One that `amends` replaces the last, after a further fill.
EVENT = record(time="i8", known_at="i8", price="i8", size="f8", side="i1", aggressive="?", amends="?")

# The sums and counts are as at `time`, without that timestamp's orders, which wait in `latest` by class.
ORDER_MEMORY = record(
    events="i8",
    time="i8",
    earlier_time="i8",
    latest=("i8", 4),
    sums=("f8", MOST_STREAMS),
    counts=("f8", (_SCALES, 4)),
    price="i8",
    signs=("f8", RECENT),
    marks=("f8", RECENT),
    sizes=("f8", RECENT),
)

# All that a model may know of the orders at one instant. The latest order comes first.
ORDER_FEATURES = record(
    age="f8",
    price="i8",
    signs=("f8", RECENT),
    marks=("f8", RECENT),
    sizes=("f8", RECENT),
    sums=("f8", MOST_STREAMS),
    counts=("f4", _SCALES * 4),
)


def no_order_memory() -> np.ndarray:
    memory = np.zeros(1, ORDER_MEMORY)
    memory["time"] = memory["earlier_time"] = NEVER
    return memory


def events_of(orders: np.ndarray) -> np.ndarray:
    """Settled orders as events, each at its first footprint."""
    events = np.zeros(len(orders), EVENT)
    events["time"], events["known_at"] = orders["begin"], orders["time"]
    events["price"] = np.where(orders["side"], orders["ask"], orders["bid"])
    for name in ("size", "side", "aggressive"):
        events[name] = orders[name]
    return events


@small_kernel
def _left(beta: float, elapsed: int) -> float:
    exponent = beta * (elapsed / SECOND)
    return math.exp(-exponent) if exponent < 60 else 0.0


@small_kernel
def _sum_at(memory: Any, scales: Any, stream: int, time: int) -> float:
    """Events of one stream and timestamp count once, and only strictly earlier ones excite."""
    if time <= memory.time:
        return memory.sums[stream]
    excited = False
    for kind in range(4):
        excited |= (scales.members[stream, kind] > 0) & (memory.latest[kind] > 0)
    value = (memory.sums[stream] + excited) * _left(scales.beta[stream], time - memory.time)
    return value if value > 1e-30 else 0.0


@small_kernel
def remember_order(memory: Any, event: Any, scales: Any) -> None:
    memory.events += 1
    if event.amends and memory.signs[0]:
        memory.latest[int(memory.signs[0] + 1 + memory.marks[0])] -= 1
    else:
        if event.time > memory.time:
            for stream in range(scales.streams):
                memory.sums[stream] = _sum_at(memory, scales, stream, event.time)
            left = _left(_SLOWEST_DECAY, event.time - memory.time)
            for scale in range(_SCALES):
                for kind in range(4):
                    count = (memory.counts[scale, kind] + memory.latest[kind]) * left
                    memory.counts[scale, kind] = count if count > 1e-12 else 0.0
                left = faster(left, 0.2)
            for kind in range(4):
                memory.latest[kind] = 0
            memory.earlier_time, memory.time = memory.time, event.time
        for k in range(RECENT - 1, 0, -1):
            memory.signs[k], memory.marks[k] = memory.signs[k - 1], memory.marks[k - 1]
            memory.sizes[k] = memory.sizes[k - 1]
    memory.latest[2 * event.side + event.aggressive] += 1
    memory.signs[0], memory.marks[0] = 2.0 * event.side - 1, event.aggressive
    memory.sizes[0], memory.price = event.size, event.price


@small_kernel
def describe_orders(memory: Any, scales: Any, time: int, features: Any) -> None:
    # Timing uses strictly earlier orders only. Fills of one side and timestamp are one order, so a gap
    # of zero would give away the side.
    later = time > memory.time
    features.age, features.price = age_of(memory.time if later else memory.earlier_time, time), memory.price
    for k in range(RECENT):
        features.signs[k] = memory.signs[k]
        features.marks[k] = memory.marks[k]
        features.sizes[k] = memory.sizes[k]
    for stream in range(scales.streams):
        features.sums[stream] = _sum_at(memory, scales, stream, time)
    left = _left(_SLOWEST_DECAY, time - memory.time) if later else 1.0
    for scale in range(_SCALES):
        for kind in range(4):
            features.counts[4 * scale + kind] = (
                memory.counts[scale, kind] + later * memory.latest[kind]
            ) * left
        left = faster(left, 0.2)


@plain_kernel
def remember_orders(
    memories: np.ndarray, events: np.ndarray, first: int, until: int, scales: np.ndarray
) -> None:
    """Moves a memory on until it holds so many of the session's events. `first` numbers events[0]."""
    memory = memories[0]
    while memory.events < until:
        remember_order(memory, events[memory.events - first], scales[0])


def run_up(memory: np.ndarray, events: np.ndarray, scales: np.ndarray) -> None:
    """Moves a memory through these events. Only the last RUN_UP enter the Hawkes sums of the new `scales`."""
    first = int(memory["events"][0])
    remember_orders(memory, events, first, first + len(events) - RUN_UP, NO_SCALES)
    remember_orders(memory, events, first, first + len(events), scales)
