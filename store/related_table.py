"""The related books' best quotes, as columns: in `views` at each order, and in `related` at each change."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.covariates.related import CONSOLIDATED, RELATED_SCALES
from tickratio.engine.records import joined
from tickratio.store.columns import numbers, read_numbers, table_of
from tickratio.store.dataset import TableRows

_QUOTES = ("time", "bid", "ask", "bid_size", "ask_size")
_SUMS = ("returns", "volatility")


def related_table(pieces: Sequence[TableRows]) -> pa.Table:
    return table_of(related_columns(joined([piece.arrays["related"] for piece in pieces]), ""))


def related_columns(quotes: np.ndarray, prefix: str) -> dict[str, pa.Array]:
    columns = {prefix + name: numbers(quotes[name]) for name in _QUOTES}
    for name in _SUMS:
        for at, scale in enumerate(RELATED_SCALES):
            columns[f"{prefix}{name}_{scale}"] = numbers(quotes[name][:, at])
    return columns


def read_related(table: pa.Table, prefix: str) -> np.ndarray:
    quotes = np.zeros(len(table), CONSOLIDATED)
    for name in _QUOTES:
        quotes[name] = read_numbers(table, prefix + name, CONSOLIDATED[name].type)
    for name in _SUMS:
        for at, scale in enumerate(RELATED_SCALES):
            quotes[name][:, at] = read_numbers(table, f"{prefix}{name}_{scale}", np.float32)
    return quotes
