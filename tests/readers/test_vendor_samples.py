"""The vendors' sample files, against a slow and plain reading of them."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from command_line import read_json, tickratio
from reader_samples import orders_of

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import BOOK, BUY, TRADE, Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams


def all_ticks(path, symbol):
    (stream,) = find_streams([path], ReadOptions(symbols=(symbol,))).streams
    return Ticks.join(list(stream.read()))


def test_both_versions_of_tick_history_match_the_csv_module(market_data):
    v1, v2 = (all_ticks(market_data / "trth" / version, "AMZN.O") for version in ("v1", "v2"))
    assert all(map(np.array_equal, arrays_of(v1), arrays_of(v2)))
    with gzip.open(market_data / "trth/v2/AMZN.O-2012-06-21-depth.csv.gz", "rt") as file:
        rows = list(csv.reader(file))[1:]
    levels = np.array([row[5:] for row in rows], float).reshape(-1, 5, 2, 2).transpose(0, 2, 1, 3)
    books = v2[v2.kind == BOOK]
    assert np.array_equal(
        books.time, np.array([row[2][:-1] for row in rows], "datetime64[ns]").view(np.int64)
    )
    assert np.array_equal(books.book_price, np.rint(levels[..., 0] * 1e9))
    assert np.array_equal(books.book_size, levels[..., 1])


def test_lobsters_executions(market_data):
    path = market_data / "lobster/LOBSTER_SampleFile_AAPL_2012-06-21_1.zip"
    with zipfile.ZipFile(path) as archive:
        text = archive.read(next(name for name in archive.namelist() if "message" in name))
    messages = np.loadtxt(io.BytesIO(text), delimiter=",")
    executions = messages[messages[:, 1] == 4]
    ticks = all_ticks(path, "AAPL")
    trades = ticks[ticks.kind == TRADE]
    assert (ticks.kind == BOOK).sum() == len(messages)
    assert np.array_equal(trades.time - 1340251200 * 10**9, np.rint(executions[:, 0] * 1e9))
    assert np.array_equal(trades.side == BUY, executions[:, 5] == -1)


def test_an_export_of_trades_only(market_data):
    with pytest.raises(InputError, match=r"ABF\.L has trades, but quotes or depth are missing"):
        find_streams([market_data / "trth/trades-only"])


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("databento/ESU4.mbp-1", ".dbn.zst"),
        ("databento/ESH4.mbo", ".dbn.zst"),
        ("tardis/btcusdt", ""),
        ("binance", ""),
        ("taq/clean", ""),
    ],
)
def test_vendors_files_need_no_settings(market_data, tmp_path, name, suffix):
    expected = read_json(market_data / "expected.json")["vendors"][name]
    orders, shown = orders_of(market_data / (name + suffix), tmp_path)
    assert len(orders) == pytest.approx(expected["orders"], rel=0.005)
    assert (orders.side == "buy").sum() == pytest.approx(expected["buys"], rel=0.005)
    assert orders.aggressive.sum() == pytest.approx(expected["aggressive"], rel=0.02)
    assert "Warning" not in shown.err


def test_databentos_encodings_give_the_same_ticks(market_data):
    first, *others = (all_ticks(path, "ESU4") for path in (market_data / "databento").glob("ESU4.*"))
    assert len(others) == 3
    for ticks in others:
        assert all(
            map(np.array_equal, (*arrays_of(first), first.received), (*arrays_of(ticks), ticks.received))
        )


def test_ten_levels_match_the_csv_module(market_data):
    with (market_data / "databento/two-rows/mbp-10.csv").open() as file:
        rows = list(csv.DictReader(file))
    sizes = [
        [[float(row[f"{side}_sz_{n:02}"]) for n in range(10)] for side in ("bid", "ask")] for row in rows
    ]
    for name, symbol in (("mbp-10.csv", "ESH1"), ("mbp-10.dbn.zst", "ESH1"), ("mbp-10.raw.csv", "5482")):
        ticks = all_ticks(market_data / "databento/two-rows" / name, symbol)
        assert (ticks.book_size.tolist(), ticks.book_price[0, 1, 9]) == (sizes, 3_722_750_000_000)


def test_most_of_taqs_lit_trades_are_signed_against_the_national_best(market_data, tmp_path):
    tickratio("replay", market_data / "taq/raw", "--out", tmp_path, "--models", "last-order")
    trades = pd.read_csv(market_data / "taq/raw/sampleTDataRaw.csv.gz")
    (session,) = map(read_json, tmp_path.glob("sessions/*/*.json"))
    assert 0.75 < session["signed"] / (trades.EX != "D").sum() < 0.95
