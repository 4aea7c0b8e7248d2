"""What orders save by waiting, in basis points of the mid price, against crossing the spread at once.

A buy crosses `latency` after its signal first exceeds a threshold, or `latency` after the deadline.
Its saving is against crossing `latency` after its start. A sell mirrors it.
"""

import numpy as np

from tickratio.engine.book import better, queue_of
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.horizons.looks import Block
from tickratio.engine.horizons.outcomes import basis_point, last_until
from tickratio.engine.records import FOREVER
from tickratio.engine.ticks import BUY, SELL


def signal_savings(
    block: Block, signal: int, levels: np.ndarray, deadlines: np.ndarray, latency: int, delay: int = 0
) -> np.ndarray:
    """Shaped (sides, deadlines, levels, starts). The thresholds, `levels`, ascend.

    With a `delay`, the signal is seen so much later.
    """
    starts, quoted = block.starts["time"].copy(), block.quotes["time"].copy()
    times, saved = (
        np.append(block.times + delay, FOREVER),
        np.empty((2, len(deadlines), len(levels), len(starts))),
    )
    ends, bp = starts + deadlines[:, None], basis_point(block.starts["bid"], block.starts["ask"])
    at_once, at_looks, at_ends = (
        quoted.searchsorted(instants.ravel() + latency, "right") - 1 for instants in (starts, times, ends)
    )
    looks = np.empty(saved.shape[2:], np.int64)
    for side, costs in ((SELL, -block.quotes["bid"]), (BUY, block.quotes["ask"])):
        _find_crossings(times, block.signals[:, signal, side].copy(), starts, deadlines.max(), levels, looks)
        early, late = (
            costs[at_once] - costs[at_looks[looks]],
            costs[at_once] - costs[at_ends].reshape(ends.shape),
        )
        saved[side] = np.where(times[looks] <= ends[:, None], early / bp, (late / bp)[:, None])
    return saved


def limit_savings(block: Block, deadline: int, latency: int) -> np.ndarray:
    """Shaped (sides, starts). A small limit order joins the best queue, and crosses if it is still there."""
    saved = np.empty((2, len(block.starts)))
    _fill_limit_savings(block.starts, block.quotes, block.trades, latency, deadline, saved)
    return saved


@plain_kernel
def _find_crossings(
    times: np.ndarray, signal: np.ndarray, starts: np.ndarray, reach: int, levels: np.ndarray, out: np.ndarray
) -> None:
    """For each level and start, the first look whose signal is higher, or else one that is out of reach."""
    for k in range(len(levels)):
        look = 0
        for i in range(len(starts)):
            look = max(look, out[k - 1, i]) if k else look
            while times[look] < starts[i] or (times[look] <= starts[i] + reach and signal[look] <= levels[k]):
                look += 1
            out[k, i] = look


@plain_kernel
def _fill_limit_savings(
    starts: np.ndarray, quotes: np.ndarray, trades: np.ndarray, latency: int, deadline: int, saved: np.ndarray
) -> None:
    first, last, trade = 0, 0, -1
    for i in range(len(starts)):
        joins, leaves = starts[i].time + latency, starts[i].time + latency + deadline
        first, last = last_until(quotes, first, joins), last_until(quotes, last, leaves)
        trade = last_until(trades, trade, joins)
        for side in range(2):
            filled = _is_filled(1 - side, quotes, first, trades, trade + 1, leaves)
            paid = queue_of(quotes[first], 1 - side)[0] if filled else queue_of(quotes[last], side)[0]
            lower_by = queue_of(quotes[first], side)[0] - paid
            saved[side, i] = (lower_by if side == BUY else -lower_by) / basis_point(
                starts[i].bid, starts[i].ask
            )


@small_kernel
def _is_filled(queue: int, quotes: np.ndarray, row: int, trades: np.ndarray, trade: int, until: int) -> bool:
    """Only executions advance it, but the queue ahead is at most what is shown. `queue` is BID or ASK."""
    price, ahead = queue_of(quotes[row], queue)
    swept_at = until + 1  # when an order last went through a better price
    while True:
        quoted_at = quotes[row + 1].time if row + 1 < len(quotes) else until + 1
        if trade < len(trades) and trades[trade].time <= min(quoted_at, until):
            order, trade = trades[trade], trade + 1
            if order.side == queue and better(queue, order.price, price):
                swept_at = order.time if order.size > order.shown else swept_at
            elif order.side == queue:
                if order.price != price or order.size > ahead:
                    return True
                ahead -= order.size
        elif quoted_at <= until:
            row += 1
            (best, shown), other = queue_of(quotes[row], queue), queue_of(quotes[row], 1 - queue)[0]
            if not better(1 - queue, price, other) or (quoted_at == swept_at and better(queue, price, best)):
                return True
            if not better(queue, best, price):
                ahead = min(ahead, shown if best == price else 0.0)
        else:
            return False
