"""The predictions and forecasts tables: a row for each instant and model."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.models.linear import PROBABILITIES
from tickratio.engine.orders.order import class_of
from tickratio.store.columns import SIDES, TIME, flags, labels, numbers, table_of
from tickratio.store.dataset import TableRows, fit_column


def prediction_rows(session: str, rows: np.ndarray, fit: np.ndarray, ids: list[str]) -> TableRows:
    """From the core's rows. `fit` has the place of each one's among the `ids`."""
    at_order = rows["chances"][:, : rows["chances"].shape[1] // 2]
    arrays = {
        "time": rows["order"]["time"],
        "class": class_of(rows["order"]),
        "fit": fit,
        "probabilities": at_order,
    }
    return TableRows(session, len(rows) * at_order.shape[1], arrays, ids)


def forecast_rows(session: str, rows: np.ndarray, fit: np.ndarray, ids: list[str]) -> TableRows:
    arrays = {"time": rows["issued"], "fit": fit, "probabilities": rows["chances"]}
    return TableRows(session, len(rows) * rows["chances"].shape[1], arrays, ids)


def no_model_rows(models: int, of_orders: bool) -> TableRows:
    nothing = np.empty(0, np.int64)
    arrays = {"time": nothing, "fit": nothing, "probabilities": np.empty((0, models, 3))}
    return TableRows("", 0, arrays | ({"class": nothing} if of_orders else {}))


def models_table(symbol: str, models: Sequence[str], pieces: Sequence[TableRows]) -> pa.Table:
    def repeated(name: str) -> np.ndarray:
        return np.concatenate([piece.arrays[name] for piece in pieces]).repeat(len(models))

    probabilities = np.concatenate([piece.arrays["probabilities"] for piece in pieces]).reshape(-1, 3)
    columns = {
        "symbol": labels(np.zeros(len(probabilities), np.int32), [symbol]),
        "time": numbers(repeated("time"), TIME),
    }
    if "class" in pieces[0].arrays:
        actual = repeated("class")
        columns |= {"side": labels(actual >> 1, SIDES), "aggressive": flags(actual & 1)}
    columns["model"] = labels(
        np.tile(np.arange(len(models), dtype=np.int32), len(probabilities) // len(models)), models
    )
    columns |= {name: numbers(probabilities[:, k]) for k, name in enumerate(PROBABILITIES)}
    return table_of(
        columns | {"fit": fit_column(pieces, [piece.arrays["fit"] for piece in pieces], len(models))}
    )
