"""Every covariate at some instants. Fitting, replay and the embedded forecaster all go through `fill`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tickratio.engine.compiled import inline_kernel, plain_kernel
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
    related_books,
    spread,
)
from tickratio.engine.covariates.order_memory import ORDER_FEATURES, describe_orders, remember_order
from tickratio.engine.covariates.paper import book_and_last_sign, excitations, log_intensities, signed_spread
from tickratio.engine.covariates.plugins import plugin_values
from tickratio.engine.covariates.register import FIELDS, SYMMETRY
from tickratio.engine.covariates.scales import Scales
from tickratio.engine.records import record

COVARIATES = record(**FIELDS)
COLUMNS = {name: column for column, name in enumerate(SYMMETRY)}


@inline_kernel
def fill(book: Any, orders: Any, scales: Any, x: Any) -> None:
    book_and_last_sign(book, orders, scales, x)
    signed_spread(book, orders, scales, x)
    log_intensities(book, orders, scales, x)
    excitations(book, orders, scales, x)
    queues(book, orders, scales, x)
    spread(book, orders, scales, x)
    last_order(book, orders, scales, x)
    earlier_orders(book, orders, scales, x)
    recent_orders(book, orders, scales, x)
    recent_book_changes(book, orders, scales, x)
    recent_returns(book, orders, scales, x)
    quote_ages(book, orders, scales, x)
    deeper_levels(book, orders, scales, x)
    hidden_executions(book, orders, scales, x)
    related_books(book, orders, scales, x)


class Table:
    """A row for each instant. `matrix` holds the built-in covariates, by COLUMNS."""

    def __init__(self, books: np.ndarray, orders: np.ndarray, named: np.ndarray, scales: Scales) -> None:
        self.books, self.orders, self.named, self.scales = books, orders, named, scales
        self.matrix = named.view(np.float64).reshape(len(named), len(COLUMNS))

    @classmethod
    def of(
        cls,
        books: np.ndarray,
        events: np.ndarray,
        first: int,
        memory: np.ndarray,
        scales: Scales,
        packed: np.ndarray,
    ) -> "Table":
        """For instants that know ever more of the `events`, numbered from `first`. Moves `memory` on."""
        orders, named = np.empty(len(books), ORDER_FEATURES), np.empty(len(books), COVARIATES)
        _tabulate(books, events, first, memory, packed, orders, named)
        return cls(books, orders, named, scales)

    def __getitem__(self, rows: slice | np.ndarray) -> "Table":
        return Table(self.books[rows], self.orders[rows], self.named[rows], self.scales)

    @cached_property
    def context(self) -> Context:
        return Context(self.books, self.orders, self.scales)

    def columns(self, names: Sequence[str]) -> np.ndarray:
        """Built-in covariates and those of plugins, shaped (instants, names)."""
        chosen = self.matrix.take([COLUMNS.get(name, 0) for name in names], axis=1)
        for column, name in enumerate(names):
            if name not in COLUMNS:
                chosen[:, column] = plugin_values(name, self.context)
        return chosen


@plain_kernel
def _tabulate(
    books: np.ndarray,
    events: np.ndarray,
    first: int,
    memories: np.ndarray,
    packed: np.ndarray,
    orders: np.ndarray,
    named: np.ndarray,
) -> None:
    memory, scales = memories[0], packed[0]
    for row in range(len(books)):
        while memory.events < books[row].known:
            remember_order(memory, events[memory.events - first], scales)
        describe_orders(memory, scales, books[row].time, orders[row])
        fill(books[row], orders[row], scales, named[row])
