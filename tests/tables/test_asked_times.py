"""The forms that a user's own times may take, in Python and in a file."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from made_up import DAY, NOON

from tickratio import InputError, forecast
from tickratio.flows.asked_times import asked_times

TIMES = [NOON + DAY + 170_123_456_789, NOON + DAY + 100 * 10**9, NOON + DAY + 170_123_456_789]
STAMPS = pd.to_datetime(TIMES, utc=True).tz_convert("Asia/Kolkata")
TEXTS = [stamp.isoformat() for stamp in STAMPS]
POLARS = pl.Series(TIMES).cast(pl.Datetime("ns", "Europe/Paris"))
FILLS = pd.DataFrame({"Symbol": ["B", "A", "NA"], "qty": [1.5, 2, 3], "Time": STAMPS})

FORMS = {
    "integers": TIMES,
    "a generator": (time for time in TIMES),
    "numpy": np.array(TIMES),
    "unsigned": np.array(TIMES, np.uint64),
    "numpy's scalars": list(np.array(TIMES)),
    "an index": STAMPS,
    "a series": pd.Series(STAMPS, index=[7, 3, 5]),
    "objects": pd.Series(list(STAMPS), dtype=object),
    "nullable integers": pd.Series(TIMES, dtype="Int64"),
    "timestamps": list(STAMPS),
    "texts": TEXTS,
    "a series of texts": pd.Series(TEXTS),
    "polars": POLARS,
    "polars' integers": pl.Series(TIMES),
    "arrow": pa.array(STAMPS),
    "arrow in chunks": pa.chunked_array([TIMES[:1], TIMES[1:]]),
    "a frame of one column": pl.DataFrame({"when": POLARS}),
    "a lazy frame": pl.LazyFrame({"time": POLARS, "qty": [1, 2, 3]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_keeps_its_nanoseconds(form):
    asked = asked_times(FORMS[form])
    assert (asked.times.tolist(), asked.times.dtype, asked.symbols) == (TIMES, np.int64, None)


def test_one_time_none_and_coarser_units():
    whole = datetime.fromtimestamp(TIMES[1] // 10**9, UTC)
    coarse = STAMPS[1:2].as_unit("s"), POLARS[1:2].dt.cast_time_unit("ms")
    for at in (TIMES[1], TEXTS[1], STAMPS[1], whole, [whole], *coarse):
        assert asked_times(at).times.tolist() == [TIMES[1]]
    assert not len(asked_times([]).times)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ([TIMES[0], TIMES[1] // 10**9], r"at\[1\] is 1420545700, .* in seconds, multiply by 10\*\*9"),
        (np.array(TIMES) // 1000, "microseconds by 1000"),
        (np.array(TIMES) / 1e9, "a float, so in seconds"),
        (pl.Series(TIMES) / 1e9, "a float, so in seconds"),
        ([10**30], "not between"),
        (STAMPS.tz_localize(None), "has no time zone"),
        (STAMPS.tz_localize(None).to_numpy(), "has no time zone"),
        (list(STAMPS.tz_localize(None)), "has no time zone"),
        (np.datetime64("2015-01-06T12:00"), "with an offset"),
        (POLARS.dt.replace_time_zone(None), "has no time zone"),
        (datetime(2015, 1, 6, 12), "has no time zone"),
        ("2015-01-06 12:00", "has no time zone"),
        (pd.Series([STAMPS[0], pd.NaT]), r"at\[1\] is missing"),
        ([TIMES[0], None], r"at\[1\] is None"),
        ([True], r"at\[0\] is True"),
        ([TIMES], r"at\[0\] is \["),
        (FILLS.rename(columns={"Time": "when"}), "no column named time, only Symbol, qty, when"),
        (FILLS.assign(Symbol=["A", None, "B"]), "row 2: the symbol is"),
        ({"symbol": "A", "time": TIMES}, "give a list"),
    ],
)
def test_a_time_in_doubt_is_refused(at, message):
    with pytest.raises(InputError, match=message):
        asked_times(at)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: FILLS.to_parquet(path),
        lambda path: FILLS.assign(note='a "long"\nnote').to_csv(path),
        lambda path: FILLS.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"),
        lambda path: FILLS.to_csv(path, sep="\t", encoding="utf-16", index=False),
        lambda path: FILLS.assign(Time=TIMES).to_csv(path, quoting=1, index=False),
        lambda path: path.write_bytes(gzip.compress(b"My fills\n\n" + FILLS.to_csv().encode() + b",,,\n")),
    ],
)
def test_a_file_as_users_save_it(tmp_path, save):
    save(tmp_path / "fills")
    asked = asked_times(tmp_path / "fills")
    assert (asked.times.tolist(), asked.symbols) == (TIMES, ["B", "A", "NA"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"time\n{TIMES[0]}\n\n1420545700\n", "at.csv, line 4: the time is 1420545700"),
        ("1420545700.5\n", "line 1: the time is '1420545700.5'"),
        ("symbol,time\nA,1.42055E+18\n", "line 2: the time is '1.42055E"),
        ("symbol,time\nA,2015-01-06 12:00:00\n", "line 2: .* has no time zone"),
        (f"symbol,time\n{TIMES[0]}\n", "line 2: it has 1 cells"),
        (f"a,b\nA,{TIMES[0]}\n", "no column named time"),
        ("time\n", "has no times"),
        (f'time,note\n{TIMES[0]},"open\n{TIMES[1]},shut\n', "Check its quotation marks"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, text, message):
    (tmp_path / "at.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        asked_times(tmp_path / "at.csv")


@pytest.mark.parametrize("form", [lambda fills: fills, pl.from_pandas, pa.table])
def test_a_table_of_fills_gets_a_row_for_each_of_its_rows(market, form):
    with pytest.warns(UserWarning, match="no ticks of NA, so its 1 rows are null"):
        rows = forecast(market.file, market.fits, form(FILLS)).to_pylist()
    every_stock = forecast(market.file, market.fits, TIMES).to_pylist()
    assert rows[:2] == [every_stock[3], every_stock[1]]
    assert [row["p_buy"] is None for row in rows] == [False, False, True]
    assert [(row["symbol"], row["time"]) for row in rows] == list(zip(FILLS.Symbol, STAMPS, strict=True))
