"""Tells an order's equal fills, which may share its id, from a trade that was sent twice in a row.

The two look alike, but the queue loses only what has really traded. Each time that it shows one or the other,
that is a vote on whether the feed's ids are shared. The votes decide where the queue says nothing.
"""

from typing import Any

from tickratio.engine.book import removed_since
from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import record
from tickratio.engine.ticks import SIZE_ROUNDING, TRADE

MOST_VOTES = 20
KEPT_SIZES = 16
AT_ONCE = MILLISECOND  # a loss so near to a run is its footprint, and then no other loss counts

# What one side's best queue has lost at one price, since the last trade and within the match window.
# `latest` is the part that it lost at once.
LOSS = record(time="i8", price="i8", size="f8", latest="f8")

# A run is the consecutive fills of one id and price, within the match window.
RUN = record(
    is_open="?",
    time="i8",
    last_time="i8",
    price="i8",
    size="f8",
    sizes=("f8", KEPT_SIZES),  # a ring of the different ones,
    distinct="i8",  # and their count
    equal_size="f8",  # of the fills whose size had come before,
    last_equal="f8",  # and of the last of those
    lost_before="f8",  # by the queue
    lost_after="f8",
    has_lost="?",  # anything, since the run began
    is_shown_at_once="?",
    owed="f8",  # to the runs just before, which the queue has yet to lose
    is_continued="?",  # by another id at its price, before the queue lost anything
    shown="f8",  # the largest loss that was exactly some of the run's fills, with each size at least once
)

# `trade_id` is the latest trade's, and has been since `id_since`. `votes` are above 0 if ids are shared.
EQUAL_FILLS = record(trade_id="i8", id_since="i8", ids_change="?", votes="i8", losses=(LOSS, 2), run=RUN)


@small_kernel
def has_id(state: Any, tick: Any) -> bool:
    """Whether the trade's id means anything. One that never changes is a placeholder."""
    is_placeholder = not state.ids_change and tick.trade_id == state.trade_id
    return tick.trade_id != 0 and not (is_placeholder and tick.time != state.id_since)


@small_kernel
def ids_are_shared(state: Any) -> bool:
    return state.votes > 0


@small_kernel
def ends_run(state: Any, tick: Any, window: int) -> bool:
    """Whether a run is open, and must be closed before this tick."""
    run = state.run
    is_other_trade = tick.kind == TRADE and (tick.trade_id != state.trade_id or tick.price != run.price)
    return run.is_open and (is_other_trade or tick.time - run.time > window)


@small_kernel
def note_successor(run: Any, tick: Any, window: int) -> None:
    """Take in the tick that ends a run. If that is more of the same order, one loss may cover both."""
    is_alike = tick.kind == TRADE and tick.price == run.price and tick.time - run.time <= window
    run.is_continued = is_alike and not run.has_lost


@small_kernel
def note_fill(state: Any, tick: Any, window: int) -> bool:
    """Take in a trade, and return whether it equals an earlier fill of its run."""
    run, is_equal = state.run, False
    if has_id(state, tick):
        same_id = tick.trade_id == state.trade_id
        if not same_id:
            state.ids_change = state.trade_id != 0
            state.trade_id, state.id_since = tick.trade_id, tick.time
        if not run.is_open:
            _open_run(state, tick, window)
        for at in range(min(run.distinct, KEPT_SIZES)):
            is_equal |= run.sizes[at] == tick.size
        run.size += tick.size
        run.last_time = tick.time
        if is_equal:
            run.equal_size += tick.size
            run.last_equal = tick.size
        else:
            run.sizes[run.distinct % KEPT_SIZES] = tick.size
            run.distinct += 1
            if same_id:  # for two different fills
                _vote(state, 1)
    for side in range(2):
        state.losses[side].size = state.losses[side].latest = 0.0
    return is_equal


@small_kernel
def note_loss(state: Any, side: int, before: tuple[int, float], top: Any, window: int) -> None:
    """Take in a change of the top. `before` is the queue of this side as it was."""
    price, taken = before[0], removed_since(before, top, side)[0]
    if taken <= 0:
        return
    loss, run = state.losses[side], state.run
    if run.is_open and run.price == price and _add_to_run(run, taken, top.time):
        return
    if loss.price != price or top.time - loss.time > window:
        loss.size = 0.0
    if loss.price != price or top.time - loss.time > AT_ONCE:
        loss.latest = 0.0
    loss.time, loss.price = top.time, price
    loss.size += taken
    loss.latest += taken


@small_kernel
def _add_to_run(run: Any, taken: float, time: int) -> bool:
    """Count a loss that may be the run's, and return whether it is surely no later order's."""
    run.has_lost = True
    is_at_once = time - run.last_time <= AT_ONCE
    if run.is_shown_at_once and not is_at_once:
        return False
    if is_at_once and not (run.is_shown_at_once or run.lost_before >= run.size * (1 - SIZE_ROUNDING)):
        run.is_shown_at_once, run.lost_before = True, 0.0
    is_first = not (run.lost_before or run.lost_after)
    taken, run.owed = max(taken - run.owed, 0.0), max(run.owed - taken, 0.0)
    run.lost_after += taken
    _compare(run, taken)
    _compare(run, run.lost_after)
    return is_first


@small_kernel
def close_run(state: Any) -> float:
    """Return how much of the run's size was repeated."""
    run = state.run
    run.is_open = False
    if not run.equal_size:
        return 0.0
    lost, once = run.lost_before + run.lost_after, run.size - run.equal_size
    if not run.is_continued:
        _compare(run, run.lost_before)
        _compare(run, lost)
    if run.shown >= once * (1 - SIZE_ROUNDING):
        _vote(state, 1 if run.shown > once * (1 + SIZE_ROUNDING) else -1)
    if not ids_are_shared(state):
        return run.equal_size
    return max(run.size - lost, 0.0) if run.shown else 0.0


@small_kernel
def _open_run(state: Any, tick: Any, window: int) -> None:
    run = state.run
    unexplained = (run.lost_before - run.owed - (run.size - run.equal_size)) * run.is_continued
    run.is_open, run.is_continued, run.time, run.price = True, False, tick.time, tick.price
    run.lost_before, run.owed, run.distinct = max(unexplained, 0.0), max(-unexplained, 0.0), 0
    run.size = run.equal_size = run.lost_after = run.shown = 0.0
    run.has_lost = False
    run.is_shown_at_once &= unexplained > 0
    for side in range(2):
        loss = state.losses[side]
        if loss.size and loss.price == tick.price and tick.time - loss.time <= window:
            run.is_shown_at_once = tick.time - loss.time <= AT_ONCE
            run.lost_before += loss.latest if run.is_shown_at_once else loss.size


@small_kernel
def _compare(run: Any, lost: float) -> None:
    if run.equal_size and run.shown < lost < run.size * (1 + SIZE_ROUNDING):
        equal_fills = (lost - (run.size - run.equal_size)) / run.last_equal
        if equal_fills > -0.5 and abs(equal_fills - round(equal_fills)) < 1e-4:
            run.shown = lost


@small_kernel
def _vote(state: Any, vote: int) -> None:
    state.votes = min(max(state.votes + vote, -MOST_VOTES), MOST_VOTES)
