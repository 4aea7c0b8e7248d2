"""When a session's decayed sums have enough history for its forecasts to be acted on."""

from typing import Any

from tickratio.engine.compiled import inline_helper, small_kernel
from tickratio.engine.covariates.order_memory import RECENT
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER

# From the session's first tick in the hours: once the last few orders are known, and in any case.
WARM_UP, LONGEST_WARM_UP = 90 * SECOND, 600 * SECOND


@small_kernel
def note_history(watchdog: Any, clock: int, ordered: bool) -> None:
    """Take in a tick in the hours."""
    if not watchdog.began:
        watchdog.began = clock
    if ordered and watchdog.orders < RECENT:
        watchdog.orders += 1
        watchdog.ordered_at = clock


@inline_helper
def warm_from(watchdog: Any) -> int:
    """The exchange's time from which the forecasts are ready, as far as the ticks so far show."""
    if not watchdog["began"]:
        return FOREVER
    orders_known = watchdog["ordered_at"] if watchdog["orders"] >= RECENT else FOREVER
    return min(max(watchdog["began"] + WARM_UP, orders_known), watchdog["began"] + LONGEST_WARM_UP)
