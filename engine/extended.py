"""The further covariates of `marked-extended`. All are free of the market's units."""

import numpy as np

from tickratio.engine.context import Context
from tickratio.engine.covariates import EVEN, FAMILIES, ODD, PAIRED, family
from tickratio.engine.memory import COUNT_SCALES
from tickratio.engine.search import ranks
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.engine.views import FLOW_NAMES

BURST = 0.02  # seconds: an order this recent is probably part of the same burst
SHORTEST_AGE = 1e-4  # seconds; keeps the log of an age finite

QUEUE = ("clearing_odds", "log_queue", "at_most_a_lot", "odd_lot")
LAST_ORDER = (
    "aggressive",
    "log_size",
    "log_age",
    "same_price",
    "price_improved",
    "near_move",
    "far_move",
    "near_move_by_age",
    "far_move_by_age",
    "burst_near_move",
    "burst_clearing_odds",
    "burst_aggressive",
)
ORDER_CLASSES = ("sell_passive", "sell_aggressive", "buy_passive", "buy_aggressive")


@family([f"{side}_{name}" for name in QUEUE for side in ("bid", "ask")], PAIRED)
def queues(context: Context) -> np.ndarray:
    """`clearing_odds` is the logit of the share of fitted orders large enough to empty the queue."""
    fitted = context.calibration
    size = np.array([context.bid_size, context.ask_size])
    odds = np.log(fitted.share_at_least / (1 - fitted.share_at_least))
    return np.concatenate(
        (
            odds[ranks(fitted.sizes, size.ravel())].reshape(2, -1),
            np.log(size / fitted.lot),
            size <= fitted.lot,
            size < fitted.lot,
        )
    )


@family(["log_spread", "wide_spread"], EVEN)
def spread(context: Context) -> np.ndarray:
    return np.array([np.log(context.relative_spread), context.relative_spread > 1])


@family(["signed_log_spread"], ODD)
def signed_log_spread(context: Context) -> np.ndarray:
    return context.computed(spread)[0] * context.last_sign


@family([f"last_{name}" for name in LAST_ORDER], EVEN)
def last_order(context: Context) -> np.ndarray:
    """The last order, and where the quote that it hit (near) and the other one (far) have gone since."""
    sign, bought = context.last_sign, context.last_sign > 0

    def moved(price: np.ndarray) -> np.ndarray:
        spreads = (price - context.last_price) * sign * (PRICE_SCALE / context.calibration.median_spread)
        return spreads / (1 + np.abs(spreads))

    near = moved(np.where(bought, context.ask, context.bid))
    far = moved(np.where(bought, context.bid, context.ask))
    log_age = np.log(context.last_age + SHORTEST_AGE)
    burst = np.exp(np.maximum(context.last_age / -BURST, -60))
    bid_odds, ask_odds = context.computed(queues)[:2]
    return np.array(
        [
            context.last_aggressive,
            np.log1p(context.last_size / context.calibration.lot),
            log_age,
            near == 0,
            near < 0,
            near,
            far,
            near * log_age,
            far * log_age,
            burst * near,
            burst * np.where(bought, ask_odds, bid_odds),
            burst * context.last_aggressive,
        ]
    )


@family([f"signed_last_{name}" for name in LAST_ORDER], ODD)
def signed_last_order(context: Context) -> np.ndarray:
    return context.computed(last_order) * context.last_sign


@family([f"{kind}_{scale}" for scale in COUNT_SCALES for kind in ORDER_CLASSES], PAIRED)
def recent_orders(context: Context) -> np.ndarray:
    return np.sqrt(context.order_counts)


@family(FLOW_NAMES, PAIRED)
def recent_book_changes(context: Context) -> np.ndarray:
    return np.sqrt(context.book_flow, order="C")


EXTENDED = (
    *("Z1", "Z2", "Z3", "Z4", "Z6", "Z8", "Z9"),
    *(name for name, members in FAMILIES.items() if members.definition.__module__ == __name__),
)
