"""Notices that a stock is no longer what its fit knew, as after a split, or a new unit or tick size."""

import math
from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.models.tick_size import ENOUGH_MOVES
from tickratio.engine.records import record
from tickratio.engine.ticks import PRICE_SCALE

PRICE_JUMP, SIZE_JUMP = 1.4, 5.0  # factors, either way. The smallest usual split is 3 for 2
ENOUGH_ORDERS = 30
OFF_GRID = 0.25  # the share of orders with a quote between the fit's ticks, above which the tick is finer
UNIT = 10**6  # logarithms are summed in these parts of one, so that batches add up exactly
_REMEDY = (
    "as after a split or a change of units. The fit no longer suits the stock: check the feed, "
    "or start afresh with a new fit"
)

# Of a fit's orders. `size` is 0 if the fit does not say, and `price` if it is too near zero to compare.
TYPICAL = record(price="f8", size="f8", queue="f8", tick="i8")
# The quotes at a session's orders, against the tick size of its first fit that has one.
PRICE_GRID = record(
    fitted_tick="i8",
    orders="i8",
    off_grid="i8",  # orders
    divisor="i8",  # of all the prices
    moves="i8",  # of the bid
    last_bid="i8",
)
# A session's orders against what was typical in their fits. `price` is the ratio at the first order, or 0.
JUMPS = record(price="f8", orders="i8", log_size="i8", log_queue="i8", grid=PRICE_GRID)


def typical_of(typical: dict[str, float], median_spread: float) -> tuple[float, float, float, int]:
    """Return the fields of TYPICAL, from a fit's document."""
    # A price within a few spreads of zero can double in a moment.
    price = typical["price"] if typical["price"] > 20 * median_spread / PRICE_SCALE else 0.0
    return price, typical["size"], typical["queue"], round(typical.get("tick", 0) * PRICE_SCALE)


@small_kernel
def note_order(jumps: Any, order: Any, typical: Any) -> None:
    if not typical.size:
        return
    if not jumps.orders and order.bid > 0 and typical.price:
        jumps.price = order.bid / PRICE_SCALE / typical.price
    jumps.orders += 1
    jumps.log_size += round(UNIT * math.log(order.size / typical.size))
    jumps.log_queue += round(UNIT * math.log(math.sqrt(order.bid_size * order.ask_size) / typical.queue))
    grid = jumps.grid
    grid.fitted_tick = grid.fitted_tick or typical.tick
    if grid.fitted_tick:
        divisor = math.gcd(order.bid, order.ask)
        grid.orders += 1
        grid.off_grid += divisor % grid.fitted_tick != 0
        grid.divisor = math.gcd(grid.divisor, divisor)
        grid.moves += order.bid != grid.last_bid
        grid.last_bid = order.bid


def jump_warnings(jumps: np.void) -> list[str]:
    found, price, orders = [], jumps["price"], jumps["orders"]
    if price and not 1 / PRICE_JUMP < price < PRICE_JUMP:
        found.append(f"the price has jumped to {price:.3g} times that in the fit, {_REMEDY}")
    for what, total in (("orders", jumps["log_size"]), ("queues", jumps["log_queue"])):
        ratio = math.exp(total / UNIT / max(orders, 1))
        if orders >= ENOUGH_ORDERS and not 1 / SIZE_JUMP < ratio < SIZE_JUMP:
            found.append(f"the size of {what} has jumped to {ratio:.3g} times that in the fit, {_REMEDY}")
    return found or _grid_warnings(jumps["grid"])


def _grid_warnings(grid: np.void) -> list[str]:
    is_finer = grid["orders"] >= ENOUGH_ORDERS and grid["off_grid"] > OFF_GRID * grid["orders"]
    is_coarser = grid["moves"] >= ENOUGH_MOVES and grid["divisor"] > grid["fitted_tick"]
    if not (is_finer or is_coarser):
        return []
    old = np.format_float_positional(grid["fitted_tick"] / PRICE_SCALE, trim="-")
    new = np.format_float_positional(grid["divisor"] / PRICE_SCALE, trim="-")
    return [
        f"the tick size has changed from {old} in the fit to {new}, and with it the spreads and queues. "
        "The fit no longer suits the stock: use one of a session with the new tick size"
    ]
