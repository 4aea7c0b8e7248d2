"""`tickratio.forecast` and its command, against a loop over a `Forecaster`."""

import json
import shutil
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import user_models
from command_line import tickratio
from feeds import day_of, save_lines
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import CHANCES, FIELDS, after_each, assert_rows, at_times, give, with_every_fit
from made_up import DAY, NOON

from tickratio import Forecaster, InputError, fit, forecast, load_fit, read_ticks
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.replay.files.scratch import scratch_file

pytestmark = pytest.mark.filterwarnings("ignore:.*no earlier fit")


def times_among(ticks, count, seed=0):
    """Unsorted, with repeats, and some exactly at a tick or just before one."""
    random = np.random.default_rng(seed)
    stamps = random.choice([tick["time"] for tick in ticks], count)
    times = stamps + random.choice([0, -1, 1, 30 * MILLISECOND, -SECOND], count)
    return [*times.tolist(), *times[:9].tolist()]


def test_after_each_tick_it_equals_the_loop(market):
    table = forecast(market.file, params=market.fits, horizon="1s")
    assert table.column_names == ["symbol", "time", "fit", *CHANCES, *FIELDS, "ready"]
    assert table["time"].cast("int64").to_pylist() == [t["time"] for s in "AB" for t in market.ticks[s]]
    loops = (after_each(with_every_fit(market.fits, symbol), market.ticks[symbol]) for symbol in "AB")
    assert_rows(table, [row for loop in loops for row in loop])
    assert table["ready"].equals(table["p_up"].is_valid())
    assert table["fit"].is_valid().equals(table["p_buy"].is_valid())


def test_at_a_users_times_it_equals_the_loop_and_has_the_fit_in_force(market):
    at = times_among(market.ticks["A"], 300)
    table = forecast(market.file, market.fits, at, "1s")
    assert table["symbol"].to_pylist() == ["A"] * len(at) + ["B"] * len(at)
    assert table["time"].cast("int64").to_pylist() == at * 2
    assert_rows(table[: len(at)], at_times(with_every_fit(market.fits, "A"), market.ticks["A"], at))
    named = {time: name for time, name in zip(at, table["fit"].to_pylist(), strict=False) if name}
    assert len(set(named.values())) == 3
    assert all(load_fit(market.fits, "A", time).id == name for time, name in list(named.items())[::5])


def test_a_fit_is_used_from_its_end_even_before_the_next_tick(market):
    end = NOON + DAY + 180 * SECOND
    table = forecast(market.file, market.fits, [end - 1, end], symbols="A")
    assert table["fit"].to_pylist() == [load_fit(market.fits, "A", time).id for time in (end - 1, end)]
    assert len(table["fit"].unique()) == len(table["p_buy"].unique()) == 2

    forecaster = with_every_fit(market.fits, "A")
    earlier = [tick for tick in market.ticks["A"] if tick["time"] < end]
    after_each(forecaster, earlier)
    book = next(tick for tick in reversed(earlier) if tick["type"] == "book")
    assert give(forecaster, book | {"time": end}).p_buy == table["p_buy"][1].as_py()


@settings(max_examples=5)
@given(cut=st.integers(4000, 8000), lag=st.sampled_from([0, 70 * MILLISECOND, -70 * MILLISECOND]))
def test_later_ticks_never_change_a_row(market, cut, lag):
    """On either clock. The ticks after the cut are those of another market, or there are none."""

    def table_of(ticks):
        frame = pd.DataFrame(ticks)
        return forecast(frame.assign(received=frame.time + lag) if lag else frame, market.fits, at, "1s")

    ticks = market.ticks["A"]
    limit = ticks[cut]["time"]
    at = [time for time in times_among(ticks, 200, cut) if time <= limit] + [limit]
    known = [tick for tick in ticks if tick["time"] + max(lag, 0) <= limit]
    other = [tick | {"symbol": "A"} for tick in market.ticks["B"] if tick["time"] + max(lag, 0) > limit]
    whole = table_of(ticks)
    assert whole["p_buy"].null_count < len(at)
    assert whole.equals(table_of(known))
    assert whole.equals(table_of(known + other))


def test_a_tick_counts_once_it_is_received(market, saved):
    ticks = [tick | {"received": tick["time"] + 40 * MILLISECOND} for tick in market.ticks["A"]]
    at = times_among(ticks, 300)
    table = forecast(saved(ticks), market.fits, at, "1s")
    assert_rows(table, at_times(with_every_fit(market.fits, "A"), ticks, at))
    times = forecast(saved(ticks), market.fits)["time"].cast("int64").to_pylist()
    assert times == [tick["received"] for tick in ticks]


def test_a_regular_clock_covers_the_hours_that_have_ticks(market):
    options = {"symbols": "A", "hours": "12:01-12:02,12:03-24:00", "horizon": "1s"}
    table = forecast(market.file, market.fits, every="250ms", **options)
    expected = []
    for noon in range(NOON, NOON + 3 * DAY, DAY):
        last = max(tick["time"] for tick in market.ticks["A"] if tick["time"] < noon + DAY // 2)
        for start, end in ((noon + 60 * SECOND, noon + 120 * SECOND), (noon + 180 * SECOND, last + 1)):
            expected += range(start, end, 250 * MILLISECOND)
    assert table["time"].cast("int64").to_pylist() == expected
    assert table.equals(forecast(market.file, market.fits, expected, **options))
    assert len(forecast(market.file, market.fits, every="1ms", **options)) > 249 * (len(expected) - 3)


def test_no_forecast_stands_after_the_close_and_none_is_ready_once_the_feed_is_dead(market):
    noon = NOON + DAY
    at = [noon - 1, noon + 170 * SECOND, noon + 3600 * SECOND, noon + 3 * 3600 * SECOND, noon + 9 * DAY]
    table = forecast(market.file, market.fits, at, symbols="A", hours="09:00-14:00")
    assert table["p_buy"].is_valid().to_pylist() == [False, True, True, False, False]
    assert table["ready"].to_pylist() == [False, True, False, False, False]


@pytest.mark.parametrize("model", ["marked-extended+deep_imbalance", "tallying", "hawkes", "last-order"])
def test_any_model_of_the_fits_given_in_memory(market, saved, model):
    first, second = market.ticks["A"][:2500], market.ticks["A"][2500:4500]
    [made] = fit(saved(first), models=f"ratio-1,{model}", horizon="1s", plugin=user_models.__name__)
    table = forecast(saved(second), made, horizon=SECOND, model=model)
    assert_rows(table, after_each(Forecaster(made, model), second), least_share=0.1)


def test_one_fits_file_serves_as_params(market):
    path = min(market.fits.glob("A/*.json"))
    table = forecast(market.file, path, symbols="A")
    assert set(table["fit"].to_pylist()) == {None, load_fit(path).id}


def test_a_late_tick_of_the_day_before_costs_the_clock_no_row(market, saved):
    midnight = NOON + DAY + DAY // 2
    shift = midnight - market.ticks["A"][1000]["time"]
    ticks = [tick | {"time": tick["time"] + shift} for tick in market.ticks["A"][:2000]]
    ticks[1002:] = [ticks[999] | {"time": midnight - 1}, *ticks[1002:]]
    with mock.patch("tickratio.engine.tick_batch.PIECE_TICKS", 1):
        in_small_pieces = forecast(saved(ticks), market.fits, every="10ms")
    assert in_small_pieces.equals(forecast(saved(ticks), market.fits, every="10ms"))


def test_it_writes_nothing(market, tmp_path, monkeypatch):
    scratch = scratch_file().parent
    before = set(scratch.iterdir()), set(market.fits.parent.rglob("*"))
    monkeypatch.chdir(tmp_path)
    assert len(forecast(market.file, market.fits, NOON + DAY)) == 2
    assert set(scratch.iterdir()) <= before[0]
    assert set(market.fits.parent.rglob("*")) == before[1]
    assert not any(tmp_path.iterdir())


def test_what_is_missing_or_left_out_is_counted(market, saved, tmp_path):
    ticks = market.ticks["A"]
    late = [*ticks[:5000], ticks[4000], *ticks[5000:], *({**tick, "symbol": "C"} for tick in ticks[:99])]
    shutil.copytree(market.fits, tmp_path / "fits")
    tickratio(
        "fit",
        saved(ticks, "own"),
        "--params",
        tmp_path / "fits",
        "--hours",
        "11:00-12:02",
        "--horizon",
        "none",
    )
    with pytest.warns(UserWarning, match="^[AC]: ") as said:
        table = forecast(saved(late), tmp_path / "fits", horizon="1s").to_pandas()
    said = "\n".join(str(each.message) for each in said)
    assert "C: 99 of its 99 rows are null, with no earlier fit" in said
    assert "A: 1 ticks were left out" in said
    assert "has no horizon of 1s" in said
    assert table.query("symbol == 'A'").time.is_monotonic_increasing
    with pytest.warns(UserWarning, match="no row has a forecast"):
        forecast(market.file, market.fits, NOON + 400 * DAY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": None}, "give a folder of fits"),
        ({"params": "absent"}, "there is no folder"),
        ({"horizon": "5s"}, "no horizon of 5s, only 1s"),
        ({"horizon": "1s,5s"}, "give one time"),
        ({"every": 250}, "from 1ms to 1h"),
        ({"every": "1s", "at": [NOON]}, "both --at and --every"),
        ({"model": "hawkes"}, "has no model hawkes"),
        ({"model": "best"}, "unknown model"),
        ({"warmup": 5}, "no option 'warmup'"),
    ],
)
def test_mistakes(market, arguments, message):
    with pytest.raises(InputError, match=message):
        forecast(market.file, **{"params": market.fits} | arguments)


def test_prices_must_be_multiplied_as_the_fits_were(tmp_path):
    first, second = (save_lines(tmp_path / f"{day}.jsonl", day_of("A", day, 1200)) for day in range(2))
    fits = fit(first, multiply_prices=1000, horizon="1s")
    with pytest.raises(InputError, match="--multiply-prices 1000: give that too"):
        forecast(second, fits)
    rows = read_ticks(second, multiply_prices=1000).read_all().to_pylist()
    assert rows == read_ticks(second).read_all().to_pylist()
    ticks = pd.DataFrame(map(json.loads, day_of("A", 1, 1200)))
    table = forecast(second, fits, horizon="1s", multiply_prices=1000)
    assert table["p_up"].null_count < len(table)
    assert table.equals(forecast(ticks, fits, horizon="1s", multiply_prices=1000))


def test_the_command_writes_the_same_table(market, tmp_path):
    out, at = tmp_path / "out.parquet", times_among(market.ticks["A"], 50)
    command = "forecast", market.file, "--params", market.fits, "--out", out, "--horizon", "1s"
    assert "no earlier fit" in tickratio(*command).err
    assert pq.read_table(out).equals(forecast(market.file, market.fits, horizon="1s"))
    assert "--overwrite" in tickratio(*command, status=2).err
    tickratio(*command, "--overwrite", "--every", "250ms")
    assert pq.read_table(out).equals(forecast(market.file, market.fits, horizon="1s", every="250ms"))
    (tmp_path / "at.txt").write_text("\n".join(map(str, at)))
    assert f"Wrote {2 * len(at)} rows" in tickratio(*command, "--overwrite", "--at", tmp_path / "at.txt").out
    assert pq.read_table(out).equals(forecast(market.file, market.fits, at, "1s"))


def test_the_command_labels_simulated_data_and_takes_a_runs_fits(simulated, replayed, tmp_path):
    out = tmp_path / "out.parquet"
    assert (
        "SIMULATED"
        in tickratio("forecast", simulated, "--params", replayed, "--out", out, "--every", "1min").out
    )
    assert pq.read_metadata(out).metadata[b"simulated"] == b"true"
    assert pd.read_parquet(out).ready.mean() > 0.6


def test_on_aapl_it_equals_a_loop_over_the_vendors_own_file(market_data):
    source = next(market_data.glob("lobster/*AAPL*"))
    [morning] = fit(source, hours="09:30-12:45", latency="10ms", horizon="1s")
    with zipfile.ZipFile(source) as archive:
        names = sorted(name for name in archive.namelist() if name.endswith(".csv"))
        messages, books = (pd.read_csv(archive.open(name), header=None, dtype={0: str}) for name in names)
    midnight, ticks = pd.Timestamp("2012-06-21", tz="America/New_York").value, []
    for (seconds, kind, _, size, price, direction), book in zip(messages.values, books.values, strict=True):
        whole, _, fraction = seconds.partition(".")
        time = midnight + int(whole) * SECOND + int(fraction[:9].ljust(9, "0"))
        if kind in (4, 5):
            trade = {"price": price / 1e4, "size": size, "side": "buy" if direction < 0 else "sell"}
            ticks.append({"type": "trade", "time": time, "hidden": kind == 5, **trade})
        best = {"ask": int(book[0]) / 1e4, "ask_size": book[1], "bid": book[2] / 1e4, "bid_size": book[3]}
        ticks.append({"type": "quote", "time": time, **best})
    at = np.random.default_rng(0).integers(ticks[0]["time"], ticks[-1]["time"], 2000).tolist()
    assert_rows(
        forecast(source, morning, at, "1s"), at_times(Forecaster(morning), ticks, at), least_share=0.45
    )
