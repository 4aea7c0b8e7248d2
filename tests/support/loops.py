"""What a user's own loop gives, as the oracle for the tables of forecasts."""

import numpy as np
from made_up import DAY

from tickratio import Forecast, Forecaster, HorizonForecast, load_fit

CHANCES, FIELDS = list(Forecast._fields), list(HorizonForecast._fields)


def with_every_fit(store, symbol):
    first, *later = map(load_fit, sorted(store.glob(f"{symbol}/*.json")))
    forecaster = Forecaster(first)
    for each in later:
        forecaster.use(each)
    return forecaster


def give(forecaster, tick):
    fields = {key: value for key, value in tick.items() if key not in ("symbol", "type")}
    return getattr(forecaster, tick["type"])(**fields)


def row_of(forecast, within):
    return [*(forecast or [np.nan] * len(CHANCES)), *(within or [np.nan] * len(FIELDS))]


def after_each(forecaster, ticks):
    return [row_of(give(forecaster, tick), forecaster.within("1s")) for tick in ticks]


def at_times(forecaster, ticks, times):
    """A row for each of the times, in their order. No forecast outlasts its day."""
    rows, taken, forecast = {}, 0, None
    for time in sorted(map(int, times)):
        while taken < len(ticks) and max(ticks[taken]["time"], ticks[taken].get("received", 0)) <= time:
            forecast = give(forecaster, ticks[taken])
            taken += 1
        is_same_day = taken and ticks[taken - 1]["time"] // DAY == time // DAY
        rows[time] = row_of(forecast if is_same_day else None, forecaster.within("1s", time))
    return [rows[time] for time in times]


def assert_rows(table, rows, least_share=0.3):
    """At least that share of them must have every field, so that nulls alone cannot pass."""
    given = table.select(CHANCES + FIELDS).to_pandas().to_numpy()
    np.testing.assert_allclose(given, rows, rtol=0, atol=1e-9)
    assert np.isfinite(given).all(axis=1).mean() >= least_share
