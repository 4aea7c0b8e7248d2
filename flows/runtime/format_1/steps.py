"""The state of today's steps, from that of format 1's."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from tickratio.engine.covariates.book_memory import VIEW, views_of
from tickratio.engine.covariates.order_memory import EVENT, no_order_memory, remember_orders
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.forecast import step
from tickratio.engine.market import Market
from tickratio.engine.models.predictor import Past, Predictor
from tickratio.engine.orders.order import LATE, ORDER
from tickratio.engine.orders.reorder import Reorder
from tickratio.engine.orders.session import Progress, SessionOrders
from tickratio.engine.orders.stream import Unsettled
from tickratio.engine.packed import packed
from tickratio.engine.records import copied
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.scores import Scores, class_probabilities
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import PRICE_SCALE, Ticks
from tickratio.flows.runtime.format_1.session import events_from, recast, session_from
from tickratio.flows.runtime.format_1.snapshots import ModelRows, OrderRows
from tickratio.flows.steps.learn import Learning
from tickratio.flows.steps.predict import Results
from tickratio.flows.steps.record import Recorded
from tickratio.flows.steps.settle import Settling
from tickratio.store.dataset import Position, Rows
from tickratio.store.order_tables import QUOTES
from tickratio.store.stock_status import StockStatus
from tickratio.store.summaries import session_summary


def stock_states(old: dict[str, Any], settings: Settings, is_live: bool) -> dict[str, Any]:
    """Both are by the name of the step. Until some ticks are settled, only the first step has state."""
    stream, predictor = old["sign_orders"].stream, old.get("covariates")
    stated = Market(**vars(stream.stated))
    latest = events_from(predictor.past.orders) if predictor else np.empty(0, EVENT)
    session = session_from(stream.current, stated, latest, settings)
    session.signer["fates"][0, LATE] += stream.late.total()
    # The ticks that could still be overtaken, and those only previewed, arrive once more.
    held, drained_to = stream.reorder.held, stream.reorder.drained_to
    waiting = [_ticks(ticks) for ticks in (held and held[0], old["sign_orders"].deferred) if ticks]
    reorder = Reorder(max(session.last_tick, drained_to), drained_to)
    sessions = [session] if session.ticks or stream.late else []
    states: dict[str, Any] = {
        "settle_orders": Settling(Unsettled(stream.symbol, stated, reorder, sessions), waiting)
    }
    if is_live:
        states["publish_forecasts"] = _forecasting(session, waiting, settings)
    if predictor:
        progress, scores = session.progress(stream.symbol), _scores(old["scores"])
        recorded = old["record_predictions"]
        states |= {
            "learn_from_orders": _learning(old["record_orders"], predictor, progress, settings),
            "predict_orders": Predictor(predictor.session, _past(predictor.past, latest)),
            "score_predictions": scores,
            "record_results": Results(_recorded(recorded), _status(recorded.status, scores, progress)),
        }
    return states


def shard_states(stocks: dict[str, Any], lanes: int) -> dict[str, Any]:
    """The state of `publish_forecasts`, from that of its stocks."""
    from tickratio.flows.live.forecast import Shard
    from tickratio.flows.live.shards import shard_of

    shards: dict[str, Shard] = {}
    for symbol, state in stocks.items():
        shards.setdefault(shard_of(symbol, lanes), Shard()).stocks[symbol] = state
    return shards


def dead_letters_state(old: Any) -> Any:
    from tickratio.flows.live.dead_letters import Written  # a replay needs no Kafka client

    return Written(**vars(old))


def _ticks(old: Any) -> Ticks:
    return Ticks(**vars(old) | {"market": Market(**vars(old.market))})


def _forecasting(session: SessionOrders, waiting: list[Ticks], settings: Settings) -> Any:
    """It must have the whole book, which a feed of level updates never sends again."""
    from tickratio.flows.live.forecast import Forecasting

    journal, state = session.journal, np.zeros(1, step.FORECAST_STATE)
    book, orders, events, nothing = (
        copied(journal.memory),
        no_order_memory(),
        journal.guesses,
        np.empty(0, np.int64),
    )
    views_of(journal.tops, book, nothing, nothing, nothing, len(journal.tops) - 1)
    remember_orders(orders, events, 0, len(events), NO_SCALES)
    state["tracker"], state["book"], state["orders"] = journal.tracker, book, orders
    ring = state["guesses"][0]
    kept = np.arange(len(events))[-len(ring) :]
    ring[kept % len(ring)] = events[kept]

    stock = step.StockState(session.stated, session.session, state)
    stepper, rows = step.Stepper(stock, settings), step.Rows(len(settings.models))
    for ticks in waiting:
        deque(stepper.push(packed(ticks), rows), 0)  # their forecasts went out as previews
    return Forecasting(stock)


def _past(old: Any, events: np.ndarray) -> Past:
    origin = no_order_memory()
    if old.first:
        origin["events"], origin["time"], origin["counts"] = old.first, events["time"][0], old.counts
    return Past(events, origin)


def _learning(recorded: Any, predictor: Any, progress: Progress, settings: Settings) -> Learning:
    learning, first = Learning(_recorded(recorded)), max(settings.warmup, settings.min_orders)
    summary, fit = session_summary(progress, settings), predictor.warmup_fit
    if not settings.warmup:
        return learning
    if fit and fit.document["sessions"] == [progress.session.name]:
        learning.fitted_in, learning.next_fit_at = progress.session.name, first
        while learning.next_fit_at <= progress.orders:
            learning.next_fit_at *= 2
    elif not fit and (predictor.warmup_data or not progress.orders):  # or else a stored fit has taken over
        learning.next_fit_at = first
        learning.sessions = [
            {key: summary[key] for key in ("symbol", "breaks_ns", "usual_market")}
            | {"session": data.name, "orders": len(data.orders), "window_ns": list(data.window)}
            for data in predictor.warmup_data
        ]
    return learning


def _recorded(old: Any) -> Recorded:
    positions = {
        table: Position(at.session, at.written, [_rows(at.session, rows) for rows in at.fresh])
        for table, at in old.positions.items()
    }
    return Recorded(positions, old.closed)


def _rows(session: str, old: OrderRows | ModelRows) -> Rows:
    if isinstance(old, OrderRows):
        orders = recast(old.orders, ORDER)
        for name in QUOTES:
            orders[name] = old.views[name]
        return Rows(session, len(orders), {"orders": orders, "views": recast(old.views, VIEW)})
    arrays = {"time": old.time, "fit": old.fit, "probabilities": old.probabilities.transpose(2, 0, 1)}
    arrays |= {} if old.actual is None else {"class": old.actual}
    return Rows(session, len(old.time) * len(old.probabilities), arrays, old.fit_ids)


def _scores(old: Any) -> Scores:
    tallies = {name: tally.from_json(tally.to_json(getattr(old, name))) for name in ("session", "earlier")}
    return Scores(**vars(old) | tallies)


def _status(old: Any, scores: Scores, progress: Progress) -> StockStatus:
    latest = [(*order, None if by_model is None else by_model.tolist()) for *order, by_model in old.latest]
    status = StockStatus(scores, progress, old.earlier, old.fit, latest=latest)
    if not old.forecast:
        return status
    (view,), by_model, intensities = old.forecast
    named = None if by_model is None else zip(old.models, by_model.tolist(), strict=True)
    forecast = {
        "time_ns": int(view["time"]) - 1,
        **{name: float(view[name] / (1 if "size" in name else PRICE_SCALE)) for name in QUOTES},
        "probabilities": named and {model: class_probabilities(*row) for model, row in named},
        "intensities": intensities,
    }
    return replace(status, forecast=forecast)
