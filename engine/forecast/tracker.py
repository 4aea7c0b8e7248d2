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
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.forecast.provisional import PROVISIONAL, note_removal, provisional_order
from tickratio.engine.guards.gaps import SILENCE, TICKS, TRADES, end_silence
from tickratio.engine.guards.prices import is_off_market, is_stale
from tickratio.engine.guards.repeats import RECENT_TRADES, is_repeat
from tickratio.engine.guards.stale_levels import remove_stale_levels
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
    clock="i8",
    received="i8",
    offset="i8",  # of the receiver's clock, at the last tick that had one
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
    tracker["pause_at"] = min((*edges, session.end)[passed], pause_at)
    if passed:  # a break is no silence
        since = tracker["silences"]["since"]
        np.maximum(since, edges[passed - 1], out=since)


@plain_kernel
def track(tracker: Any, tick: Any) -> tuple[bool, bool, bool]:
    """Takes in a tick. Says whether the top changed, whether the order did, and whether a forecast is due."""
    book, top = tracker.book, tracker.book.top
    if tick.kind == TRADE and is_repeat(tracker.recent_trades, tick):
        tick.kind, tick.side = LEFT_OUT, _REPEATED
        tracker.ignored, tracker.repeated_at = tracker.ignored + 1, tracker.clock
    if tick.time < max(tracker.clock - tracker.lateness, tracker.start):
        return False, False, False
    if tick.received:
        tracker.offset = tick.received - tick.time
    tracker.clock = max(tracker.clock, tick.time)
    tracker.received = max(tracker.received, tick.time + tracker.offset)
    changed = ordered = False
    _note_event(tracker, TICKS)
    if tick.kind in (TRADE, LEFT_OUT):
        if tick.kind == TRADE:
            _note_event(tracker, TRADES)
        if tracker.trading and not is_stale(tracker.clock - book.quoted_at, tracker.unanswered):
            if tick.kind == TRADE and top.state == SOUND and _is_trusted(tracker, tick):
                ordered = provisional_order(tracker.provisional, tick, top, tracker.clock)
                tracker.unanswered += ordered and not tracker.provisional.order.amends
            changed = not ordered and mark_hidden(book, tick, tracker.clock)
    else:
        bid, ask = queue_of(top, BID), queue_of(top, ASK)
        for side in range(2):
            # A quote that a later one has overtaken is no news.
            is_news = tick.kind == LEVEL or tick.time >= tracker.quoted_at[side]
            if is_news and stage_side(book, tick, side, tracker.size_unit):
                commit_side(book, tick, side)
                tracker.quoted_at[side] = max(tracker.quoted_at[side], tick.time)
        if top.state == CROSSED and tracker.trading and remove_stale_levels(book, tick):
            tracker.stale_level_at = tracker.clock
        changed, tracker.unanswered = renew_top(book, tracker.clock), 0
        if changed:
            note_removal(tracker.provisional, BID, bid, top)
            note_removal(tracker.provisional, ASK, ask, top)
            weigh_change(tracker.evidence, BID, bid, top, tracker.provisional.window)
            weigh_change(tracker.evidence, ASK, ask, top, tracker.provisional.window)
    if changed:
        top.received = tracker.received
    due = (changed or ordered) and tracker.trading and top.state == SOUND
    # A forecast that has not gone out yet is replaced. Otherwise the next goes out when the throttle allows.
    if due and tracker.issued < tracker.received:
        tracker.issued = max(tracker.received, tracker.issued + tracker.throttle)
    return changed, ordered, due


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
        trusted, tracker.off_market_at = False, tracker.clock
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
