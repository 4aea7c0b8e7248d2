"""Calendars and breaks, from the command line to the orders and the fits."""

import json
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio

from tickratio.replay.simulation.simulator import simulate

HEADER = "#RIC,Domain,Date-Time,GMT Offset,Type,Price,Volume,Bid Price,Bid Size,Ask Price,Ask Size"


def tick_history(path, ric, midnight, seconds):
    """A passive buy at each of these seconds after the exchange's midnight."""
    start = datetime.fromisoformat(midnight)
    offset = f"{start.utcoffset().total_seconds() / 3600:+g}"

    def row(second, cells):
        stamp = pd.Timestamp(start).tz_convert("UTC") + pd.Timedelta(milliseconds=round(1000 * second))
        return f"{ric},Market Price,{stamp:%Y-%m-%dT%H:%M:%S.%f}Z,{offset},{cells}"

    rows = [HEADER, row(seconds[0] - 0.5, "Quote,,,50,900,50.01,90000")]
    for count, second in enumerate(seconds, 1):
        rows += [
            row(second, "Trade,50.01,1,,,,"),
            row(second + 0.001, f"Quote,,,50,900,50.01,{90000 - count}"),
        ]
    path.write_text("\n".join(rows) + "\n")
    return path


@pytest.mark.parametrize(
    ("ric", "midnight", "options", "hours"),
    [
        ("ABC.N", "2024-07-03T00:00-04:00", (), [10, 11, 12]),
        ("ABC", "2024-07-03T00:00-04:00", (), [10, 11, 12]),
        ("ABC.XYZ", "2024-07-03T00:00-04:00", ("--calendar", "nasdaq"), [10, 11, 12]),
        ("ABC.N", "2024-07-03T00:00-04:00", ("--hours", "08:00-09:30,15:00-16:00"), [8, 9, 15]),
        ("ABC.OL", "2010-06-10T00:00+02:00", (), [9, 10, 11, 12, 13, 14, 15, 16, 17]),
        ("600000.SS", "2024-01-18T00:00+08:00", (), [10, 11, 13, 14]),
    ],
)
def test_orders_exist_only_in_the_days_hours(tmp_path, ric, midnight, options, hours):
    ticks = tick_history(tmp_path / "t.csv", ric, midnight, 3600 * np.arange(8, 19) + 600)
    tickratio("orders", ticks, "--out", tmp_path / "o.parquet", *options)
    times = pd.read_parquet(tmp_path / "o.parquet").time
    assert ((times - pd.Timestamp(midnight)) // pd.Timedelta(hours=1)).tolist() == hours


def test_trading_on_a_holiday_gets_a_remedy_that_works(tmp_path):
    ticks = tick_history(tmp_path / "t.csv", "ABC.N", "2024-07-04T00:00-04:00", 36_000 + 60 * np.arange(40))
    shown = tickratio("inspect", ticks)
    told = " ".join((shown.out + shown.err).split())
    assert "XNYS is closed" in told
    assert "--hours 09:30-16:00" in told
    tickratio("orders", ticks, "--out", tmp_path / "o.parquet", "--hours", "09:30-16:00")
    assert len(pd.read_parquet(tmp_path / "o.parquet")) == 40


def test_a_lunch_break_is_not_fitted_as_time_without_orders(tmp_path):
    """Poisson orders have no excitation. A break taken for trading time looks like a great deal."""
    elapsed = np.unique(np.random.default_rng(1).integers(1, 14_200 * 10, 1000)) / 10

    def fitted(name, lunch, *options):
        seconds = 34_200 + elapsed + lunch * (elapsed >= 7200)
        ticks = tick_history(tmp_path / f"{name}.csv", "600000.SS", "2024-01-18T00:00+08:00", seconds)
        tickratio("fit", ticks, "--params", tmp_path / name, "--models", "ratio-14", *options)
        (fit,) = map(read_json, (tmp_path / name).rglob("*.json"))
        return [fit["hawkes"]["Z9"][key] for key in ("mu", "alpha", "beta")]

    unbroken = "--hours", "09:30-14:57"
    assert fitted("known", 5400) == pytest.approx(fitted("none", 0, *unbroken), rel=1e-4)
    # A break that the hours do not name is left out as a gap.
    mu, alpha, beta = fitted("unknown", 5400, *unbroken)
    assert mu == pytest.approx(len(elapsed) / 14_200, rel=0.02)
    assert alpha / beta < 0.05


def test_the_simulator_skips_holidays_and_half_days(tmp_path):
    written = simulate(tmp_path, stocks=1, days=3, orders_per_day=5, first_day=date(2015, 12, 23))
    assert [day.day for day in written.days] == [23, 28, 29]
    assert json.loads((tmp_path / "simulation.json").read_text())["days"][1] == "2015-12-28"
