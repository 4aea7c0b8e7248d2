"""The forecast as one in-place step. A replay, `live` and the `Forecaster` all take it through `advance`.

The guards may change a tick's kind and side, as to leave it out. Settling gets the ticks so changed.
"""

from typing import Any

from tickratio.engine.book import CROSSED, SOUND
from tickratio.engine.compiled import inline_kernel, small_kernel
from tickratio.engine.covariates.book_memory import BOOK_MEMORY, describe_book, remember_top
from tickratio.engine.covariates.order_memory import (
    EVENT,
    ORDER_MEMORY,
    RUN_UP,
    describe_orders,
    remember_order,
)
from tickratio.engine.covariates.table import fill
from tickratio.engine.forecast.log import LOGGED
from tickratio.engine.forecast.tracker import TRACKER, is_forecasting, last_changed, schedule, track
from tickratio.engine.forecast.warm_up import note_history
from tickratio.engine.guards.crossed_book import is_call
from tickratio.engine.guards.watchdog import (
    AUCTION_CALL,
    CROSSED_BOOK,
    ONE_SIDED_BOOK,
    STALE_BOOK,
    WATCHDOG,
    is_overdue,
    watch,
)
from tickratio.engine.guards.wrong_times import WRONG_TIME
from tickratio.engine.horizons.memory import HORIZON_MEMORY, remember_horizon_order, remember_horizon_top
from tickratio.engine.records import NEVER, record
from tickratio.engine.related.books import RELATED_BOOKS, review_related, take_related
from tickratio.engine.ticks import LEFT_OUT, REASONS, RELATED

RECENT_ORDERS = RUN_UP + 1
_REPEATED = REASONS.index("repeated_trade")

# A stock's whole state. `recent_orders` is a ring, from which a new fit works up its Hawkes intensities.
FORECAST_STATE = record(
    tracker=TRACKER,
    logged=LOGGED,
    book=BOOK_MEMORY,
    orders=ORDER_MEMORY,
    recent_orders=(EVENT, RECENT_ORDERS),
    has_horizons="?",
    horizons=HORIZON_MEMORY,
    watchdog=WATCHDOG,
    related=RELATED_BOOKS,
)


@inline_kernel
def advance(state: Any, tick: Any, scales: Any, remembers: bool) -> tuple[bool, bool, bool]:
    """Takes in a tick, and returns what `track` does. A replay keeps the decayed sums later, from the log."""
    if tick.kind == RELATED:
        changed = ordered = False
        due = take_related(state.related, state.tracker, tick, has_forecast(state))
    else:
        changed, ordered, due = _advance_own(state, tick, scales, remembers)
        if due and state.related.count:
            review_related(state.related, state.tracker)
    if due:
        schedule(state.tracker)
    return changed, ordered, due


@small_kernel
def pause_time(tracker: Any, tick: Any) -> int:
    """Return the time to hold against `pause_at`. A related book never moves the own clock on."""
    if tick.kind != RELATED:
        return tick.time
    return tracker.clock if tracker.clock > 0 else NEVER - 1


@inline_kernel
def _advance_own(state: Any, tick: Any, scales: Any, remembers: bool) -> tuple[bool, bool, bool]:
    changed, ordered, due = track(state.tracker, tick)
    _watch(state.watchdog, state.tracker, tick, due)
    if state.tracker.trading:
        note_history(state.watchdog, state.tracker.clock, ordered)
    if changed and remembers:
        remember_top(state.book, state.tracker.book.top)
        if state.has_horizons:
            remember_horizon_top(state.horizons, state.tracker.book.top)
    if ordered and remembers:
        remember_provisional(state, state.tracker.provisional.order, scales)
    return changed, ordered, due


@small_kernel
def _watch(watchdog: Any, tracker: Any, tick: Any, due: bool) -> None:
    late_by = max(max(tracker.clock - tracker.lateness, tracker.start) - tick.time, 0)
    if tick.kind == LEFT_OUT and tick.side == _REPEATED:
        late_by = 0  # the tracker has counted it
    watchdog.ignored += late_by > 0 or (tick.kind == LEFT_OUT and tick.side == WRONG_TIME)
    state, reason = tracker.book.top.state, 0
    if not (due or is_forecasting(tracker)):
        reason = STALE_BOOK if state == SOUND else CROSSED_BOOK if state == CROSSED else ONE_SIDED_BOOK
        if state == CROSSED and is_call(tracker.crossing, tracker.clock):
            reason = AUCTION_CALL
    watch(watchdog, tick.time, late_by, tracker.trading, due, reason)


@small_kernel
def has_forecast(state: Any) -> bool:
    """Whether the latest forecast still stands."""
    return is_forecasting(state.tracker) and not is_overdue(state.watchdog)


@small_kernel
def remember_provisional(state: Any, order: Any, scales: Any) -> None:
    state.recent_orders[state.orders.events % RECENT_ORDERS] = order
    remember_order(state.orders, order, scales)
    if state.has_horizons:
        remember_horizon_order(state.horizons, order)


@small_kernel
def describe_latest_book(state: Any, book: Any) -> None:
    book.time = last_changed(state.tracker) + 1
    book.known = state.orders.events
    book.related = state.related.consolidated
    describe_book(state.book, state.tracker.book.top, book)


@inline_kernel
def describe(state: Any, scales: Any, book: Any, orders: Any, x: Any) -> None:
    """The covariates just after the latest tick."""
    describe_latest_book(state, book)
    describe_orders(state.orders, scales, book.time, orders)
    fill(book, orders, scales, x)
