"""A session's forecasts, kept until their outcomes are known.

Only what a forecast knew is kept. Its probabilities are worked out if a score or a table asks for them.
"""

from typing import Any

from tickratio.engine.buffers import append, buffer_of, extend, rows
from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.book_memory import RECENT_TOPS
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.guards.watchdog import WATCHDOG
from tickratio.engine.records import record

# A forecast. It went out at `issued` by the receiver's clock, when the exchange's clock stood at `time`.
# It knew the session's top number `top`, and its first `known` provisional orders. `fit` numbers the
# session's FIT_USEs from 1. It is 0 where nothing was published at once, so that the fit is chosen later.
ENTRY = record(issued="i8", time="i8", top="i8", known="i8", fit="i8")
# The first tick later than `after` had its receiver's clock ahead of the exchange's by `skew`.
SKEW = record(after="i8", skew="i8")
# A fit, by its key, came into use after so many provisional orders. The key is 0 while there is no fit.
FIT_USE = record(fit="i8", known="i8")
# Where a session's log stands: its latest top, count of orders, clock, skew and fit, and its count of fits.
LOGGED = record(top="i8", orders="i8", clock="i8", skew="i8", fit="i8", fits="i8")

LOG = record(
    book=RECENT_TOPS,
    entries=buffer_of(ENTRY),
    provisional_orders=buffer_of(EVENT),
    skews=buffer_of(SKEW),
    fits=buffer_of(FIT_USE),
    listed="i8",  # entries that have gone to the table of every forecast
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


@small_kernel
def fit_numbered(log: Any, number: int) -> int:
    """Return the key of the fit that an entry names, or 0."""
    at = number - 1 - log.fits.first
    return rows(log.fits)[at].fit if 0 <= at < log.fits.count else 0
