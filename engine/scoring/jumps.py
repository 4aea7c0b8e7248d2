"""Notices that a stock is no longer what its fit knew, as after a split or a change of units."""

import math
from dataclasses import dataclass

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.ticks import PRICE_SCALE

PRICE_JUMP, SIZE_JUMP = 1.4, 5.0  # factors, either way. The smallest usual split is 3 for 2
ENOUGH_ORDERS = 30
UNIT = 10**6  # logarithms are summed in these parts of one, so that batches add up exactly
_REMEDY = (
    "as after a split or a change of units. The fit no longer suits the stock: check the feed, "
    "or start afresh with a new fit"
)


@dataclass(frozen=True)
class Jumps:
    """One session's orders against what was typical in their fits."""

    price: float = 1.0  # the ratio at the first order
    orders: int = 0
    log_size: int = 0
    log_queue: int = 0

    def after(self, made: Predictions) -> "Jumps":
        price, count, log_size, log_queue = self.price, self.orders, self.log_size, self.log_queue
        for index, fit in enumerate(made.fits):  # those of the orders come first, in their order
            typical, rows = fit.summary.get("typical"), np.flatnonzero(made.at_order.fit == index)
            if typical and len(rows):
                orders = made.batch.orders[rows[0] : rows[-1] + 1]
                now = orders["bid"][0] / PRICE_SCALE
                # A price within a few spreads of zero can double in a moment.
                if not count and now > 0 and typical["price"] > 20 * fit.scales.median_spread / PRICE_SCALE:
                    price = float(now / typical["price"])
                count += len(orders)
                sizes, queues = _sums_of_logs(orders, float(typical["size"]), float(typical["queue"]))
                log_size, log_queue = log_size + sizes, log_queue + queues
        return Jumps(price, count, log_size, log_queue)

    def warnings(self) -> list[str]:
        found = []
        if not 1 / PRICE_JUMP < self.price < PRICE_JUMP:
            found.append(f"the price has jumped to {self.price:.3g} times that in the fit, {_REMEDY}")
        for what, total in (("orders", self.log_size), ("queues", self.log_queue)):
            ratio = math.exp(total / UNIT / max(self.orders, 1))
            if self.orders >= ENOUGH_ORDERS and not 1 / SIZE_JUMP < ratio < SIZE_JUMP:
                found.append(f"the size of {what} has jumped to {ratio:.3g} times that in the fit, {_REMEDY}")
        return found


@plain_kernel
def _sums_of_logs(orders: np.ndarray, size: float, queue: float) -> tuple[int, int]:
    sizes = queues = 0
    for order in orders:
        sizes += round(UNIT * math.log(order.size / size))
        queues += round(UNIT * math.log(math.sqrt(order.bid_size * order.ask_size) / queue))
    return sizes, queues
