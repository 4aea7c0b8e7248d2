"""Data that would flatter the scores get a warning, and the warning's remedy works."""

import json

import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import save_lines

OPEN = pd.Timestamp("2024-01-18 14:30Z").value
MINUTE = 60 * 10**9


def forty_orders(start=OPEN, every=9 * MINUTE):
    """Two in three are buys, and every other one empties its queue."""
    messages = []
    for number in range(40):
        time, hit, size = start + number * every, "ask" if number % 3 else "bid", 400 if number % 2 else 100
        book = {"type": "quote", "bid": 50.0, "bid_size": 400, "ask": 50.01, "ask_size": 400}
        after = {hit: {"bid": 49.99, "ask": 50.02}[hit]} if size == 400 else {f"{hit}_size": 300}
        trade = {"type": "trade", "price": book[hit], "size": size, "side": "buy" if hit == "ask" else "sell"}
        messages += [
            book | {"time": time},
            trade | {"time": time + every // 2},
            book | after | {"time": time + every // 2},
        ]
    return [message | {"symbol": "ABC.N"} for message in messages]


def changed(messages, kind, **functions):
    return [
        m | {key: f(m[key]) for key, f in functions.items()} if m["type"] == kind else m for m in messages
    ]


@pytest.fixture
def orders(tmp_path):
    def orders(messages, *options):
        ticks = save_lines(tmp_path / "ticks.jsonl", [json.dumps(message).encode() for message in messages])
        shown = tickratio("orders", ticks, "--out", tmp_path / "orders.parquet", "--overwrite", *options)
        return (
            pd.read_parquet(tmp_path / "orders.parquet"),
            " ".join(shown.err.split()),
            " ".join(shown.out.split()),
        )

    return orders


@pytest.mark.parametrize("signing", ["feed", "match", "quote"])
def test_sound_data_raise_nothing(orders, signing):
    table, warnings, _ = orders(forty_orders(), "--signing", signing)
    assert (len(table), table.aggressive.sum(), warnings) == (40, 20, "")


@pytest.mark.parametrize("count", [2, 40])
def test_reversed_sides(orders, count):
    swapped = changed(forty_orders()[: 3 * count], "trade", side={"buy": "sell", "sell": "buy"}.get)
    table, warnings, _ = orders(swapped)
    assert "sides look reversed" in warnings
    assert len(table) < 10
    assert (
        orders(swapped, "--signing", "quote")[0].side.tolist()
        == orders(forty_orders()[: 3 * count])[0].side.tolist()
    )


@pytest.mark.parametrize("signing", ["feed", "match", "quote"])
@pytest.mark.parametrize("deep", [0, 90_000], ids=["thin", "deep"])
def test_quote_sizes_in_lots(orders, signing, deep):
    def in_lots(size):
        return (size + deep) // 100

    lots = changed(forty_orders(), "quote", bid_size=in_lots, ask_size=in_lots)
    table, warnings, _ = orders(lots, "--signing", signing)
    assert "look like lots" in warnings
    assert "--quote-size-unit 100" in warnings
    assert len(table) < 20
    if not deep:
        table, warnings, _ = orders(lots, "--signing", signing, "--quote-size-unit", 100)
        assert (len(table), table.aggressive.sum(), set(table.bid_size), warnings) == (40, 20, {400}, "")


@pytest.mark.parametrize("factor", [0, 0.01, 100])
@pytest.mark.parametrize("signing", ["feed", "quote"])
def test_prices_in_another_unit(orders, factor, signing):
    table, warnings, shown = orders(
        changed(forty_orders(), "trade", price=lambda p: round(p * factor, 6)), "--signing", signing
    )
    assert table.empty
    assert "price units" in warnings
    assert "40 price unit" in shown


@pytest.mark.parametrize(("every", "most"), [(9 * MINUTE, 11), (MINUTE // 60, 30)])
def test_a_book_that_has_stopped(orders, every, most):
    messages = forty_orders(every=every)
    table, warnings, _ = orders(
        messages[:30] + [m for m in messages[30:] if m["type"] == "trade"], "--signing", "quote"
    )
    assert "stale" in warnings
    assert 10 <= len(table) <= most


def test_times_in_the_wrong_zone(orders):
    assert "--timezone" in orders(forty_orders(OPEN + 300 * MINUTE))[1]
    assert orders(forty_orders(), "--hours", "10:00-11:00")[1] == ""


def test_trading_that_goes_on_past_the_close(orders):
    assert "trading goes on outside the hours" in orders(forty_orders(every=12 * MINUTE))[1]


def test_orders_split_by_a_receive_clock(orders):
    quote, trade, _ = forty_orders()[3:6]
    fills = [trade | {"size": 100, "received": trade["time"] + 500_000 + 3000 * k} for k in range(4)]
    table, warnings, _ = orders([quote | {"received": quote["time"]}, *fills])
    assert (table[["side", "aggressive", "size"]].to_numpy().tolist(), warnings) == ([["buy", True, 400]], "")
    by_receipt = [
        {key: value for key, value in (fill | {"time": fill["received"]}).items() if key != "received"}
        for fill in fills
    ]
    assert "receive clock" in orders([quote, *by_receipt])[1]


def test_the_rule_in_use_and_the_lag_are_shown(orders):
    late = changed(forty_orders(), "trade", time=lambda time: time + 7_000_000)
    assert "signed by feed" in orders(late)[2]
    assert " +7 " in orders(late)[2]
    assert "signed by match" in orders(changed(late, "trade", side=lambda side: None))[2]


@pytest.mark.parametrize(
    ("price", "size", "words"), [(0.5, 1, "price has jumped to 0.5"), (1, 100, "size of orders")]
)
def test_a_jump_since_the_fit(tmp_path, price, size, words):
    def scaled(messages):
        messages = changed(messages, "trade", price=lambda p: p * price, size=lambda s: s * size)
        quoted = {
            key: lambda value, key=key: value * (size if "size" in key else price)
            for key in ("bid", "ask", "bid_size", "ask_size")
        }
        return changed(messages, "quote", **quoted)

    days = forty_orders() + scaled(forty_orders(OPEN + 1440 * MINUTE))
    ticks = save_lines(tmp_path / "ticks.jsonl", [json.dumps(message).encode() for message in days])
    shown = tickratio(
        "replay", ticks, "--out", tmp_path / "run", "--min-orders", 10, "--models", "marked-1-1-1"
    )
    assert words in " ".join(shown.err.split())
    assert not read_json(tmp_path / "run" / "scores" / "ABC.N" / "2024-01-18.json")["warnings"]
    tickratio("report", tmp_path / "run")
    assert words in (tmp_path / "run" / "report.html").read_text()
