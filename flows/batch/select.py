"""Model selection: from a run folder's orders to each session's choice by QAIC."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.covariates.paper import PAPER_COVARIATES
from tickratio.engine.estimators.selection import Covariates, select_covariates
from tickratio.engine.models.sample import Sample
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.flows.runtime.executors import Executor
from tickratio.store.run_folder import RunFolder
from tickratio.store.sessions import load_session

ON_GRID = 0.98  # so that a few odd prices do not shrink the tick


class Search(NamedTuple):
    candidates: Sequence[Covariates] | None = None  # None for all 511
    every_qaic: bool = False
    hours: str | None = None
    min_orders: int = 100


class Choice(NamedTuple):
    symbol: str
    session: str
    ratio: str
    covariates: str  # the digits of Z1 to Z9
    qaic: float
    orders: int
    tick_size: float
    mean_spread_ticks: float  # at the orders
    table: dict[str, float]  # every candidate's QAIC, if that was asked for


def tick_size(prices: np.ndarray) -> int:
    """The widest step between quoted prices whose grid holds nearly all of them."""
    distinct, counts = np.unique(prices, return_counts=True)
    for step in np.unique(np.diff(distinct))[::-1].tolist():
        if counts[distinct % step == 0].sum() >= ON_GRID * len(prices):
            return step
    return int(np.gcd.reduce(distinct))


def choose(run: RunFolder, search: Search, summary: dict[str, Any]) -> list[Choice]:
    """For each ratio that has orders; nothing for a thin session."""
    session = load_session(run, summary, search.hours)
    if not session or len(session.orders) < search.min_orders:
        return []
    orders = session.orders
    tick = tick_size(np.concatenate((orders["bid"], orders["ask"])))
    spread = float((orders["ask"] - orders["bid"]).mean()) / tick
    design = Sample([session]).at_order()
    x, choices = design.columns(PAPER_COVARIATES), []
    for ratio, (rows, outcome) in design.steps().items():
        if len(outcome):
            found = select_covariates(
                x[rows], outcome, search.candidates, exhaustive=search.every_qaic, class_count=2
            )
            table = {_digits(s): qaic for s, qaic in found.table.items()} if search.every_qaic else {}
            best = _digits(found.best), found.qaic, len(outcome)
            choices.append(
                Choice(summary["symbol"], session.name, ratio, *best, tick / PRICE_SCALE, spread, table)
            )
    return choices


def run_selection(
    run: RunFolder, search: Search, sessions: Sequence[dict[str, Any]], executor: Executor
) -> list[Choice]:
    choices = executor.map(partial(choose, run, search), sessions, lambda summary: summary["orders"])
    return sorted(chain(*choices), key=lambda choice: (choice.symbol, choice.session))


def _digits(covariates: Covariates) -> str:
    return "".join(map(str, covariates)) or "0"
