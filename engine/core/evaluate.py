"""From what is known at one instant to every model's probabilities."""

from typing import Any

from tickratio.engine.buffers import append, extend, rows
from tickratio.engine.compiled import helper
from tickratio.engine.covariates.order_memory import describe_orders
from tickratio.engine.covariates.table import fill
from tickratio.engine.models.linear import probabilities_of


@helper
def evaluate(work: Any, stock: int, fit: Any, is_forecast: bool, book: Any, memory: Any, row: int) -> None:
    """Fill `work.chances` from this row on, or leave that to Python. `memory` is of the orders known."""
    scratch, scales = work.scratch, rows(fit.scales)[0]
    describe_orders(memory, scales, book.time, scratch.orders)
    fill(book, scratch.orders, scales, scratch.x.named)
    if fit.in_python or work.options.describes_all:
        waiting = work.for_python
        instant = append(waiting.instants)
        instant.stock = stock
        instant.fit = fit.key
        instant.is_forecast = is_forecast
        instant.chances = row
        at = extend(waiting.books, 1)
        extend(waiting.orders, 1)
        extend(waiting.x, 1)
        rows(waiting.books)[at] = book
        rows(waiting.orders)[at] = scratch.orders
        rows(waiting.x)[at] = scratch.x.named
        return
    terms = rows(fit.published if is_forecast else fit.at_order)
    chances, first = rows(work.chances), 0
    for at in range(row, row + work.options.models):
        chances[at, 0], chances[at, 1], chances[at, 2] = probabilities_of(terms, first, scratch.x.matrix, 0)
        first += terms[first].count
