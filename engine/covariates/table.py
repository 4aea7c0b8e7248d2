"""Every covariate at some instants. Fitting, replay and the embedded forecaster all go through `fill`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.covariates.context import Context
from tickratio.engine.covariates.extended import (
    deeper_levels,
    earlier_orders,
    hidden_executions,
    last_order,
    queues,
    quote_ages,
    recent_book_changes,
    recent_orders,
    recent_returns,
    spread,
)
from tickratio.engine.covariates.order_memory import RECALL, recall_orders, remember_order
from tickratio.engine.covariates.paper import book_and_last_sign, excitations, log_intensities, signed_spread
from tickratio.engine.covariates.plugins import plugin_values
from tickratio.engine.covariates.register import FIELDS, SYMMETRY
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.records import record

COVARIATES = record(**FIELDS)
COLUMNS = {name: column for column, name in enumerate(SYMMETRY)}


@small_kernel
def fill(view: Any, orders: Any, scales: Any, x: Any) -> None:
    book_and_last_sign(view, orders, scales, x)
    signed_spread(view, orders, scales, x)
    log_intensities(view, orders, scales, x)
    excitations(view, orders, scales, x)
    queues(view, orders, scales, x)
    spread(view, orders, scales, x)
    last_order(view, orders, scales, x)
    earlier_orders(view, orders, scales, x)
    recent_orders(view, orders, scales, x)
    recent_book_changes(view, orders, scales, x)
    recent_returns(view, orders, scales, x)
    quote_ages(view, orders, scales, x)
    deeper_levels(view, orders, scales, x)
    hidden_executions(view, orders, scales, x)


class Table:
    """A row for each instant. `matrix` holds the built-in covariates, by COLUMNS."""

    def __init__(self, views: np.ndarray, recalls: np.ndarray, named: np.ndarray, scales: Scales) -> None:
        self.views, self.recalls, self.named, self.scales = views, recalls, named, scales
        self.matrix = named.view(np.float64).reshape(len(named), len(COLUMNS))

    @classmethod
    def of(
        cls,
        views: np.ndarray,
        events: np.ndarray,
        first: int,
        memory: np.ndarray,
        scales: Scales,
        packed: np.ndarray,
    ) -> "Table":
        """For views that know ever more of the `events`, which start at number `first`. Moves `memory` on."""
        recalls, named = np.empty(len(views), RECALL), np.empty(len(views), COVARIATES)
        _tabulate(views, events, first, memory, packed, recalls, named)
        return cls(views, recalls, named, scales)

    def __getitem__(self, rows: slice | np.ndarray) -> "Table":
        return Table(self.views[rows], self.recalls[rows], self.named[rows], self.scales)

    @cached_property
    def context(self) -> Context:
        return Context(self.views, self.recalls, self.scales)

    def columns(self, names: Sequence[str]) -> np.ndarray:
        """Built-in covariates and those of plugins, shaped (instants, names)."""
        chosen = self.matrix.take([COLUMNS.get(name, 0) for name in names], axis=1)
        for column, name in enumerate(names):
            if name not in COLUMNS:
                chosen[:, column] = plugin_values(name, self.context)
        return chosen


@plain_kernel
def _tabulate(
    views: np.ndarray,
    events: np.ndarray,
    first: int,
    memories: np.ndarray,
    packed: np.ndarray,
    recalls: np.ndarray,
    named: np.ndarray,
) -> None:
    memory, scales = memories[0], packed[0]
    for row in range(len(views)):
        while memory.events < views[row].known:
            remember_order(memory, events[memory.events - first], scales)
        recall_orders(memory, scales, views[row].time, recalls[row])
        fill(views[row], recalls[row], scales, named[row])
