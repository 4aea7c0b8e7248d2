"""The columns of the orders, predictions and forecasts tables.

Arrow arrays are made from buffers, because `pyarrow.array` and `to_numpy` spend a third of a second on
importing pandas wherever it is installed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tickratio.engine.market import SIGNING_RULES
from tickratio.engine.models import PROBABILITIES
from tickratio.engine.predictor import Predictions
from tickratio.engine.records import ORDER, class_of
from tickratio.engine.session_orders import OrderBatch
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.engine.views import FLOW_NAMES, VIEW

ORDER_COLUMNS = (
    "symbol",
    "time",
    "side",
    "aggressive",
    "size",
    "bid",
    "bid_size",
    "ask",
    "ask_size",
    "signed_by",
)
SIDES = ("sell", "buy")
PUBLISHED = "published_"  # leads the columns of the forecast that an order met
_TIME = pa.timestamp("ns", "UTC")


class OrderRows(NamedTuple):
    orders: np.ndarray
    views: np.ndarray
    published: np.ndarray | None

    @classmethod
    def of(cls, batch: OrderBatch, with_published: bool) -> "OrderRows":
        published = _copy(batch.views[batch.as_published]) if with_published else None
        return cls(batch.orders, _copy(batch.views[batch.at_order]), published)


class ModelRows(NamedTuple):
    """Predictions or forecasts: one entry for each instant, which becomes a row for each model."""

    time: np.ndarray
    actual: np.ndarray | None  # the order's class; None for forecasts
    probabilities: np.ndarray  # (models, PROBABILITIES, instants)
    fit: np.ndarray  # an index into `fit_ids`
    fit_ids: list[str]

    @classmethod
    def predictions(cls, made: Predictions) -> "ModelRows":
        orders = made.batch.orders
        return cls._of(made, made.batch.at_order, orders["time"].copy(), class_of(orders))

    @classmethod
    def forecasts(cls, made: Predictions) -> "ModelRows":
        return cls._of(made, made.batch.forecasts, made.batch.views["time"][made.batch.forecasts] - 1, None)

    @classmethod
    def _of(cls, made: Predictions, part: slice, time: np.ndarray, actual: np.ndarray | None) -> "ModelRows":
        fit = made.fit_of_view[part]
        rows = slice(None) if fit.min(initial=0) >= 0 else fit >= 0
        actual = None if actual is None else actual[rows]
        probabilities = made.probabilities[:, :, part][:, :, rows].copy()
        return cls(time[rows], actual, probabilities, fit[rows].copy(), [fit.id for fit in made.fits])


def orders_table(symbol: str, pieces: Sequence[OrderRows]) -> pa.Table:
    orders = _joined([piece.orders for piece in pieces])
    book = _view_columns(_joined([piece.views for piece in pieces]))
    columns = {
        "symbol": _labels(np.zeros(len(orders), np.int32), [symbol]),
        "time": _numbers(orders["time"], _TIME),
        "side": _labels(orders["side"], SIDES),
        "aggressive": _flags(orders["aggressive"]),
        "size": _numbers(orders["size"]),
        **{name: book.pop(name) for name in ("bid", "bid_size", "ask", "ask_size")},
        "signed_by": _labels(orders["signed_by"], SIGNING_RULES),
        **book,
    }
    if published := [piece.published for piece in pieces if piece.published is not None]:
        views = _joined(published)
        extra = {
            "time_ns": _numbers(views["time"]),
            "orders": _numbers(views["known"]),
            **_view_columns(views),
        }
        columns |= {PUBLISHED + name: column for name, column in extra.items()}
    return _table(columns)


def models_table(symbol: str, models: Sequence[str], pieces: Sequence[ModelRows]) -> pa.Table:
    fit_ids = list(dict.fromkeys(fit for piece in pieces for fit in piece.fit_ids))
    fit = np.concatenate([np.array([fit_ids.index(f) for f in p.fit_ids], np.int32)[p.fit] for p in pieces])
    probabilities = np.concatenate([piece.probabilities for piece in pieces], axis=2)
    columns = {
        "symbol": _labels(np.zeros(len(fit) * len(models), np.int32), [symbol]),
        "time": _numbers(np.concatenate([piece.time for piece in pieces]).repeat(len(models)), _TIME),
    }
    if classes := [piece.actual for piece in pieces if piece.actual is not None]:
        actual = np.concatenate(classes).repeat(len(models))
        columns |= {"side": _labels(actual >> 1, SIDES), "aggressive": _flags(actual & 1)}
    columns["model"] = _labels(np.tile(np.arange(len(models), dtype=np.int32), len(fit)), models)
    columns |= {name: _numbers(probabilities[:, k].T.ravel()) for k, name in enumerate(PROBABILITIES)}
    return _table(columns | {"fit": _labels(fit.repeat(len(models)), fit_ids)})


def order_rows(table: pa.Table) -> OrderRows:
    """The inverse of `orders_table`, for one session. Its text columns must be read as dictionaries."""
    orders = np.zeros(len(table), ORDER)
    orders["time"], orders["size"] = _numpy(table, "time", np.int64), _numpy(table, "size", np.float64)
    orders["side"] = np.concatenate([_is_buy(chunk) for chunk in table["side"].chunks])
    orders["aggressive"] = np.concatenate([_unpacked(chunk) for chunk in table["aggressive"].chunks])
    views = _views(table, "", orders["time"], np.arange(len(orders)))
    orders["price"] = np.where(orders["side"], views["ask"], views["bid"])
    if f"{PUBLISHED}bid" not in table.schema.names:
        return OrderRows(orders, views, None)
    time, known = (_numpy(table, PUBLISHED + name, np.int64) for name in ("time_ns", "orders"))
    return OrderRows(orders, views, _views(table, PUBLISHED, time, known))


def _view_columns(views: np.ndarray) -> dict[str, pa.Array]:
    columns = {name: _numbers(views[name] / PRICE_SCALE) for name in ("bid", "ask")}
    columns |= {name: _numbers(views[name]) for name in ("bid_size", "ask_size")}
    return columns | dict(zip(FLOW_NAMES, map(_numbers, np.ascontiguousarray(views["flow"].T)), strict=True))


def _views(table: pa.Table, prefix: str, time: np.ndarray, known: np.ndarray) -> np.ndarray:
    views = np.zeros(len(table), VIEW)
    views["time"], views["known"] = time, known
    for side in ("bid", "ask"):
        views[side] = np.rint(_numpy(table, prefix + side, np.float64) * PRICE_SCALE)
        views[f"{side}_size"] = _numpy(table, f"{prefix}{side}_size", np.float64)
    views["flow"] = np.array([_numpy(table, prefix + name, np.float32) for name in FLOW_NAMES]).T
    return views


def _copy(records: np.ndarray) -> np.ndarray:
    return records.view(np.uint8).copy().view(records.dtype)


def _joined(records: Sequence[np.ndarray]) -> np.ndarray:
    if len(records) == 1:
        return records[0]
    return np.concatenate([part.view(np.uint8) for part in records]).view(records[0].dtype)


def _table(columns: dict[str, pa.Array]) -> pa.Table:
    schema = pa.schema([pa.field(name, column.type, nullable=False) for name, column in columns.items()])
    return pa.Table.from_batches([pa.RecordBatch.from_arrays(list(columns.values()), schema=schema)])


def _numbers(values: np.ndarray, kind: pa.DataType | None = None) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def _flags(values: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(
        pa.bool_(), len(values), [None, pa.py_buffer(np.packbits(values, bitorder="little"))]
    )


def _labels(indices: np.ndarray, labels: Sequence[str]) -> pa.Array:
    texts = [label.encode() for label in labels]
    offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    words = pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(texts))]
    )
    return pa.DictionaryArray.from_arrays(_numbers(indices.astype(np.int32, copy=False)), words, safe=False)


def _values(array: pa.Array, dtype: type) -> np.ndarray:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _numpy(table: pa.Table, name: str, dtype: type) -> np.ndarray:
    return np.concatenate([_values(chunk, dtype) for chunk in table[name].chunks])


def _unpacked(flags: pa.Array) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(flags.buffers()[1], np.uint8), bitorder="little")
    return bits[flags.offset : flags.offset + len(flags)]


def _is_buy(sides: pa.DictionaryArray) -> np.ndarray:
    return np.array([side == "buy" for side in sides.dictionary.to_pylist()])[
        _values(sides.indices, np.int32)
    ]
