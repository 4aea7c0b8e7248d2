"""Polygon's flat files, as its documents lay them out. The values are invented."""

import io

import pandas as pd
import pytest
from reader_samples import MS, as_parquet, find, orders_of, read, rows_of, table, write

from tickratio.replay.options import parse_round_lots

NOON = 1_718_208_000 * 10**9
TRADES = (
    "ticker,conditions,correction,exchange,id,participant_timestamp,price,sequence_number,sip_timestamp,size,"
    "tape,trf_id,trf_timestamp"
)
QUOTES = (
    "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,conditions,indicators,"
    "participant_timestamp,sequence_number,sip_timestamp,tape,trf_timestamp"
)


def trade(ms, conditions='"14,41"', correction=0, exchange=12, facility=0, size=100, ticker="XYZ"):
    time = NOON + ms * MS
    values = (
        ticker,
        conditions,
        correction,
        exchange,
        ms,
        time,
        10.01,
        1,
        time + 201_234,
        size,
        3,
        facility,
        0,
    )
    return ",".join(map(str, values))


def quote(ms, ask_size=400, bid="10.0", bid_size=500, ticker="XYZ"):
    time = NOON + ms * MS
    return f'{ticker},12,10.01,{ask_size},11,{bid},{bid_size},"1,81",,{time},1,{time + 211_234},3,0'


def files(trades, quotes):
    return {
        "trades_v1/2024-06-12.csv": table(TRADES, *trades),
        "quotes_v1/2024-06-12.csv": table(QUOTES, *quotes),
    }


def day(ticker):
    trades = [
        trade(1000 * n + 400, ticker=ticker, **({"exchange": 4, "facility": 202} if n % 4 == 3 else {}))
        for n in range(40)
    ]
    return trades, [
        quote(1000 * n + ms, size, ticker=ticker) for n in range(40) for ms, size in ((0, 400), (400, 300))
    ]


def by_pandas(text, **options):
    return pd.read_csv(io.StringIO(text)).to_csv(**options)


@pytest.mark.parametrize(
    "saved",
    [str, as_parquet, by_pandas, lambda text: by_pandas(text, sep=";", decimal=",", lineterminator="\r\n")],
)
def test_a_day_of_two_stocks_needs_no_settings(tmp_path, saved):
    both = files(*(first + second for first, second in zip(day("ABC"), day("XYZ"), strict=True)))
    orders, shown = orders_of(
        write(tmp_path / "in", {name: saved(text) for name, text in both.items()}), tmp_path
    )
    assert orders.groupby(["symbol", "side", "ask_size"]).size().to_dict() == {
        ("ABC", "buy", 400): 30,
        ("XYZ", "buy", 400): 30,
    }
    assert (orders.time[0].value, "Warning" in shown.err) == (NOON + 400 * MS, False)


def test_what_is_left_out(tmp_path):
    cases = [
        ({"conditions": ""}, "trade"),
        ({"conditions": '"12,37"', "correction": "", "facility": "", "size": 0.5}, "trade"),
        ({"conditions": '"17,9,41"'}, "auction"),
        ({"conditions": "2"}, "qualifier"),
        ({"correction": 8}, "correction"),
        ({"exchange": 4}, "off_book"),
        ({"facility": 201}, "off_book"),
    ]
    rows = read(
        tmp_path,
        files(
            [trade(n, **given) for n, (given, _) in enumerate(cases, 1)], [quote(0, bid="0.0", bid_size=0)]
        ),
    )
    assert rows[0][1:] == ("book", [], [(10.01, 400)])
    assert [row[1] for row in rows[1:]] == [kind for _, kind in cases]


def test_an_older_download_has_round_lots(tmp_path):
    old = files([trade(1)], [quote(0, 4, bid_size=5)])
    assert "--round-lot 1 if they are shares" in find(tmp_path, old).notes[0]
    assert read(tmp_path, old)[0][2:] == ([(10, 500)], [(10.01, 400)])
    assert read(tmp_path, old, round_lots={"": 1})[0][2:] == ([(10, 5)], [(10.01, 4)])


def test_a_stock_that_did_not_trade_is_no_fault(tmp_path):
    trades, quotes = day("XYZ")
    tomorrow = [quote(86_400_000 + 1000 * n) for n in range(200)]
    given = files(trades, day("ABC")[1] + quotes) | {"quotes_v1/2024-06-13.csv": table(QUOTES, *tomorrow)}
    orders, shown = orders_of(write(tmp_path / "in", given), tmp_path)
    assert (len(orders), "1 in all: ABC" in shown.err, "XYZ on 2024-06-13" in shown.err) == (30, True, True)


@pytest.mark.parametrize("stored", [str.encode, as_parquet])
def test_a_correction_with_its_trades_old_time_is_not_late(tmp_path, stored):
    trades = [trade(1_000 * second + 500) for second in range(50)]
    for place in (20, 45):
        cells = trade(1_000 * place, conditions="", correction=12).split(",")
        cells[5] = str(NOON + 2_500 * MS)
        trades.insert(place, ",".join(cells))
    written = files(trades, [quote(1_000 * second) for second in range(50)])
    folder = write(tmp_path / "in", {name: stored(text) for name, text in written.items()})
    orders, shown = orders_of(folder, tmp_path)
    assert len(orders) == 50
    assert "2 correction" in shown.out
    assert "late" not in shown.out + shown.err.replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("asked", "found"),
    [
        (("BCPC",), ["BCPC"]),
        (("BCpC",), ["BCpC"]),
        (("bcpc",), ["BCPC", "BCpC"]),
        (("BCpC", "xyz"), ["BCpC", "XYZ"]),
    ],
)
def test_case_is_ignored_only_where_no_symbol_matches_exactly(tmp_path, asked, found):
    tickers = ("BCPC", "BCpC", "XYZ")
    written = files([trade(5, ticker=t) for t in tickers], [quote(1, ticker=t) for t in tickers])
    assert [stream.symbol for stream in find(tmp_path, written, symbols=asked).streams] == found


def test_a_round_lot_is_for_one_of_two_symbols_that_differ_by_case(tmp_path):
    tickers = ("BCPC", "BCpC")
    written = files([trade(5, ticker=t) for t in tickers], [quote(1, ticker=t) for t in tickers])
    streams = find(tmp_path, written, round_lots=parse_round_lots(["1", "BCpC=10"])).streams
    assert [rows_of(stream.read())[0][2] for stream in streams] == [[(10, 500)], [(10, 5_000)]]
