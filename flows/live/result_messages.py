"""Forecasts, predictions and running accuracy as messages. An id names the same thing in every run."""

from typing import Any

import numpy as np
import orjson

from tickratio.engine.core.stock import Stock
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.market import SIGNING_RULES, day_name
from tickratio.engine.models.linear import PROBABILITIES
from tickratio.engine.records import joined
from tickratio.engine.scoring import tally
from tickratio.engine.settings import duration_text
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.flows.live.throttle import Outgoing
from tickratio.flows.runtime.plan import Plan
from tickratio.store.columns import SIDES
from tickratio.store.order_tables import QUOTES
from tickratio.store.summaries import SPANS

Document = dict[str, Any]
_BUY, _IF_BUY, _IF_SELL = PROBABILITIES
_ORDER_FIELDS = ["time", "size", "bid", "ask", "bid_size", "ask_size", "side", "aggressive", "signed_by"]


class Messages:
    """They are filled into documents that are made once, and with no call of ours, since each costs time."""

    def __init__(self, plan: Plan, stocks: list[Stock]) -> None:
        self.stocks, self.models = stocks, plan.settings.models
        self.label = {"simulated": True} if plan.run.simulated else {}
        self.by_model = [dict.fromkeys(PROBABILITIES, 0.0) for _ in self.models]
        self.by_horizon = {duration_text(each): dict.fromkeys(FIELDS, 0.0) for each in plan.settings.horizons}
        models = dict(zip(self.models, self.by_model, strict=True))
        rest = {**dict.fromkeys((*QUOTES, "fit")), "models": models, **self.label}
        order = dict.fromkeys(("side", "aggressive", "size", "signed_by", "forecast"))
        self._forecast: Document = _head("forecast") | rest
        self._prediction: Document = _head("prediction") | order | rest
        self._horizon: Document = _head("horizon") | {"fit": "", "horizons": {}} | self.label

    def forecasts(self, rows: list[tuple], chances: list[list[float]]) -> Outgoing:
        """From FORECAST_ROWs, and each one's chances by every model. Those without a fit are left out."""
        document, each_chances, messages = self._forecast, iter(chances), []
        for place, _, fit, time, _, bid, ask, document["bid_size"], document["ask_size"] in rows:
            for model, own in zip(self.by_model, each_chances, strict=False):
                model[_BUY], model[_IF_BUY], model[_IF_SELL] = own
            if not fit:
                continue
            stock = self.stocks[place]
            document["id"] = f"{stock.symbol}/forecast/{time}"
            document["symbol"] = stock.symbol
            document["time"] = time
            document["bid"] = bid / PRICE_SCALE
            document["ask"] = ask / PRICE_SCALE
            document["fit"] = stock.fit_ids[fit]
            messages += [(stock.symbol, orjson.dumps(document))]
        return messages

    def horizons(self, rows: list[tuple]) -> Outgoing:
        """From WITHIN_ROWs. A horizon that the fit lacks is left out."""
        document, each_row, messages = self._horizon, iter(rows), []
        for _ in range(len(rows) // len(self.by_horizon) if rows else 0):
            named = document["horizons"] = {}
            for name, row in zip(self.by_horizon, each_row, strict=False):
                if row[3] >= 0:
                    named[name] = self.by_horizon[name]
                    named[name] |= zip(FIELDS, row[3:], strict=False)
            place, time, fit = row[:3]
            stock = self.stocks[place]
            document["id"] = f"{stock.symbol}/horizon/{time}"
            document["symbol"] = stock.symbol
            document["time"] = time
            document["fit"] = stock.fit_ids[fit]
            messages += [(stock.symbol, orjson.dumps(document))]
        return messages

    def predictions(self, rows: np.ndarray, chances: np.ndarray) -> Outgoing:
        """From PREDICTION_ROWs, and each one's chances at the order and as published."""
        document, messages = self._prediction, []
        at_order = chances.reshape(len(rows), -1, 3)[:, : len(self.models)].tolist()
        heads = rows[["stock", "day", "fit", "number", "forecast_at"]].tolist()
        for head, order, by_model in zip(heads, rows["order"][_ORDER_FIELDS].tolist(), at_order, strict=True):
            place, day, fit, number, forecast_at = head
            time, document["size"], bid, ask, document["bid_size"], document["ask_size"] = order[:6]
            side, document["aggressive"], rule = order[6:]
            stock = self.stocks[place]
            document["id"] = f"{stock.symbol}/prediction/{day_name(day)}/{number}"
            document["symbol"] = stock.symbol
            document["time"] = time
            document["side"] = SIDES[side]
            document["signed_by"] = SIGNING_RULES[rule]
            document["forecast"] = f"{stock.symbol}/forecast/{forecast_at}" if forecast_at else None
            document["bid"] = bid / PRICE_SCALE
            document["ask"] = ask / PRICE_SCALE
            document["fit"] = stock.fit_ids[fit]
            for model, own in zip(self.by_model, by_model, strict=True):
                model[_BUY], model[_IF_BUY], model[_IF_SELL] = own
            messages += [(stock.symbol, orjson.dumps(document))]
        return messages

    def accuracy(self, stock: Stock) -> tuple[str, bytes]:
        """Its `time` and `fit` are those of the last order scored."""
        scores, last = stock.scores, stock.row["scores"]
        tallies = joined([getattr(scores, span) for span in SPANS])
        at_order, published = (iter(tally.accuracies_of_each(tallies[k])) for k in ("confusion", "published"))
        spans = {
            span: {name: next(at_order) | {"as_published": next(published)} for name in self.models}
            for span in SPANS
        }
        head = {"id": f"{stock.symbol}/accuracy/{scores.scored}", "type": "accuracy", "symbol": stock.symbol}
        order = {"time": int(last["last_time"]), "fit": stock.fit_ids.get(int(last["fit"]))}
        return stock.symbol, orjson.dumps(head | order | spans | self.label)


def _head(kind: str) -> Document:
    return {"id": "", "type": kind, "symbol": "", "time": 0}
