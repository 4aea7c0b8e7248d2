"""Tables that would mislead. Each gets advice, and following it gives the right orders."""

import itertools
import json
import tomllib

import pytest
from command_line import tickratio
from reader_samples import MS, START, find, orders_of, read, rows_of, spell, table, write

from tickratio.engine.errors import InputError
from tickratio.replay.options import parse_mapping

TRADES = {"time": "time", "price": "price", "size": "size"}
QUOTES = {key: key for key in ("bid", "bid_size", "ask", "ask_size")}
COLUMNS = TRADES | QUOTES | {"stock": "X"}
SIDED = COLUMNS | {"side": "side"}


def pair(sizes, sides=None, name="{}.csv", start=0):
    """An order each second, against a book of 100 by 101."""
    times = [start + 1000 * n for n in range(len(sizes))]
    words = sides or ["buy" if size > 0 else "sell" for size in sizes]
    rows = zip(times, sizes, words, strict=True)
    trades = [
        f"{spell(ms + 500)},{100 + (side == 'buy')},{size}{f',{side}' * bool(sides)}"
        for ms, size, side in rows
    ]
    return {
        name.format("trades"): table("time,price,size" + ",side" * bool(sides), *trades),
        name.format("quotes"): table(
            "time,bid,bid_size,ask,ask_size", *(f"{spell(ms)},100,5,101,4" for ms in times)
        ),
    }


def refusal(folder, files, columns=None, **options):
    with pytest.raises(InputError) as raised:
        [
            list(s.read())
            for s in find(folder, files, mapping=columns and parse_mapping(columns), **options).streams
        ]
    return str(raised.value)


def proposed(advice):
    return parse_mapping(tomllib.loads(advice[advice.index("[columns]\n") :])["columns"])


def trades_of(stream):
    return [row[2:] for row in rows_of(stream.read()) if row[1] == "trade"]


@pytest.mark.parametrize("columns", [None, SIDED, {"time": "time", "stock": "X", "t": TRADES, "q": QUOTES}])
@pytest.mark.parametrize("name", ["{{}}_{stock}.csv", "{stock}/{{}}.csv", "{stock}-2017-03-14-{{}}s.csv"])
def test_the_symbol_may_be_in_the_files_name(tmp_path, columns, name):
    stocks = {"BTC-USD": 1, "ETH-EUR": 2}
    files = [pair([size] * 3, ["buy"] * 3, name.format(stock=s), start=size) for s, size in stocks.items()]
    advice = refusal(tmp_path, files[0] | files[1], columns)
    streams = find(tmp_path, {}, mapping=proposed(advice)).streams
    assert {s.symbol: trades_of(s)[0][2] for s in streams} == stocks


def test_parts_and_days_are_not_taken_for_stocks(tmp_path):
    for ends in (("part1", "part2"), ("2017-03-14", "2017-03-15")):
        files = pair([1], name="{}_" + ends[0] + ".csv") | pair([1], name="{}_" + ends[1] + ".csv", start=9)
        assert proposed(refusal(tmp_path / ends[0], files)).stock == "STOCK"


def test_rows_of_single_orders_get_no_mapping(tmp_path):
    rows = (f"{spell(n)},7,{action},bid,100,5" for n, action in enumerate(("add", "modify", "cancel")))
    advice = refusal(tmp_path, table("time,order_id,action,side,price,size", *rows))
    assert ("single orders (order_id, action)" in advice, "[columns]\n" in advice) == (True, False)


def test_a_sell_may_have_a_negative_size(tmp_path):
    files, right = pair([2, -3] * 30), [(1, 101, 2), (0, 100, 3)] * 30
    advice = refusal(tmp_path, files, COLUMNS)
    assert ("signed_sizes = true" in advice, "--skip-bad-rows" in advice) == (True, False)
    assert "30 of them have a negative size" in refusal(tmp_path, files, COLUMNS, skip_bad_rows=True)
    for mapping in (parse_mapping(COLUMNS | {"signed_sizes": True}), proposed(refusal(tmp_path, files))):
        assert trades_of(find(tmp_path, files, mapping=mapping).streams[0]) == right

    objects = [
        {"time": START + n, "price": price, "size": size * (side or -1)}
        for n, (side, price, size) in enumerate(right)
    ]
    files = {
        "t.jsonl": table(json.dumps({"time": START, "bid": 100, "bid_size": 5}), *map(json.dumps, objects))
    }
    folder = tmp_path / "messages"
    assert refusal(folder, files, COLUMNS).endswith("set signed_sizes = true in [columns]")
    assert "30 of them have a negative size" in refusal(folder, files, COLUMNS, skip_bad_rows=True)
    assert (
        trades_of(find(folder, files, mapping=parse_mapping(COLUMNS | {"signed_sizes": True})).streams[0])
        == right
    )


@pytest.mark.parametrize(
    ("sizes", "sides", "evidence"),
    [
        ([1] * 80, ["buy", "hit"] * 40, "40 of them have the side 'hit'"),
        ([1, 1, 1, "x"] * 30, ["buy", "sell"] * 60, "30 of them have the side 'sell'"),
        ([1, "x", "x"] * 40, ["buy", "sell"] * 60, None),
    ],
)
def test_skipping_one_sides_rows_is_refused(tmp_path, sizes, sides, evidence):
    if evidence:
        assert evidence in refusal(tmp_path, pair(sizes, sides), SIDED, skip_bad_rows=True)
    else:
        assert (
            len(read(tmp_path, pair(sizes, sides), mapping=parse_mapping(SIDED), skip_bad_rows=True)) == 160
        )


def with_config(folder, files, columns, *settings):
    lines = (*settings, "[columns]", *(f"{key} = {json.dumps(value)}" for key, value in columns.items()))
    write(folder / "in", files | {"c.toml": table(*lines)})
    return "--config", folder / "in/c.toml"


def test_sizes_that_are_a_running_total(tmp_path):
    sizes = [0.1, 4, 1.5] * 30
    files = pair([round(total, 1) for total in itertools.accumulate(sizes)], ["buy"] * 90)
    assert refusal(tmp_path / "in", files, SIDED).endswith("--running-volume")
    orders, _ = orders_of(tmp_path / "in", tmp_path, "--running-volume", *with_config(tmp_path, files, SIDED))
    assert orders["size"].tolist() == sizes


def test_fills_that_are_stamped_apart_can_be_joined(tmp_path):
    files = pair([1] * 30, ["buy"] * 30)
    fills = [
        (START + n * 1000 * MS + 500 * MS + us * 1000, side)
        for n in range(30)
        for us, side in ((0, "buy"), (40, "buy"), (90, "buy"), (95, "sell"))
    ]
    rows = (f"{spell((time - START) / MS)},{100 + (side == 'buy')},1.5,{side}" for time, side in fills)
    config = with_config(tmp_path, files | {"trades.csv": table("time,price,size,side", *rows)}, SIDED)
    assert len(orders_of(tmp_path / "in", tmp_path, *config)[0]) == 120
    orders, shown = orders_of(tmp_path / "in", tmp_path, *config, "--join-fills", "50us")
    assert orders[["size", "aggressive"]].to_numpy().tolist() == [[4.5, True], [1.5, False]] * 30
    assert (orders.time[0].value, "Warning" in shown.err) == (fills[0][0], False)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_the_date_may_be_the_trading_day(tmp_path, form):
    names = ("day", "time", "price", "size", *QUOTES)
    clocks = [f"{hour}:{minute}" for hour in ("21", "09") for minute in range(10, 20)]
    rows = [
        (day, f"{clock}:{rest[0]}", *rest[1:])
        for day in ("20240614", "20240617")
        for clock in clocks
        for rest in (("00.000", "", "", 100, 5, 101, 4), ("00.500", 101, 1, "", "", "", ""))
    ]
    lines = [",".join(map(str, row)) for row in (names, *rows)]
    if form == "jsonl":
        lines = [json.dumps(dict(zip(names, row, strict=True))) for row in rows]
    files, columns = {f"t.{form}": table(*lines)}, COLUMNS | {"date": "day"}
    market = 'timezone = "Asia/Shanghai"', 'hours = "21:00-23:00,09:00-15:00"'
    if form == "csv":
        shown = tickratio(
            "inspect", tmp_path / "in", *with_config(tmp_path, files, columns, *market), status=2
        )
        assert ("date_is_trading_day = true" in " ".join(shown.err.split()), "Sort" in shown.err) == (
            True,
            False,
        )
    config = with_config(tmp_path, files, columns | {"date_is_trading_day": True}, *market)
    orders, shown = orders_of(tmp_path / "in", tmp_path, *config)
    assert str(orders.time[0].tz_convert("Asia/Shanghai")) == "2024-06-13 21:10:00.500000+08:00"
    sessions = [line.split()[1:3] for line in shown.out.splitlines() if line.startswith("X ")]
    assert sessions == [["2024-06-14", "20"], ["2024-06-17", "20"]]
