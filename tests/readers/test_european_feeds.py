"""Tables of trades with MMT flags beside tables of depth, from no known vendor. The values are invented."""

import json

import pytest
from command_line import tickratio
from reader_samples import START, as_parquet, orders_of, read, table, write

from tickratio.replay.options import parse_mapping

EPOCH = START // 1000
LEVELS = ";".join(f"qty_bid_{n};px_bid_{n};px_ask_{n};qty_ask_{n}" for n in range(2))
LIT, OFF_BOOK = "12--------H---", "45-------P----"
REASONS = {
    LIT: "trade",
    "72-------PH---": "trade",
    "1O-------P----": "auction",
    "1K-------PH---": "auction",
    "5U-------P----": "auction",
    "32D---S--P----": "hidden",
    OFF_BOOK: "off_book",
}
COLUMNS = {"time": "t", "time_unit": "us", "stock": "X", "price": "p", "size": "q"}
COLUMNS |= {"bid": "b", "bid_size": "bq", "ask": "a", "ask_size": "aq"}


def venue(ticker, has_sides, has_exchange_times):
    """Forty seconds, each with a lit order of one share and a print of another kind."""
    quotes, trades = [], []
    for second in range(40):
        time = EPOCH + 1_000_003 * second
        exchange_time = time - 900 if has_exchange_times and second % 7 else 0
        quotes.append(f"{ticker};{time};{exchange_time};5;9.99;10.01;4;9;9.98;10.02;9")
        side, price = ("1", 10.01) if second % 2 else ("2", 9.99)
        trades.append(f"{ticker};{time + 300_000};{side * has_sides};{LIT};{price};1")
        flags = list(REASONS)[2 + second % 5]
        printed = time - 3_600_000_000 if flags == OFF_BOOK else time + 600_000
        trades.append(f"{ticker};{printed};;{flags};10.01;50")
    return {
        f"QTE_{ticker}.csv": table(f"ticker;epoch;event_timestamp;{LEVELS}", *quotes),
        f"TRD_{ticker}.csv": table("ticker;epoch;aggressor_side;mmt_flags;px;qty", *trades),
    }


@pytest.mark.parametrize(
    "venues",
    [
        {"AAA": (True, False)},
        {"AAA": (False, True), "BBB": (True, False)},
        {"AAA": (True, False), "BBB": (False, True)},
    ],
)
def test_the_proposed_mapping_works(tmp_path, venues):
    for ticker, form in venues.items():
        folder = write(tmp_path / "in", venue(ticker, *form))
    advice = tickratio("inspect", folder, status=2).err
    (tmp_path / "columns.toml").write_text(advice[advice.index("[columns]\n") :])
    orders, shown = orders_of(folder, tmp_path, "--config", tmp_path / "columns.toml")
    assert orders.side.tolist() == ["sell", "buy"] * 20 * len(venues)
    for left_out in ("24 auction", "8 hidden", "8 off book"):
        assert shown.out.count(left_out) == len(venues)
    assert "late" not in shown.err


def flagged(times_and_flags):
    trades = (f"{time},2,1,,,,,{flags}" for time, flags in times_and_flags)
    return table("t,p,q,b,bq,a,aq,f", f"{EPOCH},,,1,5,2,5,", *trades)


@pytest.mark.parametrize("stored", [str.encode, as_parquet])
@pytest.mark.parametrize("named", [{}, {"qualifiers": "f"}])
def test_flags_are_known_by_their_form(tmp_path, stored, named):
    text = flagged(enumerate(REASONS, EPOCH + 1))
    rows = read(tmp_path, {"ticks": stored(text)}, mapping=parse_mapping(COLUMNS | named))
    assert [row[1] for row in rows[1:]] == list(REASONS.values())


def test_flags_in_messages(tmp_path):
    messages = [{"t": EPOCH, "b": 1, "bq": 5, "a": 2, "aq": 5}]
    messages += [{"t": time, "p": 2, "q": 1, "f": flags} for time, flags in enumerate(REASONS, EPOCH + 1)]
    files = {"ticks.jsonl": table(*map(json.dumps, messages))}
    rows = read(tmp_path, files, mapping=parse_mapping(COLUMNS | {"qualifiers": "f"}))
    assert [row[1] for row in rows[1:]] == list(REASONS.values())


def test_a_column_of_ids_is_not_taken_for_flags(tmp_path):
    text = flagged([(EPOCH + 1, "45ABCDEF012345"), (EPOCH + 2, "32000000000001")])
    assert [row[1] for row in read(tmp_path, text, mapping=parse_mapping(COLUMNS))] == [
        "book",
        "trade",
        "trade",
    ]


@pytest.mark.parametrize(
    "time", [EPOCH - 10**9, EPOCH - 10**12, EPOCH + 10**12, 0, "", "n/a", 10**18 - 1 + 10**19]
)
def test_the_time_of_a_row_that_is_left_out_stops_nothing(tmp_path, time):
    text = flagged([(EPOCH + 1, LIT), (time, OFF_BOOK), (EPOCH + 3, LIT)])
    rows = read(tmp_path, text, mapping=parse_mapping(COLUMNS))
    assert [row[:2] for row in rows[1:]] == [
        (START + 1_000, "trade"),
        (START + 1_000, "off_book"),
        (START + 3_000, "trade"),
    ]
