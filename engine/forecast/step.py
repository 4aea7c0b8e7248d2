"""The forecast as one in-place step. A replay, `live` and the `Forecaster` all take it through `advance`.

The guards may change a tick's kind and side, as to leave it out. Settling gets the ticks so changed.
"""

from typing import Any

import numpy as np

from tickratio.engine.book import CROSSED, SOUND, TICK, load_tick
from tickratio.engine.compiled import plain_kernel, small_kernel, tick_kernel
from tickratio.engine.covariates.book_memory import BOOK_FEATURES, BOOK_MEMORY, describe_book, remember_top
from tickratio.engine.covariates.order_memory import (
    EVENT,
    ORDER_FEATURES,
    ORDER_MEMORY,
    RUN_UP,
    describe_orders,
    remember_order,
)
from tickratio.engine.covariates.table import COVARIATES, fill
from tickratio.engine.forecast.log import LOGGED, note
from tickratio.engine.forecast.tracker import TRACKER, is_forecasting, track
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
from tickratio.engine.guards.wrong_times import WRONG_TIME, is_jump
from tickratio.engine.horizons.memory import HORIZON_MEMORY, remember_horizon_order, remember_horizon_top
from tickratio.engine.horizons.model import HORIZON_WORK
from tickratio.engine.models.linear import evaluate
from tickratio.engine.packed import HEAD_WORDS, load_packed
from tickratio.engine.records import record
from tickratio.engine.ticks import LEFT_OUT, REASONS, TRADE

RECENT_ORDERS = RUN_UP + 1
_REPEATED = REASONS.index("repeated_trade")
_KIND, _SIDE = HEAD_WORDS.index("kind"), HEAD_WORDS.index("side")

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
)

# A forecast that is ready to go. Under a throttle, `issued` can be later than its last tick was `received`.
ISSUE = record(issued="i8", received="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8")


class Workspace:
    """Room for some forecasts, which any number of stocks on one thread can share."""

    def __init__(self, models: int, size: int = 256) -> None:
        self.tick, self.probabilities = np.zeros(1, TICK), np.zeros((size, models, 3))
        self.issues, self.books, self.orders, self.named = (
            np.zeros(size, kind) for kind in (ISSUE, BOOK_FEATURES, ORDER_FEATURES, COVARIATES)
        )
        self.horizons = np.zeros(1, HORIZON_WORK)
        matrix = self.named.view(np.float64).reshape(size, -1)
        self.arrays = self.tick, self.issues, self.books, self.orders, self.named, matrix, self.probabilities
        # The first so many rows, ready: slicing takes longer than the step.
        issues = self.issues.view(np.uint8).data
        self.firsts = [(issues[: n * ISSUE.itemsize], self.probabilities[:n]) for n in range(size + 1)]


@plain_kernel
def advance(state: Any, tick: Any, scales: Any, remembers: bool) -> tuple[bool, bool, bool]:
    """Takes in a tick, and returns what `track` does. A replay keeps the decayed sums later, from the log."""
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


@plain_kernel
def describe(state: Any, scales: Any, book: Any, orders: Any, x: Any) -> None:
    """The covariates just after the latest tick."""
    book.time, book.known = state.tracker.clock + 1, state.orders.events
    describe_book(state.book, state.tracker.book.top, book)
    describe_orders(state.orders, scales, book.time, orders)
    fill(book, orders, scales, x)


@plain_kernel
def log_ticks(
    columns: tuple,
    verdicts: tuple,
    row: int,
    states: np.ndarray,
    packed: np.ndarray,
    scratch: np.ndarray,
    log: tuple,
) -> int:
    """For a replay, which evaluates only the forecasts that it scores. Returns the row at which it paused."""
    state, tick = states[0], scratch[0]
    while row < len(columns[0]) and columns[0][row] < state.tracker.pause_at:
        load_tick(tick, columns, row)
        changed, ordered, due = advance(state, tick, packed[0], False)
        note(log, state.logged, state.tracker, changed, ordered, due)
        verdicts[0][row], verdicts[1][row] = tick.kind, tick.side
        row += 1
    return row


@tick_kernel
def survey(words: np.ndarray, states: np.ndarray, scratch: np.ndarray) -> tuple[bool, int]:
    """Whether some packed ticks need `check_times`; and the time of their last trade, or 0."""
    clock, received, tick = states[0].tracker.clock, states[0].tracker.received, scratch[0]
    jumps, traded_at, at = False, 0, 0
    while at < len(words):
        at = load_packed(tick, words, at)
        jumps |= is_jump(tick.time, tick.received, clock, received)
        clock, received = max(clock, tick.time), max(received, tick.received or tick.time)
        traded_at = tick.time if tick.kind == TRADE else traded_at
    return jumps, traded_at


@tick_kernel
def forecast_ticks(
    words: np.ndarray,
    at: int,
    states: np.ndarray,
    packed: np.ndarray,
    terms: np.ndarray,
    work: tuple,
    log: tuple,
) -> tuple[int, int]:
    """Until the ticks end, the workspace is full, or it must pause. Returns the next word and the forecasts.

    With no ticks at all, it gives the forecast that stands, if one does.
    """
    state, tracker, scales, count = states[0], states[0].tracker, packed[0], 0
    scratch, issues, books, orders, named, matrix, probabilities = work
    changed, ordered, due = False, False, len(words) == 0 and has_forecast(state) and tracker.issued > 0
    while True:
        note(log, state.logged, tracker, changed, ordered, due)
        if due and scales.streams:
            count += count == 0 or issues[count - 1].issued != tracker.issued
            issue, top = issues[count - 1], tracker.book.top
            issue.issued, issue.received = tracker.issued, tracker.received
            issue.bid, issue.bid_size = top.bid, top.bid_size
            issue.ask, issue.ask_size = top.ask, top.ask_size
            describe(state, scales, books[count - 1], orders[count - 1], named[count - 1])
        if at == len(words) or words[at] >= tracker.pause_at or count == len(issues):
            break
        tick, head = scratch[0], at
        at = load_packed(tick, words, head)
        changed, ordered, due = advance(state, tick, scales, True)
        words[head + _KIND], words[head + _SIDE] = tick.kind, tick.side
    if len(terms):
        evaluate(terms, matrix, probabilities[:count])
    return at, count


@plain_kernel
def catch_up(states: np.ndarray, tops: np.ndarray, orders: np.ndarray, packed: np.ndarray) -> None:
    """Brings the decayed sums of a migrated state up to its book."""
    for top in tops:
        remember_top(states[0].book, top)
    for order in orders:
        remember_provisional(states[0], order, packed[0])
