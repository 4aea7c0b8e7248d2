"""Forecasts, predictions and running accuracy as messages. An id names the same thing in every run."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tickratio.engine.market import SIGNING_RULES
from tickratio.engine.models import PROBABILITIES
from tickratio.engine.predictor import Predictions
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.flows.store.summaries import SPANS
from tickratio.flows.store.tables import SIDES

Document = dict[str, Any]


class ForecastFilter:
    """Lets each forecast through once, and again only if a tick of its time or earlier has changed it.

    A preview repeats the forecasts of all ticks that could still be overtaken, and so does the final batch.
    """

    def __init__(self) -> None:
        self.time, self.values = np.empty(0, np.int64), np.empty((0, 0))

    def fresh(self, made: Predictions) -> np.ndarray:
        """The rows of the views to send."""
        part = made.batch.forecasts
        rows = part.start + np.flatnonzero(made.fit_of_view[part] >= 0)
        if not len(rows):
            return rows
        time = made.batch.views["time"][rows]
        values = made.probabilities[:, :, rows].reshape(-1, len(rows)).T
        if len(self.time):
            places = np.minimum(self.time.searchsorted(time), len(self.time) - 1)
            rows = rows[(self.time[places] != time) | (self.values[places] != values).any(axis=1)]
        if made.batch.provisional:
            self.time, self.values = time, values
        return rows


def forecasts(made: Predictions, rows: np.ndarray, models: Sequence[str]) -> Iterator[Document]:
    symbol = made.batch.progress.symbol
    for time, rest in zip(
        (made.batch.views["time"][rows] - 1).tolist(), _views(made, rows, models), strict=True
    ):
        yield {"id": f"{symbol}/forecast/{time}", "type": "forecast", "symbol": symbol, "time": time, **rest}


def predictions(made: Predictions, models: Sequence[str]) -> Iterator[Document]:
    batch = made.batch
    symbol, session = batch.progress.symbol, batch.progress.session.name
    rows = np.flatnonzero(made.fit_of_view[batch.at_order] >= 0)
    orders = batch.orders[["time", "side", "aggressive", "size", "signed_by"]][rows].tolist()
    for row, order, rest in zip(rows.tolist(), orders, _views(made, rows, models), strict=True):
        time, side, aggressive, size, rule = order
        yield {
            "id": f"{symbol}/prediction/{session}/{batch.first_order + row}",
            "type": "prediction",
            "symbol": symbol,
            "time": time,
            "side": SIDES[side],
            "aggressive": aggressive,
            "size": size,
            "signed_by": SIGNING_RULES[rule],
            **rest,
        }


def accuracy(symbol: str, scores: Scores, time: int, fit: str, models: Sequence[str]) -> Document:
    """`time` and `fit` are those of the last order scored."""
    spans = {
        span: {
            name: {**tally.accuracies(row["confusion"]), "as_published": tally.accuracies(row["published"])}
            for name, row in zip(models, getattr(scores, span), strict=True)
        }
        for span in SPANS
    }
    identity = f"{symbol}/accuracy/{scores.scored}"
    return {"id": identity, "type": "accuracy", "symbol": symbol, "time": time, "fit": fit, **spans}


def _views(made: Predictions, rows: np.ndarray, models: Sequence[str]) -> Iterator[Document]:
    books = made.batch.views[["bid", "bid_size", "ask", "ask_size"]][rows].tolist()
    by_view = made.probabilities[:, :, rows].transpose(2, 0, 1).tolist()
    buy, if_buy, if_sell = PROBABILITIES
    for (bid, bid_size, ask, ask_size), fit, by_model in zip(
        books, made.fit_of_view[rows].tolist(), by_view, strict=True
    ):
        yield {
            "bid": bid / PRICE_SCALE,
            "bid_size": bid_size,
            "ask": ask / PRICE_SCALE,
            "ask_size": ask_size,
            "fit": made.fits[fit].id,
            "models": {
                name: {buy: p[0], if_buy: p[1], if_sell: p[2]}
                for name, p in zip(models, by_model, strict=True)
            },
        }
