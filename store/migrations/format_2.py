"""From the state of format 2's steps to that of a stock's pipeline in format 3.

The forecast is taken back to where settling stood, and follows the ticks in between once more.
"""

from typing import Any

import numpy as np

from tickratio.engine.state import array_from
from tickratio.store.migrations.plain import NEVER, Plain, columns, plain, records

_RENAMED = {'"guesser"': '"provisional"', '"guesses"': '"recent_orders"', '"fates"': '"trade_outcomes"'}
_CURVE_POINTS, _BOOK_TICK, _HEAD_WORDS = 6, 3, 8


def renamed(value: Any) -> Any:
    """With the new names of the records' fields. A `Forecaster`'s state needs no more."""
    if isinstance(value, dict) and "layout" in value:
        layout = value["layout"]
        for old, new in _RENAMED.items():
            layout = layout.replace(old, new)
        return value | {"layout": layout}
    if isinstance(value, dict):
        return {key: renamed(item) for key, item in value.items()}
    return list(map(renamed, value)) if isinstance(value, list) else value


def stages_of_format_3(symbol: str, steps: dict[str, Plain], shard: Plain) -> dict[str, Any]:
    """`steps` are the stock's, by name. `shard` is the state of `publish_forecasts`, if it was live."""
    steps, forecasting = renamed(steps), shard.get("stocks", {}).get(symbol, {})
    settling = steps.get("settle_orders", {"stream": None, "waiting": []})
    stream, ticks = settling["stream"], list(settling["waiting"])
    if waiting := shard.get("waiting", {}).get(symbol):
        ticks.append(_unpacked(symbol, waiting))
    stages: dict[str, Any] = {"settle": stream, "label": {"by_session": {}}}
    stock, tops, orders = {"stated": (stream or forecasting["stock"])["stated"]}, records(0, time=0), None
    for session in stream["sessions"] if stream else ():
        journal, name = session.pop("journal"), session["session"]["name"]
        session["clock"] = int(array_from(journal["tracker"])["clock"][0])
        stages["label"]["by_session"][name] = _journal(journal)
        state, tops, orders = _forecast_state(name, journal, steps)
        stock |= {"session": session["session"], "state": state}
    stages["forecast"] = {
        "stock": stock,
        "migrated": {"tops": tops, "provisional_orders": tops if orders is None else orders, "ticks": ticks},
        **{name: forecasting[name] for name in ("throttled", "throttled_to") if forecasting},
    }
    if learning := steps.get("learn_from_orders"):
        due = [each | {"held": list(map(_labelled, each["held"]))} for each in learning["due"]]
        stages["learn"] = learning | {"due": due}
    if predictor := steps.get("predict_orders"):
        stages["predict"] = {"provisional_orders" if k == "guesses" else k: v for k, v in predictor.items()}
    if results := steps.get("record_results"):
        scores, status = dict(steps["score_predictions"]), dict(results["status"])
        scores.pop("worth", None)
        status.pop("scores", None)
        stages |= {"score": {"scores": scores, "status": status}, "record": results["recorded"]}
    return plain(stages)


def _journal(old: Plain) -> Plain:
    tracker = array_from(old["tracker"])
    return {
        **{name: old[name] for name in ("tops", "memory", "first_top", "entries", "first_entry", "skews")},
        **{name: int(tracker[name][0]) for name in ("clock", "received")},
        **{"provisional_orders": old["guesses"], "first_order": old["first_guess"]},
        "listed": old["handed_on"],
    }


def _forecast_state(session: str, journal: Plain, steps: Plain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The state, and the tops and provisional orders that its decayed sums have yet to take in."""
    tracker, tops, latest = (array_from(journal[name]) for name in ("tracker", "tops", "guesses"))
    predictor, parts, origin = steps.get("predict_orders", {}), [], records(time=NEVER, earlier_time=NEVER)
    if predictor.get("session") == session and "guesses" in predictor:
        parts = [array_from(predictor["guesses"]["events"])]
        origin = array_from(predictor["guesses"]["origin"])
    held = (batch for due in steps.get("learn_from_orders", {}).get("due", ()) for batch in due["held"])
    parts += [
        array_from(b["forecasts"]["guesses"]) for b in held if b["progress"]["session"]["name"] == session
    ]
    logged = records(
        top=journal["first_top"] + len(tops) - 1,
        orders=journal["first_guess"] + len(latest),
        clock=tracker["clock"],
        skew=array_from(journal["skews"])["skew"][-1],
    )
    state = records(tracker=tracker, logged=logged, book=array_from(journal["memory"]), orders=origin)
    return state, tops[1:], np.concatenate([*parts, latest], dtype=latest.dtype)


def _labelled(old: Plain) -> Plain:
    """A batch that waited for a fit."""
    forecasts, orders = old["forecasts"], array_from(old["orders"])
    views, asked = array_from(forecasts["views"]), np.full((1 + _CURVE_POINTS, len(orders)), -1)
    asked[0], asked[1:, array_from(old["on_curve"])] = (
        array_from(forecasts[k]) for k in ("standing", "curve")
    )
    issued = array_from(forecasts["issued"])
    return {
        **{name: old[name] for name in ("progress", "orders", "closes", "complete")},
        **{name: forecasts[name] for name in ("fresh", "latest")},
        **{"book_features": old["views"], "unsettled_from": forecasts["oldest_time"]},
        "forecasts": {
            "entries": records(len(views), issued=issued, time=views["time"] - 1, **columns(views, "known")),
            **{"book_features": forecasts["views"], "provisional_orders": forecasts["guesses"]},
            **{name: forecasts[name] for name in ("oldest_known", "oldest_time")},
            **{"fits": [], "oldest_fit": 0},
        },
        "outcomes": {
            "next_order": {"forecasts": asked, "values": 2 * orders["side"] + orders["aggressive"]},
        },
    }


def _unpacked(symbol: str, waiting: Plain) -> Plain:
    """Each tick was time, received, kind, side, price, size and two counts of levels, then those levels."""
    words, heads, at = np.frombuffer(b"".join(waiting["parts"]), np.int64), [], 0
    while at < len(words):
        heads.append(at)
        at += _HEAD_WORDS + 2 * int(words[at + 6] + words[at + 7])
    time, received, kind, side, price, size, bids, asks = (
        words[np.array(heads) + k] for k in range(_HEAD_WORDS)
    )
    depth = max(bids.max(), asks.max(), int(_BOOK_TICK in kind))
    levels = np.zeros((2, len(heads), 2, depth), np.int64)  # prices, and the bits of sizes
    for row, head in enumerate(heads):
        pairs = words[head + _HEAD_WORDS :][: 2 * (bids[row] + asks[row])].reshape(-1, 2).T
        levels[:, row, 0, : bids[row]], levels[:, row, 1, : asks[row]] = np.split(pairs, [bids[row]], axis=1)
    return {
        **{"symbol": symbol, "market": waiting["market"], "time": time, "price": price},
        **{"kind": kind.astype(np.int8), "side": side.astype(np.int8), "size": size.view(np.float64)},
        **{"book_price": levels[0], "book_size": levels[1].view(np.float64)},
        "received": received if received.any() else None,
    }
