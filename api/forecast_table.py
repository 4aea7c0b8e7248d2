"""`tickratio.forecast`."""

import warnings
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from tickratio.engine.arguments import checked
from tickratio.engine.models.fit import Fit
from tickratio.flows.asked_times import asked_times
from tickratio.flows.forecast_table import ForecastTable
from tickratio.flows.python_options import READING_OPTIONS, Options, params_of


@checked
def forecast(
    source: Any,
    params: str | Path | Fit | Sequence[Fit],
    at: Any = None,
    horizon: str | int | timedelta | None = None,
    *,
    every: str | int | timedelta | None = None,
    model: str | None = None,
    **options: Any,
) -> pa.Table:
    """The forecasts that a `Forecaster` would have given on some paths or frames. It writes nothing.

    Each stock has a row after each tick; or for each of the times `at`, in their order; or `every` so often,
    such as "250ms". `at` has integer nanoseconds, or timestamps with a time zone. If it is a table with
    the columns `symbol` and `time`, such as your fills, the result has a row for each of its rows.

    A row uses only ticks up to its time, and the fit that `params` has in force then. `params` is a folder of
    fits, or what `tickratio.fit` returned. The columns are `symbol`, `time`, `fit`, those of a `Forecast`,
    with `horizon` those of a `HorizonForecast`, and `ready`. They are null where there is no forecast.
    The other options are `plugin`, `related`, and those with which the commands read files.

    >>> import tickratio
    >>> times = ["2015-01-06T10:30Z", "2015-01-06T20:00Z"]  # the second is after the close
    >>> table = tickratio.forecast("runs/demo-ticks", "runs/demo/fits", times, "1s", symbols="SIMA.PA")
    >>> table["ready"].to_pylist(), table["p_buy"].null_count
    ([True, False], 1)
    """
    given = Options.of(options, (*READING_OPTIONS, "plugin", "related"))
    given.model.load_plugins()
    asked = None if at is None else asked_times(at)
    table = ForecastTable(params_of("params", params, model), given, asked, every, horizon)
    streams, notes = given.streams(source)
    parts = sorted(filter(len, table.tables(streams)), key=lambda part: part["symbol"][0].as_py())
    for note in notes + table.notes:
        warnings.warn(note, stacklevel=3)
    return pa.concat_tables([table.schema.empty_table(), *parts])
