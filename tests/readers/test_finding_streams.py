"""Many stocks, days and parts; files given twice, missing or damaged."""

import gzip
import pickle
import re

import pytest
from reader_samples import (
    CLEAN,
    EXPECTED,
    HEADER,
    MS,
    START,
    find,
    morning,
    quote,
    read,
    rows_of,
    table,
    trade,
    trades_and_depth,
    write,
)
from test_resaved_files import zipped

from tickratio.engine.errors import InputError
from tickratio.replay.files import lines
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams import cursor, ties
from tickratio.replay.streams.discover import find_streams

DAY = 86_400_000
TWO_DAYS = EXPECTED + [(time + DAY * MS, *rest) for time, *rest in EXPECTED]


def long_day(symbol, rows=6_000):
    return [(trade if n % 3 else quote)(n // 4, symbol=symbol) for n in range(rows)]


@pytest.mark.parametrize("order", ["by stock", "by time"])
def test_many_stocks_and_days_in_one_file(tmp_path, order):
    rows = [row for symbol in ("ZED.PA", "ABC.PA") for days in (0, 1) for row in morning(symbol, days)]
    if order == "by time":
        rows.sort(key=lambda row: row.split(",")[2])
    streams = find(tmp_path, table(HEADER, *rows)).streams
    (tmp_path / "ticks.csv").unlink()  # it was read once, for all stocks
    assert [stream.symbol for stream in streams] == ["ABC.PA", "ZED.PA"]
    for stream in pickle.loads(pickle.dumps(streams)):
        assert rows_of(stream.read()) == rows_of(stream.read()) == TWO_DAYS


def test_a_name_that_hides_a_second_stock_is_an_error(tmp_path):
    files = {"ABC.PA-2017-03-14.csv": table(HEADER, *long_day("ABC.PA"), *morning("ZED.PA"))}
    with pytest.raises(InputError, match=r"also holds ZED\.PA"):
        read(tmp_path, files)


def test_symbols_choose_stocks(tmp_path):
    files = {
        "a.csv": table(HEADER, *morning(), *morning("ZED.PA")),
        "b.csv": table(HEADER, trade(0, symbol="X")),
    }
    assert read(tmp_path, files, symbols=("zed.pa",)) == EXPECTED
    with pytest.raises(InputError, match="no ticks of NOPE"):
        read(tmp_path, files, symbols=("NOPE",))


@pytest.mark.parametrize("cut", range(1, 6))
def test_parts_are_joined_by_time_not_by_name(tmp_path, cut):
    rows = morning()
    assert (
        read(tmp_path, {"9.csv": table(HEADER, *rows[:cut]), "10.csv": table(HEADER, *rows[cut:])})
        == EXPECTED
    )


def test_trades_and_quotes_in_two_files_with_the_same_columns(tmp_path):
    files = {
        f"{n}.csv": table(HEADER, *(row for row in morning() if kind in row))
        for n, kind in enumerate(("Quote", "Trade"))
    }
    assert sorted(read(tmp_path, files)) == sorted(EXPECTED)


@pytest.mark.parametrize("block", [200, 333, 4096])
def test_the_order_does_not_depend_on_blocks_or_batches(tmp_path, monkeypatch, block):
    trades, depth = (text.splitlines()[0] for text in trades_and_depth().values())
    stamp = "ABC.PA,2017-03-14T10:00:00.{:03}Z,+1"
    files = {
        "t.csv": table(trades, *(f"{stamp.format(n // 7)},Trade,5,{n + 1}" for n in range(140))),
        "d.csv": table(depth, *(f"{stamp.format(n // 11)},Market Depth,4,{n + 1},5,1" for n in range(140))),
    }
    expected = [(START + n // 7 * MS, "trade", -1, 5, n + 1) for n in range(140)]
    expected += [(START + n // 11 * MS, "book", [(4, n + 1)], [(5, 1)]) for n in range(140)]
    monkeypatch.setattr(lines, "BLOCK", block)
    monkeypatch.setattr(cursor, "BATCH_ROWS", 10)
    assert read(tmp_path, files) == sorted(expected, key=lambda row: row[0])


def test_progress_rises_to_one(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 20_000)
    monkeypatch.setattr(cursor, "BATCH_ROWS", 100)
    (stream,) = find(tmp_path, table(HEADER, *long_day("ABC.PA", 12_000))).streams
    seen = [stream.progress for _ in stream.read()]
    assert seen == sorted(seen)
    assert 0 < seen[0] < 0.5
    assert stream.progress == 1


def test_many_open_streams_get_smaller_batches_of_the_same_ticks(tmp_path):
    (stream,) = find(tmp_path, table(HEADER, *long_day("ABC.PA", 15_000))).streams
    alone, among_many = list(stream.read()), list(stream.read(open_streams=100))
    assert len(alone) < len(among_many)
    assert rows_of(alone) == rows_of(among_many)


def test_globs_and_repeated_paths(tmp_path):
    write(tmp_path, trades_and_depth())
    (stream,) = find_streams([tmp_path / "*.csv", tmp_path, tmp_path / "depth.csv"]).streams
    assert rows_of(stream.read()) == EXPECTED


def test_other_files_are_listed_in_a_folder_and_refused_by_name(tmp_path):
    found = find(tmp_path, {"ticks.csv": CLEAN, "notes.csv": "a,b,c\n1,2,3\n", "holiday.csv": HEADER})
    assert [entry.split("/")[-1][:21] for entry in found.ignored] == [
        "holiday.csv: it has n",
        "notes.csv: its first ",
    ]
    with pytest.raises(InputError, match=r"cannot read .*notes\.csv.*\[columns\]"):
        find_streams([tmp_path / "ticks.csv", tmp_path / "notes.csv"])
    with pytest.raises(InputError, match="no such file"):
        find_streams([tmp_path / "absent"])


PAIR = trades_and_depth()
NEXT_DAY = {f"next-{name}": text.replace("03-14", "03-15") for name, text in PAIR.items()}
TRADES_WITH_QUOTE_COLUMNS = table(HEADER, trade(0))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"t.csv": PAIR["trades.csv"]}, "quotes or depth are missing"),
        ({"d.csv": PAIR["depth.csv"]}, "trades are missing"),
        ({"t.csv": TRADES_WITH_QUOTE_COLUMNS}, "quotes or depth are missing"),
        (
            PAIR | {"n.csv": NEXT_DAY["next-trades.csv"]},
            "on 2017-03-15 has trades, but quotes or depth are missing",
        ),
        (
            PAIR | {"n.csv": NEXT_DAY["next-depth.csv"]},
            "on 2017-03-15 has quotes or depth, but trades are missing",
        ),
        (PAIR | {"copy.csv": PAIR["depth.csv"]}, "on 2017-03-14 is given twice"),
        (PAIR | {"copy.csv": CLEAN}, "on 2017-03-14 is given twice"),
        ({"a.csv": CLEAN, "b.csv": table(HEADER, *morning()[1:])}, "is given twice"),
        (PAIR | {"part2.csv": table(*morning())}, "no header"),
        (PAIR | {"ABC.PA-2017-03-15-trades.csv": ""}, "named like tick data, but it is empty"),
        (PAIR | {"day2.csv.gz": "<html>Not found</html>"}, "named like tick data"),
        ({"t.csv": CLEAN.replace("Volume", "Qty")}, "no column 'Volume'"),
        ({"t.csv": CLEAN.replace("Domain", "Price")}, "more than one column 'Price'"),
        ({"t.csv": CLEAN + HEADER.replace("Price,Volume", "Volume,Price")}, "line 8: a second header"),
        ({"t.csv": table(morning()[0], HEADER, *morning()[1:])}, "line 1: a row stands above the header"),
        ({"t.csv": table(HEADER, *reversed(morning()))}, "line 2: the rows are not in order of time"),
    ],
)
def test_broken_sets_of_files(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_overlapping_parts_are_told_where_to_be_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(cursor, "BATCH_ROWS", 2)
    monkeypatch.setattr(lines, "BLOCK", 200)
    rows = [(trade if n % 2 else quote)(n) for n in range(30)]
    whole = read(tmp_path / "whole", table(HEADER, *rows))
    files = {"a.csv": table(HEADER, *rows[:20]), "b.csv": table(HEADER, *rows[10:])}
    with pytest.raises(
        InputError, match=r"twice from \S+00\.010000000Z .*b\.csv: remove the second"
    ) as refusal:
        read(tmp_path / "parts", files)
    last = re.search(r" to (\S+Z)", str(refusal.value))[1]
    files["b.csv"] = table(HEADER, *(row for row in rows[10:] if row.split(",")[2] > last))
    assert read(tmp_path / "parts", files) == whole


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": table(HEADER, *morning(), trade(0, symbol="DEAD.PA"))},
        {"a.csv": CLEAN, "b.csv": trades_and_depth(symbol="DEAD.PA")["trades.csv"]},
    ],
)
def test_a_stock_without_quotes_can_be_skipped(tmp_path, files):
    with pytest.raises(InputError, match=r"DEAD\.PA .*quotes or depth are missing.*--skip-bad-rows"):
        [list(stream.read()) for stream in find(tmp_path, files).streams]
    found = find(tmp_path, files, skip_bad_rows=True)
    assert {stream.symbol: rows_of(stream.read()) for stream in found.streams}["ABC.PA"] == EXPECTED
    assert any("DEAD.PA has trades" in note for note in found.notes + found.streams[-1].notes)


def test_days_before_a_missing_partner_are_read_first(tmp_path):
    batches = find(tmp_path, PAIR | {"n.csv": NEXT_DAY["next-trades.csv"]}).streams[0].read()
    assert rows_of(next(batches)) == EXPECTED
    with pytest.raises(InputError, match="2017-03-15"):
        next(batches)


def test_a_day_without_its_partner_can_be_skipped(tmp_path):
    (stream,) = find(tmp_path, PAIR | {"n.csv": NEXT_DAY["next-trades.csv"]}, skip_bad_rows=True).streams
    assert rows_of(stream.read()) == EXPECTED
    assert stream.bad_rows.count == 3


def test_a_day_without_trades_within_a_file_is_only_noted(tmp_path):
    (stream,) = find(tmp_path, table(HEADER, *morning(), quote(DAY), *morning(days=2))).streams
    assert len(rows_of(stream.read())) == 13
    assert "2017-03-15 has quotes or depth, but trades are missing" in stream.notes[0]


BAD_ROWS = [
    (trade(300, "5l.76"), "Price is '5l.76', which is not a number"),
    (trade(300, "1e30"), "too large"),
    (trade(300, "inf"), "not a number"),
    (trade(300, "."), "not a number"),
    (trade(300, size="-1"), "negative"),
    (trade(300, size="1e999"), "too large"),
    (trade(300, "51,76"), "12 cells where 11"),
    (trade(300)[:-8], "cells where 11"),
    (trade(300, '"51.76'), "quote is opened"),
    (trade(300, symbol=""), "symbol is missing"),
    (trade(300, symbol="A" * 65), "longer than 64"),
    (trade(300, type=""), "type of the row is missing"),
    (trade(300).replace("03-14", "02-30"), "not a date"),
    (trade(300).replace("2017", "2917"), "between 1980 and 2100"),
    (trade(300).replace("T10", "T25"), "no time of day"),
    (trade(300).replace("Z", "Q"), "not an offset"),
    (trade(10), "not in order of time"),
]


@pytest.mark.parametrize(("row", "message"), BAD_ROWS)
def test_a_bad_row_stops_or_is_skipped(tmp_path, row, message):
    text = table("A title", HEADER, *morning()[:4], "", row, *morning()[4:])
    with pytest.raises(InputError, match=rf"ticks\.csv, line 8: .*{message}.*--skip-bad-rows"):
        read(tmp_path, text)
    (stream,) = find(tmp_path, text, skip_bad_rows=True).streams
    assert rows_of(stream.read()) == EXPECTED
    assert stream.bad_rows.count == 1
    assert message in stream.bad_rows.messages[0]


def test_lines_are_counted_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 10_000)
    with pytest.raises(InputError, match="line 6002: Price"):
        read(tmp_path, table(HEADER, *long_day("ABC.PA"), trade(9_000, "x")))


@pytest.mark.parametrize("length", [300_000, 5_000_000])
def test_a_long_line_can_be_skipped(tmp_path, length):
    text = table(HEADER, *morning()[:4], trade(300, "9" * length), *morning()[4:], "x")
    (stream,) = find(tmp_path, text, skip_bad_rows=True).streams
    assert rows_of(stream.read()) == EXPECTED
    assert [message.split(", ")[1][:7] for message in stream.bad_rows.messages] == ["line 6:", "line 9:"]


def nested(times):
    return zipped({"a.zip": nested(times - 1)}) if times else CLEAN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            lambda: gzip.compress(CLEAN.encode() + b"9" * 20_000_000, 1),
            "line 8: the line is longer than the limit",
        ),
        (lambda: CLEAN.replace("\n", ",x" * 2_000 + "\n"), "2,011 columns"),
        (lambda: PAIR["depth.csv"].replace("Type", "L101-BidPrice"), "101 levels"),
        (lambda: nested(4), "nested over 3"),
    ],
)
def test_limits(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, {"download": content()})


def test_too_many_rows_with_one_time(tmp_path, monkeypatch):
    monkeypatch.setattr(ties, "MAX_TIED_ROWS", 1)
    with pytest.raises(InputError, match="rows with one time"):
        read(tmp_path, PAIR | {"trades.csv": PAIR["trades.csv"].replace("11:00:00.125", "10:00:00.250")})


@pytest.mark.parametrize("options", [{"date_order": "ymd"}, {"timezone": "Mars"}, {"decimal": ";"}])
def test_bad_options(options):
    with pytest.raises(InputError, match="unknown"):
        ReadOptions(**options)


@pytest.mark.parametrize("place", [0, 4, 10])
@pytest.mark.parametrize("other", ["ABC.PAR", "XABC.PA", "ABC.P"])
def test_a_second_stock_is_found_whichever_column_has_the_symbol(tmp_path, monkeypatch, place, other):
    monkeypatch.setattr(lines, "BLOCK", 20_000)
    rows = [line.split(",") for line in (HEADER, *long_day("ABC.PA", 1_500), *morning(other))]
    text = table(*(",".join([*rest[:place], symbol, *rest[place:]]) for symbol, *rest in rows))
    assert {stream.symbol for stream in find(tmp_path, text).streams} == {"ABC.PA", other}
