"""Times whose unit changes, times of 0, and too many rows with one time."""

import json

import pytest
from reader_samples import MS, START, as_parquet, find, read, spell, table
from recorded_feeds import FORMS, as_tardis, feed, used_ticks

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import TRADE
from tickratio.replay.files import lines
from tickratio.replay.limits import MAX_TIED_ROWS
from tickratio.replay.options import parse_mapping
from tickratio.replay.streams import ties

NAMES = ("t", "p", "q", "b", "bq", "a", "aq")
COLUMNS = dict(zip(("time", "price", "size", "bid", "bid_size", "ask", "ask_size"), NAMES, strict=True))
COLUMNS |= {"stock": "X"}
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def as_csv(times):
    """A quote, and then trades."""
    trades = (f"{time},2,1,,,," for time in times[1:])
    return {"ticks.csv": table(",".join(NAMES), f"{times[0]},,,1,5,2,5", *trades)}


def as_parquet_file(times):
    return {"ticks.parquet": as_parquet(as_csv(times)["ticks.csv"])}


def as_json_lines(times):
    messages = [{"t": times[0], "b": 1, "bq": 5, "a": 2, "aq": 5}]
    messages += [{"t": time, "p": 2, "q": 1} for time in times[1:]]
    return {"ticks.jsonl": table(*map(json.dumps, messages))}


@pytest.mark.parametrize("form", [as_csv, as_parquet_file, as_json_lines])
@pytest.mark.parametrize("units", [("ms", "us"), ("ns", "ms"), ("s", "ns", "us")])
def test_the_unit_may_change_within_a_file(tmp_path, monkeypatch, form, units):
    monkeypatch.setattr(lines, "BLOCK", 9_000)
    times = [START + second * 10**9 for second in range(900)]
    written = [time // NANOSECONDS[units[row * len(units) // 900]] for row, time in enumerate(times)]
    rows = read(tmp_path, form(written), mapping=parse_mapping(COLUMNS | {"time_unit": units[0]}))
    assert [row[0] for row in rows] == times


@pytest.mark.parametrize("change", [2, 250, 499])
def test_binances_change_to_microseconds(tmp_path, change):
    times = [START + 137 * MS * row for row in range(500)]
    written = [time // (MS if row < change else 1_000) for row, time in enumerate(times)]
    trades = [f"{row + 1},2.0,1.0,2.0,{time},False,True" for row, time in enumerate(written)]
    quotes = [f"{row + 1},1.0,5.0,2.0,5.0,{time},{time}" for row, time in enumerate(written)]
    files = {"ABC-trades-2017-03.csv": table(*trades), "ABC-bookTicker-2017-03.csv": table(*quotes)}
    assert [row[:2] for row in read(tmp_path, files)] == [
        (t, kind) for t in times for kind in ("trade", "book")
    ]


@pytest.mark.parametrize("form", [as_csv, as_parquet_file, as_json_lines])
@pytest.mark.parametrize("factor", [10, 10**5])
def test_a_time_in_no_unit_is_refused(tmp_path, form, factor):
    times = [START // MS + 7 * row for row in range(9)]
    times[5] *= factor
    with pytest.raises(
        InputError, match=r"ticks\.\w+, (line|row) [67]: .*(too large|1980 and 2100|time_unit)"
    ):
        read(tmp_path, form(times), mapping=parse_mapping(COLUMNS | {"time_unit": "ms"}))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lacking", [range(5, 900, 7), range(800)])
def test_the_receive_time_serves_for_an_exchange_time_of_0(tmp_path, form, lacking):
    rows, _ = feed(300)
    rows = [row._replace(time=0) if place in lacking else row for place, row in enumerate(rows)]
    ticks, notes = used_ticks(tmp_path, form(rows))
    assert ticks.time.tolist() == [1000 * (row.time or row.received) for row in rows]
    assert not notes


def test_a_row_with_neither_time_is_refused(tmp_path):
    rows, _ = feed(30)
    rows[0] = rows[0]._replace(time=0, received=0)
    with pytest.raises(InputError, match=r"quotes\.csv, line 2: the time is missing"):
        used_ticks(tmp_path, as_tardis(rows))


def test_quotes_keep_their_receive_times_beside_trades_without_any(tmp_path):
    files = {
        "quotes.csv": table("t,r,b,bq,a,aq", f"{spell(1)},{spell(4)},1,5,2,5", f"0,{spell(9)},1,5,2,4"),
        "trades.csv": table("t,p,q", f"{spell(7)},2,1"),
    }
    shared = {"time": "t", "stock": "X"}
    quotes = {key: name for key, name in COLUMNS.items() if key not in ("price", "size")}
    parts = {"quotes": quotes | {"received": "r"}, "trades": {"price": "p", "size": "q"}}
    ticks, _ = used_ticks(tmp_path, files, mapping=parse_mapping(shared | parts))
    assert ticks.time.tolist() == [START + MS, START + 7 * MS, START + 9 * MS]
    assert ticks.received.tolist() == [START + 4 * MS, 0, START + 9 * MS]


def test_one_file_may_not_pass_the_limit_on_rows_with_one_time(tmp_path):
    files = as_csv([START // MS] + [START // MS + 1] * (MAX_TIED_ROWS + 1))
    (stream,) = find(tmp_path, files, mapping=parse_mapping(COLUMNS | {"time_unit": "ms"})).streams
    with pytest.raises(
        InputError, match=r"ticks\.csv has over 500,000 rows with one time: X .*10:00:00\.001"
    ):
        list(stream.read())


@pytest.mark.parametrize("form", [as_csv, as_parquet_file, as_json_lines])
def test_the_limit_is_exact_across_blocks(tmp_path, monkeypatch, form):
    monkeypatch.setattr(ties, "MAX_TIED_ROWS", 1_000)
    monkeypatch.setattr(lines, "BLOCK", 9_000)
    mapping = parse_mapping(COLUMNS | {"time_unit": "ms"})
    times = [START // MS] + [START // MS + 1] * 1_000 + [START // MS + 2] * 1_000
    ticks, _ = used_ticks(tmp_path / "within", form(times), mapping=mapping)
    assert (ticks.kind == TRADE).sum() == 2_000
    with pytest.raises(InputError, match="over 1,000 rows with one time"):
        read(tmp_path / "over", form([*times, times[-1]]), mapping=mapping)
    with pytest.raises(InputError, match="over 1,000 rows with one time"):
        read(tmp_path / "interrupted", form([*times, times[0], times[-1]]), mapping=mapping)
