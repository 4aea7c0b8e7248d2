"""The covariates from a book's related books. `marked-extended` and the horizons share them."""

import math
from typing import Any

from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import record

RELATED_SCALES = ("4s", "250ms", "16ms")  # each decay is 16 times the one before
_SLOWEST_DECAY, _SCALES = 0.25 / SECOND, len(RELATED_SCALES)
WIDEST_GAP = 10.0  # median spreads

# The best quotes across the related books that are in use, from `time` on by the book's own clock. The sizes
# are 0 if none is. `returns` and `volatility` sum the moves of their mid price, with and without the sign.
CONSOLIDATED = record(
    time="i8",
    bid="i8",
    ask="i8",
    bid_size="f8",
    ask_size="f8",
    returns=("f4", _SCALES),
    volatility=("f4", _SCALES),
)

RELATED_EVEN = ("related_in_use", *(f"related_volatility_{scale}" for scale in RELATED_SCALES))
RELATED_ODD = (
    *("related_gap", "related_weighted_gap", "related_imbalance", "related_imbalance_if_level"),
    *(f"related_return_{scale}" for scale in RELATED_SCALES),
)
RELATED_PAIRED = tuple(
    f"{side}_{name}" for name in ("better_here", "better_there", "crosses_there") for side in ("bid", "ask")
)
RELATED_NAMES = (*RELATED_EVEN, *RELATED_ODD, *RELATED_PAIRED)
RELATED_COVARIATES = record(
    in_use="f8",
    volatility=("f8", _SCALES),
    gap="f8",
    weighted_gap="f8",
    imbalance="f8",
    imbalance_if_level="f8",
    returns=("f8", _SCALES),
    better_here=("f8", 2),
    better_there=("f8", 2),
    crosses_there=("f8", 2),
)


@small_kernel
def left_after(nanoseconds: int, scale: int) -> float:
    """Return the share of a decayed sum that is left."""
    exponent = _SLOWEST_DECAY * 16**scale * max(nanoseconds, 0)
    return math.exp(-exponent) if exponent < 30 else 0.0


@small_kernel
def fill_related(there: Any, here: Any, time: int, median_spread: float, x: Any) -> None:
    """Fill RELATED_COVARIATES from a CONSOLIDATED and the own best quotes. With no book in use, all are 0."""
    if there.bid_size > 0:
        _compare(there, here.bid, here.ask, time, median_spread, x)
        return
    x.in_use = x.gap = x.weighted_gap = x.imbalance = x.imbalance_if_level = 0.0
    for scale in range(_SCALES):
        x.returns[scale] = x.volatility[scale] = 0.0
    for side in range(2):
        x.better_here[side] = x.better_there[side] = x.crosses_there[side] = 0.0


@helper
def _compare(there: Any, bid: int, ask: int, time: int, median_spread: float, x: Any) -> None:
    x.in_use = 1.0
    x.imbalance = (there.bid_size - there.ask_size) / (there.bid_size + there.ask_size)
    x.imbalance_if_level = x.imbalance * (there.bid == bid and there.ask == ask)
    gap = (there.bid - bid + there.ask - ask) / 2
    x.gap = _in_spreads(gap, median_spread)
    x.weighted_gap = _in_spreads(gap + x.imbalance * max(there.ask - there.bid, 0) / 2, median_spread)
    for scale in range(_SCALES):
        left = left_after(time - there.time, scale)
        x.returns[scale] = _in_spreads(there.returns[scale] * left, median_spread)
        x.volatility[scale] = _in_spreads(there.volatility[scale] * left, median_spread)
    x.better_here[0], x.better_here[1] = bid > there.bid, ask < there.ask
    x.better_there[0], x.better_there[1] = bid < there.bid, ask > there.ask
    x.crosses_there[0], x.crosses_there[1] = bid >= there.ask, ask <= there.bid


@helper
def _in_spreads(distance: float, median_spread: float) -> float:
    return math.asinh(min(max(distance / median_spread, -WIDEST_GAP), WIDEST_GAP))
