"""A stock's latest forecast and orders, for its status."""

import math
from typing import Any

import numpy as np

from tickratio.engine.buffers import append, buffer_of, extend, rows, skip
from tickratio.engine.compiled import helper, small_kernel
from tickratio.engine.covariates.scales import HAWKES_STREAMS
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.records import record
from tickratio.engine.scoring.jumps import JUMPS

LATEST_ORDERS = 20

LATEST = record(
    forecast=record(
        issued="i8",  # 0 until there is one
        bid="i8",
        ask="i8",
        bid_size="f8",
        ask_size="f8",
        has_fit="?",
        intensities=("f8", len(HAWKES_STREAMS)),
    ),
    forecast_chances=buffer_of("f8", 3),  # PROBABILITIES, for each model
    has_had_fit="?",
    unfitted_since="i8",  # when forecasts began to lack a fit
    orders=buffer_of(record(time="i8", actual="i8", size="f8", is_predicted="?")),
    order_chances=buffer_of("f8", 3),
    within=buffer_of(record(time="i8", fields=("f8", len(FIELDS)))),  # by horizon: the last on the clock
    jumps=JUMPS,
)


@helper
def copy_chances(chances: np.ndarray, first: int, models: int, buffer: Any) -> None:
    """Add every model's chances from row `first` to a buffer. For -1 they are zeros."""
    at = extend(buffer, models)
    for model in range(models):
        for k in range(3):
            rows(buffer)[at + model, k] = chances[first + model, k] if first >= 0 else 0.0


@small_kernel
def note_latest_order(latest: Any, order: Any, chances: np.ndarray, first: int, models: int) -> None:
    if latest.orders.count == LATEST_ORDERS:
        skip(latest.orders, 1)
        skip(latest.order_chances, models)
    row = append(latest.orders)
    row.time = order.time
    row.actual = 2 * order.side + order.aggressive
    row.size = order.size
    row.is_predicted = first >= 0
    copy_chances(chances, first, models, latest.order_chances)


@small_kernel
def note_intensities(latest: Any, x: Any) -> None:
    for stream in range(len(x.log_intensities)):
        latest.forecast.intensities[stream] = math.exp(x.log_intensities[stream])
