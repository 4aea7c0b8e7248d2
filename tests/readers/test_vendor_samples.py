"""The vendors' sample files, against a slow and plain reading of them."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pytest

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import BOOK, BUY, TRADE, Ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.interleave import arrays_of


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
