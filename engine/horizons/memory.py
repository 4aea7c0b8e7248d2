"""What forecasts within a horizon remember, beyond the book's and the orders' own memories.

It needs no fit. Tops and orders change separate fields, so their order within a timestamp does not matter.
"""

import math
from typing import Any

import numpy as np

from tickratio.engine.book import queue_of
from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.book_memory import faster
from tickratio.engine.guards.price_jumps import mid_move
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import ASK, BID

# A silence counts for no longer than this. After a break or a gap, the slow rates are then still known.
LONGEST_SILENCE = 60 * SECOND
ORDER_DECAYS = (1024.0, 64.0, 16.0, 1.0)  # seconds
_ORDER_SCALES = len(ORDER_DECAYS)
_FLOOR = 1e-30  # keeps a sum from decaying into the subnormal numbers, where arithmetic is slow

# `watched` is the time since the first order, in seconds and decayed like the sums: a sum over it is a rate.
# `active` counts each side's orders, but one that follows another within a second only as that part of one.
# So a burst is one event, as it is to a window. `volume` sums the square roots of their sizes.
ORDER_SUMS = record(watched="f8", count="f8", active=("f8", 2), volume=("f8", 2))

# `advanced` is 1 if a best price last moved towards the other, and -1 if it moved away. The fields that
# follow it are decayed sums of changes. Such a sum is how far a quantity stands above its moving average.
HORIZON_MEMORY = record(
    top_at="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    log_queues=("f8", 2),
    advanced=("f8", 2),
    mid_64s="f8",  # in integer price units
    widening_64s="f8",  # of the spread's log
    widening_16ms="f8",
    flow_imbalance_16ms="f8",
    growth_4s=("f8", 2),  # of the queues' logs
    order_at="i8",
    side_at=("i8", 2),
    last_volume="f8",
    orders=(ORDER_SUMS, _ORDER_SCALES),
)


def no_horizon_memory(top: np.ndarray) -> np.ndarray:
    """At the start of a session, whose book may be carried over."""
    memory = np.zeros(1, HORIZON_MEMORY)
    memory["top_at"] = memory["order_at"] = memory["side_at"] = NEVER
    for name in ("bid", "ask", "bid_size", "ask_size"):
        memory[name] = top[name]
    if top["bid_size"][0] > 0:
        memory["log_queues"] = math.log(top["bid_size"][0]), math.log(top["ask_size"][0])
    return memory


@small_kernel
def seconds_since(instant: int, now: int) -> float:
    return min(now - instant, LONGEST_SILENCE) * (1 / SECOND)


@small_kernel
def left_of_book(memory: Any, now: int) -> tuple[float, float, float]:
    """What is left of the sums, of 64 s, 4 s and 16 ms."""
    slowest = math.exp(seconds_since(memory.top_at, now) / -64)
    return slowest, slowest**16, faster(faster(slowest**16, 0.1), 0.1)


@small_kernel
def left_of_orders(memory: Any, now: int) -> tuple[float, float, float, float]:
    """What is left of the sums, at each of ORDER_DECAYS."""
    slowest = math.exp(seconds_since(memory.order_at, now) * (-1 / ORDER_DECAYS[0]))
    return slowest, slowest**16, slowest**64, slowest**1024


@small_kernel
def watched(memory: Any, scale: int, left: float) -> float:
    """It starts at the first order, so that a rate is not too low in a session's first minutes."""
    if memory.order_at == NEVER:
        return 0.0
    return memory.orders[scale].watched * left + ORDER_DECAYS[scale] * (1 - left)


@small_kernel
def remember_horizon_top(memory: Any, top: Any) -> None:
    if top.hidden or top.bid_size <= 0:
        return
    bid_flow, bid_growth = _change_queue(memory, top, BID)
    ask_flow, ask_growth = _change_queue(memory, top, ASK)
    if memory.bid_size > 0:
        spread, old_spread = top.ask - top.bid, memory.ask - memory.bid
        widening = math.log(spread / old_spread) if spread != old_spread else 0.0
        queues = (memory.bid_size + memory.ask_size + top.bid_size + top.ask_size) / 2
        imbalance = min(max((bid_flow - ask_flow) / queues, -1.0), 1.0)
        left_64s, left_4s, left_16ms = left_of_book(memory, top.time)
        memory.mid_64s = memory.mid_64s * left_64s + mid_move(memory, top) + _FLOOR
        memory.widening_64s = memory.widening_64s * left_64s + widening + _FLOOR
        memory.widening_16ms = memory.widening_16ms * left_16ms + widening + _FLOOR
        memory.flow_imbalance_16ms = memory.flow_imbalance_16ms * left_16ms + imbalance + _FLOOR
        memory.growth_4s[BID] = memory.growth_4s[BID] * left_4s + bid_growth + _FLOOR
        memory.growth_4s[ASK] = memory.growth_4s[ASK] * left_4s + ask_growth + _FLOOR
    memory.bid, memory.ask, memory.bid_size, memory.ask_size = top.bid, top.ask, top.bid_size, top.ask_size
    memory.top_at = top.time


@small_kernel
def _change_queue(memory: Any, top: Any, side: int) -> tuple[float, float]:
    """The size that came to one best quote (Cont, Kukanov and Stoikov's order flow), and its log's change."""
    (price, size), (old_price, old_size) = queue_of(top, side), queue_of(memory, side)
    advance, old_log = price - old_price if side == BID else old_price - price, memory.log_queues[side]
    if advance and old_size > 0:
        memory.advanced[side] = 1.0 if advance > 0 else -1.0
    if size != old_size:
        memory.log_queues[side] = math.log(size)
    return size * (advance >= 0) - old_size * (advance <= 0), memory.log_queues[side] - old_log


@small_kernel
def remember_horizon_order(memory: Any, event: Any) -> None:
    """An order counts from when it was learnt. An amendment adds only what is new in it."""
    now, side, volume = event.known_at, event.side, math.sqrt(event.size)
    active = min(seconds_since(memory.side_at[side], now), 1.0)
    lefts = left_of_orders(memory, now)
    for scale in range(_ORDER_SCALES):
        sums, left = memory.orders[scale], lefts[scale]
        sums.watched, sums.count = watched(memory, scale, left), sums.count * left + (not event.amends)
        for k in range(2):
            sums.active[k] = sums.active[k] * left + active * (k == side) + _FLOOR
            sums.volume[k] = sums.volume[k] * left + _FLOOR
        sums.volume[side] += max(volume - memory.last_volume * event.amends, 0.0)
    memory.order_at, memory.side_at[side], memory.last_volume = now, now, volume
