"""Notices that a stock's ticks arrive in its hours and bring no forecast, whatever the cause."""

from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import SECOND, iso_time
from tickratio.engine.records import record

# Why there is no forecast. Stored state has these numbers.
ONE_SIDED_BOOK, CROSSED_BOOK, STALE_BOOK, BEHIND, UNCHANGING, AUCTION_CALL = range(1, 7)
_REASONS = {
    ONE_SIDED_BOOK: "its book lacks a bid or an ask. Check that the feed has quotes of both sides",
    CROSSED_BOOK: "its book is crossed or locked. Check that the quotes are of one venue",
    STALE_BOOK: "trades come, but no quotes. Check the feed of quotes",
    BEHIND: "its ticks come too late, being earlier than one that it has taken. Check the feed's clock and "
    "--lateness. If several ticks in a row were stamped ahead, start afresh",
    UNCHANGING: "its ticks neither change the best quotes nor make an order. Check the feed and its mapping",
    AUCTION_CALL: "its book is crossed and nothing trades, as in a halt that ends in an auction. Unless "
    "trading was halted, check the feed",
}

MOST_BEHIND = 5, 10 * SECOND  # ticks in a row that are too late, and by how much
MOST_UNCHANGING = 1000, 600 * SECOND  # ticks, and time, in which nothing renews a forecast
# Books cross for a moment all day. So an outage is told of from this many ticks, and this long:
TICKS_TO_TELL, WHILE_IT_LASTS, AFTERWARDS = 20, 10 * SECOND, 60 * SECOND

# `ticks` came from `since` to `until` with no new forecast. `reason` is 0 while the last one still stands.
OUTAGE = record(since="i8", until="i8", ticks="i8", reason="i8")
# `longest` is the session's, and `ignored` counts ticks in all sessions. The last three are for warm_up.py:
# the session's first tick in the hours, its first few orders, and the time of the last of those.
WATCHDOG = record(
    now=OUTAGE,
    longest=OUTAGE,
    **dict.fromkeys(("behind", "forecasts", "ignored", "began", "orders", "ordered_at"), "i8"),
)


class Outage(NamedTuple):
    since: int
    until: int
    ticks: int
    reason: str

    def __str__(self) -> str:
        span = f"from {iso_time(self.since)} to {iso_time(self.until)}"
        return f"no forecast {span}, though {self.ticks:,} ticks came: {self.reason}"


@small_kernel
def watch(watchdog: Any, time: int, late_by: int, in_hours: bool, due: bool, reason: int) -> None:
    """After each tick. `late_by` is 0 unless it was too late. `reason` is the book's, or 0."""
    now = watchdog.now
    watchdog.behind = (watchdog.behind + 1) * (late_by > 0)
    watchdog.forecasts += due
    if due or not (in_hours or late_by):
        now.ticks = now.reason = 0
        return
    if watchdog.behind >= MOST_BEHIND[0] and (late_by >= MOST_BEHIND[1] or watchdog.behind > TICKS_TO_TELL):
        reason = BEHIND
    elif not reason and now.ticks >= MOST_UNCHANGING[0] and time - now.since >= MOST_UNCHANGING[1]:
        reason = UNCHANGING
    elif not in_hours:
        reason = 0
    if not now.ticks or (reason != UNCHANGING and (reason == 0) != (now.reason == 0)):
        now.since, now.until, now.ticks = time, time, 0
    now.until, now.ticks, now.reason = max(now.until, time), now.ticks + 1, reason
    longest = watchdog.longest
    # Before the first forecast, a book may still be filling.
    is_told = reason and now.ticks >= TICKS_TO_TELL and (watchdog.forecasts or reason == BEHIND)
    if is_told and now.until - now.since >= max(longest.until - longest.since, AFTERWARDS):
        longest.since, longest.until, longest.ticks, longest.reason = now.since, now.until, now.ticks, reason


@small_kernel
def is_overdue(watchdog: Any) -> bool:
    """Whether the latest forecast is too old to stand, though the book is sound."""
    return watchdog.now.reason in (BEHIND, UNCHANGING)


def reason_now(watchdog: np.ndarray) -> str | None:
    return _REASONS.get(int(watchdog["now"]["reason"][0]))


def lasting_outage(watchdog: np.ndarray) -> Outage | None:
    """The one under way, if it is worth telling."""
    since, until, ticks, reason = watchdog.item()[0]
    lasts = reason == BEHIND or (ticks >= TICKS_TO_TELL and until - since >= WHILE_IT_LASTS)
    return Outage(since, until, ticks, _REASONS[reason]) if reason and lasts else None


def longest_outage(watchdog: np.ndarray) -> Outage | None:
    since, until, ticks, reason = watchdog.item()[1]
    return Outage(since, until, ticks, _REASONS[reason]) if reason else None
