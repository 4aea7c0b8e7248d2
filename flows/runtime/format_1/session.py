"""The session that a stock was in, from format 1's `SessionOrders`.

That format had no footprints and no guesses: its orders begin at their timestamps, and stand in for the
guesses of the forecasts. What it did not follow, such as hidden executions, starts from nothing.
"""

from typing import Any

import numpy as np

from tickratio.engine.covariates.book_memory import no_book_memory
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.forecast.journal import ENTRY, Journal
from tickratio.engine.forecast.tracker import new_tracker
from tickratio.engine.market import SIGNING_RULES, Market, Session
from tickratio.engine.orders.book import DEEPER, SOUND, TOP, empty_book
from tickratio.engine.orders.history import DECREASE, FILL, History
from tickratio.engine.orders.lags import BINS, no_lags
from tickratio.engine.orders.order import rule_of
from tickratio.engine.orders.session import SessionOrders
from tickratio.engine.orders.signing import MOST_AGREEMENT, new_signer
from tickratio.engine.records import NEVER, copied
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import REASONS


def recast(old: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Records of another type, with the fields that both have. The others are zero."""
    new = np.zeros(len(old), kind)
    for name in set(old.dtype.names or ()) & set(kind.names or ()):
        new[name] = old[name]
    return new


def events_from(orders: np.ndarray) -> np.ndarray:
    events = recast(orders, EVENT)
    events["known_at"] = orders["time"]
    return events


def session_from(old: Any, stated: Market, latest: np.ndarray, settings: Settings) -> SessionOrders:
    """`latest` are the session's latest orders, as events."""
    market, session = Market(**vars(old.market)), Session(**vars(old.session))
    history, lags = _history(old), _lags(old.matcher.lags)
    memory = no_book_memory(history.tops[:1])
    memory["flow"] = old.flow.reshape(memory["flow"].shape)

    signer = new_signer(rule_of(market), settings.match_window)
    signer["fates"][0, : len(old.fates)], signer["lags"] = old.fates, lags
    signer["agreement"] = 0 if lags["votes"][0] else -MOST_AGREEMENT
    if len(latest):
        signer["signed_by"][0, SIGNING_RULES.index(old.rule)] = old.orders
        signer["time"], signer["side"] = latest["time"][-1], latest["side"][-1]

    tracker = new_tracker(settings, market, session, old.first_tick, None)
    tracker["book"] = history.book
    tracker["clock"] = tracker["received"] = old.last_seen
    journal = _journal(old, tracker, copied(memory), history.tops, latest)
    counts = {name: getattr(old, name) for name in ("first_tick", "last_tick", "ticks", "orders", "closed")}
    return SessionOrders(
        market, stated, session, old.first_tick, journal, signer, history, memory, lags, **counts
    )


def _history(old: Any) -> History:
    tops, book, levels = recast(old.book.tops, TOP), empty_book(), old.book.levels
    tops["received"] = old.book.tops["seen"]
    # Only the present depth is known, and an earlier top must not show it.
    for side, depth in enumerate(np.clip(old.book.depth - 1, 0, DEEPER)):
        behind = levels[side, 1 : depth + 1]
        tops["gaps"][-1, side, :depth] = abs(behind["price"] - levels["price"][side, 0])
        tops["sizes"][-1, side, :depth] = behind["size"]
    book["prices"], book["sizes"], book["depth"] = levels["price"], levels["size"], old.book.depth
    book["top"], book["quoted_at"] = tops[-1], old.last_tick

    # Signed trades waited apart from those being matched.
    fills = np.concatenate([recast(trades, FILL) for trades in (old.matcher.trades, old.waiting)], dtype=FILL)
    fills = fills[np.lexsort((fills["top"], fills["time"]))]
    fills["quoted_at"], fills["shown"]["time"] = fills["time"], NEVER
    decreases = recast(old.matcher.decreases, DECREASE)
    decreases["behind"] = old.matcher.decreases["depth"] > 0
    left_out = np.pad(old.left_out, (0, len(REASONS) - len(old.left_out)))
    return History(book, tops, old.book.first_top, fills, decreases, left_out)


def _lags(counts: np.ndarray) -> np.ndarray:
    lags = no_lags()
    lags["counts"], lags["matches"] = counts, counts.sum()
    if 2 * counts[BINS] < counts.sum():  # trades and book do not share a clock
        lags["votes"] = 0
    return lags


def _journal(
    old: Any, tracker: np.ndarray, memory: np.ndarray, tops: np.ndarray, latest: np.ndarray
) -> Journal:
    """The forecasts that an unsettled order may have met."""
    schedule, tops = old.schedule, copied(tops)
    seen = tops["time"] = tops["received"]
    written = schedule.issued[(schedule.issued > NEVER) & (schedule.issued <= old.last_seen)]
    # The forecast of the latest timestamp used to wait for the next one.
    next_from = max(schedule.decided_to, schedule.issued[-1] + schedule.throttle, old.session.open)
    is_due = next_from <= seen[-1] < old.session.close and tops["state"][-1] == SOUND
    issued = np.append(written, seen[-1:] if is_due else seen[:0])

    entries = np.zeros(len(issued), ENTRY)
    entries["issued"] = entries["time"] = issued
    entries["top"] = np.maximum(seen.searchsorted(issued, "right") - 1, 0)
    known = schedule.forgotten_orders + schedule.known_at.searchsorted(issued, "right")
    entries["known"] = np.maximum(known - (old.orders - len(latest)), 0)
    entries = entries[tops["bid_size"][entries["top"]] > 0]
    tracker["issued"] = issued.max(initial=NEVER)
    return Journal(
        tracker,
        memory,
        tops,
        entries=entries,
        guesses=copied(latest),
        handed_on=len(entries) - bool(is_due),
        next_sample=len(entries),
    )
