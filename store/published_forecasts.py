"""The forecast that each predicted order met, as users read it: the predictions' rows, with its chances."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tickratio.engine.models.linear import PROBABILITIES
from tickratio.store.columns import SIDES, TIME, read_numbers
from tickratio.store.dataset import ALL_ROWS, read_session, sessions_in, with_columns
from tickratio.store.published_table import no_published_rows, paired_rows, published_table
from tickratio.store.run_folder import RunFolder

_OF_THE_ORDER = {
    "symbol": pa.string(),
    "time": TIME,
    "side": pa.string(),
    "aggressive": pa.bool_(),
    "model": pa.string(),
}
_SCHEMA = pa.schema(
    _OF_THE_ORDER
    | dict.fromkeys(PROBABILITIES, pa.float64())
    | {"issued": TIME, "predicted_side": pa.string(), "predicted_aggressive": pa.bool_()}
)


def published_forecasts(run: RunFolder) -> pa.Table:
    models = run.settings().models
    schema = published_table(models, [no_published_rows(len(models))]).schema
    parts = [_SCHEMA.empty_table()]
    for symbol, session in sorted(sessions_in(run.published)):
        predictions = read_session(run.predictions, symbol, session, ALL_ROWS, at_most=True)
        published = read_session(run.published, symbol, session, ALL_ROWS, at_most=True)
        if predictions and published:
            parts.append(_joined(predictions, with_columns(published, schema), models))
    return pa.concat_tables(parts)


def _joined(predictions: pa.Table, published: pa.Table, models: Sequence[str]) -> pa.Table:
    """While a run is under way, either table may have orders that the other lacks."""
    count = len(models)
    times = read_numbers(predictions, "time", np.int64)[count - 1 :: count]
    orders, rows = paired_rows(times, read_numbers(published, "time", np.int64))

    def of_each_model(name: str) -> np.ndarray:
        return np.column_stack([published[f"{name}_{model}"].to_numpy()[rows] for model in models]).ravel()

    own = predictions.select(list(_OF_THE_ORDER)).take((orders[:, None] * count + np.arange(count)).ravel())
    classes = of_each_model("class")
    columns = [
        *own.columns,
        *(pa.array(of_each_model(name), from_pandas=True) for name in PROBABILITIES),
        published["issued"].take(rows.repeat(count)),
        pa.array(SIDES).take(pa.array(classes >> 1, mask=classes < 0)),
        pa.array(classes & 1 == 1, mask=classes < 0),
    ]
    return pa.table(columns, _SCHEMA.names).cast(_SCHEMA)
