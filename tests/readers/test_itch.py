"""Nasdaq's ITCH 5.0: invented messages, Nasdaq's own sample, and a LOBSTER day encoded as ITCH."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from itch.messages import messages as message_classes
from itch.parser import MessageParser
from itch_files import OPEN, from_lobster, lobster_day, message
from reader_samples import MS, find, orders_of, read, rows_of, write

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.replay.formats import itch
from tickratio.replay.formats.itch_messages import LENGTHS

NAME = "07302019.NASDAQ_ITCH50"
MIDNIGHT = pd.Timestamp("2019-07-30", tz="America/New_York").value


def at(type_, ms, *values, **more):
    return message(type_, OPEN + ms * MS, *values, **more)


def opening(symbol="ABC", locate=1):
    return [
        at("R", 0, symbol, locate=locate),
        at("H", 0, symbol, b"T", locate=locate),
        at("A", 1, 10 * locate, b"B", 300, symbol, 100_000, locate=locate),
        at("F", 2, 10 * locate + 1, b"S", 200, symbol, 101_000, locate=locate),
    ]


def ticks_of(folder, messages, **options):
    rows = read(folder, {NAME: b"".join([*opening(), *messages])}, **options)
    return [((time - MIDNIGHT - OPEN) / MS, *rest) for time, *rest in rows[2:]]


def book(bid_size, ask_size, ask=10.1):
    return "book", [(10, bid_size)] if bid_size else [], [(ask, ask_size)] if ask_size else []


@pytest.mark.parametrize("small", [False, True])
def test_each_type_of_message(tmp_path, monkeypatch, small):
    if small:
        monkeypatch.setattr(itch, "_CHUNK", 64)
        monkeypatch.setattr(itch, "_BATCH_ROWS", 2)
    messages = [
        at("E", 3, 11, 50, 901),
        at("X", 4, 10, 100),
        at("U", 5, 11, 12, 70, 102_000),
        at("C", 6, 10, 20, 902, b"Y", 100_500),
        at("C", 7, 12, 30, 903, b"N", 102_000),
        at("Q", 7, 30, "ABC", 102_000, 904, b"O"),
        at("P", 8, 0, b"B", 5, "ABC", 101_000, 905),
        at("I", 8),
        at("B", 9, 905),
        at("H", 10, "ABC", b"H"),
        at("E", 11, 12, 10, 906),
        at("H", 12, "ABC", b"T"),
        at("E", 13, 12, 30, 907),
        at("D", 14, 10),
    ]
    assert ticks_of(tmp_path, messages, symbols=("abc",)) == [
        (3, "trade", 1, 10.1, 50),
        (3, *book(300, 150)),
        (4, *book(200, 150)),
        (5, *book(200, 70, 10.2)),
        (6, "trade", 0, 10, 20),
        (6, *book(180, 70, 10.2)),
        (7, "auction"),
        (7, *book(180, 40, 10.2)),
        (7, "auction"),
        (8, "hidden"),
        (9, "correction"),
        (10, "halt"),
        (11, "halt"),
        (11, *book(180, 30, 10.2)),
        (13, "trade", 1, 10.2, 30),
        (13, *book(180, 0)),
        (14, *book(0, 0)),
    ]
    ticks = Ticks.join(list(find(tmp_path, {}).streams[0].read()))
    assert ticks.trade_id[ticks.kind == TRADE].tolist() == [901, 902, 907]


def test_a_fill_at_a_better_price_that_empties_the_level_is_aggressive(tmp_path):
    messages = [
        *opening(),
        at("A", 2, 20, b"B", 100, "ABC", 99_000),
        at("A", 2, 21, b"S", 100, "ABC", 102_000),
        at("C", 1_000, 11, 50, 901, b"Y", 100_500),
        at("C", 2_000, 11, 150, 902, b"Y", 100_500),
        at("C", 3_000, 10, 300, 903, b"Y", 100_100),
    ]
    orders, _ = orders_of(write(tmp_path / "in", {NAME: b"".join(messages)}), tmp_path)
    assert orders.side.tolist() == ["buy", "buy", "sell"]
    assert orders.aggressive.tolist() == [False, True, True]


@pytest.mark.parametrize("name", [NAME + ".gz", "S073019-v50.txt.gz", "20190730.BX_ITCH_50.gz"])
def test_many_stocks_in_a_compressed_file(tmp_path, name):
    stocks = [[*opening(s, n), at("E", 3, 10 * n, n, 1, locate=n)] for n, s in ((7, "ABC"), (600, "BRK.B"))]
    files = {name: gzip.compress(b"".join(map(b"".join, zip(*stocks, strict=True))))}
    trades = {stream.symbol: rows_of(stream.read())[2] for stream in find(tmp_path, files).streams}
    time = MIDNIGHT + OPEN + 3 * MS
    assert trades == {"ABC": (time, "trade", 0, 10, 7), "BRK.B": (time, "trade", 0, 10, 600)}
    assert [stream.symbol for stream in find(tmp_path, {}, symbols=("BRK.B",)).streams] == ["BRK.B"]


FILL = at("E", 3, 11, 50, 901)


@pytest.mark.parametrize(
    ("messages", "problem"),
    [
        ([FILL, FILL[:-5]], "is truncated: it ends within message 6"),
        ([FILL[:2] + b"z" + FILL[3:], FILL], "message 5: the message type 'z' is unknown"),
    ],
)
def test_a_fault_stops_the_run_or_is_skipped(tmp_path, messages, problem):
    with pytest.raises(InputError, match=f"{NAME}.*{problem}.*--skip-bad-rows"):
        ticks_of(tmp_path, messages)
    (stream,) = find(tmp_path, {}, skip_bad_rows=True).streams
    assert (rows_of(stream.read())[2][1:], stream.bad_rows.count) == (("trade", 1, 10.1, 50), 1)


def test_what_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="message 5: a message of type 'D' cannot have 31 bytes"):
        ticks_of(tmp_path / "1", [FILL[:2] + b"D" + FILL[3:]], skip_bad_rows=True)
    with pytest.raises(InputError, match="does not say which day"):
        read(tmp_path / "2", {"day.itch": b"".join(opening())})
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path / "3", {NAME + ".gz": gzip.compress(b"".join(opening() * 9))[:-20]})


def test_unknown_orders_and_a_day_that_stops_early_are_warned_of(tmp_path):
    messages = [at("S", 3, b"Q", locate=0), at("E", 4, 77, 5, 1), at("U", 5, 78, 79, 5, 100_100), FILL]
    assert [row[1] for row in ticks_of(tmp_path, messages)] == ["no_price_or_size", "trade", "book"]
    found = find(tmp_path, {})
    list(found.streams[0].read())
    assert "ends before the market's close" in found.notes[0]
    assert "2 orders of ABC are cancelled or executed but were never added" in found.streams[0].notes[0]


def test_an_order_whose_deletion_was_lost_is_taken_out_once_trading_shows_it(tmp_path):
    crossing = [at("A", 3, 20, b"S", 9, "ABC", 103_000), at("A", 4, 21, b"B", 8, "ABC", 102_000)]
    assert ticks_of(tmp_path, [*crossing, at("E", 6, 20, 1, 1), at("D", 7, 11)])[2:] == [
        (6 - 1 / MS, "book", [(10.2, 8), (10, 300)], [(10.3, 9)]),
        (6, "stale_order"),
        (6, "trade", 1, 10.3, 1),
        (6, "book", [(10.2, 8), (10, 300)], [(10.3, 8)]),
    ]


def test_nasdaqs_sample(market_data, tmp_path):
    orders, shown = orders_of(market_data / "itch", tmp_path, "--hours", "04:00-20:00")
    assert (len(orders), (orders.side == "buy").sum(), "Warning" in shown.err) == (687, 368, False)


def test_a_lobster_day_as_itch_gives_lobsters_orders(market_data, tmp_path):
    source = market_data / "lobster/LOBSTER_SampleFile_AMZN_2012-06-21_5.zip"
    (path := tmp_path / "06212012.NASDAQ_ITCH50").write_bytes(
        b"".join(from_lobster(*lobster_day(source), "AMZN"))
    )
    pd.testing.assert_frame_equal(orders_of(path, tmp_path)[0], orders_of(source, tmp_path)[0])


def test_an_independent_reader_finds_lobsters_fills_and_books_in_that_encoding(market_data):
    events, books = (rows[:20_000] for rows in lobster_day(next(market_data.glob("lobster/*AMZN*"))))
    resting, fills = {}, []
    for parsed in MessageParser().parse_file(io.BytesIO(b"".join(from_lobster(events, books, "AMZN")))):
        type_, order = parsed.message_type, resting.get(getattr(parsed, "order_reference_number", None))
        if type_ == b"A":
            side = 1 if parsed.buy_sell_indicator == b"B" else -1
            resting[parsed.order_reference_number] = [parsed.shares, parsed.price, side]
        elif type_ == b"U":
            resting[parsed.new_order_reference_number], order[0] = [parsed.shares, parsed.price, order[2]], 0
        elif type_ == b"E":
            fills.append([parsed.timestamp, parsed.executed_shares, *order[1:]])
            order[0] -= parsed.executed_shares
        elif type_ in (b"X", b"D"):
            order[0] -= parsed.cancelled_shares if type_ == b"X" else order[0]
    assert fills == events[events[:, 1] == 4][:, [0, 3, 4, 5]].tolist()
    assert sorted((price, size) for size, price, _ in resting.values() if size) == sorted(
        map(tuple, np.reshape(books[-1], (-1, 2)).tolist())
    )


def test_an_independent_reader_agrees_on_the_other_messages():
    assert {bytes([type_]): LENGTHS[type_] for type_ in np.flatnonzero(LENGTHS)} == {
        type_: class_.message_size for type_, class_ in message_classes.items()
    }
    data = (
        at("C", 6, 10, 20, 902, b"N", 100_500) + at("Q", 7, 30, "ABC", 1, 904, b"O") + at("H", 8, "ABC", b"P")
    )
    fill, cross, halt = MessageParser().parse_file(io.BytesIO(data))
    assert (fill.executed_shares, fill.match_number, fill.printable) == (20, 902, b"N")
    assert (fill.execution_price, cross.shares, halt.trading_state) == (100_500, 30, b"P")
