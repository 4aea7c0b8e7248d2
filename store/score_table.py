"""A run's scores as one table, with a row for each stock, session and model."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from tickratio.engine.scoring import tally
from tickratio.store.run_folder import RunFolder

_WHEN = ("as_published", "at_order")
_SCORES = (*tally.MEASURES, "global_low", "global_high", "lead", "log_loss", "brier")
_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("symbol", "session", "model")),
        *(
            (f"{when}_{name}", pa.int64() if name == "orders" else pa.float64())
            for when in _WHEN
            for name in ("orders", *_SCORES)
        ),
    ]
)


def score_table(run: RunFolder) -> pa.Table:
    rows = [
        {"symbol": symbol, "session": session, "model": model}
        | _columns("as_published", score["as_published"])
        | _columns("at_order", score)
        for (symbol, session), by_model in sorted(dict(_sessions(run)).items())
        for model, score in by_model.items()
        if score["orders"]
    ]
    return pa.Table.from_pylist(rows, _SCHEMA)


def _sessions(run: RunFolder) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    """Yield each session's scores by model. One that is under way has them only in its stock's file."""
    models = run.settings().models
    for stock in run.stock_documents():
        if stock["current"]["session"]:
            scores = tally.describe(tally.from_json(stock["tallies"]["session"]), models)
            yield (stock["symbol"], stock["current"]["session"]), scores
    for day in run.days(run.scores):
        yield (day["symbol"], day["session"]), day["models"]


def _columns(when: str, score: dict[str, Any]) -> dict[str, Any]:
    """Earlier formats lack some of the scores as published."""
    low, high = score["interval"]["global"] or (None, None)
    values = score | {"global_low": low, "global_high": high, "lead": score.get("lead", {}).get("global")}
    return {f"{when}_{name}": values.get(name) for name in ("orders", *_SCORES)}
