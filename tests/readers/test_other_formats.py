"""LOBSTER, LEAN, Excel-time extracts, mapped tables and data frames."""

import io

import pandas as pd
import pyarrow as pa
import pytest
from reader_samples import (
    BOOKS,
    CLEAN,
    EXPECTED,
    MS,
    START,
    TRADES,
    as_parquet,
    find,
    markets_of,
    read,
    rows_of,
    spell,
    table,
)
from test_resaved_files import zipped

from tickratio.engine.errors import InputError
from tickratio.replay.files import lines
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import parse_mapping

NEW_YORK_MIDNIGHT = START - 6 * 3_600_000 * MS
MESSAGES = "ABC_2017-03-14_34200000_57600000_message_2.csv"
ORDERBOOK = MESSAGES.replace("message", "orderbook")
FULL, ONE_SIDED = (
    "517600,50,517500,100,517700,80,517400,9",
    "9999999999,0,517500,100,9999999999,0,-9999999999,0",
)
LOBSTER = {
    MESSAGES: table(
        "34200.004241176,1,11,50,517600,-1",
        "34201.1,4,11,50,517600,-1",
        "34202,4,12,7,517500,1",
        "34203,5,0,5,517550,1",
        "34204,6,-1,500,517550,-1",
        "34205,7,0,0,-1,-1",
    ),
    ORDERBOOK: table(FULL, *[ONE_SIDED] * 5),
}


@pytest.mark.parametrize("form", ["folder", "zip", "seventh column", "small blocks"])
def test_lobster(tmp_path, monkeypatch, form):
    files = {"day.zip": zipped(LOBSTER)} if form == "zip" else dict(LOBSTER)
    if form == "seventh column":
        files[MESSAGES] = files[MESSAGES].replace("\n", ",null\n")
    if form == "small blocks":
        monkeypatch.setattr(lines, "BLOCK", 70)
    after = ("book", [(51.75, 100)], [])
    rows = read(tmp_path, files)
    assert [row[0] - NEW_YORK_MIDNIGHT for row in rows[:3]] == [34200_004241176, *[34201_100000000] * 2]
    assert [row[1:] for row in rows] == [
        ("book", [(51.75, 100), (51.74, 9)], [(51.76, 50), (51.77, 80)]),
        *(("trade", 1, 51.76, 50), after, ("trade", 0, 51.75, 7), after),
        *(("hidden",), after, ("auction",), after, ("halt",), after),
    ]


def ticks_from_frame(*arguments, **options):
    return [ticks for stream in streams_from_frames(*arguments, **options) for ticks in stream.read()]


def test_lobster_takes_its_hours_from_the_name(tmp_path):
    files = {name.replace("57600000", "37800000"): text for name, text in LOBSTER.items()}
    assert markets_of(find(tmp_path, files).streams[0]) == [("America/New_York", "09:30-10:30", "feed", None)]


@pytest.mark.parametrize("block", [70, 10**6])
def test_lobsters_fills_during_a_halt_are_no_orders(tmp_path, monkeypatch, block):
    monkeypatch.setattr(lines, "BLOCK", block)
    messages = (
        "7,0,0,-1,-1",
        "7,0,0,0,-1",
        "4,1,400,517500,1",
        "6,-3,500,517500,-1",
        "7,0,0,1,-1",
        "4,2,9,517600,-1",
    )
    files = LOBSTER | {MESSAGES: table(*(f"3420{n}.25,{message}" for n, message in enumerate(messages)))}
    assert [row[1] for row in read(tmp_path, files)[::2]] == [
        "halt",
        "halt",
        "halt",
        "auction",
        "halt",
        "trade",
    ]


def test_a_hidden_execution_keeps_its_price_and_size(tmp_path):
    (ticks,) = find(tmp_path, LOBSTER).streams[0].read()
    assert (rows_of(ticks)[5][1], ticks.price[5], ticks.size[5]) == ("hidden", 51_755_000_000, 5)


def test_lobsters_files_stay_in_step_past_a_bad_row(tmp_path):
    files = {
        MESSAGES: LOBSTER[MESSAGES].replace("34201.1", "x"),
        ORDERBOOK: table(*[ONE_SIDED] * 2, *[FULL] * 4),
    }
    rows = read(tmp_path, files, skip_bad_rows=True)
    assert [row[1] for row in rows[:3]] == ["book", "trade", "book"]
    assert rows[2][3] == [(51.76, 50), (51.77, 80)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({MESSAGES: LOBSTER[MESSAGES]}, "lacks its _orderbook_ file"),
        ({ORDERBOOK: LOBSTER[ORDERBOOK]}, "lacks its _message_ file"),
        (LOBSTER | {ORDERBOOK: table(FULL)}, "orderbook_2.csv has fewer rows"),
        (LOBSTER | {ORDERBOOK: table(*[FULL] * 7)}, "message_2.csv has fewer rows"),
        (LOBSTER | {ORDERBOOK: table(*["2,1,1,1"] * 6)}, "4 columns, where its 2 levels need 8"),
        (LOBSTER | {MESSAGES: LOBSTER[MESSAGES].replace(",5,0,", ",8,0,")}, "line 4: the type"),
        (LOBSTER | {ORDERBOOK: LOBSTER[ORDERBOOK].replace("517600", "NaN")}, "line 1: column 1 is 'NaN'"),
        (LOBSTER | {"again.zip": zipped(LOBSTER)}, "given twice"),
        ({name.replace("03-14", "13-14"): text for name, text in LOBSTER.items()}, "not a date"),
    ],
)
def test_broken_lobster(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


LEAN_TRADES = "34200005,517600,50,N,1,0\n34200005,517600,9,D,1,0\n34200006,917600,9,N,1,1"
LEAN_QUOTES = "34200004,517500,100,0,0,N,1,0\n34200005,0,0,517600,50,P,1,0"
LEAN = {
    "abc/20170314_trade.zip": zipped({"20170314_abc_Trade_Tick.csv": LEAN_TRADES}),
    "abc/20170314_quote.zip": zipped({"20170314_quote.csv": LEAN_QUOTES}),
}


def test_lean(tmp_path):
    (stream,) = find(tmp_path, LEAN).streams
    opens = NEW_YORK_MIDNIGHT + 34_200_000 * MS
    assert stream.symbol == "ABC"
    assert markets_of(stream) == [("America/New_York", None, "quote", "XNYS")]
    assert rows_of(stream.read()) == [
        (opens + 4 * MS, "quote", 0, 51.75, 100),
        (opens + 5 * MS, "trade", -1, 51.76, 50),
        (opens + 5 * MS, "off_book"),
        (opens + 5 * MS, "quote", 1, 51.76, 50),
        (opens + 6 * MS, "suspicious"),
    ]


def test_leans_conditions_are_a_bit_mask(tmp_path):
    masks = ("1", "20002020", "80000000", "40", "4000000", "20200080", "20040200")
    files = LEAN | {
        "abc/20170314_trade.zip": zipped(
            {"20170314_trade.csv": table(*(f"34200005,517600,50,N,{mask},0" for mask in masks))}
        )
    }
    kinds = ["trade"] * 3 + ["auction"] * 3 + ["qualifier"]
    assert [row[1] for row in read(tmp_path, files)[1:-1]] == kinds
    assert [row[1] for row in read(tmp_path, files, exclude_qualifiers=("20",))[1:3]] == [
        "trade",
        "qualifier",
    ]


def test_a_lean_day_without_quotes_is_found_before_reading(tmp_path):
    with pytest.raises(InputError, match="ABC on 2017-03-15 has trades, but quotes or depth are missing"):
        find(tmp_path, LEAN | {"abc/20170315_trade.csv": LEAN_TRADES})


def xltime(milliseconds, decimals=11):
    return f"{42808 + (36_000_000 + milliseconds) / 86_400_000:.{decimals}f}"


def extract(kind, header, rows, suffix=""):
    return {
        f"2017-03-14-ABC.PA-{kind}.csv": table(
            header, *(",".join([xltime(t), *v]) + suffix for t, *v in rows)
        )
    }


XL_TRADES = extract(
    "trade", "xltime,trade-price,trade-volume,trade-stringflag,trade-rawflag", TRADES, ",uncategorized,[A]"
)
XL_QUOTES = extract("bbo", "xltime,bid-price,bid-volume,ask-price,ask-volume", BOOKS)
XL_LEVELS = ",".join(
    f"{side}-{name}-{n}" for n in (1, 2) for side in ("bid", "ask") for name in ("price", "volume")
)
XL_DEPTH = extract("book", f"xltime,,{XL_LEVELS}", BOOKS, ",(),(),51.9,0")


@pytest.mark.parametrize(
    "files",
    [
        XL_TRADES | XL_QUOTES,
        XL_TRADES | XL_DEPTH,
        {
            name.replace(".csv", ".parquet"): as_parquet(text)
            for name, text in (XL_TRADES | XL_QUOTES).items()
        },
    ],
)
def test_excel_time(tmp_path, files):
    (stream,) = find(tmp_path, files).streams
    assert (stream.symbol, rows_of(stream.read())) == ("ABC.PA", EXPECTED)


def test_excel_time_flags(tmp_path):
    flagged = {
        n: t.replace("uncategorized", "auction", 1).replace("uncategorized", "offbook", 1)
        for n, t in XL_TRADES.items()
    }
    assert [row[1] for row in read(tmp_path, flagged | XL_QUOTES)[1:3]] == ["auction", "off_book"]
    assert read(tmp_path, flagged | XL_QUOTES, require_qualifiers=("auction",))[1][1] == "trade"


def test_excel_time_cut_to_five_decimals(tmp_path):
    rows = [f"{xltime(100 * n, 5)},1,1,2,2" for n in range(40)]
    files = XL_TRADES | {name: table(text.splitlines()[0], *rows) for name, text in XL_QUOTES.items()}
    with pytest.raises(InputError, match="lost their precision"):
        read(tmp_path, files)


COLUMNS = {
    "time": "ts",
    "price": "px",
    "size": "qty",
    "bid": "b",
    "bid_size": "bq",
    "ask": "a",
    "ask_size": "aq",
}


def own_tables(when):
    return {
        "t.csv": table("ts,px,qty", *(",".join([when(time), *values]) for time, *values in TRADES)),
        "q.csv": table("ts,b,bq,a,aq", *(",".join([when(time), *values]) for time, *values in BOOKS)),
    }


@pytest.mark.parametrize("stored", [str.encode, as_parquet])
@pytest.mark.parametrize(
    ("when", "settings"),
    [
        (spell, {}),
        (lambda ms: spell(ms, "%Y-%m-%d %H:%M:%S.%f", 9), {"timezone": "Asia/Tokyo"}),
        (lambda ms: str(START + ms * MS), {"time_unit": "ns", "timezone": "Asia/Tokyo"}),
        (lambda ms: str(START // MS + ms), {"time_unit": "ms"}),
        (lambda ms: f"{START / 1e9 + ms / 1e3:.3f}", {"time_unit": "s"}),
    ],
)
def test_mapped_tables(tmp_path, stored, when, settings):
    files = {name: stored(text) for name, text in own_tables(when).items()}
    assert read(tmp_path, files, mapping=parse_mapping(COLUMNS | settings | {"stock": "ABC"})) == EXPECTED


def test_a_mapped_table_with_types_sides_levels_and_scaled_prices(tmp_path):
    text = table(
        "sym,day,ms,what,px,qty,by,b0,bq0,a0,aq0,b1,bq1,a1,aq1",
        "ABC,2017-03-14,36000004,L2,,,,5175,1,5176,2,5174,3,,",
        "ABC,2017-03-14,36000005,fill,5176,0.5,BOT,,,,,,,,",
    )
    names = {"symbol": "sym", "date": "day", "time": "ms", "type": "what", "side": "by"}
    levels = {key: COLUMNS[key] + "{level}" for key in ("bid", "bid_size", "ask", "ask_size")}
    settings = {
        "time_unit": "ms",
        "timezone": "UTC",
        "price_scale": 100,
        "trade_values": "fill",
        "quote_values": ["L2"],
    }
    with pytest.raises(InputError, match=r"line 3: the side is 'BOT'.*buy_values"):
        read(tmp_path, text, mapping=parse_mapping(COLUMNS | names | levels | settings))
    assert read(
        tmp_path, text, mapping=parse_mapping(COLUMNS | names | levels | settings | {"buy_values": ["BOT"]})
    ) == [
        (START + 4 * MS, "book", [(51.75, 1), (51.74, 3)], [(51.76, 2)]),
        (START + 5 * MS, "trade", 1, 51.76, 0.5),
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stock": "A", "time_unit": "excel"}, "not between 1980 and 2100.*time_unit"),
        ({"stock": "A"}, "time_unit"),
        ({"time_unit": "ms"}, "stock of .* is unknown"),
        ({"stock": "A", "time_unit": "ms", "side": "aggressor"}, "no column 'aggressor'"),
        ({"stock": "A", "time_unit": "ms", "size": "px"}, "two meanings"),
        ({"stok": "A"}, "no setting 'stok'"),
        ({"time": 3}, "use a name in quotes"),
        ({"price_scale": 250}, "power of ten"),
        ({"time_unit": "days"}, "use s, ms"),
        ({"bid": "b{level}"}, "in all of"),
        ({"buy_values": ["S"]}, "in both"),
    ],
)
def test_wrong_mappings(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        read(
            tmp_path, own_tables(lambda ms: str(START // MS + ms)), mapping=parse_mapping(COLUMNS | settings)
        )


def test_frames_with_zoned_times_an_index_and_narrow_types():
    frames = []
    for text in own_tables(spell).values():
        frame = pd.read_csv(io.StringIO(text), parse_dates=["ts"]).set_index("ts").tz_convert("Asia/Tokyo")
        frames.append(frame.astype("float32").assign(sym=pd.Categorical(["ABC"] * 3)))
    assert rows_of(ticks_from_frame(frames, COLUMNS | {"symbol": "sym"})) == EXPECTED


def test_a_frame_of_tick_history_needs_no_mapping():
    assert rows_of(ticks_from_frame(pd.read_csv(io.StringIO(CLEAN)))) == EXPECTED


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"x": [1]}), "Check the mapping"),
        (pd.DataFrame({"ts": [1, "a"]}), "one type in each column"),
        (pa.table({"ts": [spell(0)], "px": [[1]], "qty": [1]}), "not of numbers"),
        (pa.table({"ts": [spell(0)] * 2, "px": [1, float("inf")], "qty": [1, 1]}), "frame 1, row 2: px"),
        ("ticks.csv", "not a table"),
    ],
)
def test_wrong_frames(frame, message):
    with pytest.raises(InputError, match=message):
        ticks_from_frame(frame, COLUMNS | {"stock": "ABC"})
