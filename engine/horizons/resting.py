"""When a small limit order is filled. This is told for a buy, which a sell mirrors.

It joins the back of the best bid as that stands when it arrives. Only executions advance it, but the queue
ahead is at most what is shown. It is filled when executions exceed the queue ahead, when a trade is below it,
or when the ask reaches it. Within a timestamp, trades come before quotes, and our own actions last.
"""

from typing import Any

import numpy as np

from tickratio.engine.book import better, queue_of
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.horizons.outcomes import last_until
from tickratio.engine.records import FOREVER, NEVER


@plain_kernel
def find_fills(
    arrivals: np.ndarray,
    quotes: np.ndarray,
    trades: np.ndarray,
    lifetime: int,
    peg_latency: int,
    times: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Fill `times` and `prices`, which are shaped (sides, arrivals). An unfilled order's time is FOREVER.

    An order follows a better best price after `peg_latency`, or never if that is negative.
    """
    quote, trade = 0, -1
    for i, arrival in enumerate(arrivals):
        quote, trade = last_until(quotes, quote, arrival), last_until(trades, trade, arrival)
        for side in range(2):
            times[side, i], prices[side, i] = _fill(
                1 - side, quotes[quote:], trades[trade + 1 :], arrival + lifetime, peg_latency
            )


@small_kernel
def _fill(
    queue: int, quotes: np.ndarray, trades: np.ndarray, until: int, peg_latency: int
) -> tuple[int, int]:
    """Follow an order that joins the first of the quotes. `queue` is BID or ASK."""
    price, ahead = queue_of(quotes[0], queue)
    quote = trade = 0
    swept_at = NEVER  # when a market order last went through a better price
    moves_at = FOREVER
    while True:
        quoted_at = quotes[quote + 1].time if quote + 1 < len(quotes) else FOREVER
        traded_at = trades[trade].time if trade < len(trades) else FOREVER
        now = min(traded_at, quoted_at, moves_at)
        if now > until:
            return FOREVER, price
        if now == traded_at:
            order = trades[trade]
            trade += 1
            if order.side != queue:
                continue
            if better(queue, order.price, price):
                swept_at = now if order.size > order.shown else swept_at
            elif order.price != price or order.size > ahead:
                return now, price
            else:
                ahead -= order.size
        elif now == quoted_at:
            quote += 1
            best, shown = queue_of(quotes[quote], queue)
            if _is_reached(quotes[quote], queue, price) or (now == swept_at and better(queue, price, best)):
                return now, price
            if not better(queue, best, price):
                ahead = min(ahead, shown if best == price else 0.0)
            elif peg_latency >= 0:
                moves_at = min(moves_at, now + peg_latency)
        else:
            best, shown = queue_of(quotes[quote], queue)
            if better(queue, best, price):  # or else it has come back, and the order keeps its place
                price, ahead = best, shown
            moves_at = FOREVER


@small_kernel
def _is_reached(quotes: Any, queue: int, price: int) -> bool:
    """Whether the other side offers this price, or a better one."""
    return not better(1 - queue, price, queue_of(quotes, 1 - queue)[0])
