"""Tables as desks really have them, through [columns], and the advice on the way there."""

import re
import tomllib

import pytest
from reader_samples import BOOKS, EXPECTED, MS, START, TRADES, find, read, rows_of, spell, table
from test_other_formats import COLUMNS, own_tables

from tickratio.engine.errors import InputError
from tickratio.replay.files import lines
from tickratio.replay.options import parse_mapping

BOOK_KEYS = ("bid", "bid_size", "ask", "ask_size")
ONE_TABLE = "ts,px,qty,by,b,bq,a,aq"


def mapped(**settings):
    return parse_mapping(COLUMNS | {"stock": "ABC"} | settings)


def rows(ticks, when=spell):
    return [",".join([when(time), *values]) for time, *values in ticks]


def test_other_names_in_each_file(tmp_path):
    files = {
        "t.csv": table("when,price,size", *rows(TRADES)),
        "q.csv": table("ms,price,n,ask,size", *rows(BOOKS, lambda ms: str(START // MS + ms))),
    }
    trades = {"time": "when", "price": "price", "size": "size"}
    quotes = {"time": "ms", "time_unit": "ms"} | dict(
        zip(BOOK_KEYS, ("price", "n", "ask", "size"), strict=True)
    )
    assert (
        read(tmp_path, files, mapping=parse_mapping({"stock": "ABC", "trades": trades, "quotes": quotes}))
        == EXPECTED
    )


@pytest.mark.parametrize("by_name", [False, True])
def test_no_header(tmp_path, by_name):
    files = {"t.csv": table(*rows(TRADES)), "q.csv": table(*rows(BOOKS)), "notes.txt": "Nothing to see\n"}
    trades = {"names": ["ts", "px", "qty"]} | ({"files": "t*.csv"} if by_name else {})
    quotes = {"names": ["ts", "b", "bq", "a", "aq"]} | ({"files": "q*.csv"} if by_name else {})
    assert read(tmp_path, files, mapping=mapped(trades=trades, quotes=quotes)) == EXPECTED


ONE_SIDE = dict(zip(BOOK_KEYS, ("px", "qty") * 2, strict=True)) | {"side": "side"}


def one_sided(*changes):
    return {
        "prices.csv": table("ts,px,qty,side", *(f"{spell(0)},{change}" for change in changes)),
        "trades.csv": table("ts,px,qty,side", f"{spell(1)},101,2,buy"),
    }


def test_one_side_for_each_row(tmp_path):
    assert [
        row[1:] for row in read(tmp_path, one_sided("100,3,bid", "101,2,Ask"), mapping=mapped(**ONE_SIDE))
    ] == [
        ("quote", 0, 100, 3),
        ("quote", 1, 101, 2),
        ("trade", 1, 101, 2),
    ]


def test_level_updates_are_not_mistaken_for_best_quotes(tmp_path):
    files = one_sided("100,3,bid", "99,0,bid")
    with pytest.raises(InputError, match='updates = "levels"'):
        read(tmp_path, files, mapping=mapped(**ONE_SIDE))
    levels = read(tmp_path, files, mapping=mapped(**ONE_SIDE, updates="levels"))[:2]
    assert [row[1:] for row in levels] == [("level", 0, 100, 3), ("level", 0, 99, 0)]


def test_level_updates_with_snapshots_and_types_in_one_table(tmp_path):
    changes = ("level,100,3,buy,1", "level,101,2,sell,1", "trade,101,2,buy,0", "level,101,0,sell,0")
    text = table("ts,what,px,qty,side,fresh", *(f"{spell(n // 2)},{row}" for n, row in enumerate(changes)))
    assert [
        row[1:] for row in read(tmp_path, text, mapping=mapped(**ONE_SIDE, type="what", snapshot="fresh"))
    ] == [
        ("book", [(100, 3)], [(101, 2)]),
        ("trade", 1, 101, 2),
        ("book", [(100, 3)], []),
    ]


@pytest.mark.parametrize("numbers", [("0", "1"), ("00", "01"), ("01", "02"), ("1", "2")])
def test_levels_from_zero_or_padded(tmp_path, numbers):
    header = ",".join(f"{COLUMNS[key]}_{number}" for number in numbers for key in BOOK_KEYS)
    files = own_tables(spell) | {"q.csv": table(f"ts,{header}", f"{spell(0)},10,1,11,2,9,3,12,4")}
    mapping = mapped(**{key: COLUMNS[key] + "_{level}" for key in BOOK_KEYS})
    assert read(tmp_path, files, mapping=mapping)[0][2:] == ([(10, 1), (9, 3)], [(11, 2), (12, 4)])


def test_sides_as_floats_or_unknown(tmp_path):
    text = table(
        ONE_TABLE,
        f"{spell(0)},,,,1,1,2,2",
        *(f"{spell(1)},2,1,{side},,,," for side in ("1.0", "-1.0", "N", "", "0.0")),
    )
    with pytest.raises(InputError, match=r"line 7: the side is '0\.0'.*unknown_values"):
        read(tmp_path, text, mapping=mapped(side="by"))
    sides = [row[2] for row in read(tmp_path, text, mapping=mapped(side="by", unknown_values=[0, "N"]))[1:]]
    assert sides == [1, 0, -1, -1, -1]


@pytest.mark.parametrize("typed", [{}, {"type": "by"}])
def test_trades_with_their_quotes(tmp_path, typed):
    text = table(
        ONE_TABLE, *(f"{spell(ms)},11,1,T,10,5,11,{ask}" for ms, ask in ((0, 3), (0, 2), (1, 2), (2, 1)))
    )
    found = find(tmp_path, text, mapping=mapped(**typed))
    (ticks,) = found.streams[0].read()
    assert (ticks.market.signing, "from just before it" in found.notes[0]) == ("quote", True)
    kinds = [
        ("book", -1),
        ("trade", 0),
        ("book", 0),
        ("trade", 0),
        ("trade", MS),
        ("book", 2 * MS - 1),
        ("trade", 2 * MS),
    ]
    assert [(row[1], row[0] - START) for row in rows_of(ticks)] == kinds
    after = read(tmp_path, text, mapping=mapped(**typed, trade_quote="after"))
    assert [(row[1], row[0] - START) for row in after[:2]] == [("trade", 0), ("book", 0)]


def test_an_unchanged_quote_beside_a_much_later_trade_is_not_stale(tmp_path):
    text = table(ONE_TABLE, *(f"{spell(ms)},11,1,T,10,5,11,3" for ms in (0, 3_600_000)))
    assert [row[1] for row in read(tmp_path, text, mapping=mapped())] == ["book", "trade"] * 2


def test_among_quotes_a_trades_own_is_used_only_on_request(tmp_path):
    text = table(ONE_TABLE, f"{spell(0)},,,Q,10,5,11,3", f"{spell(1)},11,1,T,10,5,11,2")
    assert [row[1] for row in read(tmp_path, text, mapping=mapped(type="by"))] == ["book", "trade"]
    with pytest.raises(InputError, match=r'trade_quote in \[columns\] to "before" or "after"'):
        read(tmp_path, text, mapping=mapped())
    assert [row[1] for row in read(tmp_path, text, mapping=mapped(trade_quote="after"))] == [
        "book",
        "trade",
        "book",
    ]


@pytest.mark.parametrize(
    ("cells", "pattern", "excluded"),
    [
        (['"14,41"', '"12,37"', "12", "121", "12.0", '"[37, 12]"'], "12", "011011"),
        (["F I", "FTI", "F", "@"], "I", "1100"),
        (["ODD", "LOT"], "O", "00"),
    ],
)
def test_conditions_with_commas_or_run_together(tmp_path, cells, pattern, excluded):
    text = table(ONE_TABLE, f"{spell(0)},,,,1,1,2,2", *(f"{spell(1)},2,1,{cell},,,," for cell in cells))
    kinds = [
        row[1] for row in read(tmp_path, text, mapping=mapped(qualifiers="by"), exclude_qualifiers=(pattern,))
    ]
    assert kinds[1:] == ["qualifier" if mark == "1" else "trade" for mark in excluded]


def test_kdbs_timestamps(tmp_path):
    assert (
        read(tmp_path, own_tables(lambda ms: spell(ms, "%Y.%m.%dD%H:%M:%S.%f000")), mapping=mapped())
        == EXPECTED
    )


@pytest.mark.parametrize("block", [90, 10**6])
def test_the_order_of_rows_tells_the_hour_that_the_clocks_repeat(tmp_path, monkeypatch, block):
    monkeypatch.setattr(lines, "BLOCK", block)
    clocks = ["00:50", "01:10", "01:50", "01:10", "01:55", "02:10"]

    def in_new_york(clocks):
        ticks = (f"2023-11-05 {clock}:00.000,{row}" for clock in clocks for row in (",,,1,1,2,2", "2,1,,,,,"))
        (stream,) = find(
            tmp_path, table(ONE_TABLE, *ticks), mapping=mapped(timezone="America/New_York")
        ).streams
        times = [row[0] for row in rows_of(stream.read())[::2]]
        return [(time - times[0]) // (60_000 * MS) for time in times], stream.notes

    assert in_new_york(clocks) == ([0, 20, 60, 80, 125, 140], [])
    assert "do not show which is meant" in in_new_york(sorted(clocks))[1][0]


def milliseconds(ms):
    return str(START // MS + ms)


def clock_only(ms):
    return spell(ms, "%Y-%m-%d,%H:%M:%S.%f")


@pytest.mark.parametrize(
    ("trades", "quotes", "when"),
    [
        ("ts,px,qty", "ts,bp,bq,ap,aq", spell),
        ("Timestamp,Trade Price,Volume", "quote_time,Best Bid,Bid Qty,Offer,Offer Size", milliseconds),
        ("date,time,price,size", "date,time,bid_px_00,bid_sz_00,ask_px_00,ask_sz_00", clock_only),
    ],
)
def test_the_proposed_mapping_works_as_it_stands(tmp_path, trades, quotes, when):
    files = {
        "a.csv": table(trades, *rows(TRADES, when)),
        "2017-03-14-quotes.csv": table(quotes, *rows(BOOKS, when)),
    }
    assert read(tmp_path, files, mapping=proposed(tmp_path, files)) == EXPECTED


def proposed(folder, files):
    with pytest.raises(InputError, match="--config") as refusal:
        read(folder, files)
    return parse_mapping(
        tomllib.loads(re.search(r"^\[columns\].*", str(refusal.value), re.M | re.S)[0])["columns"]
    )


def test_the_proposal_sees_rows_with_one_side(tmp_path):
    files = one_sided("100,3,bid", "99,0,bid")
    assert [row[1] for row in read(tmp_path, files, mapping=proposed(tmp_path, files))] == [
        "level",
        "level",
        "trade",
    ]


def test_a_venue_cannot_be_chosen_where_there_are_none(tmp_path):
    with pytest.raises(InputError, match="leave out --venue"):
        read(tmp_path, own_tables(spell), mapping=mapped(), venue="N")
