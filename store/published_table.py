"""The table of the forecast that each predicted order met, behind `compare` and `Run.published`.

Its rows are the orders of the predictions table. Each model has the class that it held most probable, or -1
if the order met no forecast; and the probability that it gave to the order's own class. From format 4 there
are also each model's PROBABILITIES, and when the forecast was `issued`.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.models.linear import PROBABILITIES
from tickratio.engine.orders.order import class_of
from tickratio.engine.scoring.scores import most_probable
from tickratio.store.columns import (
    SIDES,
    TIME,
    numbers,
    read_flags,
    read_labels,
    read_numbers,
    table_of,
    with_nulls,
)
from tickratio.store.dataset import ALL_ROWS, TableRows, read_session
from tickratio.store.run_folder import RunFolder


def published_rows(session: str, rows: np.ndarray) -> TableRows:
    """From the core's rows of predictions."""
    published, has_met = rows["chances"][:, rows["chances"].shape[1] // 2 :], rows["forecast_at"] != 0
    classes, chances = judged(published, has_met, class_of(rows["order"]))
    arrays = {"time": rows["order"]["time"], "classes": classes, "chances": chances}
    return TableRows(session, len(rows), arrays | {"issued": rows["forecast_at"], "probabilities": published})


def no_published_rows(models: int) -> TableRows:
    arrays = {name: np.empty(0, np.int64) for name in ("time", "issued")}
    arrays |= {"classes": np.empty((0, models), np.int8), "chances": np.empty((0, models))}
    return TableRows("", 0, arrays | {"probabilities": np.empty((0, models, len(PROBABILITIES)))})


def published_table(models: Sequence[str], pieces: Sequence[TableRows]) -> pa.Table:
    time, classes, chances, issued, probabilities = (
        np.concatenate([piece.arrays[name] for piece in pieces])
        for name in ("time", "classes", "chances", "issued", "probabilities")
    )
    columns = {"time": numbers(time, TIME)}
    for place, model in enumerate(models):
        columns[f"class_{model}"] = numbers(classes[:, place])
        columns[f"chance_{model}"] = numbers(chances[:, place].astype(np.float32))
    table = table_of(columns).append_column("issued", with_nulls(numbers(issued, TIME), issued == 0))
    for (place, model), (k, name) in product(enumerate(models), enumerate(PROBABILITIES)):
        values = numbers(probabilities[:, place, k].astype(np.float32))
        table = table.append_column(f"{name}_{model}", with_nulls(values, issued == 0))
    return table


class Judged(NamedTuple):
    """A session's predicted orders, and by order and model what `judged` gives."""

    time: np.ndarray
    actual: np.ndarray
    classes: np.ndarray
    chances: np.ndarray


def predicted_orders(run: RunFolder, symbol: str, session: str, models: Sequence[str]) -> Judged:
    """At the order. `models` are all of the run's."""
    count = len(models)
    if not (table := read_session(run.predictions, symbol, session, ALL_ROWS, at_most=True)):
        return Judged(np.empty(0, int), np.empty(0, int), np.empty((0, count), np.int8), np.empty((0, count)))
    table = table.slice(0, len(table) // count * count)  # a run under way may have written half an order
    actual = (2 * read_labels(table, "side", SIDES) + read_flags(table, "aggressive"))[::count]
    p = np.column_stack([read_numbers(table, name, np.float64) for name in PROBABILITIES])
    at_order = judged(p.reshape(-1, count, 3), np.ones(len(actual), bool), actual)
    return Judged(read_numbers(table, "time", np.int64)[::count], actual, *at_order)


def paired_rows(first: np.ndarray, second: np.ndarray, *kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each that share a time and a kind, the earliest with the earliest."""
    _, keys = np.unique(np.append(first, second), return_inverse=True)
    keys, numbered = 4 * keys + (np.append(*kinds) if kinds else 0), []
    for own in (keys[: len(first)], keys[len(first) :]):
        order = own.argsort(kind="stable")
        numbered.append(own * len(keys))
        numbered[-1][order] += np.arange(len(own)) - own[order].searchsorted(own[order])
    return np.intersect1d(numbered[0], numbered[1], assume_unique=True, return_indices=True)[1:]


def judged(
    probabilities: np.ndarray, has_met: np.ndarray, actual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By order and model: the most probable class, the first if several are, and the actual one's chance."""
    shape = probabilities.shape[:2]
    classes, chances = np.full(shape, -1, np.int8), np.zeros(shape)
    _judge(probabilities.copy(), has_met, actual.astype(np.int64), classes, chances)
    return classes, chances


@plain_kernel
def _judge(
    p: np.ndarray, has_met: np.ndarray, actual: np.ndarray, classes: np.ndarray, chances: np.ndarray
) -> None:
    for row in range(len(p)):
        for model in range(p.shape[1] if has_met[row] else 0):
            best, four = most_probable(p[row], model)
            classes[row, model] = best
            chances[row, model] = four[actual[row]]
