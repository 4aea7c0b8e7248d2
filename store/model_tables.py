"""The predictions and forecasts tables: a row for each instant and model."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.models.linear import PROBABILITIES
from tickratio.engine.orders.order import class_of
from tickratio.engine.scoring.predictor import Evaluated, Predictions
from tickratio.store.columns import SIDES, TIME, flags, labels, numbers, table_of
from tickratio.store.dataset import TableRows, fit_column


def prediction_rows(made: Predictions) -> TableRows:
    orders = made.batch.orders
    rows = np.flatnonzero(made.at_order.fit >= 0)
    return _rows(made, made.at_order, rows, {"time": orders["time"][rows], "class": class_of(orders)[rows]})


def forecast_rows(made: Predictions) -> TableRows:
    rows = made.batch.fresh[made.forecasts.fit[made.batch.fresh] >= 0]
    return _rows(made, made.forecasts, rows, {"time": made.batch.forecasts.entries["issued"][rows]})


def no_model_rows(models: int, of_orders: bool) -> TableRows:
    nothing = np.empty(0, np.int64)
    arrays = {"time": nothing, "fit": nothing, "probabilities": np.empty((0, models, 3))}
    return TableRows("", 0, arrays | ({"class": nothing} if of_orders else {}))


def _rows(
    made: Predictions, evaluated: Evaluated, rows: np.ndarray, arrays: dict[str, np.ndarray]
) -> TableRows:
    arrays |= {"fit": evaluated.fit[rows], "probabilities": evaluated.probabilities.take(rows, axis=0)}
    count = len(rows) * evaluated.probabilities.shape[1]
    return TableRows(made.batch.progress.session.name, count, arrays, [fit.id for fit in made.fits])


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
