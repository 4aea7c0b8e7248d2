"""The further covariates of `marked-extended`. All are free of the market's units."""

import math
from typing import Any

from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.book_memory import FLOW_NAMES, FLOW_SCALES
from tickratio.engine.covariates.order_memory import COUNT_SCALES
from tickratio.engine.covariates.register import both_sides, defines, signed
from tickratio.engine.covariates.related import (
    RELATED_COVARIATES,
    RELATED_EVEN,
    RELATED_ODD,
    RELATED_PAIRED,
    fill_related,
)
from tickratio.engine.covariates.scales import SIZE_KNOTS
from tickratio.engine.ticks import ASK, BID

BURST = 0.02  # seconds: an order this recent is probably part of the same burst
SHORTEST_AGE = 1e-4  # seconds; keeps the log of an age finite

QUEUES = both_sides("clearing_odds", "log_queue", "at_most_a_lot", "odd_lot")
LAST_ORDER = [
    f"last_{name}"
    for name in (
        *("aggressive", "log_size", "log_age", "same_price", "price_improved", "near_move", "far_move"),
        *(
            "near_move_by_age",
            "far_move_by_age",
            "burst_near_move",
            "burst_clearing_odds",
            "burst_aggressive",
        ),
        *("odd_size", "repeated_size", "repeated_side"),
    )
]
EARLIER_ORDERS = ["second_last_sign", "third_last_sign", "signed_second_last_aggressive"]
ORDER_CLASSES = ("sell_passive", "sell_aggressive", "buy_passive", "buy_aggressive")
ORDER_COUNTS = [f"{kind}_{scale}" for scale in COUNT_SCALES for kind in ORDER_CLASSES]
RETURNS = [f"mid_return_{scale}" for scale in FLOW_SCALES]
DEPTH = both_sides("log_gap", "log_second_queue", "log_depth")
HIDDEN = ["hidden_in_burst", "hidden_lately"]
_LAST = len(LAST_ORDER)


@small_kernel
def _softened(spreads: float) -> float:
    return spreads / (1 + abs(spreads))


@small_kernel
def _clearing_odds(scales: Any, queue: float) -> float:
    below, half = 0, SIZE_KNOTS // 2
    while half:
        below += half * (scales.sizes[below + half - 1] < queue)
        half //= 2
    return scales.odds[below + (scales.sizes[below] < queue)]


@defines(paired=QUEUES)
def queues(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """`clearing_odds` is the logit of the share of fitted orders large enough to empty the queue."""
    bid, ask, lot = book.bid_size, book.ask_size, scales.lot
    x.bid_clearing_odds, x.ask_clearing_odds = _clearing_odds(scales, bid), _clearing_odds(scales, ask)
    x.bid_log_queue, x.ask_log_queue = math.log(bid / lot), math.log(ask / lot)
    x.bid_at_most_a_lot, x.ask_at_most_a_lot = bid <= lot, ask <= lot
    x.bid_odd_lot, x.ask_odd_lot = bid < lot, ask < lot


@defines(even=["log_spread", "wide_spread"], odd=["signed_log_spread"])
def spread(book: Any, orders: Any, scales: Any, x: Any) -> None:
    relative = (book.ask - book.bid) / scales.median_spread
    x.log_spread, x.wide_spread = math.log(relative), relative > 1
    x.signed_log_spread = x.log_spread * orders.signs[0]


@defines(even=LAST_ORDER, odd=signed(*LAST_ORDER), array="last_order")
def last_order(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """The last order, and where the quote that it hit (near) and the other one (far) have gone since."""
    sign, aggressive, lots = orders.signs[0], orders.marks[0], orders.sizes[0] / scales.lot
    hit, other = (book.ask, book.bid) if sign > 0 else (book.bid, book.ask)
    near = _softened((hit - orders.price) * sign / scales.median_spread)
    far = _softened((other - orders.price) * sign / scales.median_spread)
    log_age, burst = math.log(orders.age + SHORTEST_AGE), math.exp(max(orders.age / -BURST, -60))
    odds = x.ask_clearing_odds if sign > 0 else x.bid_clearing_odds
    values = (
        *(aggressive, math.log(1 + lots), log_age, 1.0 * (near == 0), 1.0 * (near < 0), near, far),
        *(near * log_age, far * log_age, burst * near, burst * odds, burst * aggressive),
        1.0 * (abs(lots - round(lots)) > 1e-6),
        1.0 * (abs(orders.sizes[0] - orders.sizes[1]) < 1e-6 * orders.sizes[0]),
        1.0 * (sign * orders.signs[1] > 0),
    )
    for k in range(_LAST):
        x.last_order[k], x.last_order[_LAST + k] = values[k], values[k] * sign


@defines(even=["second_last_aggressive"], odd=EARLIER_ORDERS, fitted=False)
def earlier_orders(book: Any, orders: Any, scales: Any, x: Any) -> None:
    x.second_last_sign, x.third_last_sign = orders.signs[1], orders.signs[2]
    x.second_last_aggressive = orders.marks[1]
    x.signed_second_last_aggressive = orders.marks[1] * orders.signs[1]


@defines(paired=ORDER_COUNTS, array="order_counts", fitted=False)
def recent_orders(book: Any, orders: Any, scales: Any, x: Any) -> None:
    for k in range(len(orders.counts)):
        x.order_counts[k] = math.sqrt(orders.counts[k])


@defines(paired=FLOW_NAMES, array="book_flow", fitted=False)
def recent_book_changes(book: Any, orders: Any, scales: Any, x: Any) -> None:
    for k in range(len(book.flow)):
        x.book_flow[k] = math.sqrt(book.flow[k])


@defines(odd=RETURNS, array="returns")
def recent_returns(book: Any, orders: Any, scales: Any, x: Any) -> None:
    for k in range(len(book.mid_moves)):
        x.returns[k] = _softened(book.mid_moves[k] / scales.median_spread)


@defines(paired=both_sides("log_age"), fitted=False)
def quote_ages(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """Since each best price was set."""
    x.bid_log_age = math.log(book.quote_ages[BID] + SHORTEST_AGE)
    x.ask_log_age = math.log(book.quote_ages[ASK] + SHORTEST_AGE)


@defines(paired=DEPTH, array="depth")
def deeper_levels(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """The gap to the second level, its size, and that of all levels in sight. 0 on a feed of quotes."""
    for side in range(2):
        x.depth[side] = x.depth[2 + side] = x.depth[4 + side] = total = 0.0
        if book.sizes[side, 0] > 0:
            for level in range(book.sizes.shape[1]):
                total += book.sizes[side, level]
            x.depth[side] = math.log(1 + book.gaps[side, 0] / scales.median_spread)
            x.depth[2 + side] = math.log(1 + book.sizes[side, 0] / scales.lot)
            x.depth[4 + side] = math.log(1 + total / scales.lot)


@defines(even=HIDDEN, odd=signed(*HIDDEN), fitted=False)
def hidden_executions(book: Any, orders: Any, scales: Any, x: Any) -> None:
    """How recent the last one is, and that times its side of the mid price."""
    x.hidden_in_burst, x.hidden_lately = BURST / (BURST + book.hidden_age), 1 / (1.0 + book.hidden_age)
    x.signed_hidden_in_burst = x.hidden_in_burst * book.hidden_sign
    x.signed_hidden_lately = x.hidden_lately * book.hidden_sign


@defines(RELATED_EVEN, RELATED_ODD, RELATED_PAIRED, array="related", layout=RELATED_COVARIATES)
def related_books(book: Any, orders: Any, scales: Any, x: Any) -> None:
    fill_related(book.related, book, book.time, scales.median_spread, x.related)
