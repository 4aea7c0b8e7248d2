"""`tickratio.forecast` beside the loop that it replaces, and what `Forecasters` adds to a tick."""

import time
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
from measuring import Row, check_row

import tickratio
from tickratio.engine.market import SECOND
from tickratio.store.fit_store import FitStore

TIMES, ROUNDS, TOLERANCE = 2000, 7, 1e-6
_MIDNIGHT = pd.Timestamp("2012-06-21", tz="America/New_York").value
_NO_FORECAST, _NO_HORIZON = (np.nan,) * 3, (np.nan,) * 7


def table_rows(folder: Path) -> Iterator[Row]:
    if not datasets.has_market_data():
        return
    source = next((datasets.DATA / "lobster").glob("*AAPL*"))
    [fit] = tickratio.fit(source, hours="09:30-12:45", latency="10ms", horizon="1s")
    FitStore(folder).save(fit.document)
    at = _MIDNIGHT + np.random.default_rng(0).integers(34_200 * SECOND, 57_600 * SECOND, TIMES)

    def in_one_call() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):  # the morning has no earlier fit
            table = tickratio.forecast(source, folder, at, "1s")
        return np.column_stack([column.to_numpy() for column in table.columns[3:13]])

    ours, theirs = in_one_call(), _read_and_loop(source, fit, at)
    is_equal = np.allclose(ours, theirs, rtol=0, atol=TOLERANCE, equal_nan=True)
    count, gap = np.isfinite(ours).all(axis=1).sum(), np.nanmax(abs(ours - theirs))
    note = f"{count:,} rows have forecasts, at most {gap:.0e} apart"
    yield check_row("`forecast` equals the loop", is_equal, note)
    ours, theirs = _least_seconds(in_one_call, lambda: _read_and_loop(source, fit, at))
    job = f"`forecast` at {TIMES:,} random times, with a horizon"
    yield Row(job, "pandas' read and a loop", 1e3 * ours, 1e3 * theirs, "AAPL's day", 0.2, "ms")

    quotes = tickratio.read_ticks(source).read_all().to_pandas().query("type == 'quote'")
    calls = list(quotes[["time", "bid", "bid_size", "ask", "ask_size"]].itertuples(index=False, name=None))
    calls = [call for call in calls if call[0] > fit.end]

    def among_many() -> None:
        quote = tickratio.Forecasters(folder).quote
        for instant, bid, bid_size, ask, ask_size in calls:
            quote("AAPL", instant, bid, bid_size, ask, ask_size)

    def alone() -> None:
        quote = tickratio.Forecaster(fit).quote
        for instant, bid, bid_size, ask, ask_size in calls:
            quote(instant, bid, bid_size, ask, ask_size)

    ours, theirs = (1e6 * seconds / len(calls) for seconds in _least_seconds(among_many, alone))
    yield Row(
        "`Forecasters`, each quote", "a `Forecaster`", ours, theirs, "with its looks at the store", None, "µs"
    )


def _read_and_loop(source: Path, fit: tickratio.Fit, at: np.ndarray) -> np.ndarray:
    with zipfile.ZipFile(source) as archive:
        names = sorted(name for name in archive.namelist() if name.endswith(".csv"))
        messages, books = (pd.read_csv(archive.open(name), header=None).to_numpy() for name in names)
    times = (_MIDNIGHT + np.round(messages[:, 0] * 1e9).astype(np.int64)).tolist()
    ticks = zip(times, messages[:, [1, 3, 4, 5]].tolist(), books.tolist(), strict=True)
    forecaster, forecast, rows, taken = tickratio.Forecaster(fit), None, np.empty((len(at), 10)), 0
    for row in at.argsort().tolist():
        instant = int(at[row])
        until = bisect_right(times, instant)
        for stamp, (kind, size, price, direction), (ask, ask_size, bid, bid_size) in islice(
            ticks, until - taken
        ):
            if kind in (4, 5):
                forecaster.trade(
                    stamp, price / 1e4, size, "buy" if direction < 0 else "sell", hidden=kind == 5
                )
            forecast = forecaster.quote(stamp, bid / 1e4, bid_size, ask / 1e4, ask_size)
        rows[row], taken = (
            (*(forecast or _NO_FORECAST), *(forecaster.within("1s", instant) or _NO_HORIZON)),
            until,
        )
    return rows


def _least_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Run the jobs in turn, and return each one's best time on the wall clock."""

    def seconds(job: Callable[[], object]) -> float:
        began = time.perf_counter()
        job()
        return time.perf_counter() - began

    return np.min([[seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0).tolist()
