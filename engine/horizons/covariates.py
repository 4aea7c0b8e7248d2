"""The covariates of forecasts within a horizon. All are free of the market's units, and of order 1.

They are read from the three memories, at any time that is not before the last tick.
"""

import math
from typing import Any

import numpy as np

from tickratio.engine.book import queue_of
from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.book_memory import ADDITION, FLOW_EVENTS, REMOVAL, faster
from tickratio.engine.covariates.related import RELATED_COVARIATES, RELATED_NAMES, RELATED_ODD, fill_related
from tickratio.engine.horizons.memory import left_of_book, left_of_orders, seconds_since, watched
from tickratio.engine.records import record
from tickratio.engine.ticks import ASK, BID, BUY, SELL

SHORTEST_AGE = 1e-3  # seconds; keeps the log of an age finite
# A rate starts at the fitted one, with the weight of so many orders. A share of time, of so many seconds.
PRIOR_ORDERS, PRIOR_SECONDS = 2.0, 4.0
_EVENTS = len(FLOW_EVENTS) // 2  # of one side

# What was usual in the fitted data. Rates are per second, and `active_rate` is one side's.
RATES = ("order_rate", "active_rate")
HORIZON_SCALES = record(median_spread="f8", lot="f8", log_lot="f8", **dict.fromkeys(RATES, "f8"))

# Swapping buyers and sellers leaves the even ones as they are, negates the odd ones, and swaps the pairs.
EVEN = (
    *("constant", "wide_spread", "widening_64s", "widening_64s_squared", "widening_64s_if_busy"),
    *("widening_16ms", "trend_64s", "log_book_age", "busy", "hidden_lately", "order_rate_64s"),
)
ODD = (
    *("imbalance", "imbalance_cubed", "imbalance_by_widening", "queue_ratio_if_busy", "flow_imbalance_16ms"),
    *("return_64s", "return_250ms", "signed_hidden_lately", "last_sign"),
    *("signed_volume_16s", "signed_volume_1s"),
)
OF_A_QUOTE = (
    *("log_queue", "at_most_a_lot", "log_gap", "advanced", "growth_4s"),
    *("additions_4s", "removals_4s", "additions_16ms"),
)
OF_A_SIDE = (
    *("log_age", "impact", "orders_4s", "orders_250ms", "active_16s"),
    *("active_16s_squared", "active_64s", "active_64s_if_busy", "active_1024s"),
)
OWN_NAMES = (
    *EVEN,
    *ODD,
    *(f"{quote}_{name}" for quote in ("bid", "ask") for name in OF_A_QUOTE),
    *(f"{side}_{name}" for side in ("sell", "buy") for name in OF_A_SIDE),
)
# Just after the book's own ticks, a gap mostly closes within the latency.
OF_RELATED_BOOKS = (*RELATED_NAMES, "related_gap_if_busy")
NAMES = (*OWN_NAMES, *OF_RELATED_BOOKS)
_OPPOSITES = {"bid": "ask", "ask": "bid", "sell": "buy", "buy": "sell"}
# `x[:, MIRROR] * SIGNS` are the covariates of the mirrored market.
MIRROR = np.array(
    [
        NAMES.index(_OPPOSITES.get(head, head) + joint + tail)
        for head, joint, tail in (name.partition("_") for name in NAMES)
    ]
)
SIGNS = np.array([-1.0 if name in (*ODD, *RELATED_ODD, "related_gap_if_busy") else 1.0 for name in NAMES])

# A row of NAMES, as a record.
HORIZON_COVARIATES = record(
    **dict.fromkeys((*EVEN, *ODD), "f8"),
    quotes=(record(**dict.fromkeys(OF_A_QUOTE, "f8")), 2),
    sides=(record(**dict.fromkeys(OF_A_SIDE, "f8")), 2),
    related=RELATED_COVARIATES,
    related_gap_if_busy="f8",
)


@small_kernel
def fill_covariates(
    book: Any, orders: Any, memory: Any, top: Any, related: Any, scales: Any, time: int, x: Any
) -> None:
    """From a BOOK_MEMORY, an ORDER_MEMORY, a HORIZON_MEMORY and a CONSOLIDATED, just after a sound `top`."""
    x.constant = 1.0
    _best_quotes(memory, top, scales, x)
    _recent_changes(book, scales, time, x)
    _summed_changes(memory, scales, time, x)
    _recent_orders(orders, memory, top, scales, time, x)
    _order_rates(memory, scales, time, x)
    fill_related(related, top, time, scales.median_spread, x.related)
    x.related_gap_if_busy = x.related.weighted_gap * x.busy


@small_kernel
def _softened(value: float, unit: float) -> float:
    """About value / unit while that is small, and never beyond 1."""
    return value / (unit + abs(value))


@small_kernel
def _best_quotes(memory: Any, top: Any, scales: Any, x: Any) -> None:
    x.wide_spread = top.ask - top.bid > scales.median_spread
    x.imbalance = (top.bid_size - top.ask_size) / (top.bid_size + top.ask_size)
    x.imbalance_cubed = x.imbalance**3
    for side in range(2):
        quote, gap = x.quotes[side], top.gaps[side, 0]
        quote.log_queue = memory.log_queues[side] - scales.log_lot
        quote.at_most_a_lot, quote.advanced = queue_of(top, side)[1] <= scales.lot, memory.advanced[side]
        quote.log_gap = math.log(1 + gap / scales.median_spread) if gap > 0 else 0.0


@small_kernel
def _recent_changes(book: Any, scales: Any, time: int, x: Any) -> None:
    """Rows 0, 1 and 2 of the book's memory decay over 4 s, 250 ms and 16 ms."""
    age = seconds_since(book.time, time)
    left_4s = math.exp(age / -4)
    left_250ms = faster(left_4s, 0.1)
    left_16ms, changes = faster(left_250ms, 0.1), 0.0
    for event in range(2 * _EVENTS):
        changes += book.flow[2, event]
    x.log_book_age, x.busy = math.log(age + SHORTEST_AGE), _softened(changes * left_16ms, 1.0)
    x.queue_ratio_if_busy = (x.quotes[BID].log_queue - x.quotes[ASK].log_queue) * x.busy
    x.return_250ms = _softened((book.rises[1] - book.falls[1]) * left_250ms, scales.median_spread)
    x.hidden_lately = 1 / (1 + seconds_since(book.hidden_at[0], time))
    x.signed_hidden_lately = x.hidden_lately * book.hidden_sign[0]
    for side in range(2):
        quote, first = x.quotes[side], side * _EVENTS
        quote.additions_4s = math.log(1 + book.flow[0, first + ADDITION] * left_4s)
        quote.removals_4s = math.log(1 + book.flow[0, first + REMOVAL] * left_4s)
        quote.additions_16ms = _softened(book.flow[2, first + ADDITION] * left_16ms, 2.0)


@small_kernel
def _summed_changes(memory: Any, scales: Any, time: int, x: Any) -> None:
    left_64s, left_4s, left_16ms = left_of_book(memory, time)
    # Not the spread's level: it drifts through the day with the rate of orders, which misleads a fit.
    x.widening_64s = widening = 4 * _softened(memory.widening_64s * left_64s, 4.0)
    x.widening_64s_squared, x.widening_64s_if_busy = widening**2, widening * x.busy
    x.imbalance_by_widening = x.imbalance * widening
    x.widening_16ms = _softened(memory.widening_16ms * left_16ms, 1.0)
    x.return_64s = _softened(memory.mid_64s * left_64s, scales.median_spread)
    x.trend_64s = abs(x.return_64s)
    x.flow_imbalance_16ms = _softened(memory.flow_imbalance_16ms * left_16ms, 2.0)
    for side in range(2):
        x.quotes[side].growth_4s = memory.growth_4s[side] * left_4s


@small_kernel
def _recent_orders(orders: Any, memory: Any, top: Any, scales: Any, time: int, x: Any) -> None:
    """Rows 1 and 2 of the counts decay over 4 s and 250 ms."""
    left_4s = math.exp(seconds_since(orders.time, time) / -4)
    left_250ms, x.last_sign = faster(left_4s, 0.1), orders.signs[0]
    moved = top.ask - orders.price if x.last_sign > 0 else orders.price - top.bid
    for side in range(2):
        own, passive, aggressive = x.sides[side], 2 * side, 2 * side + 1
        latest = orders.latest[passive] + orders.latest[aggressive]
        count_4s = orders.counts[1, passive] + orders.counts[1, aggressive] + latest
        count_250ms = orders.counts[2, passive] + orders.counts[2, aggressive] + latest
        own.orders_4s = math.log(1 + count_4s * left_4s)
        own.orders_250ms = _softened(count_250ms * left_250ms, 2.0)
        own.log_age = math.log(seconds_since(memory.side_at[side], time) + SHORTEST_AGE)
        own.impact = _softened(moved, scales.median_spread) * (x.last_sign == 2 * side - 1)


@small_kernel
def _log_rate(count: float, seconds: float, usual: float) -> float:
    """The log of a rate over the usual one."""
    return math.log((count + PRIOR_ORDERS) / (seconds * usual + PRIOR_ORDERS))


@small_kernel
def _signed_volume(sums: Any, left: float, scales: Any) -> float:
    bought, sold = sums.volume[BUY] * left, sums.volume[SELL] * left
    return (bought - sold) / (bought + sold + math.sqrt(scales.lot))


@small_kernel
def _order_rates(memory: Any, scales: Any, time: int, x: Any) -> None:
    left_1024s, left_64s, left_16s, left_1s = left_of_orders(memory, time)
    seen_1024s, seen_64s = watched(memory, 0, left_1024s), watched(memory, 1, left_64s)
    seen_16s, sums, usual = watched(memory, 2, left_16s), memory.orders, scales.active_rate
    x.order_rate_64s = _log_rate(sums[1].count * left_64s, seen_64s, scales.order_rate)
    x.signed_volume_16s = _signed_volume(sums[2], left_16s, scales)
    x.signed_volume_1s = _signed_volume(sums[3], left_1s, scales)
    for side in range(2):
        own = x.sides[side]
        own.active_1024s = _log_rate(sums[0].active[side] * left_1024s, seen_1024s, usual)
        own.active_64s = _log_rate(sums[1].active[side] * left_64s, seen_64s, usual)
        active = sums[2].active[side] * left_16s
        own.active_16s = (active + PRIOR_SECONDS * usual) / (seen_16s + PRIOR_SECONDS)
        own.active_64s_if_busy, own.active_16s_squared = own.active_64s * x.busy, 2 * own.active_16s**2
