"""What vendors' documents and users' reports say of their files. The values are invented."""

import json

import pytest
from reader_samples import CLEAN, EXPECTED, START, as_parquet, find, orders_of, read, rows_of, table, write

from tickratio.engine.errors import InputError

US = START // 1000
TARDIS = "exchange,symbol,timestamp,local_timestamp"


def tardis(names, rows, exchange="e"):
    return table(f"{TARDIS},{names}", *(f"{exchange},X,{US + us},{US + us},{rest}" for us, rest in rows))


def levels(*rows, exchange="e"):
    return {
        "book.csv": tardis("is_snapshot,side,price,amount", rows, exchange),
        "trades.csv": tardis("id,side,price,amount", [(99, "1,buy,102,2")], exchange),
    }


WHOLE = [(0, "true,bid,100,5"), (0, "true,ask,101,3")]


@pytest.mark.parametrize(
    ("exchange", "rows", "book"),
    [
        ("hyperliquid", [*WHOLE, (5, "true,bid,99,7"), (5, "true,ask,102,8")], ([(99, 7)], [(102, 8)])),
        ("other", [*WHOLE, (5, "true,bid,100,7"), (5, "true,ask,102,8")], ([(100, 7)], [(102, 8)])),
        ("other", [*WHOLE, (5, "true,bid,99,7")], ([(100, 5), (99, 7)], [(101, 3)])),
        ("other", [WHOLE[0], (5, "true,ask,101,3")], ([(100, 5)], [(101, 3)])),
    ],
)
def test_a_snapshot_may_follow_another_or_come_in_parts(tmp_path, exchange, rows, book):
    assert read(tmp_path, levels(*rows, exchange=exchange))[-2][2:] == book


@pytest.mark.parametrize("saved", [str, as_parquet])
@pytest.mark.parametrize("price", ["5000000000", "9999999999", "1e+30"])
def test_a_far_level_is_left_out(tmp_path, saved, price):
    files = levels(*WHOLE, (1, f"false,ask,{price},0.01"))
    rows = read(tmp_path / "1", files | {"book.csv": saved(files["book.csv"])})
    assert [row[1:] for row in rows[:2]] == [("book", [(100, 5)], [(101, 3)]), ("far_level",)]
    names = ",".join(
        f"{side}[{n}].{what}" for n in (0, 1) for side in ("asks", "bids") for what in ("price", "amount")
    )
    files["book.csv"] = saved(tardis(names, [(0, f"101,3,100,5,{price},1,99,7")]))
    (stream,) = find(tmp_path / "2", files).streams
    assert rows_of(stream.read())[0][2:] == ([(100, 5), (99, 7)], [(101, 3)])
    assert "asks above the limit" in stream.notes[0]


def test_files_joined_with_cat_keep_their_headers(tmp_path):
    files = levels(*WHOLE)
    files["trades.csv"] += "\ufeff" + tardis("id,side,price,amount", [(100, "2,sell,100,1")])
    (stream,) = find(tmp_path, files).streams
    assert ([row[1] for row in rows_of(stream.read())], stream.notes) == (["book", "trade", "trade"], [])


@pytest.mark.parametrize(("spot", "warned"), [("", True), (",true", False)])
def test_the_aggregate_trades_of_binances_futures_are_warned_of(tmp_path, spot, warned):
    files = {
        "X-aggTrades-2017-03-14.csv": table(f"1,2,12,0,2,{US // 1000 + 1},false{spot}"),
        "X-bookTicker-2017-03-14.csv": table(f"1,1,5,2,5,{US // 1000},{US // 1000}"),
    }
    assert ["sums over 100 ms" in note for note in find(tmp_path, files).notes] == [True] * warned


def test_a_stock_with_a_smaller_round_lot_is_warned_of_and_its_remedy_works(tmp_path):
    stocks = [("BIG,A", 610_000, 1), ("USUAL,", 10, 100)]
    minutes = [(f"20240301,10:{n}", *stock) for stock in stocks for n in range(10, 40)]
    trades = (f"{time}:05.223,N,{symbol},F,{lot},{price + 1}" for time, symbol, price, lot in minutes)
    quotes = (
        f"{time}:00.123,N,{symbol},{price},{time[-2:]},{price + 1},1" for time, symbol, price, _ in minutes
    )
    names = "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX"
    files = {
        "t.csv": table(f"{names},TR_SCOND,SIZE,PRICE", *trades),
        "q.csv": table(f"{names},BID,BIDSIZ,ASK,ASKSIZ", *quotes),
    }
    (warning,) = orders_of(write(tmp_path / "in", files), tmp_path)[1].err.split("Warning")[1:]
    assert warning.split()[-2:] == ["--round-lot", "BIG.A=1"]
    orders, shown = orders_of(tmp_path / "in", tmp_path, "--round-lot", "BIG.A=1")
    assert (len(orders), orders.aggressive.all(), "Warning" in shown.err) == (60, True, False)


def test_tick_history_as_r_saves_it(tmp_path):
    header, *rows = CLEAN.splitlines()
    names = header.replace("#", "X.").replace(" ", ".").replace("-", ".").split(",")
    rows = (f'"{n}",' + ",".join(cell or "NA" for cell in row.split(",")) for n, row in enumerate(rows, 1))
    assert read(tmp_path, table(",".join(f'"{name}"' for name in ("", *names)), *rows)) == EXPECTED


def message(us, **fields):
    return json.dumps({"symbol": "X", "time": (US + us) * 1000, **fields})


def test_a_side_of_size_zero_is_empty_whatever_its_price(tmp_path):
    for number, price in enumerate(["1.7976931348623157e+308", "inf"]):
        quotes = tardis("ask_amount,ask_price,bid_price,bid_amount", [(0, f"0,{price},100,5")])
        for saved in (str, as_parquet):
            assert read(tmp_path / str(number), levels() | {"book.csv": saved(quotes)})[0][2:] == (
                [(100, 5)],
                [],
            )
    lines = message(0, type="quote", bid=100, bid_size=5, ask=1.7e308, ask_size=0)
    assert read(tmp_path / "messages", {"t.jsonl": table(lines)})[0][2:] == ([(100, 5)], [])


TINY = {
    "CSV": levels((0, "true,bid,0.0000018002,5"), (0, "true,ask,1.8003e-06,3")),
    "messages": {
        "t.jsonl": table(
            message(0, type="book", bids=[[1.8002e-6, 5]], asks=[[1.8003e-6, 3]]),
            message(1, type="trade", price=1.8003e-6, size=1),
        )
    },
}
TINY["Parquet"] = {name: as_parquet(text) for name, text in TINY["CSV"].items()}


@pytest.mark.parametrize("form", TINY)
def test_a_tick_finer_than_nine_decimals_is_refused_and_its_remedy_works(tmp_path, form):
    with pytest.raises(InputError, match=r"limit of nine decimals.*--multiply-prices 1000000") as refusal:
        read(tmp_path, TINY[form])
    assert "--skip-bad-rows" not in str(refusal.value)
    assert read(tmp_path, TINY[form], multiply_prices=10**6)[0][2:] == ([(1.8002, 5)], [(1.8003, 3)])


def test_a_floats_noise_is_no_tick(tmp_path):
    files = levels((0, "true,bid,0.0030000000000000005,5"), (0, "true,ask,51.759998321533203,3"))
    assert read(tmp_path, files)[0][2:] == ([(0.003, 5)], [(51.759998322, 3)])
