"""From a stock's pickled objects of format 1 to the plain state of format 2's steps.

Format 1 had no footprints and no provisional orders: its orders begin at their timestamps, and stand in for
the provisional ones. What it did not follow, such as hidden executions, starts from nothing.
"""

from typing import Any

import numpy as np

from tickratio.store.migrations.format_1_pickles import ModelRows, OrderRows
from tickratio.store.migrations.plain import NEVER, Plain, columns, plain, records

_RULES = ("feed", "match", "quote", None)
_QUOTES = ("bid", "bid_size", "ask", "ask_size")
_DEEPER, _SOUND, _LATE, _PRICE_SCALE = 4, 0, 7, 10**9
_BOOK = [("bid", "i8"), ("ask", "i8"), ("bid_size", "f8"), ("ask_size", "f8")]
_ORDER = [("time", "i8"), ("begin", "i8"), ("last_seen", "i8"), ("size", "f8"), *_BOOK]
_ORDER += [("side", "i1"), ("aggressive", "?"), ("signed_by", "i1")]
_VIEW: list[Any] = [("time", "i8"), ("known", "i8"), *_BOOK, ("flow", "f4", 32), ("mid_moves", "f4", 4)]
_VIEW += [("quote_ages", "f4", 2), ("hidden_age", "f4"), ("hidden_sign", "f4")]
_VIEW += [("gaps", "f4", (2, 4)), ("sizes", "f4", (2, 4))]


def steps_of_format_2(old: dict[str, Any], settings: Plain) -> dict[str, Plain]:
    """Both are by the name of the step. Until some ticks are settled, only the first step has state."""
    stream, predictor = old["sign_orders"].stream, old.get("covariates")
    orders = predictor.past.orders if predictor else None
    latest = records(0, time=0, side=0) if orders is None else _events(orders)
    session = _session(stream, latest, settings)
    # The ticks that could still be overtaken, and those only previewed, arrive once more.
    held, drained_to = stream.reorder.held, stream.reorder.drained_to
    waiting = (ticks for ticks in (held and held[0], old["sign_orders"].deferred) if ticks)
    unsettled = {
        "symbol": stream.symbol,
        "stated": vars(stream.stated),
        "reorder": {"clock": max(session["last_tick"], drained_to), "drained_to": drained_to},
        "sessions": [session] if session["ticks"] or stream.late else [],
    }
    steps = {"settle_orders": {"stream": unsettled, "waiting": [_fields(t, "market") for t in waiting]}}
    if predictor:
        past, recorded = predictor.past, old["record_predictions"]
        since = latest["time"][0] if past.first else NEVER
        counts = np.reshape(past.counts, (1, 5, 4)) * bool(past.first)
        origin = records(events=past.first, time=since, earlier_time=NEVER, counts=counts)
        status = _status(recorded.status, stream.symbol, session)
        steps |= {
            "learn_from_orders": _learning(old["record_orders"], predictor, stream, settings),
            "predict_orders": {"session": predictor.session, "orders": {"events": latest, "origin": origin}},
            "score_predictions": _scores(old["scores"]),
            "record_results": {"recorded": _recorded(recorded), "status": status},
        }
    return plain(steps)


def _fields(old: Any, *nested: str) -> Plain:
    return vars(old) | {name: vars(getattr(old, name)) for name in nested}


def _events(orders: np.ndarray) -> np.ndarray:
    kept = columns(orders, "time", "price", "size", "side", "aggressive")
    return records(len(orders), **kept, known_at=orders["time"])


def _session(stream: Any, latest: np.ndarray, settings: Plain) -> Plain:
    old, window = stream.current, settings["match_window"]
    rule, counts, history = _RULES.index(old.market.signing), old.matcher.lags, _history(old)
    one_clock = 2 * counts[len(counts) // 2] >= counts.sum()
    lags = records(counts=counts[None], matches=counts.sum(), votes=3 * one_clock)
    fates, signed_by = old.fates.copy(), np.zeros((1, 3), np.int64)
    fates[_LATE] += stream.late.total()
    if len(latest):
        signed_by[0, _RULES.index(old.rule)] = old.orders
    time, side = (latest["time"][-1], latest["side"][-1]) if len(latest) else (NEVER, 0)
    signer = records(
        **{"rule": rule, "window": window, "fates": fates[None], "signed_by": signed_by, "lags": lags},
        **{"agreement": 0 if one_clock else -50, "time": time, "side": side},
        **dict.fromkeys(("traded_at", "shown_at"), NEVER),
    )
    first_top, never = columns(history["tops"][:1], "time", *_QUOTES), np.full((1, 2), NEVER)
    memory = records(**first_top, flow=old.flow.reshape(1, 4, 8), priced_at=never, hidden_at=never)
    journal = _journal(old, history["tops"], latest)
    tracker = records(
        **{"lateness": settings["lateness"], "throttle": settings["throttle"], "size_unit": 1.0},
        **{"start": old.session.start, "pause_at": NEVER, "clock": old.last_seen, "received": old.last_seen},
        **{"issued": journal.pop("issued"), "quoted_at": never, "book": history["book"]},
        guesser=records(rule=rule, window=window, order=records(time=NEVER), traded_at=NEVER),
    )
    return {
        **{name: getattr(old, name) for name in ("first_tick", "last_tick", "ticks", "orders", "closed")},
        **{"market": vars(old.market), "stated": vars(stream.stated), "session": vars(old.session)},
        **{"opened_at": old.first_tick, "signer": signer, "history": history, "memory": memory, "lags": lags},
        "journal": journal | {"tracker": tracker, "memory": memory},
    }


def _history(old: Any) -> Plain:
    levels, count = old.book.levels, len(old.book.tops)
    # Only the present depth is known, and an earlier top must not show it.
    gaps, sizes = np.zeros((2, count, 2, _DEEPER), np.float32)
    for side, depth in enumerate(np.clip(old.book.depth - 1, 0, _DEEPER)):
        behind = levels[side, 1 : depth + 1]
        gaps[-1, side, :depth] = abs(behind["price"] - levels["price"][side, 0])
        sizes[-1, side, :depth] = behind["size"]
    kept = columns(old.book.tops, "time", "state", *_QUOTES)
    tops = records(count, **kept, received=old.book.tops["seen"], gaps=gaps, sizes=sizes)
    depth = {"prices": levels["price"][None], "sizes": levels["size"][None], "depth": old.book.depth[None]}

    # Signed trades waited apart from those being matched.
    trades, found = np.concatenate((old.matcher.trades, old.waiting)), old.matcher.decreases
    trades = trades[np.lexsort((trades["top"], trades["time"]))]
    shared = ("time", "price", "size", "top", "side")
    unshown = records(len(trades), time=NEVER)
    return {
        "book": records(**depth, quoted_at=old.last_tick, top=tops[-1:]),
        "tops": tops,
        "first_top": old.book.first_top,
        "fills": records(len(trades), **columns(trades, *shared), quoted_at=trades["time"], shown=unshown),
        "decreases": records(len(found), **columns(found, *shared, "moved"), behind=found["depth"] > 0),
        "left_out": old.left_out,
    }


def _journal(old: Any, tops: np.ndarray, latest: np.ndarray) -> Plain:
    """The forecasts that an unsettled order may have met, and when the last was `issued`."""
    schedule, tops = old.schedule, tops.copy()
    seen = tops["time"] = tops["received"]
    written = schedule.issued[(schedule.issued > NEVER) & (schedule.issued <= old.last_seen)]
    # The forecast of the latest timestamp used to wait for the next one.
    next_from = max(schedule.decided_to, schedule.issued[-1] + schedule.throttle, old.session.open)
    is_due = next_from <= seen[-1] < old.session.close and tops["state"][-1] == _SOUND
    issued = np.append(written, seen[-1:] if is_due else seen[:0])

    top = np.maximum(seen.searchsorted(issued, "right") - 1, 0)
    known = schedule.forgotten_orders + schedule.known_at.searchsorted(issued, "right")
    known = np.maximum(known - (old.orders - len(latest)), 0)
    entries = records(len(issued), issued=issued, time=issued, top=top, known=known)[
        tops["bid_size"][top] > 0
    ]
    return {
        **{"tops": tops, "entries": entries, "guesses": latest, "skews": records(after=NEVER, skew=0)},
        **{"first_top": 0, "first_entry": 0, "first_guess": 0, "issued": issued.max(initial=NEVER)},
        **{"handed_on": len(entries) - bool(is_due), "next_sample": len(entries)},
    }


def _learning(recorded: Any, predictor: Any, stream: Any, settings: Plain) -> Plain:
    learning: Plain = {"recorded": _recorded(recorded), "due": []}
    fit, current = predictor.warmup_fit, stream.current
    first = settings["warmup"] and max(settings["warmup"], settings["min_orders"])
    if first and fit and fit.document["sessions"] == [current.session.name]:
        while first <= current.orders:
            first *= 2
        learning |= {"fitted_in": current.session.name, "next_fit_at": first}
    elif first and not fit and (predictor.warmup_data or not current.orders):  # or else a stored fit serves
        usual = vars(stream.stated) | {k: v for k, v in settings["market"].items() if v and k != "hours"}
        stock = {"symbol": stream.symbol, "breaks_ns": [], "usual_market": usual}
        sessions = [
            stock | {"session": data.name, "orders": len(data.orders), "window_ns": list(data.window)}
            for data in predictor.warmup_data
        ]
        learning |= {"next_fit_at": first, "sessions": sessions}
    return learning


def _recorded(old: Any) -> Plain:
    positions = {
        table: {
            "session": at.session,
            "written": at.written,
            "fresh": [_rows(at.session, r) for r in at.fresh],
        }
        for table, at in old.positions.items()
    }
    return {"positions": positions, "closed": old.closed}


def _rows(session: str, old: OrderRows | ModelRows) -> Plain:
    if isinstance(old, ModelRows):
        arrays = {"time": old.time, "fit": old.fit, "probabilities": old.probabilities.transpose(2, 0, 1)}
        arrays |= {} if old.actual is None else {"class": old.actual}
        count = len(old.time) * len(old.probabilities)
        return {"session": session, "count": count, "arrays": arrays, "fits": old.fit_ids}
    orders, views = (np.zeros(len(old.orders), np.dtype(layout, align=True)) for layout in (_ORDER, _VIEW))
    for name in ("time", "size", "side", "aggressive", "signed_by"):
        orders[name] = old.orders[name]
    for name in ("time", "known", "flow", *_QUOTES):
        views[name] = old.views[name]
    for name in _QUOTES:
        orders[name] = old.views[name]
    return {"session": session, "count": len(orders), "arrays": {"orders": orders, "views": views}}


def _scores(old: Any) -> Plain:
    def with_finer_curve(tallies: np.ndarray) -> np.ndarray:
        curve = np.insert(tallies["curve"], 1, 0, axis=1)  # the point at 0.1 ms
        return records(len(tallies), **columns(tallies, *tallies.dtype.names or ()) | {"curve": curve})

    return vars(old) | {name: with_finer_curve(getattr(old, name)) for name in ("session", "earlier")}


def _status(old: Any, symbol: str, session: Plain) -> Plain:
    shared = ("market", "stated", "session", "first_tick", "ticks", "orders", "signer")
    last_tick = max(session["last_tick"], int(session["journal"]["tracker"]["clock"][0]))
    progress = {"symbol": symbol, "last_tick": last_tick, "left_out": session["history"]["left_out"]}
    status = {
        "progress": progress | {name: session[name] for name in shared},
        "earlier": old.earlier,
        "fit": old.fit,
        "latest": [
            (*order, None if by_model is None else by_model.tolist()) for *order, by_model in old.latest
        ],
    }
    if old.forecast:
        (view,), by_model, intensities = old.forecast
        named = () if by_model is None else zip(old.models, by_model.tolist(), strict=True)
        classes = {m: ((1 - b) * (1 - s), (1 - b) * s, b * (1 - a), b * a) for m, (b, a, s) in named}
        quotes = {name: float(view[name] / (1 if "size" in name else _PRICE_SCALE)) for name in _QUOTES}
        status["forecast"] = quotes | {
            **{"time_ns": int(view["time"]) - 1, "probabilities": classes or None, "intensities": intensities}
        }
    return status
