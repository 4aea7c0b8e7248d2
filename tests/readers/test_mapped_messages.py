"""A desk's own JSON messages, through [columns]."""

import json
import pickle

import pytest
from feeds import messages_by_stock
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_samples import MS, START, read, rows_of, table
from test_tick_messages import VALID

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.replay.messages.codec import decode_messages
from tickratio.replay.messages.mapped import decoder_for
from tickratio.replay.options import ReadOptions, parse_mapping

TRADES = {"time": "T", "symbol": "s", "price": "p", "size": "q"}
QUOTES = {"bid": "b", "bid_size": "B", "ask": "a", "ask_size": "A"}
COLUMNS = TRADES | QUOTES
TRADE = {"T": START, "s": "ABC", "p": 10.01, "q": 5}
QUOTE = {"T": START, "s": "ABC", "b": 10, "B": 7, "a": 10.01, "A": 9}
SAME_NAMES = {key: key for key in COLUMNS}
ONE_SIDE = {"type": "e", "side": "S", "bid": "p", "ask": "p", "bid_size": "q", "ask_size": "q"}
TRADED, QUOTED = ("trade", -1, 10.01, 5), ("book", [(10, 7)], [(10.01, 9)])


def decode(*objects, keys=None, options=None, **columns):
    mapping = parse_mapping({key: name for key, name in (COLUMNS | columns).items() if name})
    decoder = pickle.loads(pickle.dumps(decoder_for(mapping, options)))
    return decoder([json.dumps(fields).encode() for fields in objects], keys)


@pytest.mark.parametrize(
    ("fields", "columns", "rows"),
    [
        (TRADE, {}, [TRADED]),
        (TRADE | {"p": "10.010", "q": "5"}, {}, [TRADED]),
        (TRADE | {"p": 100100}, {"price_scale": 10_000}, [TRADED]),
        (TRADE | {"p": "2000000.5"}, {}, [("trade", -1, 2000000.5, 5)]),
        (TRADE | {"p": -3}, {}, [("trade", -1, -3, 5)]),
        (TRADE | {"q": 0}, {}, [("no_price_or_size",)]),
        (TRADE | {"S": "Buy"}, {"side": "S"}, [("trade", 1, 10.01, 5)]),
        (TRADE | {"S": -1.0}, {"side": "S"}, [("trade", 0, 10.01, 5)]),
        (TRADE | {"m": True}, {"side": "m", "sell_values": [True]}, [("trade", 0, 10.01, 5)]),
        (QUOTE, {}, [QUOTED]),
        (QUOTE | {"b": None, "B": ""}, {}, [("quote", 1, 10.01, 9)]),
        (QUOTE | {"b": None, "B": 0}, {}, [("book", [], [(10.01, 9)])]),
        (QUOTE | TRADE, {"trade_quote": "after"}, [TRADED, QUOTED]),
        (QUOTE | TRADE, {"trade_quote": "ignore"}, [TRADED]),
        (QUOTE | TRADE | {"e": "T"}, {"type": "e"}, [TRADED]),
        (TRADE | {"S": "N"}, {"side": "S"}, [TRADED]),
        (
            TRADE | {"e": "level", "S": "B", "q": 0},
            ONE_SIDE | {"updates": "levels"},
            [("level", 0, 10.01, 0)],
        ),
        (TRADE | {"e": "quote", "S": "ask"}, ONE_SIDE | {"updates": "best"}, [("quote", 1, 10.01, 5)]),
        (TRADE | {"e": "trade", "S": "B"}, ONE_SIDE, [("trade", 1, 10.01, 5)]),
        (QUOTE | TRADE | {"e": "Q"}, {"type": "e"}, [QUOTED]),
        (TRADE | {"e": "aggTrade"}, {"type": "e", "trade_values": ["aggTrade"]}, [TRADED]),
        (TRADE | {"e": "status"}, {"type": "e"}, [("other_type",)]),
        (TRADE | {"e": "quote"}, {"type": "e"}, [("empty_quote",)]),
        (
            {
                "T": START,
                "s": "ABC",
                "b01": 9,
                "B01": 2,
                "b00": 10,
                "B00": 7,
                "a00": 11,
                "A00": 1,
                "a01": None,
            },
            {key: name + "{level}" for key, name in QUOTES.items()},
            [("book", [(10, 7), (9, 2)], [(11, 1)])],
        ),
    ],
)
def test_fields(fields, columns, rows):
    assert rows_of(decode(fields, **columns).batches) == [(START, *row) for row in rows]


@pytest.mark.parametrize(
    ("fields", "columns"),
    [
        ({"T": START // MS + 123}, {"time_unit": "ms"}),
        ({"T": str(START // 1000 + 123_000)}, {"time_unit": "us"}),
        ({"T": 1489485600.123}, {"time_unit": "s"}),
        ({"T": 42808 + 36_000.123 / 86_400}, {"time_unit": "excel"}),
        ({"T": "2017-03-14T10:00:00.123Z"}, {"timezone": "Asia/Tokyo"}),
        ({"T": "2017-03-14 15:30:00.123+05:30"}, {}),
        ({"T": "2017.03.14D06:00:00.123000000"}, {"timezone": "America/New_York"}),
        ({"T": "20170314-11:00:00.123", "s": "ABC.PA"}, {}),
        ({"T": "10:00:00.123", "d": 20170314}, {"date": "d", "timezone": "UTC"}),
        ({"T": 39_600_123, "d": "2017-03-14"}, {"date": "d", "time_unit": "ms", "timezone": "+01:00"}),
    ],
)
def test_both_clocks_in_every_form(fields, columns):
    (ticks,) = decode(TRADE | fields | {"r": fields["T"]}, TRADE | fields, received="r", **columns).batches
    assert (ticks.time.tolist(), ticks.received.tolist()) == ([START + 123 * MS] * 2, [START + 123 * MS, 0])


@pytest.mark.parametrize(
    ("fields", "columns", "reason"),
    [
        ({"ts": START}, {}, "'T', the time in [columns], is not among ['ts']"),
        (TRADE | {"T": START // (10 * MS)}, {}, "check time_unit"),
        (TRADE | {"T": "2017-03-14T10:00:00"}, {}, "set timezone in [columns]"),
        (TRADE | {"T": "10:00:00Z"}, {}, "the date is missing"),
        (TRADE | {"s": None}, {}, "'s', the symbol"),
        (TRADE, {"symbol": None}, "no Kafka key to give its symbol"),
        (TRADE, {"type": "e"}, "'e', the type"),
        (TRADE | {"p": "NaN"}, {}, "p is 'NaN', and must be a number"),
        (TRADE | {"S": "x"}, {"side": "S"}, "List it in buy_values"),
        (TRADE | {"e": "q", "S": "B"}, ONE_SIDE, 'set updates = "levels"'),
        (TRADE | {"S": "B"}, ONE_SIDE | {"type": None}, "set type"),
        (QUOTE, {"venue": "x"}, "are for tables"),
        (QUOTE | {"B": None}, {}, "B is missing"),
        ({"T": START, "s": "ABC", "px": 1}, {}, "no price that [columns] names"),
    ],
)
def test_a_bad_message_is_rejected_with_its_remedy(fields, columns, reason):
    decoded = decode(fields, **columns)
    assert not decoded.batches
    assert reason in dict(decoded.rejected)[0]


def test_an_order_meets_the_quote_of_its_first_fill():
    rows = rows_of(decode(QUOTE | TRADE, QUOTE | TRADE | {"A": 4}).batches)
    assert rows[:2] == [(START - 1, *QUOTED), (START, *TRADED)]
    assert rows[2:] == [(START, "book", [(10, 7)], [(10.01, 4)]), (START, *TRADED)]


def test_each_kind_of_message_may_have_a_table_of_its_own():
    mapping = parse_mapping(
        {"symbol": "s", "trades": TRADES | {"time": "E"}, "quotes": QUOTES | {"time": "T"}}
    )
    values = [json.dumps(fields).encode() for fields in (QUOTE | {"E": 1}, TRADE | {"E": START + 1})]
    assert rows_of(decoder_for(mapping)(values).batches) == [(START, *QUOTED), (START + 1, *TRADED)]


def test_the_symbol_may_be_the_key():
    decoded = decode(TRADE, TRADE, QUOTE | TRADE, TRADE, keys=[b"X", b"\xff", b"Y", b"X"], symbol=None)
    assert [ticks.symbol for ticks in decoded.batches] == ["X", "Y"]
    assert ([rows.tolist() for rows in messages_by_stock(decoded)], list(dict(decoded.rejected))) == (
        [[0, 3], [2, 2]],
        [1],
    )


def test_the_zone_of_local_times_is_an_unknown_exchanges():
    decoded = decode(TRADE, TRADE | {"s": "ABC.PA"}, timezone="Asia/Tokyo")
    assert [ticks.market for ticks in decoded.batches] == [Market("Asia/Tokyo"), Market()]


def test_qualifiers():
    objects = [TRADE | {"c": codes} for codes in ([14, 12], [14], "3---[MMT_CLASS]", None)]
    decoded = decode(*objects, options=ReadOptions(exclude_qualifiers=("12",)), qualifiers="c")
    assert [row[1] for row in rows_of(decoded.batches)] == ["qualifier", "trade", "hidden", "trade"]


@pytest.mark.parametrize("columns", [COLUMNS | {"price_scale": 100}, SAME_NAMES])
def test_our_own_messages_are_still_read(columns):
    values = [value for value, _ in VALID]
    decoded = decoder_for(parse_mapping(columns))([*values, b"?"])
    assert rows_of(decoded.batches) == rows_of(decode_messages(values).batches)


@pytest.mark.parametrize(
    ("columns", "row"),
    [
        ({"side": "taker"}, (0, 100)),
        ({"side": "side", "buy_values": "sell", "sell_values": "buy"}, (0, 100)),
        ({"side": "side", "price_scale": 10}, (1, 10)),
    ],
)
def test_a_mapping_can_change_what_our_own_names_mean(tmp_path, columns, row):
    common = {"symbol": "A", "time": START}
    quote = common | {"type": "quote", "bid": 1, "bid_size": 1}
    trade = common | {"type": "trade", "price": 100, "size": 1, "side": "buy", "taker": "S"}
    rows = read(tmp_path, {"t.jsonl": lines(quote, trade)}, mapping=parse_mapping(SAME_NAMES | columns))
    assert rows[1] == (START, "trade", *row, 1)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("019.-e:TZ+", max_size=24),
    st.lists,
    max_leaves=3,
)


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from("TspqbBaASrd"), VALUES, max_size=2),
    st.sampled_from([{}, {"price_scale": 100}, {"time_unit": "excel"}, {"date": "d", "timezone": "+01:00"}]),
)
def test_any_value_gives_ticks_or_a_reason(damage, columns):
    decoded = decode(QUOTE | TRADE | damage, side="S", received="r", **columns)
    assert len(decoded.batches) + len(decoded.rejected) == 1


def lines(*objects):
    return table(*map(json.dumps, objects))


def test_one_file_or_two(tmp_path):
    quotes, trades = [QUOTE, QUOTE | {"T": START + 2 * MS}], [TRADE | {"T": START + MS}]
    expected = [(START, *QUOTED), (START + MS, *TRADED), (START + 2 * MS, *QUOTED)]
    mapping = parse_mapping(COLUMNS)
    assert (
        read(tmp_path / "1", {"t.jsonl": lines(quotes[0], *trades, quotes[1])}, mapping=mapping) == expected
    )
    assert (
        read(tmp_path / "2", {"q.log": lines(*quotes), "t.log": lines(*trades)}, mapping=mapping) == expected
    )


def test_a_files_faults_name_the_line_and_the_remedy(tmp_path):
    files = {"t.jsonl": lines(QUOTE, TRADE | {"q": "many"}, TRADE)}
    with pytest.raises(InputError, match=r"map them with \[columns\]"):
        read(tmp_path, files)
    with pytest.raises(InputError, match="line 2: q is 'many'"):
        read(tmp_path, files, mapping=parse_mapping(COLUMNS))
    with pytest.raises(InputError, match=r"line 1: 'ts', the time in \[columns\]"):
        read(tmp_path, files, mapping=parse_mapping(COLUMNS | {"time": "ts"}))
    unnamed = parse_mapping({key: name for key, name in COLUMNS.items() if key != "symbol"})
    with pytest.raises(InputError, match=r"line 1.*set symbol"):
        read(tmp_path, files, mapping=unnamed)
    assert len(read(tmp_path, files, mapping=unnamed, symbols=("X",), skip_bad_rows=True)) == 2
