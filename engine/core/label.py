"""Step 3: each settled order is paired with the last forecast that had reached the user before it began."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, extend, forget, rows
from tickratio.engine.compiled import helper, inline_kernel, plain_kernel, small_kernel
from tickratio.engine.core.work import ORDERS_TO_FIT, SETTLED, TO_LABEL, TO_SCORE, ask_python, is_for_warm_up
from tickratio.engine.covariates.book_memory import describe_books
from tickratio.engine.forecast.log import related_after, related_before
from tickratio.engine.market import MILLISECOND
from tickratio.engine.search import count_before
from tickratio.engine.settings import CURVE_LATENCIES, CURVE_STRIDE

_CURVE = tuple(round(latency * MILLISECOND) for latency in CURVE_LATENCIES)
_UNWANTED, _WANTED = -1, 0


@plain_kernel
def label(works: np.ndarray) -> None:
    work = works[0]
    due = rows(work.due)
    for place in range(len(due)):
        if due[place] & TO_LABEL:
            due[place] = due[place] ^ TO_LABEL | TO_SCORE
            for session in rows(rows(work.stocks)[place].sessions):
                if session.is_unlabelled:
                    _label_session(work, place, session)


@inline_kernel
def _label_session(work: Any, place: int, session: Any) -> None:
    log, pending = session.log, session.pending
    entries, first_order = rows(log.entries), pending.met.count

    # For each entry: whether it is wanted, and then its row among the pending forecasts.
    work.scratch.places.count = 0
    extend(work.scratch.places, len(entries))
    places = rows(work.scratch.places)
    places[:] = _UNWANTED
    _find_met(session, work.options.latency, places)
    listed = max(log.listed - log.entries.first, 0)
    final = len(entries) if session.settling.is_complete else count_before(entries["issued"], log.received)
    final = max(listed, final)
    log.listed = log.entries.first + final
    for_table = (listed, final if work.options.lists_forecasts else listed)
    places[for_table[0] : for_table[1]] = _WANTED
    places[-1:] = _WANTED  # the latest, for the stock's status

    keep = max(min(final, _first_needed(session, work.options)), 0)
    _ask_for(session, places, for_table, keep, work.scratch)
    for met in rows(pending.met)[first_order:]:
        for k in range(len(met.forecasts)):
            if met.forecasts[k] >= 0:
                met.forecasts[k] = places[met.forecasts[k]]
    _relate(work, place, session, first_order)
    _record(work, place, session, first_order)
    _report(work, place, session, first_order)
    session.is_unlabelled = False
    session.is_unscored = True


@small_kernel
def _find_met(session: Any, latency: int, places: np.ndarray) -> None:
    """Find the entries that each new order met, and mark them as wanted."""
    log, pending = session.log, session.pending
    issued = rows(log.entries)["issued"]
    for at in range(pending.met.count, pending.orders.count):
        order, met = rows(pending.orders)[at], append(pending.met)
        began = _received(log, order.begin - order.began_ahead)
        unseen = _received(log, order.begin - order.shown_ahead)
        is_on_curve = rows(pending.books)[at].known % CURVE_STRIDE == 0
        met.fit = 0
        for k in range(len(met.forecasts)):
            met.forecasts[k] = -1
            if k == 0 or is_on_curve:
                delay = _CURVE[k - 1] if k else latency
                met.forecasts[k] = count_before(issued, min(began - delay, unseen)) - 1
            if met.forecasts[k] >= 0:
                places[met.forecasts[k]] = _WANTED


@helper
def _received(log: Any, time: int) -> int:
    """Return when the first tick of this time, or a later one, was received."""
    skews = rows(log.skews)
    return time + skews[count_before(skews["after"], time) - 1].skew


@small_kernel
def _first_needed(session: Any, options: Any) -> int:
    """Return the first entry that a later order or instant may ask for."""
    log, since = session.log, session.settling.unsettled_from
    entries, longest = rows(log.entries), max(options.latency, _CURVE[-1])
    forget(log.skews, max(count_before(rows(log.skews)["after"], since) - 1, 0))
    first = len(entries)
    # After the close no forecast replaces the last one, which would pin the evening's ticks.
    if since - longest - options.throttle < session.close:
        least_skew = rows(log.skews)[0].skew
        for skew in rows(log.skews):
            least_skew = min(least_skew, skew.skew)
        first = count_before(entries["issued"], since - longest + least_skew) - 1
    next_instant = session.on_the_clock.next_instant
    if options.horizons.count and next_instant < session.close:
        first = min(first, count_before(entries["time"], next_instant + 1) - 1)
    return first


@inline_kernel
def _ask_for(session: Any, places: np.ndarray, for_table: tuple[int, int], keep: int, scratch: Any) -> None:
    """Add the wanted entries to the pending forecasts, and then forget the entries before `keep`."""
    log, pending = session.log, session.pending
    entries, tops = rows(log.entries), log.book.tops
    scratch.wanted.count = 0
    for at in range(len(entries)):
        if places[at] == _UNWANTED:
            continue
        places[at] = pending.latest = pending.forecasts.count
        entry, asked = entries[at], append(pending.forecasts)
        asked.issued = entry.issued
        asked.time = entry.time
        asked.use = entry.fit
        asked.fit = 0
        asked.is_for_table = for_table[0] <= at < for_table[1]
        book, wanted = append(pending.forecast_books), append(scratch.wanted)
        book.time = entry.time - entry.quiet + 1
        book.related = related_after(log, entry.related, scratch.no_book.related)
        book.known = entry.known
        wanted.top = entry.top - tops.first
        wanted.place = places[at]
    is_any_kept = keep < len(entries)
    if tops.count:  # a session has none if its ticks all came after the next one's first
        first_top = entries[keep].top - tops.first if is_any_kept else tops.count - 1
        describe_books(log.book, scratch, rows(pending.forecast_books), first_top)
    orders = log.provisional_orders
    session.oldest_known = entries[keep].known if is_any_kept else orders.first + orders.count
    forget(log.entries, keep)


@helper
def _relate(work: Any, place: int, session: Any, first_order: int) -> None:
    """Give each new order the related books' quotes before it. Record those, and forget the unneeded ones."""
    log, options = session.log, work.options
    for book in rows(session.pending.books)[first_order:]:
        book.related = related_after(log, related_before(log, book.time), work.scratch.no_book.related)
    warms_up = is_for_warm_up(work, place, session)
    if options.horizons.count and (warms_up or options.keeps_for_refit):
        for quotes in rows(log.related)[log.recorded_related - log.related.first :]:
            row = append(work.tables.related)
            row.stock = place
            row.day = session.day
            row.warms_up = warms_up
            row.quotes = quotes
    log.recorded_related = log.related.first + log.related.count

    needed = related_before(log, session.settling.unsettled_from)
    if options.horizons.count:
        needed = min(needed, related_before(log, session.on_the_clock.next_instant))
    if log.entries.count:
        needed = min(needed, rows(log.entries)[0].related)
    forget(log.related, max(needed - 1 - log.related.first, 0))


@small_kernel
def _record(work: Any, place: int, session: Any, first_order: int) -> None:
    """Hand on the new orders, and the provisional ones, for the tables and the predictor."""
    pending, provisional = session.pending, session.log.provisional_orders
    warms_up = is_for_warm_up(work, place, session)
    for at in range(first_order, pending.orders.count):
        row, met = append(work.tables.orders), rows(pending.met)[at].forecasts[0]
        row.stock = place
        row.day = session.day
        row.warms_up = warms_up
        row.order = rows(pending.orders)[at]
        row.book = rows(pending.books)[at]
        row.met = rows(pending.forecast_books)[met] if met >= 0 else work.scratch.no_book
    for order in rows(provisional):
        at = extend(session.provisional_orders.events, 1)
        rows(session.provisional_orders.events)[at] = order
        if warms_up or work.options.keeps_for_refit:
            guess = append(work.tables.guesses)
            guess.stock = place
            guess.day = session.day
            guess.warms_up = warms_up
            guess.order = order
    forget(provisional, provisional.count)


@small_kernel
def _report(work: Any, place: int, session: Any, first_order: int) -> None:
    """A session's summary is due at its close, and again if later ticks have changed a count."""
    stock, settling = rows(work.stocks)[place], session.settling
    new_orders = session.pending.orders.count - first_order
    wraps_up = session.closes or (settling.is_complete and session.has_summary)
    is_first = new_orders == settling.orders
    if (
        stock.warms_up
        and settling.orders
        and (wraps_up or (new_orders and (is_first or settling.orders >= stock.report_at)))
    ):
        ask_python(work.requests, place, ORDERS_TO_FIT, session.day)
    if wraps_up:
        session.has_summary = session.wraps_up = True
        ask_python(work.requests, place, SETTLED, session.day)
