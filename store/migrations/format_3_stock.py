"""From the states of a stock's stages, in format 3, to its row of the core and its processor's state."""

from typing import Any

import numpy as np

from tickratio.engine.book import TOP
from tickratio.engine.buffers import array_of, set_rows
from tickratio.engine.compiled import plain_kernel
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core
from tickratio.engine.core.fits import GivenFits, key_of
from tickratio.engine.core.stock import Stock
from tickratio.engine.covariates.book_memory import BOOK_FEATURES, remember_top
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.covariates.scales import HAWKES_STREAMS, NO_SCALES
from tickratio.engine.forecast.step import remember_provisional
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.horizons.scores import from_json
from tickratio.engine.market import Market
from tickratio.engine.orders.order import ORDER
from tickratio.engine.records import PRICE_LEVEL, joined
from tickratio.engine.settings import Settings, duration_text
from tickratio.engine.state import array_from, from_plain, plain_array, recast
from tickratio.engine.tick_batch import TICK_ROW, TickBatch
from tickratio.engine.ticks import PRICE_SCALE, Ticks
from tickratio.store.migrations.documents import widen_tallies
from tickratio.store.migrations.format_3_scores import horizon_sums_of_format_4
from tickratio.store.migrations.format_3_sessions import fit_ids_in, set_sessions
from tickratio.store.migrations.plain import Plain, assign, picked


def processor_of_stages(
    symbol: str, stages: Plain, later: TickBatch | None, settings: Settings, usual: Market
) -> Plain:
    """`usual` is the market of such a symbol. `later` are the ticks that came after this state."""
    forecast, learn = stages.get("forecast") or {}, stages.get("learn") or {}
    score, record = stages.get("score") or {}, stages.get("record") or {}
    status = score.get("status", {})
    stated = (forecast.get("stock") or stages.get("settle") or {}).get("stated")
    core = Core(settings, Duties(), lambda _: (from_plain(Market, stated) if stated else usual, GivenFits()))
    stock = core.stock(symbol)
    _set_forecast_state(stock, forecast)
    set_sessions(stock, stages)
    _set_ticks(stock, stages, later)
    if score:
        _set_scores(stock.rows["scores"], score["scores"], settings)
        _set_latest(stock.rows["latest"], status, settings)
    stock.fit_ids = {key_of(fit_id): fit_id for fit_id in fit_ids_in(stages)}

    recorded = learn.get("recorded", {})
    learning = picked(learn, "next_fit_at", "fitted_in", "sessions") | picked(recorded, "closed")
    learning["due"] = [picked(due, "session", "warm_up") for due in learn.get("due", ())]
    if not learn and settings.warmup:
        learning["next_fit_at"] = max(settings.warmup, settings.min_orders)
    positions = recorded.get("positions", {}) | record.get("positions", {})
    for position in positions.values():
        for rows in position.get("fresh", ()):
            _convert_unwritten_rows(rows["arrays"])
    for scores in record.get("documents", {}).values():
        widen_tallies(scores["tallies"])
    documents = [
        {"place": 0, "folder": folder, "session": session, "after": 0, "content": content}
        for folder, own in (("sessions", recorded), ("scores", record))
        for session, content in own.get("documents", {}).items()
    ]
    return {
        "core": core.saved(),
        "learning": [learning],
        "standing": [picked(status, "earlier", "fit", "unsuited", "old_fit")],
        "positions": [positions],
        "unfiled": {"documents": documents},
    }


def set_latest_forecast(latest: np.ndarray, forecast: Plain | None, settings: Settings) -> None:
    """Set it in an array of one LATEST, from its document in RUN/stocks."""
    if not forecast:
        return
    by_model = forecast["probabilities"]
    own = picked(forecast, "bid_size", "ask_size") | {
        "issued": forecast["time_ns"],
        "has_fit": bool(by_model),
    }
    own |= {side: round(forecast[side] * PRICE_SCALE) for side in ("bid", "ask")}
    own["intensities"] = [[forecast["intensities"].get(stream, 0.0) for stream in HAWKES_STREAMS]]
    chances = []
    for sell, aggressive_sell, buy, aggressive_buy in (
        (by_model[model] for model in settings.models) if by_model else ()
    ):
        p_buy, p_sell = buy + aggressive_buy, sell + aggressive_sell
        chances.append((p_buy, aggressive_buy / (p_buy or 1), aggressive_sell / (p_sell or 1)))
    assign(
        latest,
        {"forecast": own, "forecast_chances": np.reshape(chances, (-1, 3)), "has_had_fit": bool(by_model)},
    )


def _set_forecast_state(stock: Stock, forecast: Plain) -> None:
    old = forecast.get("stock", {})
    stock.stepper.stock.fit_id = old.get("fit_id", "")
    if not old.get("state"):
        return
    states = stock.arrays.states
    states[:] = recast(array_from(old["state"]), states.dtype)
    if migrated := forecast.get("migrated"):  # of format 2
        tops, orders = array_from(migrated["tops"]), array_from(migrated["provisional_orders"])
        _catch_up(states, recast(tops, TOP), recast(orders, EVENT), NO_SCALES)


@plain_kernel
def _catch_up(states: np.ndarray, tops: np.ndarray, orders: np.ndarray, scales: np.ndarray) -> None:
    """Bring the decayed sums up to the book."""
    for top in tops:
        remember_top(states[0].book, top)
    for order in orders:
        remember_provisional(states[0], order, scales[0])


def _set_ticks(stock: Stock, stages: Plain, later: TickBatch | None) -> None:
    """Silences among the ticks that waited are dropped, so those ticks are settled as in a replay."""
    forecast, reorder = stages.get("forecast") or {}, (stages.get("settle") or {}).get("reorder", {})

    def batches(*each: Plain | None) -> list[TickBatch]:
        return [TickBatch.of(from_plain(Ticks, ticks)) for ticks in each if ticks]

    held = batches(reorder.get("held"))
    followed = batches(*(ticks for waiting in forecast.get("waiting", ()) for ticks in waiting["ticks"]))
    believed = batches(*(forecast.get("migrated") or {}).get("ticks", ()))
    unjudged = batches(forecast.get("held")) + ([later] if later else [])
    levels = np.empty(0, PRICE_LEVEL)
    for batch in (*held, *followed, *believed, *unjudged):
        batch.ticks["bids_at"] += len(levels)
        batch.ticks["asks_at"] += len(levels)
        levels = joined([levels, batch.levels])
        for market in batch.markets.values():
            stock.state_market(market)

    def ticks_of(each: list[TickBatch]) -> np.ndarray:
        return joined([np.empty(0, TICK_ROW), *(batch.ticks for batch in each)])

    own = {"levels": levels, "arrived": ticks_of(followed + believed + unjudged)}
    counts = {"followed": len(ticks_of(followed)), "believed": len(ticks_of(followed + believed))}
    assign(
        stock.rows,
        own | counts | {"reorder": picked(reorder, "clock", "drained_to") | {"held": ticks_of(held)}},
    )


def _set_scores(scores: np.ndarray, old: Plain, settings: Settings) -> None:
    hits = array_from(old["trend_hits"])
    assign(scores, picked(old, "session", "earlier", "trend_time", "last_side", "scored"))
    assign(scores, {"recent": array_from(old["recent"]).T.ravel(), "fit": key_of(old.get("fit", ""))})
    assign(
        scores,
        {
            "trend_hits": hits.swapaxes(0, 1).reshape(-1, 3),
            "refits": np.array(old.get("refits", ()), np.int64),
        },
    )
    sums = array_of(scores[0]["horizons"])
    for at, horizon in enumerate(map(duration_text, settings.horizons)):
        if stored := old.get("sums", {}).get(horizon):
            sums[at : at + 1] = from_json(
                horizon_sums_of_format_4(array_from(stored).view(np.int64).tolist())
            )


def _set_latest(latest: np.ndarray, status: Plain, settings: Settings) -> None:
    set_latest_forecast(latest, status.get("forecast"), settings)
    assign(latest, picked(status, "jumps", "unfitted_since"))
    orders, none = status.get("latest", ()), np.zeros((len(settings.models), 3))
    rows: list[Any] = [(*order, chances is not None) for *order, chances in orders]
    set_rows(latest["orders"], np.array(rows, latest["orders"]["item"].dtype))
    chances = [none if chances is None else chances for *_, chances in orders]
    set_rows(latest["order_chances"], np.reshape(chances, (-1, 3)))
    for at, horizon in enumerate(map(duration_text, settings.horizons)):
        if within := status.get("within", {}).get(horizon):
            array_of(latest[0]["within"])[at] = within["time_ns"], [within[name] for name in FIELDS]


def _convert_unwritten_rows(arrays: Plain) -> None:
    """Give them today's types, which the state does not name since they differ by table."""
    for name, kind in (
        ("orders", ORDER),
        ("tops", TOP),
        ("views", BOOK_FEATURES),
        ("standing", BOOK_FEATURES),
    ):
        if name in arrays:
            arrays[name] = plain_array(recast(array_from(arrays[name]), kind))
    if "classes" in arrays:  # of the published forecasts, whose chances were not kept
        rows, models = arrays["classes"]["shape"]
        arrays["issued"] = plain_array(np.zeros(rows, np.int64))
        arrays["probabilities"] = plain_array(np.zeros((rows, models, 3)))
