"""Reads the snapshots of format 1, which were pickles of that release's classes. Frozen: they never change.

Each class comes back as a stand-in with the same fields and no behaviour. A pickle that names anything else
is refused, so reading one runs none of its code.
"""

import io
import pickle
from collections import Counter
from typing import Any, NamedTuple

import numpy as np


class Fields:
    """Takes the attributes that an instance had."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"a snapshot lacks its field {name}")


class Fit(NamedTuple):
    document: dict[str, Any]
    models: tuple[str, ...]


class Position(NamedTuple):
    session: str
    written: int
    fresh: tuple[Any, ...]
    fresh_rows: int


class OrderRows(NamedTuple):
    orders: np.ndarray
    views: np.ndarray
    published: np.ndarray | None


class ModelRows(NamedTuple):
    time: np.ndarray
    actual: np.ndarray | None
    probabilities: np.ndarray  # (models, 3, instants)
    fit: np.ndarray
    fit_ids: list[str]


CLASSES: dict[str, type] = {
    "tickratio.engine.book.Book": Fields,
    "tickratio.engine.context.Past": Fields,
    "tickratio.engine.fit.Fit": Fit,
    "tickratio.engine.fitting.SessionData": Fields,
    "tickratio.engine.market.Market": Fields,
    "tickratio.engine.market.Session": Fields,
    "tickratio.engine.matching.Matcher": Fields,
    "tickratio.engine.order_stream.OrderStream": Fields,
    "tickratio.engine.predictor.Predictor": Fields,
    "tickratio.engine.reorder.Reorder": Fields,
    "tickratio.engine.schedule.Schedule": Fields,
    "tickratio.engine.scores.Scores": Fields,
    "tickratio.engine.session_orders.Progress": Fields,
    "tickratio.engine.session_orders.SessionOrders": Fields,
    "tickratio.engine.settings.Settings": Fields,
    "tickratio.engine.ticks.Ticks": Fields,
    "tickratio.flows.dataset.Position": Position,
    "tickratio.flows.live.dead_letters.Written": Fields,
    "tickratio.flows.recorders.Recorded": Fields,
    "tickratio.flows.steps.Signing": Fields,
    "tickratio.flows.stock_status.StockStatus": Fields,
    "tickratio.flows.tables.ModelRows": ModelRows,
    "tickratio.flows.tables.OrderRows": OrderRows,
}

# numpy's own builders, found through its public pickling since their module differs between its versions.
_BUILDERS = {"_reconstruct": np.empty(0).__reduce__()[0], "scalar": np.int64().__reduce__()[0]}
_ALLOWED: dict[str, Any] = {
    **CLASSES,
    "collections.Counter": Counter,
    "numpy.dtype": np.dtype,
    "numpy.ndarray": np.ndarray,
    **{f"numpy.{core}.multiarray.{name}": f for core in ("core", "_core") for name, f in _BUILDERS.items()},
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (found := _ALLOWED.get(f"{module}.{name}")) is None:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which no snapshot of format 1 holds")
        return found


def load(snapshot: bytes) -> Any:
    return _Unpickler(io.BytesIO(snapshot)).load()
