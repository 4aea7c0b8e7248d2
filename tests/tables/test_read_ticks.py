"""`tickratio.read_ticks`, and its rows as a source of ticks."""

import gc
import gzip
import json
import os
import resource
from contextlib import contextmanager

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command_line import tickratio
from made_up import NOON

from tickratio import InputError, features, read_ticks
from tickratio.engine.market import MILLISECOND

pytestmark = pytest.mark.filterwarnings("ignore:.*no earlier fit")

MESSAGES = [
    {"type": "book", "bids": [[9.99, 3], [9.98, 0.25]], "asks": [[10.01, 2]], "timezone": "Asia/Tokyo"},
    {"type": "quote", "bid": 9.99, "bid_size": 4, "ask": 10.01, "ask_size": 2},
    {"type": "quote", "ask": 10.02, "ask_size": 7},
    {"type": "level", "side": "bid", "price": 9.970000001, "size": 0},
    {"type": "trade", "price": 10.02, "size": 1, "side": "buy", "trade_id": str(2**64 - 5)},
    {"type": "trade", "price": -10.0, "size": 2},
    {"type": "trade", "left_out": "hidden", "price": 10.0, "size": 9},
    {"type": "trade", "left_out": "auction"},
    {"type": "quote", "bid": 0, "bid_size": 0, "ask": 10.02, "ask_size": 7},
]
SYMBOL = 'a "b"\\é'
TICKS = [
    {"symbol": SYMBOL, "time": NOON + at, "received": NOON + 5000 * (at + 1), **message}
    for at, message in enumerate(MESSAGES)
]


def stated(row):
    return {key: value for key, value in row.items() if value is not None}


def test_the_rows_are_the_messages(saved):
    batches = list(read_ticks(saved(TICKS)))
    assert all(isinstance(batch, pa.RecordBatch) for batch in batches)
    expected = [tick | {"timezone": "Asia/Tokyo"} for tick in TICKS]
    expected[0] |= {"bid": 9.99, "bid_size": 3, "ask": 10.01, "ask_size": 2}
    assert [stated(row) for batch in batches for row in batch.to_pylist()] == expected


def in_parquet(table, folder):
    pq.write_table(table, folder / "ticks.parquet")
    return folder / "ticks.parquet"


@pytest.mark.parametrize(
    "form",
    [
        lambda table, _: table,
        lambda table, _: table.to_batches(max_chunksize=2),
        lambda table, _: table.to_pandas(),
        lambda table, _: table.to_pandas(strings_to_categorical=True),
        lambda table, _: table.to_pandas().assign(time=lambda t: pd.to_datetime(t.time, utc=True)),
        lambda table, _: table.to_pandas().astype({"received": float}),
        lambda table, _: pl.from_arrow(table),
        in_parquet,
    ],
)
def test_the_rows_read_back_whole(saved, tmp_path, form):
    table = read_ticks(saved(TICKS)).read_all()
    assert read_ticks(form(table, tmp_path)).read_all().equals(table)


@pytest.mark.parametrize("kept", [[1, 3, 4], [1, 2, 4]], ids=["levels", "a signing rule"])
def test_a_frame_without_its_empty_columns_reads_the_same(saved, kept):
    ticks = [TICKS[row] | ({} if 3 in kept else {"signing": "quote"}) for row in kept]
    table = read_ticks(saved(ticks)).read_all()
    assert read_ticks(table.to_pandas().dropna(axis="columns", how="all")).read_all().equals(table)


def test_a_bad_row_of_a_frame_is_named_or_counted(saved):
    frame = read_ticks(saved(TICKS)).read_all().to_pandas()
    bad = frame.assign(size=frame["size"].mask(frame.index == 4, -1))
    with pytest.raises(InputError, match=r"frame 1, row 5: size is -1.*--skip-bad-rows"):
        read_ticks(bad)
    with pytest.warns(UserWarning, match="row") as said:
        assert len(read_ticks(bad, skip_bad_rows=True).read_all()) == len(TICKS) - 1
    assert "1 bad rows were skipped" in str(said[-1].message)
    with pytest.raises(InputError, match="no offset from UTC"):
        read_ticks(frame.assign(time=pd.to_datetime(frame.time)))
    with pytest.raises(InputError, match="the column bids is of the type struct"):
        read_ticks(frame.assign(bids=[{"price": 1}] * len(frame)))


@contextmanager
def few_more_files():
    gc.collect()  # which may close some
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (len(os.listdir("/dev/fd")) + 8, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_too_many_open_files_have_a_remedy(market, saved):
    own = market.ticks["A"]
    files = [saved([tick | {"symbol": f"S{stock}"} for tick in own], stock) for stock in range(20)]

    with few_more_files(), pytest.raises(InputError, match=r"too many files are open: .* fewer stocks"):
        read_ticks(files).read_all()
    with few_more_files():
        assert len(read_ticks(files, symbols="S1,S2").read_all()) == 2 * len(own)


def test_a_whole_market_comes_in_order_of_arrival_with_few_files_open(market, saved):
    ticks = [
        tick | {"symbol": f"S{stock:03}", "received": tick["time"] + stock * MILLISECOND}
        for tick in market.ticks["A"][:40]
        for stock in range(150)
    ]
    file = saved(ticks)
    with few_more_files():
        rows = read_ticks(file).read_all().to_pylist()
    expected = sorted(ticks, key=lambda tick: (tick["received"], tick["symbol"]))
    keys = "symbol", "time", "received", "price", "size"
    assert [[row[key] for key in keys] for row in rows] == [[*map(tick.get, keys)] for tick in expected]


def test_later_days_are_read_only_when_they_are_asked_for(simulated, tmp_path):
    for path in simulated.glob("SIMA*.gz"):
        lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        if "07-trades" in path.name:
            lines[-9] = lines[-9].replace(b"2015-01-07T", b"2015-01-7x")
        (tmp_path / path.stem).write_bytes(b"".join(lines))
    batches = read_ticks(tmp_path)
    assert len(next(batches)) > 1000
    with pytest.raises(InputError, match=r"07-trades.csv, line \d+") as raised:
        batches.read_all()
    assert str(raised.value) in tickratio("inspect", tmp_path, status=2).err


def test_mistakes(simulated):
    with pytest.raises(InputError, match="no ticks of NONE"):
        read_ticks(simulated, symbols="NONE")
    with pytest.raises(InputError, match="no option 'latency'"):
        read_ticks(simulated, latency="1ms")


@pytest.mark.parametrize("sample", ["lobster/*AAPL*", "tardis/btcusdt", "taq/raw", "databento/ESH4.mbo*"])
def test_a_vendors_rows_give_its_orders(market_data, sample):
    source = next(market_data.glob(sample))
    orders = features(source)
    assert len(orders) > 500
    assert features(read_ticks(source).read_all().to_pandas()).equals(orders)


def test_a_row_without_its_nulls_is_a_message(simulated, tmp_path):
    source = simulated / "SIMA.PA-2015-01-05*"
    rows = read_ticks(source).read_all().to_pylist()
    (tmp_path / "ticks.jsonl").write_text("".join(f"{json.dumps(stated(row))}\n" for row in rows))
    assert features(tmp_path / "ticks.jsonl").equals(features(source))
