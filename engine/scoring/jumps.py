"""Notices that a stock is no longer what its fit knew, as after a split, or a new unit or tick size."""

import math
from dataclasses import dataclass

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.models.tick_size import ENOUGH_MOVES
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.ticks import PRICE_SCALE

PRICE_JUMP, SIZE_JUMP = 1.4, 5.0  # factors, either way. The smallest usual split is 3 for 2
ENOUGH_ORDERS = 30
OFF_GRID = 0.25  # the share of orders with a quote between the fit's ticks, above which the tick is finer
UNIT = 10**6  # logarithms are summed in these parts of one, so that batches add up exactly
_REMEDY = (
    "as after a split or a change of units. The fit no longer suits the stock: check the feed, "
    "or start afresh with a new fit"
)


@dataclass(frozen=True)
class PriceGrid:
    """The quotes at a session's orders, against the tick size of its first fit that has one."""

    fitted_tick: int = 0
    orders: int = 0
    off_grid: int = 0  # orders
    divisor: int = 0  # of all the prices
    moves: int = 0  # of the bid
    last_bid: int = 0

    def after(self, orders: np.ndarray, fitted_tick: int) -> "PriceGrid":
        if not (tick := self.fitted_tick or fitted_tick):
            return self
        divisors = np.gcd(orders["bid"], orders["ask"])
        return PriceGrid(
            fitted_tick=tick,
            orders=self.orders + len(orders),
            off_grid=self.off_grid + int(np.count_nonzero(divisors % tick)),
            divisor=int(np.gcd.reduce(divisors, initial=self.divisor)),
            moves=self.moves + int(np.count_nonzero(np.diff(orders["bid"], prepend=self.last_bid))),
            last_bid=int(orders["bid"][-1]),
        )

    def warnings(self) -> list[str]:
        is_finer = self.orders >= ENOUGH_ORDERS and self.off_grid > OFF_GRID * self.orders
        is_coarser = self.moves >= ENOUGH_MOVES and self.divisor > self.fitted_tick
        if not (is_finer or is_coarser):
            return []
        old, new = (
            np.format_float_positional(t / PRICE_SCALE, trim="-") for t in (self.fitted_tick, self.divisor)
        )
        return [
            f"the tick size has changed from {old} in the fit to {new}, and with it the spreads and queues. "
            "The fit no longer suits the stock: use one of a session with the new tick size"
        ]


@dataclass(frozen=True)
class Jumps:
    """One session's orders against what was typical in their fits."""

    price: float = 1.0  # the ratio at the first order
    orders: int = 0
    log_size: int = 0
    log_queue: int = 0
    grid: PriceGrid = PriceGrid()

    def after(self, made: Predictions) -> "Jumps":
        price, count, log_size, log_queue = self.price, self.orders, self.log_size, self.log_queue
        grid = self.grid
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
                grid = grid.after(orders, round(typical.get("tick", 0) * PRICE_SCALE))
        return Jumps(price, count, log_size, log_queue, grid)

    def warnings(self) -> list[str]:
        found = []
        if not 1 / PRICE_JUMP < self.price < PRICE_JUMP:
            found.append(f"the price has jumped to {self.price:.3g} times that in the fit, {_REMEDY}")
        for what, total in (("orders", self.log_size), ("queues", self.log_queue)):
            ratio = math.exp(total / UNIT / max(self.orders, 1))
            if self.orders >= ENOUGH_ORDERS and not 1 / SIZE_JUMP < ratio < SIZE_JUMP:
                found.append(f"the size of {what} has jumped to {ratio:.3g} times that in the fit, {_REMEDY}")
        return found or self.grid.warnings()


@plain_kernel
def _sums_of_logs(orders: np.ndarray, size: float, queue: float) -> tuple[int, int]:
    sizes = queues = 0
    for order in orders:
        sizes += round(UNIT * math.log(order.size / size))
        queues += round(UNIT * math.log(math.sqrt(order.bid_size * order.ask_size) / queue))
    return sizes, queues
