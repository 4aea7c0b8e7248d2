"""A session's forecasts, kept until their outcomes are known.

Only what a forecast knew is kept. Its probabilities are worked out if a score or a table asks for them.
"""

from typing import Any

from tickratio.engine.buffers import append, buffer_of, extend, rows
from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.covariates.book_memory import RECENT_TOPS
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.forecast.tracker import last_changed
from tickratio.engine.guards.watchdog import WATCHDOG
from tickratio.engine.records import record
from tickratio.engine.related.states import BOOK_TALLY
from tickratio.engine.search import count_before

# A forecast. It went out at `issued` by the receiver's clock, when the exchange's clock stood at `time`.
# It knew the session's top number `top`, and its first `known` provisional orders. `fit` numbers the
# session's FIT_USEs from 1. It is 0 where nothing was published at once, so that the fit is chosen later.
# It knew so many `related` changes. If one of those brought it, the own book had been `quiet` for so long.
ENTRY = record(issued="i8", time="i8", top="i8", known="i8", fit="i8", related="i8", quiet="i8")
# The first tick later than `after` had its receiver's clock ahead of the exchange's by `skew`.
SKEW = record(after="i8", skew="i8")
# A fit, by its key, came into use after so many provisional orders. The key is 0 while there is no fit.
FIT_USE = record(fit="i8", known="i8")
# Where a session's log stands: its latest top, clock, skew and fit, and its counts.
LOGGED = record(top="i8", orders="i8", clock="i8", skew="i8", fit="i8", fits="i8", related="i8")

LOG = record(
    book=RECENT_TOPS,
    entries=buffer_of(ENTRY),
    provisional_orders=buffer_of(EVENT),
    skews=buffer_of(SKEW),
    fits=buffer_of(FIT_USE),
    listed="i8",  # entries that have gone to the table of every forecast
    related=buffer_of(CONSOLIDATED),  # each change of the related books' best quotes,
    recorded_related="i8",  # and how many have gone to their table
    related_books=buffer_of(BOOK_TALLY),
    # As the last tick left them:
    clock="i8",
    received="i8",
    watchdog=WATCHDOG,
    left_out="i8",  # ticks that the guards kept from the forecast
)


@small_kernel
def note(log: Any, logged: Any, tracker: Any, changed: bool, ordered: bool) -> None:
    """Log what the latest tick did to the clocks, the top and the provisional order."""
    if tracker.clock > logged.clock and tracker.received - tracker.clock != logged.skew:
        logged.skew = tracker.received - tracker.clock
        skew = append(log.skews)
        skew.after = logged.clock
        skew.skew = logged.skew
    logged.clock = tracker.clock
    if changed:
        at = extend(log.book.tops, 1)
        rows(log.book.tops)[at] = tracker.book.top
        logged.top += 1
    if ordered:
        at = extend(log.provisional_orders, 1)
        rows(log.provisional_orders)[at] = tracker.provisional.order
        logged.orders += 1


@small_kernel
def note_forecast(log: Any, logged: Any, tracker: Any) -> None:
    """Log the forecast that is due. It replaces an earlier one that was issued at the same time."""
    last = log.entries.count - 1
    if last < 0 or rows(log.entries)[last].issued < tracker.issued:
        entry = append(log.entries)
    else:
        entry = rows(log.entries)[last]
        if entry.fit and not fit_numbered(log, entry.fit):  # it goes out only now that there is a fit
            log.listed = min(log.listed, log.entries.first + last)
    entry.issued = tracker.issued
    entry.time = tracker.clock
    entry.top = logged.top
    entry.known = logged.orders
    entry.fit = logged.fit
    entry.related = logged.related
    entry.quiet = tracker.clock - last_changed(tracker)


@helper
def note_related(log: Any, logged: Any, related: Any, is_own_forecast: bool) -> None:
    """Log what the latest tick did to the related books."""
    if related.changes > logged.related:
        at = extend(log.related, 1)
        rows(log.related)[at] = related.consolidated
        logged.related += 1
    for at in range(related.count):
        if at == log.related_books.count:
            append(log.related_books).forecasts[:] = 0
        book, tally = related.books[at], rows(log.related_books)[at]
        tally.key = book.key
        tally.state = book.state
        tally.forecasts[book.state] += is_own_forecast


@helper
def related_before(log: Any, time: int) -> int:
    """Return how many of the session's related changes count from before this time."""
    return log.related.first + count_before(rows(log.related)["time"], time)


@helper
def related_after(log: Any, changes: int, blank: Any) -> Any:
    """Return the CONSOLIDATED after so many changes."""
    return rows(log.related)[changes - 1 - log.related.first] if changes > log.related.first else blank


@small_kernel
def fit_numbered(log: Any, number: int) -> int:
    """Return the key of the fit that an entry names, or 0."""
    at = number - 1 - log.fits.first
    return rows(log.fits)[at].fit if 0 <= at < log.fits.count else 0
