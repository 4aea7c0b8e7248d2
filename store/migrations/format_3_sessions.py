"""From what each stage of format 3 had of a stock's sessions to the sessions in its row of the core."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tickratio.engine.buffers import array_of, set_rows
from tickratio.engine.core.fits import key_of
from tickratio.engine.core.rows import ASKED, INSTANT_LABEL, MET, begin_on_the_clock, new_sessions
from tickratio.engine.core.stock import Stock
from tickratio.engine.covariates.book_memory import no_book_memory
from tickratio.engine.forecast.log import ENTRY, FIT_USE
from tickratio.engine.guards.gaps import TRADES
from tickratio.engine.orders.progress import Day
from tickratio.engine.records import joined
from tickratio.engine.state import array_from, from_plain, recast
from tickratio.store.migrations.plain import NEVER, Plain, add_rows, assign, picked


def set_sessions(stock: Stock, stages: Plain) -> None:
    days, sessions = _days(stock, stages), {}
    for name in sorted(days):
        sessions[name] = new_sessions(days[name], stock.settings, None)
    scored = (stages.get("score") or {}).get("status", {}).get("progress")
    if scored:
        _set_ended(sessions[_name(scored)], scored)
        assign(sessions[_name(scored)], {"was_scored": True})
        _set_watched(sessions[_name(scored)], stages["score"]["status"].get("watched"))
    predictor = stages.get("predict") or {}
    if predictor.get("session") in sessions:
        _set_predictor(sessions[predictor["session"]], predictor)
    for batch in _held_batches(stages):
        _set_ended(sessions[_name(batch["progress"])], batch["progress"])
        _add_held_batch(sessions[_name(batch["progress"])], batch, bool(stock.settings.horizons))
    for old in (stages.get("settle") or {}).get("sessions", ()):
        _set_settling(sessions[_name(old)], old)
    for name, journal in (stages.get("label") or {}).get("by_session", {}).items():
        if name in sessions:
            _set_journal(sessions[name], journal)
    for log in _waiting_logs(stages):
        _add_log(sessions[log["session"]], log)

    closed = (stages.get("learn") or {}).get("recorded", {}).get("closed", "")
    for name, session in sessions.items():
        session["has_summary"] = name <= closed
        _begin_memories(session)
    if sessions:
        stock.days += [days[name] for name in sessions]
        set_rows(stock.rows["sessions"], joined(list(sessions.values())))


def fit_ids_in(stages: Plain) -> list[str]:
    journals = (stages.get("label") or {}).get("by_session", {}).values()
    logs = (*journals, *_waiting_logs(stages), *(batch["forecasts"] for batch in _held_batches(stages)))
    return [use["id"] for log in logs for use in log.get("fits", ()) if use["id"]]


def _name(old: Plain) -> str:
    return old["session"]["name"]


def _held_batches(stages: Plain) -> Iterator[Plain]:
    """Those that waited for a fit."""
    return (batch for due in (stages.get("learn") or {}).get("due", ()) for batch in due.get("held", ()))


def _waiting_logs(stages: Plain) -> Iterator[Plain]:
    """Those of the ticks that were forecast, and waited to be settled."""
    return (log for waiting in (stages.get("forecast") or {}).get("waiting", ()) for log in waiting["logs"])


def _days(stock: Stock, stages: Plain) -> dict[str, Day]:
    known = [
        (stages.get("score") or {}).get("status", {}).get("progress"),
        *(batch["progress"] for batch in _held_batches(stages)),
        *(stages.get("settle") or {}).get("sessions", ()),
    ]
    days = {_name(old): from_plain(Day, picked(old, "market", "stated", "session")) for old in known if old}
    stated = stock.stepper.stock.stated
    for log in (log for log in _waiting_logs(stages) if log["session"] not in days):
        market, session = stock.settings.session_at(log["clock"], stated)
        days[log["session"]] = Day(market, stated, session)
    return days


def _set_ended(session: np.ndarray, progress: Plain) -> None:
    """Set what is known of a session that settling has left. `_set_settling` overrides it for any other."""
    settling, calls = session["settling"], progress.get("calls", [])
    assign(session, {"is_reached": True, "is_over": True})
    assign(
        settling, picked(progress, "first_tick", "last_tick", "ticks", "orders", "signer") | {"closed": True}
    )
    assign(settling["history"], picked(progress, "left_out", "evidence"))
    assign(settling["gaps"], {"ended": progress.get("gaps")})
    settling["gaps"]["silences"]["first"][:, TRADES] = 1
    settling["history"]["crossing"]["calls"][0, : len(calls)] = np.reshape(calls, (-1, 2))
    settling["history"]["crossing"]["call_count"] = len(calls)


def _set_settling(session: np.ndarray, old: Plain) -> None:
    settling, history, gaps = session["settling"], old.get("history", {}), old.get("gaps", {})
    assign(session, {"is_reached": True, "is_over": False})
    settling["closed"] = settling["gaps"]["silences"] = settling["history"]["crossing"] = 0
    counts = "opened_at", "clock", "decided", "first_tick", "last_tick", "ticks", "orders", "closed"
    assign(settling, picked(old, *counts, "signer", "lags", "prices"))
    assign(settling["gaps"], picked(gaps, "silences", "ended"))
    lists = "book", "fills", "decreases", "left_out", "evidence", "equal_fills", "crossing"
    assign(settling["history"], picked(history, *lists))
    recent = settling["history"]["recent"]
    assign(recent, picked(history, "tops"))
    recent["tops"]["first"] = history.get("first_top", 0)
    assign(recent, {"memory": old.get("memory") or no_book_memory(array_of(recent[0]["tops"])[:1])})


def _set_journal(session: np.ndarray, journal: Plain) -> None:
    log, on_the_clock = session["log"], session["on_the_clock"]
    assign(log, picked(journal, "entries", "provisional_orders", "skews", "clock", "received", "listed"))
    assign(log["book"], picked(journal, "tops", "memory"))
    log["book"]["tops"]["first"] = journal.get("first_top", 0)
    log["entries"]["first"] = journal.get("first_entry", 0)
    log["provisional_orders"]["first"] = journal.get("first_order", 0)
    if not journal.get("memory") and log["book"]["tops"]["count"]:
        log["book"]["memory"] = no_book_memory(array_of(log[0]["book"]["tops"])[:1])
    set_rows(log["fits"], _fit_uses(journal.get("fits", ())))
    _set_watched(session, journal.get("watched"))
    assign(on_the_clock, picked(journal.get("tape") or {}, "quotes", "trades"))
    on_the_clock["taken_tops"] = journal.get("taped", 0)
    on_the_clock["next_instant"] = journal.get("next_sample", {}).get("within", NEVER)
    if not session["is_unscored"] and log["entries"]["count"]:
        session["oldest_known"] = array_of(log[0]["entries"])["known"][0]


def _add_log(session: np.ndarray, old: Plain) -> None:
    log, entries = session["log"], recast(array_from(old["entries"]), ENTRY)
    earlier = array_of(log[0]["entries"])
    add_rows(log["fits"], _fit_uses(old["fits"]))
    if len(entries) and len(earlier) and earlier["issued"][-1] == entries["issued"][0]:
        log["entries"]["count"] -= 1
        if earlier["fit"][-1] and not array_of(log[0]["fits"])["fit"][earlier["fit"][-1] - 1]:
            log["listed"] = np.minimum(log["listed"], log["entries"]["first"] + log["entries"]["count"])
    if not log["book"]["tops"]["count"]:
        log["book"]["memory"] = no_book_memory(array_from(old["tops"])[:1])
    add_rows(log["book"]["tops"], old["tops"])
    for name in ("entries", "provisional_orders", "skews"):
        add_rows(log[name], old[name])
    assign(log, picked(old, "clock", "received"))
    _set_watched(session, old.get("watched"))


def _set_watched(session: np.ndarray, watched: Plain | None) -> None:
    assign(session["log"], picked(watched or {}, "watchdog", "left_out"))


def _fit_uses(uses: list[Plain]) -> np.ndarray:
    return np.array([(key_of(use["id"]), use["known"]) for use in uses], FIT_USE)


def _set_predictor(session: np.ndarray, predictor: Plain) -> None:
    for name in ("orders", "provisional_orders"):
        history, old = session[name], predictor.get(name, {})
        assign(history, picked(old, "events", "origin"))
        history["events"]["first"] = history["origin"]["events"]
        memories = np.zeros(len(old.get("memories", ())), history["memories"]["item"].dtype)
        for at, (fit_id, memory) in enumerate(old.get("memories", {}).items()):
            assign(memories[at : at + 1], {"fit": key_of(fit_id), "memory": memory})
        set_rows(history["memories"], memories)
    walk = predictor.get("walk", {})
    assign(session["on_the_clock"], picked(walk, "tops", "provisional"))
    if walk.get("position"):
        position = array_from(walk["position"])
        assign(
            session["on_the_clock"], {name: position[name] for name in ("top", "book", "orders", "memory")}
        )


def _add_held_batch(session: np.ndarray, batch: Plain, has_horizons: bool) -> None:
    pending, forecasts, first = (
        session["pending"],
        batch["forecasts"],
        int(session["pending"]["forecasts"]["count"][0]),
    )
    entries, rows = (
        recast(array_from(forecasts["entries"]), ENTRY),
        array_from(batch["outcomes"]["next_order"]["forecasts"]),
    )
    asked, met = np.zeros(len(entries), ASKED), np.zeros(rows.shape[1], MET)
    asked["issued"], asked["time"], asked["use"] = entries["issued"], entries["time"], entries["fit"]
    asked["is_for_table"][array_from(batch["fresh"])] = True
    met["forecasts"] = np.where(rows >= 0, rows + first, -1).T
    lists: dict[str, Any] = {"forecasts": asked, "met": met, "forecast_books": forecasts["book_features"]}
    for name, items in (lists | {"orders": batch["orders"], "books": batch["book_features"]}).items():
        add_rows(pending[name], items)
    if batch["latest"] >= 0:
        pending["latest"] = first + batch["latest"]
    add_rows(session["provisional_orders"]["events"], forecasts["provisional_orders"])
    set_rows(session["log"]["fits"], _fit_uses(forecasts["fits"]))
    _set_watched(session, forecasts.get("watched"))
    session["wraps_up"] |= batch["closes"]
    assign(session, {"is_unscored": True, "oldest_known": forecasts["oldest_known"]})
    if has_horizons:
        _add_held_instants(session, forecasts, batch["outcomes"]["within"])


def _add_held_instants(session: np.ndarray, forecasts: Plain, within: Plain) -> None:
    on_the_clock, labels, tops = (
        session["on_the_clock"],
        array_from(within["values"]),
        array_from(forecasts["tops"]),
    )
    if len(tops) and not _has_begun(on_the_clock):
        begin_on_the_clock(on_the_clock, tops[:1])
        tops = tops[1:]
    add_rows(on_the_clock["tops"], tops)
    add_rows(on_the_clock["provisional"], forecasts["provisional_orders"])
    on_the_clock["next_instant"] = within["until"]
    instants = np.zeros(labels.shape[1], INSTANT_LABEL)
    instants["time"], instants["use"] = labels["time"][0], labels["fit"][0]
    add_rows(session["pending"]["instants"], instants)
    add_rows(session["pending"]["outcomes"], labels["outcome"].T.ravel())


def _has_begun(on_the_clock: np.ndarray) -> bool:
    return bool(on_the_clock["orders"]["time"][0])


def _begin_memories(session: np.ndarray) -> None:
    """Begin what the predictor had not yet had anything for."""
    tops = array_of(session[0]["log"]["book"]["tops"])
    if len(tops) and not _has_begun(session["on_the_clock"]):
        begin_on_the_clock(session["on_the_clock"], tops[:1])
