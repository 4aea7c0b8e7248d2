"""Whether a trade can belong to the book that stands: that book may be stale, or the price far from it."""

from typing import Any

from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import SECOND


@small_kernel
def is_stale(age: int, unanswered: int) -> bool:
    """Whether the book has been silent for longer than it could be, with so many orders since."""
    return (unanswered > 20 and age > 10 * SECOND) or (unanswered > 1 and age > 600 * SECOND)


@small_kernel
def is_in_other_unit(top: Any, price: int) -> bool:
    """Whether a price is too far from the quotes to be in their unit. Spreads near zero move by ticks."""
    mid = (top.bid + top.ask) / 2
    return abs(price - mid) > max(abs(mid) / 2, 20.0 * (top.ask - top.bid))


@small_kernel
def is_off_market(top: Any, price: int) -> bool:
    """Whether a price is beyond the quotes by more than 1% and five spreads."""
    beyond = max(price - top.ask, top.bid - price)
    return beyond > max(abs(top.bid) / 100, 5.0 * (top.ask - top.bid))
