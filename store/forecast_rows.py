"""The columns of a table of forecasts. Texts are plain strings, so that they join with a user's own."""

import numpy as np
import pyarrow as pa

from tickratio.engine.core.sample import SAMPLE
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.models.linear import PROBABILITIES
from tickratio.store.columns import TIME, flags, labels, numbers, with_nulls


def forecasts_table(
    symbol: str,
    times: np.ndarray,
    samples: np.ndarray,
    chances: np.ndarray,
    fit_ids: dict[int, str],
    has_horizon: bool,
) -> pa.Table:
    """From the core's SAMPLEs, and their chances. `fit_ids` are by key."""
    keys, fits = np.unique(samples["fit"], return_inverse=True)
    lacks_forecast = samples["fit"] == 0
    ids = labels(fits, [fit_ids[key] if key else "" for key in keys.tolist()]).cast(pa.string())
    columns = {
        "symbol": labels(np.zeros(len(times), np.int32), [symbol]).cast(pa.string()),
        "time": numbers(times, TIME),
        "fit": with_nulls(ids, lacks_forecast),
    }
    for name, values in zip(PROBABILITIES, chances.T, strict=True):
        columns[name] = with_nulls(numbers(values), lacks_forecast)
    for name, values in zip(FIELDS, samples["within"].T, strict=True) if has_horizon else ():
        columns[name] = with_nulls(numbers(values), ~samples["has_horizon"])
    columns["ready"] = flags(samples["is_ready"])
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def no_forecasts(symbol: str, times: np.ndarray, has_horizon: bool) -> pa.Table:
    samples, chances = np.zeros(len(times), SAMPLE), np.zeros((len(times), len(PROBABILITIES)))
    return forecasts_table(symbol, times, samples, chances, {}, has_horizon)
