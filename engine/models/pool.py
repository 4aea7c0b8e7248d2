"""Fits the stocks of one session together, in two passes, with one stock's orders in memory at a time.

The first pass gathers what each stock has to give. In the second, each stock is fitted with the others' help.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from tickratio.engine.estimators.ratio_ridge import Evidence
from tickratio.engine.market import Market
from tickratio.engine.models.custom import can_pool, fit_custom_pool
from tickratio.engine.models.fitting import fit_document, fit_models
from tickratio.engine.models.kinds import (
    Fitter,
    ModelName,
    fit_extended,
    fit_users,
    parse_model,
    symmetric_fit,
)
from tickratio.engine.models.prior import prior_for
from tickratio.engine.models.sample import Design, Sample, SessionData
from tickratio.engine.settings import BASELINE, Settings

# A user's model sees at most this many of the pool's orders: an equal share of each stock, the latest.
POOL_ORDERS = 100_000


class _SharedCoefficients:
    """`marked-extended`: a stock gives its likelihood to second order, in 150 kB however many orders."""

    def __init__(self, name: ModelName, stocks: int) -> None:
        self.name, self.given = name, dict[str, list[Evidence]]()

    def add(self, symbol: str, design: Design) -> None:
        self.given[symbol] = symmetric_fit(design, self.name).evidence

    def fitter(self, symbol: str) -> Fitter:
        others = zip(*(evidence for other, evidence in self.given.items() if other != symbol), strict=True)
        return partial(fit_extended, others=[reduce(Evidence.plus, step) for step in others])


class _SharedOrders:
    """A user's model: a stock gives some of its orders."""

    def __init__(self, name: ModelName, stocks: int) -> None:
        self.name, self.share = name, max(POOL_ORDERS // stocks, 1)
        self.symbols, self.given = list[str](), list[tuple[np.ndarray, ...]]()

    def add(self, symbol: str, design: Design) -> None:
        x, classes = design.columns(self.name.covariates)[-self.share :], design.classes[-self.share :]
        self.given.append((x.copy(), classes.copy(), np.full(len(x), len(self.symbols))))
        self.symbols.append(symbol)

    def fitter(self, symbol: str) -> Fitter:
        if len(self.symbols) < 2 or symbol not in self.symbols:
            return fit_users
        if self.given:
            arrays, self.given = list(map(np.concatenate, zip(*self.given, strict=True))), []
            self.learnt = fit_custom_pool(self.name.base, self.name.covariates, *arrays)
        return partial(fit_users, pool=self.learnt, stock=self.symbols.index(symbol))


def poolable(models: Sequence[str]) -> list[str]:
    parsed = {name: parse_model(name) for name in models}
    return [name for name, model in parsed.items() if model.fitter is fit_extended or can_pool(model.base)]


class Pool:
    """`add` each of at most `stocks` stocks, then `fit` any of them on the same sessions."""

    def __init__(self, settings: Settings, stocks: int) -> None:
        self.settings, self.orders, self.end = settings, dict[str, int](), 0
        parsed = {name: parse_model(name) for name in poolable(settings.models)}
        self.shared: list[dict[str, _SharedCoefficients | _SharedOrders]] = [
            {
                name: (_SharedOrders if model.fitter is fit_users else _SharedCoefficients)(model, stocks)
                for name, model in parsed.items()
            }
            for _ in ("at the order", "as published")
        ]

    def add(self, symbol: str, sessions: Sequence[SessionData]) -> None:
        sample = Sample(sessions)
        self.orders[symbol], self.end = len(sample.orders), max(self.end, sessions[-1].window[1])
        for shared, designed in zip(self.shared, (sample.at_order, sample.as_published), strict=True):
            if design := designed():
                for model in shared.values():
                    model.add(symbol, design)

    def fit(self, symbol: str, sessions: Sequence[SessionData], market: Market | None) -> dict[str, Any]:
        """The fit's document. It ends with the last of the pool's data, which may be another stock's."""
        settings = self.settings
        sample = Sample(sessions, prior_for(settings, self.end))
        pooled = [{name: model.fitter(symbol) for name, model in shared.items()} for shared in self.shared]
        models = fit_models(sample, settings.models, pooled)
        document = fit_document(symbol, sample, settings, "session", market, *models, self.end)
        alone = [name for name in settings.models if name not in (*pooled[0], BASELINE)]
        if alone and len(sample.orders) < settings.min_orders:
            document["warnings"].append(
                f"{', '.join(alone)} cannot lean on the pool, and had only {len(sample.orders)} orders, "
                f"fewer than --min-orders {settings.min_orders}: do not rely on that forecast."
            )
        return document | {"pool": {"stocks": self.orders, "models": list(pooled[0])}}
