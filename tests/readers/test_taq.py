"""TAQ in its three layouts, with invented values."""

import io
import pickle

import pandas as pd
import pytest
from reader_samples import MS, START, as_parquet, find, markets_of, read, rows_of, table

from tickratio.engine.errors import InputError
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import parse_mapping

OPEN = START + 210 * 60_000 * MS  # 09:30 in New York
# Milliseconds after the open, the venue, and the rest.
QUOTES = [(1, "N", "10,5,10.02,8"), (2, "M", "9,1,11,1"), (3, "T", "10,2,10.01,1"), (5, "T", "0,0,0,0")]
TRADES = [(4, "T", "F I,100,10.01"), (6, "D", ",7,10.01"), (7, "N", ",300,10")]
EXPECTED = [
    (OPEN + MS, "book", [(10, 500)], [(10.02, 800)]),
    (OPEN + 3 * MS, "book", [(10, 700)], [(10.01, 100)]),
    (OPEN + 4 * MS, "trade", -1, 10.01, 100),
    (OPEN + 5 * MS, "book", [(10, 500)], [(10.02, 800)]),
    (OPEN + 6 * MS, "off_book"),
    (OPEN + 7 * MS, "trade", -1, 10, 300),
]


def wrds(quotes=QUOTES, trades=TRADES, more_of_quotes="", more_of_trades="", day="2017-03-14"):
    def rows(ticks):
        return (f"{day},9:30:00.{ms:03}000000,{venue},XYZ,,{rest}" for ms, venue, rest in ticks)

    first = "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX"
    return {
        "cq.csv": table(f"{first},BID,BIDSIZ,ASK,ASKSIZ{more_of_quotes}", *rows(quotes)),
        "ct.csv": table(f"{first},TR_SCOND,SIZE,PRICE{more_of_trades}", *rows(trades)),
    }


def daily(header, ticks):
    rows = (f"093000{ms:03}000000,{venue},XYZ,{rest}" for ms, venue, rest in ticks)
    return table(f"Time,Exchange,Symbol,{header}", *rows, "END,20170314,4,").replace(",", "|")


def in_r(header, ticks):
    return table(
        f"DT,EX,SYMBOL,{header}", *(f"2017-03-14T13:30:00.{ms:03}Z,{v},XYZ,{rest}" for ms, v, rest in ticks)
    )


DAILY = {
    "SPLITS_US_ALL_BBO_X_20170314": daily("Bid_Price,Bid_Size,Offer_Price,Offer_Size", QUOTES),
    "EQY_US_ALL_TRADE_20170314": daily("Sale Condition,Trade Volume,Trade Price", TRADES),
}
LAYOUTS = {
    "Daily": DAILY,
    "Daily without leading zeros": {name: text.replace("\n09", "\n9") for name, text in DAILY.items()},
    "Daily in microseconds": {name: text.replace("000000|", "000|") for name, text in DAILY.items()},
    "WRDS": wrds(),
    "WRDS as Parquet": {name + ".parquet": as_parquet(text) for name, text in wrds().items()},
    "highfrequency": {
        "q.csv": in_r("BID,BIDSIZ,OFR,OFRSIZ", QUOTES),
        "t.csv": in_r("COND,SIZE,PRICE", TRADES).replace(",,", ",NA,"),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_national_best_is_built_from_the_venues(tmp_path, layout):
    (stream,) = pickle.loads(pickle.dumps(find(tmp_path, LAYOUTS[layout]).streams))
    assert (stream.symbol, rows_of(stream.read())) == ("XYZ", EXPECTED)
    assert markets_of(stream) == [("America/New_York", None, "quote-through", "XNYS")]


def test_frames_of_daily_taq_need_a_date():
    frames = [pd.read_csv(io.StringIO(text), sep="|", dtype=str) for text in DAILY.values()]
    with pytest.raises(InputError, match="add a column DATE"):
        streams_from_frames(frames)
    (stream,) = streams_from_frames([frame.assign(DATE="2017-03-14") for frame in frames])
    assert rows_of(stream.read()) == EXPECTED


def test_one_venue(tmp_path):
    assert [row[1:] for row in read(tmp_path, wrds(), venue="Q") if row[1] != "other_venue"] == [
        ("book", [(10, 200)], [(10.01, 100)]),
        ("trade", -1, 10.01, 100),
        ("book", [], []),
    ]
    (stream,) = find(tmp_path, wrds(), venue="NYSE").streams
    list(stream.read())
    assert "no ticks of the venue NYSE" in stream.notes[0]


def test_a_mapping_of_taq_also_keeps_the_venues_apart(tmp_path):
    names = {
        "bid": "BID",
        "bid_size": "BIDSIZ",
        "ask": "ASK",
        "ask_size": "ASKSIZ",
        "price": "PRICE",
        "size": "SIZE",
    }
    mapping = parse_mapping(
        names | {"date": "DATE", "time": "TIME_M", "symbol": "SYM_ROOT", "timezone": "America/New_York"}
    )
    assert read(tmp_path, wrds(), mapping=mapping)[1][2:] == ([(10, 7)], [(10.01, 1)])


def books(tmp_path, files):
    return [row[2:] for row in read(tmp_path, files) if row[1] == "book"]


def test_a_quote_that_is_closed_or_crossed_is_withdrawn_and_a_cancelled_one_ignored(tmp_path):
    quotes = [
        (1, "N", "10,1,13,1,R,"),
        (2, "P", "11,1,12,1,R,"),
        (3, "P", "11,1,12,1,L,"),
        (4, "P", "11,1,12,1,R,B"),
        (5, "K", "13,2,14,2,R,"),
    ]
    assert books(tmp_path, wrds(quotes, more_of_quotes=",QU_COND,QU_CANCEL")) == [
        ([(10, 100)], [(13, 100)]),
        ([(11, 100)], [(12, 100)]),
        ([(10, 100)], [(13, 100)]),
        ([(13, 200)], [(14, 200)]),
    ]


def test_no_quote_lasts_overnight_and_recent_sizes_are_shares(tmp_path):
    before, after = wrds(QUOTES[:1], day="2025-10-31"), wrds(QUOTES[1:2], day="2025-11-03")
    files = {name: before[name] + after[name].partition("\n")[2] for name in before}
    assert books(tmp_path, files) == [([(10, 500)], [(10.02, 800)]), ([(9, 1)], [(11, 1)])]


def test_sale_conditions_and_corrections(tmp_path):
    cells = ["@FTI,00", "F I,0", "O X,00", "@6 X,00", "4 B,00", "Z,00", ",01", ",12"]
    trades = [(9, "N", cell.replace(",", ",100,10,")) for cell in cells]
    files = wrds(trades=trades, more_of_trades=",TR_CORR")
    kinds = ["auction", "auction", "qualifier", "qualifier", "correction", "correction"]
    assert [row[1] for row in read(tmp_path, files)[-8:]] == ["trade", "trade", *kinds]
    assert [row[1] for row in read(tmp_path, files, exclude_qualifiers=("T",))[-8:-6]] == [
        "qualifier",
        "trade",
    ]


def test_a_suffix_is_another_stock(tmp_path):
    files = {name: text + text.partition("\n")[2].replace("XYZ,", "XYZ,B") for name, text in wrds().items()}
    streams = find(tmp_path, files).streams
    assert {stream.symbol: rows_of(stream.read()) for stream in streams} == {
        "XYZ": EXPECTED,
        "XYZ.B": EXPECTED,
    }


def test_the_participants_time_is_the_exchanges_clock(tmp_path):
    def stamped(ticks):
        return [
            (ms, venue, f"{rest},9:30:00.{ms - 1:03}500" if ms != 5 else rest + ",")
            for ms, venue, rest in ticks
        ]

    (ticks,) = (
        find(tmp_path, wrds(stamped(QUOTES), stamped(TRADES), ",PART_TIME", ",PART_TIME")).streams[0].read()
    )
    assert ((ticks.received - OPEN) / MS).tolist() == [1, 3, 4, 5, 6, 7]
    assert ((ticks.time - OPEN) / MS).tolist() == [0.5, 2.5, 3.5, 5, 6, 6.5]
