"""Forecasts, predictions and running accuracy as messages. An id names the same thing in every run."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import orjson

from tickratio.engine.forecast.warm_up import warm_from
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.market import SIGNING_RULES
from tickratio.engine.models.linear import PROBABILITIES
from tickratio.engine.records import joined
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.settings import duration_text
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.flows.runtime.plan import Plan
from tickratio.store.columns import SIDES
from tickratio.store.order_tables import QUOTES
from tickratio.store.summaries import SPANS

Document = dict[str, Any]
_BUY, _IF_BUY, _IF_SELL = PROBABILITIES


class Messages:
    """They are filled into documents that are made once, which halves the time of each."""

    def __init__(self, plan: Plan) -> None:
        models = self.models = plan.settings.models
        self.label = {"simulated": True} if plan.run.simulated else {}
        self.horizons = {horizon: duration_text(horizon) for horizon in plan.settings.horizons}
        self.by_model = [dict.fromkeys(PROBABILITIES, 0.0) for _ in models]
        rest = {
            **dict.fromkeys((*QUOTES, "fit")),
            "models": dict(zip(models, self.by_model, strict=True)),
            **self.label,
        }
        order = dict.fromkeys(("side", "aggressive", "size", "signed_by", "forecast"))
        self._forecast: Document = {"id": "", "type": "forecast", "symbol": "", "time": 0, **rest}
        self._prediction: Document = {
            "id": "",
            "type": "prediction",
            "symbol": "",
            "time": 0,
            **order,
            **rest,
        }

    def forecast(
        self, symbol: str, time: int, quotes: Sequence[Any], fit: str, probabilities: list[list[float]]
    ) -> bytes:
        """`quotes` are the bid, the ask and their sizes."""
        document = self._forecast
        document["id"], document["symbol"], document["time"] = f"{symbol}/forecast/{time}", symbol, time
        return self._filled(document, quotes, fit, probabilities)

    def forecasts(self, made: Predictions) -> list[bytes]:
        """Those that are new and final."""
        batch, (fit, probabilities) = made.batch, made.forecasts
        rows = batch.fresh[fit[batch.fresh] >= 0]
        issued, ids = batch.forecasts.entries["issued"][rows].tolist(), [made.fits[k].id for k in fit[rows]]
        columns = issued, _quotes(batch.forecasts.book_features, rows), ids, probabilities[rows].tolist()
        return list(map(partial(self.forecast, batch.progress.symbol), *columns))

    def horizon(self, symbol: str, time: int, fit: str, forecasts: Mapping[int, Sequence[float]]) -> bytes:
        """`forecasts` has FIELDS by horizon. Those that the run does not ask for are left out."""
        named = {
            name: dict(zip(FIELDS, forecasts[h], strict=True))
            for h, name in self.horizons.items()
            if h in forecasts
        }
        head = {
            "id": f"{symbol}/horizon/{time}",
            "type": "horizon",
            "symbol": symbol,
            "time": time,
            "fit": fit,
        }
        return orjson.dumps(head | {"horizons": named} | self.label)

    def on_the_clock(self, made: Predictions, every: int) -> list[bytes]:
        """Those of the scored horizons' forecasts that are at multiples of `every`, once they are ready."""
        ready_from = warm_from(made.batch.forecasts.watched.watchdog[0])
        by_time: dict[tuple[int, int], dict[int, list[float]]] = {}
        for horizon, forecasts, _ in made.within:
            rows = forecasts[(forecasts["time"] % every == 0) & (forecasts["time"] >= ready_from)]
            for key, fields in zip(
                rows[["time", "fit"]].tolist(), rows["forecasts"][:, 0].tolist(), strict=True
            ):
                by_time.setdefault(key, {})[horizon] = fields
        symbol = made.batch.progress.symbol
        return [
            self.horizon(symbol, t, made.fits[fit].id, fields) for (t, fit), fields in sorted(by_time.items())
        ]

    def predictions(self, made: Predictions, rows: np.ndarray) -> Iterator[bytes]:
        batch, document = made.batch, self._prediction
        symbol = document["symbol"] = batch.progress.symbol
        orders = batch.orders[["time", "side", "aggressive", "size", "signed_by"]][rows].tolist()
        evaluated = (array[rows].tolist() for array in made.at_order)
        for row, order, quotes, fit, p in zip(
            rows.tolist(), orders, _quotes(batch.orders, rows), *evaluated, strict=True
        ):
            document["id"] = f"{symbol}/prediction/{batch.progress.session.name}/{batch.first_order + row}"
            document["time"], side, document["aggressive"], document["size"], rule = order
            met = batch.standing[row]
            has_met = met >= 0 and made.forecasts.fit[met] >= 0
            document["forecast"] = (
                f"{symbol}/forecast/{batch.forecasts.entries['issued'][met]}" if has_met else None
            )
            document["side"], document["signed_by"] = SIDES[side], SIGNING_RULES[rule]
            yield self._filled(document, quotes, made.fits[fit].id, p)

    def accuracy(self, symbol: str, scores: Scores, time: int, fit: str) -> bytes:
        """`time` and `fit` are those of the last order scored."""
        tallies = joined([getattr(scores, span) for span in SPANS])
        at_order, published = (iter(tally.accuracies_of_each(tallies[k])) for k in ("confusion", "published"))
        spans = {
            span: {name: next(at_order) | {"as_published": next(published)} for name in self.models}
            for span in SPANS
        }
        head = {"id": f"{symbol}/accuracy/{scores.scored}", "type": "accuracy", "symbol": symbol}
        return orjson.dumps(head | {"time": time, "fit": fit} | spans | self.label)

    def _filled(
        self, document: Document, quotes: Sequence[Any], fit: str, probabilities: list[list[float]]
    ) -> bytes:
        bid, ask, document["bid_size"], document["ask_size"] = quotes
        document["bid"], document["ask"], document["fit"] = bid / PRICE_SCALE, ask / PRICE_SCALE, fit
        for model, row in zip(self.by_model, probabilities, strict=False):
            model[_BUY], model[_IF_BUY], model[_IF_SELL] = row
        return orjson.dumps(document)


def _quotes(records: np.ndarray, rows: np.ndarray) -> Iterator[tuple[Any, ...]]:
    return zip(
        *(records[name][rows].tolist() for name in ("bid", "ask", "bid_size", "ask_size")), strict=True
    )
