"""Follows the book and the orders from ticks as they are received. It never waits, forks or rewinds."""

from bisect import bisect_right
from typing import Any

import numpy as np

from tickratio.engine.book import (
    BOOK_STATE,
    CROSSED,
    SOUND,
    commit_side,
    empty_book,
    mark_hidden,
    queue_of,
    renew_top,
    stage_side,
)
from tickratio.engine.compiled import small_kernel
from tickratio.engine.forecast.provisional import PROVISIONAL, note_removal, provisional_order
from tickratio.engine.guards.crossed_book import (
    CROSSING,
    is_auction_print,
    note_crossing,
    remove_stale_levels,
)
from tickratio.engine.guards.equal_fills import (
    EQUAL_FILLS,
    close_run,
    ends_run,
    has_id,
    ids_are_shared,
    note_fill,
    note_loss,
    note_successor,
)
from tickratio.engine.guards.gaps import SILENCE, TICKS, TRADES, end_silence
from tickratio.engine.guards.prices import is_off_market, is_stale
from tickratio.engine.guards.repeats import RECENT_TRADES, is_repeat
from tickratio.engine.guards.trades import EVIDENCE, TRUSTED, weigh_change, weigh_trade
from tickratio.engine.market import Market, Session
from tickratio.engine.orders.order import BY_EVIDENCE, FEED, rule_of
from tickratio.engine.records import NEVER, record
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, LEVEL, REASONS, TRADE

_REPEATED = REASONS.index("repeated_trade")

# `clock` is the latest exchange time seen, and `received` the same by the receiver's clock.
# A caller stops before a tick at or after `pause_at`, where the hours, the session or the fit change.
TRACKER = record(
    lateness="i8",
    throttle="i8",
    size_unit="f8",
    start="i8",
    pause_at="i8",
    trading="?",
    hours_until="i8",  # when that next changes
    clock="i8",
    received="i8",
    offset="i8",  # of the receiver's clock, at the last tick that had one
    related_received="i8",  # the latest quote of a related book that a forecast has known
    issued="i8",  # when the latest forecast goes out, by the receiver's clock
    quoted_at=("i8", 2),
    unanswered="i8",  # orders since the book's last tick
    book=BOOK_STATE,
    provisional=PROVISIONAL,
    # The guards: the trades that they kept from the forecast, and when each passing fault was last seen.
    ignored="i8",
    repeated_at="i8",
    off_market_at="i8",
    stale_level_at="i8",
    gaps=("i8", (2, 2)),  # the latest in the ticks and in the trades: from, to
    silences=(SILENCE, 2),
    evidence=EVIDENCE,
    recent_trades=RECENT_TRADES,
    equal_fills=EQUAL_FILLS,
    crossing=CROSSING,
)


def new_tracker(settings: Settings, market: Market, session: Session) -> np.ndarray:
    tracker = np.zeros(1, TRACKER)
    tracker["lateness"], tracker["throttle"] = settings.lateness, settings.throttle
    tracker["size_unit"] = settings.quote_size_unit
    tracker["start"] = session.start
    tracker["book"] = empty_book()
    for name in ("pause_at", "clock", "received", "issued", "quoted_at"):
        tracker[name] = NEVER
    provisional = tracker["provisional"]
    provisional["rule"], provisional["window"] = rule_of(market), settings.match_window
    provisional["order"]["time"] = provisional["traded_at"] = NEVER
    return tracker


def resume_at(tracker: np.void, session: Session, instant: int, pause_at: int) -> None:
    """Takes up the hours in force at an instant of the session, until they next change or `pause_at`."""
    edges = session.edges
    passed = bisect_right(edges, instant)
    tracker["trading"] = session.is_open_at(instant)
    tracker["hours_until"] = until = (*edges, session.end)[passed]
    tracker["pause_at"] = min(until, pause_at)
    if passed:  # a break is no silence
        since = tracker["silences"]["since"]
        np.maximum(since, edges[passed - 1], out=since)


@small_kernel
def track(tracker: Any, tick: Any) -> tuple[bool, bool, bool]:
    """Takes in a tick. Says whether the top changed, whether the order did, and whether a forecast is due."""
    is_late = tick.time < max(tracker.clock - tracker.lateness, tracker.start)
    if tick.kind == TRADE and _is_repeated(tracker, tick, is_late):
        tick.kind, tick.side = LEFT_OUT, _REPEATED
        _ignore_repeat(tracker)
    if is_late:
        return False, False, False
    if tick.received:
        tracker.offset = tick.received - tick.time
    tracker.clock = max(tracker.clock, tick.time)
    tracker.received = max(tracker.received, tick.time + tracker.offset)
    _note_event(tracker, TICKS)
    if ends_run(tracker.equal_fills, tick, tracker.provisional.window):
        note_successor(tracker.equal_fills.run, tick, tracker.provisional.window)
        close_run(tracker.equal_fills)
    if tick.kind in (TRADE, LEFT_OUT):
        changed, ordered = _take_trade(tracker, tick)
    else:
        changed, ordered = _take_quotes(tracker, tick), False
    return changed, ordered, (changed or ordered) and tracker.trading and tracker.book.top.state == SOUND


@small_kernel
def last_received(tracker: Any) -> int:
    """Return when the last tick that a forecast would know was received."""
    return max(tracker.received, tracker.related_received)


@small_kernel
def last_changed(tracker: Any) -> int:
    """Return when the book's own top or last order changed. Its own covariates are as of then."""
    return max(tracker.book.top.time, tracker.provisional.order.known_at)


@small_kernel
def schedule(tracker: Any) -> None:
    """A forecast that has not gone out yet is replaced. Otherwise the next goes when the throttle allows."""
    if tracker.issued < last_received(tracker):
        tracker.issued = max(last_received(tracker), tracker.issued + tracker.throttle)


@small_kernel
def _is_repeated(tracker: Any, tick: Any, is_late: bool) -> bool:
    """Whether the trade has surely come before. One that follows its like at once is left to the book."""
    equal_fills, window = tracker.equal_fills, tracker.provisional.window
    if not has_id(equal_fills, tick):
        return False
    if not is_repeat(tracker.recent_trades, tick, ids_are_shared(equal_fills)):
        return False
    equal_fills.run.is_open &= not (is_late or ends_run(equal_fills, tick, window))
    return not equal_fills.run.is_open


@small_kernel
def _ignore_repeat(tracker: Any) -> None:
    tracker.ignored += 1
    tracker.repeated_at = tracker.clock


@small_kernel
def _take_trade(tracker: Any, tick: Any) -> tuple[bool, bool]:
    """Take in a trade, or a row that was left out. Return whether the top changed, and the order."""
    book, top, window = tracker.book, tracker.book.top, tracker.provisional.window
    if tick.kind == TRADE:
        _note_event(tracker, TRADES)
        if note_fill(tracker.equal_fills, tick, window) and not ids_are_shared(tracker.equal_fills):
            _ignore_repeat(tracker)  # settling can wait for the book, and judges it again
            return False, False
    if is_auction_print(tracker.crossing, top, tick, window) or not tracker.trading:
        return False, False
    changed = _mend(tracker, tick) and _renew_top(tracker)
    if is_stale(tracker.clock - book.quoted_at, tracker.unanswered):
        return changed, False
    ordered = False
    if tick.kind == TRADE and top.state == SOUND and _is_trusted(tracker, tick):
        ordered = provisional_order(tracker.provisional, tick, top, tracker.clock)
        tracker.unanswered += ordered and not tracker.provisional.order.amends
    return changed or (not ordered and mark_hidden(book, tick, tracker.clock)), ordered


@small_kernel
def _take_quotes(tracker: Any, tick: Any) -> bool:
    """Take in a tick of the book, and return whether the top changed."""
    book, top, window = tracker.book, tracker.book.top, tracker.provisional.window
    queues = queue_of(top, BID), queue_of(top, ASK)
    for side in range(2):
        # A quote that a later one has overtaken is no news.
        is_news = tick.kind == LEVEL or tick.time >= tracker.quoted_at[side]
        if is_news and stage_side(book, tick, side, tracker.size_unit):
            commit_side(book, tick, side)
            tracker.quoted_at[side] = max(tracker.quoted_at[side], tick.time)
    _mend(tracker, tick)
    if not _renew_top(tracker):
        return False
    for side in range(2):
        note_removal(tracker.provisional, side, queues[side], top)
        weigh_change(tracker.evidence, side, queues[side], top, window)
        note_loss(tracker.equal_fills, side, queues[side], top, window)
    return True


@small_kernel
def _mend(tracker: Any, tick: Any) -> bool:
    is_crossed = tracker.book.top.state == CROSSED and tracker.trading
    if not (is_crossed and remove_stale_levels(tracker.book, tracker.crossing, tick)):
        return False
    tracker.stale_level_at = tracker.clock
    return True


@small_kernel
def _renew_top(tracker: Any) -> bool:
    tracker.unanswered = 0
    if not renew_top(tracker.book, tracker.clock):
        return False
    note_crossing(tracker.crossing, tracker.book.top, tracker.trading)
    return True


@small_kernel
def _note_event(tracker: Any, missing: int) -> None:
    since = tracker.silences[missing].since
    if tracker.trading and end_silence(tracker.silences[missing], tracker.clock):
        tracker.gaps[missing, 0], tracker.gaps[missing, 1] = since, tracker.clock


@small_kernel
def _is_trusted(tracker: Any, tick: Any) -> bool:
    """Settling judges an off-market price again, once it knows whether the book has followed."""
    book, provisional = tracker.book, tracker.provisional
    if is_off_market(book.top, tick.price):
        trusted = False
        if tracker.gaps[TRADES, 1] != tracker.clock:  # or else it may be the auction that ends a halt
            tracker.off_market_at = tracker.clock
    else:
        uses_side = provisional.rule in (FEED, BY_EVIDENCE)
        trusted = weigh_trade(tracker.evidence, tick, book, provisional.window, uses_side) == TRUSTED
    tracker.ignored += not trusted
    tracker.unanswered += not trusted  # a book that has stopped is soon far from the trades
    return trusted


@small_kernel
def is_forecasting(tracker: Any) -> bool:
    """Whether the latest forecast still stands."""
    stale = is_stale(tracker.clock - tracker.book.quoted_at, tracker.unanswered)
    return tracker.trading and tracker.book.top.state == SOUND and not stale
