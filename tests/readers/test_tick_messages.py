"""Tick messages: the rules, the kernel that must agree with them, and JSON Lines files."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from feeds import by_the_rules, messages_by_stock
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_samples import MS, START, find, markets_of, read, rows_of, table

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import BOOK, LEFT_OUT, LEVEL, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.messages import codec
from tickratio.replay.messages.codec import decode_messages, encode_ticks


def message(type="trade", **fields):
    usual = {"price": 51.76, "size": 50} if type in ("trade", "level") else {}
    return json.dumps({"symbol": "ABC", "time": START, "type": type} | usual | fields).encode()


VALID = [
    (message(), ("trade", -1, 51.76, 50)),
    (message(side="buy", size=0.001), ("trade", 1, 51.76, 0.001)),
    (message(side="SELL", venue="X", extra={"a": [1]}), ("trade", 0, 51.76, 50)),
    (message(time="2017-03-14T11:00:00+01:00"), ("trade", -1, 51.76, 50)),
    (message(size=0), ("no_price_or_size",)),
    (message(left_out="hidden"), ("hidden",)),
    (message("level", side="ask", size=0), ("level", 1, 51.76, 0)),
    (message("quote", bid=1.5, bid_size=2), ("quote", 0, 1.5, 2)),
    (message("quote", bid=None, ask=1e-5, ask_size=2), ("quote", 1, 1e-5, 2)),
    (message("quote", bid=1, bid_size=2, ask=3, ask_size=4), ("book", [(1, 2)], [(3, 4)])),
    (message("quote", bid=1, bid_size=0, ask=3, ask_size=4), ("book", [], [(3, 4)])),
    (message("book", bids=[[2, 1], [1, 5]], asks=[]), ("book", [(2, 1), (1, 5)], [])),
    (message("book", bids=[], asks=[]), ("book", [], [])),
    (message(price=-37.63), ("trade", -1, -37.63, 50)),
    (message(price=0), ("trade", -1, 0, 50)),
    (message("level", side="bid", price=-2), ("level", 0, -2, 50)),
    (message("quote", bid=0, bid_size=5), ("quote", 0, 0, 5)),
    (message("quote", bid=0, bid_size=0), ("quote", 0, 0, 0)),
    (message("quote", bid=-0.5, bid_size=2, ask=0, ask_size=4), ("book", [(-0.5, 2)], [(0, 4)])),
    (message("book", bids=[[0, 1], [-1, 5]], asks=[]), ("book", [(0, 1), (-1, 5)], [])),
    (message(received=START + 5), ("trade", -1, 51.76, 50)),
    (message(left_out="hidden", price="?"), ("hidden",)),
]
INVALID = [
    (b"", "not valid JSON"),
    (None, "not valid JSON"),
    (b"[1]", "not a JSON object"),
    (b"\xff\xfe", "not valid JSON"),
    (message() + b"\n" + message(), "not valid JSON"),
    (message()[:-1] + b",}", "not valid JSON"),
    (message().replace(b"51.76", b"051.76"), "not valid JSON"),
    (message(price=float("nan")), "not valid JSON"),
    (b"[" * 100_000, "not valid JSON"),
    (message(x=json.loads("[" * 9 + "]" * 9)), "nested deeper"),
    (message(x="y" * 300_000), "longer than the limit"),
    (message(price=-1e10), "price is -1"),
    (message(size=-1), "size is -1"),
    (message(received=START // 1000), "received 1"),
    (message(received="2017-03-14T10:00:00"), "no offset"),
    (message(price=1e10), "price is 1"),
    (message(price="51.76"), "must be a number"),
    (message(size=True), "must be a number"),
    (message(size=1e300), "size is 1e+300"),
    (message(time=START // 10**9), "must be nanoseconds"),
    (message(time=START + 2**64), "time"),
    (message(time=float(START)), "lost its precision"),
    (message(time="2017-03-14T10:00:00"), "no offset"),
    (message(time="2017-02-30T10:00:00Z"), "does not exist"),
    (message(symbol="é" * 33), "longer than 64"),
    (message(symbol="A\tB"), "not printable"),
    (message(symbol=" "), "symbol is missing"),
    (message(side="bid"), "buy, sell"),
    (message("level"), "side is missing"),
    (message("candle"), "type is 'candle'"),
    (message("quote"), "neither bid nor ask"),
    (message("quote", bid=1), "bid_size is missing"),
    (message("book", bids=[[1, 1], [2, 1]], asks=[]), "not sorted"),
    (message("book", bids=[], asks=[[n + 1, 1] for n in range(101)]), "101 levels"),
    (message("book", bids=[[1]], asks=[]), "pairs"),
    (message(timezone="../x"), "unknown time zone"),
    (message(calendar="../x"), "unknown calendar"),
    (message(hours=["a"]), "short texts"),
]


DECODERS = pytest.mark.parametrize(
    ("decode", "copies"), [(by_the_rules, 1), (decode_messages, 1), (decode_messages, 200)]
)


@DECODERS
def test_valid_messages(decode, copies):
    for value, row in VALID:
        assert rows_of(decode([value] * copies).batches) == [(START, *row)] * copies


@pytest.mark.parametrize("others", [0, 20])
def test_invalid_messages_are_rejected_with_a_reason(others):
    for value, reason in INVALID:
        decoded = decode_messages([value] + [message()] * others)
        assert [row for row, _ in decoded.rejected] == [0], value
        assert reason in decoded.rejected[0][1]
        assert sum(map(len, decoded.batches)) == others


def test_stocks_are_parted_in_order_of_arrival():
    symbols = ["<b>x</b>", "../x", "é"]
    values = [message(symbol=symbols[n % 3], size=n + 1, side="Buy" if n % 4 else None) for n in range(12)]
    decoded = decode_messages([b"?", *values])
    assert [ticks.symbol for ticks in decoded.batches] == symbols
    assert [rows.tolist() for rows in messages_by_stock(decoded)] == [
        [1, 4, 7, 10],
        [2, 5, 8, 11],
        [3, 6, 9, 12],
    ]
    assert [ticks.size.tolist() for ticks in decoded.batches] == [
        rows.tolist() for rows in messages_by_stock(decoded)
    ]


@given(
    st.datetimes(datetime(1981, 1, 1), datetime(2099, 1, 1)),
    st.integers(-14 * 60, 14 * 60),
    st.sampled_from([by_the_rules, decode_messages]),
)
def test_iso_times(moment, minutes_ahead, decode):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes_ahead)))
    (ticks,) = decode([message(time=moment.isoformat())]).batches
    assert ticks.time[0] == (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000


def columns_of(ticks):
    return [(a.dtype, a.tolist()) for a in vars(ticks).values() if isinstance(a, np.ndarray)]


@DECODERS
def test_the_receivers_clock(decode, copies):
    stamps = [START + 7, None, "2017-03-14T11:00:00.5+01:00"]
    values = [message(received=stamp) for stamp in stamps] + [message(symbol="B")]
    timed, untimed = decode(values * copies).batches
    assert timed.received.tolist() == [START + 7, 0, START + 500 * MS] * copies
    assert untimed.received is None


@DECODERS
def test_only_a_hidden_execution_keeps_its_price_and_size(decode, copies):
    (ticks,) = decode([message(left_out="hidden"), message(left_out="auction")] * copies).batches
    assert (ticks.price.tolist(), ticks.size.tolist()) == ([51_760_000_000, 0] * copies, [50, 0] * copies)


@given(
    st.lists(st.tuples(st.sampled_from([value for value, _ in VALID]), st.sampled_from("ABC")), min_size=7)
)
def test_interleaved_stocks_get_what_each_would_get_alone(chosen):
    values = [value.replace(b"ABC", symbol.encode()) for value, symbol in chosen]
    decoded = decode_messages(values)
    for ticks, rows in zip(decoded.batches, messages_by_stock(decoded), strict=True):
        assert rows.tolist() == [row for row, (_, symbol) in enumerate(chosen) if symbol == ticks.symbol]
        alone = Ticks.join([by_the_rules([values[row]]).batches[0] for row in rows])
        assert columns_of(ticks) == columns_of(alone)


def test_more_symbols_than_the_kernel_can_number():
    assert len(decode_messages([message(symbol=f"S{n}") for n in range(9_000)]).batches) == 9_000


def test_usual_messages_do_not_take_the_slow_path(monkeypatch):
    monkeypatch.delattr(codec, "parse_message")
    usual = [VALID[n][0] for n in (0, 1, 3, 5, 6, 7, 9, 11, 13, 14, 15, 16, 18, 19, 20)] * 2 + [
        message(seq=7, venue="X")
    ]
    assert len(decode_messages(usual).batches[0]) == len(usual)


@settings(max_examples=600)
@given(
    st.sampled_from([value for value, _ in VALID]),
    st.lists(
        st.tuples(st.integers(0, 120), st.integers(0, 2), st.sampled_from(b'09.-e ,:"[]{}\\\n\0\xc3')),
        max_size=3,
    ),
)
def test_the_kernel_agrees_with_the_rules_on_damaged_messages(value, edits):
    for at, removed, byte in edits:
        value = value[:at] + bytes([byte]) * (removed < 2) + value[at + removed :]
    alone, many = by_the_rules([value]), decode_messages([value] * 9)
    assert rows_of(many.batches) == rows_of(alone.batches) * 9
    assert [columns_of(ticks[:1]) for ticks in many.batches] == list(map(columns_of, alone.batches))
    assert [ticks.symbol for ticks in many.batches] == [ticks.symbol for ticks in alone.batches]


PRICES = st.integers(-4 * 10**18, 4 * 10**18) | st.integers(-(10**6), 10**6).map(lambda cents: cents * 10**7)
SIZES = st.floats(1e-9, 1e15) | st.integers(1, 10**6)


@given(
    st.lists(st.tuples(st.sampled_from([TRADE, QUOTE, LEVEL, BOOK, LEFT_OUT]), PRICES, SIZES), min_size=1),
    st.integers(1, 3),
)
def test_encoding_then_decoding_is_exact(rows, depth):
    ticks = Ticks.blank('A"é', Market("Europe/Paris", "09:00-17:30", "quote", "XPAR"), len(rows), depth)
    for row, (kind, price, size) in enumerate(rows):
        ticks.time[row], ticks.kind[row] = START + price % 1000, kind
        if kind == BOOK:
            ticks.book_price[row, 1], ticks.book_size[row, 1] = (
                [price // 4 + n + 1 for n in range(depth)],
                size,
            )
        elif kind == LEFT_OUT:
            ticks.side[row] = price % len(REASONS)
            if REASONS[ticks.side[row]] == "hidden":
                ticks.price[row], ticks.size[row] = price, size
        else:
            ticks.side[row], ticks.price[row], ticks.size[row] = (
                price % (2 + (kind == TRADE)) - (kind == TRADE),
                price,
                size,
            )
    ticks = replace(ticks, received=(ticks.time + 9) * (np.arange(len(rows)) % 3 == 0))
    (decoded,) = decode_messages(encode_ticks(ticks)).batches
    assert (decoded.received.tolist(), decoded.size.tolist()) == (
        ticks.received.tolist(),
        ticks.size.tolist(),
    )
    assert (decoded.symbol, decoded.market, rows_of(decoded)) == (ticks.symbol, ticks.market, rows_of(ticks))
    assert decoded.price.tolist() == ticks.price.tolist()
    assert decoded.book_price.ravel().tolist() == (ticks.book_price.ravel().tolist() if decoded.depth else [])


def jsonl(*values):
    return table(*(value.decode() for value in values))


QUOTED = message("quote", bid=1, bid_size=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_lines_keep_their_order_of_arrival(tmp_path, encoding):
    text = jsonl(QUOTED, message(time=START + 5 * MS), b"", message(time=START - MS)).replace("\n", "\r\n")
    assert [row[0] for row in read(tmp_path, {"t.jsonl": text.encode(encoding)})] == [
        START,
        START + 5 * MS,
        START - MS,
    ]


def test_json_lines_of_several_stocks_and_their_markets(tmp_path):
    other = [value.replace(b"ABC", b"X.PA") for value in (QUOTED, message())]
    streams = find(tmp_path, jsonl(QUOTED, other[0], message(signing="quote"), other[1])).streams
    assert [markets_of(stream) for stream in streams] == [
        [(None, None, "quote", None)],
        [("Europe/Paris", None, None, "XPAR")],
    ]


def test_parts_of_a_recording_may_overlap_by_a_late_tick(tmp_path):
    files = {
        "1.jsonl": jsonl(QUOTED, message(time=START + 5 * MS)),
        "2.jsonl": jsonl(*(message(time=START + n * MS) for n in (3, 9))),
    }
    assert len(read(tmp_path, files)) == 4
    with pytest.raises(InputError, match="given twice"):
        read(tmp_path, {"copy.jsonl": files["1.jsonl"]})


def test_a_bad_line_stops_or_is_skipped(tmp_path):
    text = jsonl(QUOTED, b"", message(size=-1), message())
    with pytest.raises(InputError, match="line 3: size is -1"):
        read(tmp_path, text)
    assert len(read(tmp_path, text, skip_bad_rows=True)) == 2


def test_json_lines_without_quotes(tmp_path):
    with pytest.raises(InputError, match="quotes or depth are missing"):
        read(tmp_path, jsonl(message()))
