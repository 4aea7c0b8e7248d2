"""A row or two stamped far ahead cost those rows, and derail nothing."""

import gzip
import json
import tempfile
import threading
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from itch_files import OPEN, message
from reader_samples import HEADER, MS, START, find, orders_of, quote, read, rows_of, table, trade

from tickratio.engine.market import Market
from tickratio.replay.convert import convert
from tickratio.replay.files import lines
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.pacing import paced

MINUTE, DAY = 60_000, 86_400_000
COUNT = 24  # rows of the book, 10 ms apart. A trade follows each
TARDIS = "exchange,symbol,timestamp,local_timestamp"

# Each layout takes, for each row of the book, by how many ms its time and its receive time are ahead.


def time_and_sales(ahead):
    rows = ((quote(10 * n + ms, bid_size=n + 1), trade(10 * n + 5)) for n, (ms, _) in enumerate(ahead))
    return {"t.csv": table(HEADER, *(row for pair in rows for row in pair))}


def tardis_levels(ahead):
    def row(*clocks):
        return "e,X," + ",".join(str(START // 1000 + 1000 * ms) for ms in clocks)

    book = (f"{row(10 * n + a, 10 * n + b)},{n == 0},bid,1,{n + 1}" for n, (a, b) in enumerate(ahead))
    trades = (f"{row(10 * n + 5, 10 * n + 5)},{n},buy,2,1" for n in range(COUNT))
    return {
        "b.csv": table(f"{TARDIS},is_snapshot,side,price,amount", *book),
        "t.csv": table(f"{TARDIS},id,side,price,amount", *trades),
    }


def binance(ahead):
    book = (f"{n + 1},1,{n + 1},2,5,{START // MS + 10 * n + ms},0" for n, (ms, _) in enumerate(ahead))
    trades = (f"{n + 1},2,1,2,{START // MS + 10 * n + 5},false" for n in range(COUNT))
    return {"X-bookTicker-2017-03-14.csv": table(*book), "X-trades-2017-03-14.csv": table(*trades)}


def taq(ahead):
    def row(ms):
        return f"{trade(ms).split(',')[2]},X"

    book = (f"{row(10 * n + ms)},N,1,{n + 1},2,5" for n, (ms, _) in enumerate(ahead))
    return {
        "q.csv": table("DT,SYMBOL,EX,BID,BIDSIZ,OFR,OFRSIZ", f"{row(-5)},P,1,100,2,5", *book),
        "t.csv": table("DT,SYMBOL,EX,SIZE,PRICE", *(f"{row(10 * n + 5)},N,1,2" for n in range(COUNT))),
    }


def itch(ahead):
    messages = [message("A", OPEN - MS, 99, b"S", 99, "X", 20_000)]
    for n, (ms, _) in enumerate(ahead):
        messages += [
            message("A", OPEN + (10 * n + min(ms, DAY)) * MS, n, b"B", 1, "X", 10_000),
            message("P", OPEN + (10 * n + 5) * MS, 0, b"B", 1, "X", 15_000, n),
        ]
    return {"03142017.NASDAQ_ITCH50": b"".join(messages)}


def messages(ahead, apart=True):
    def line(time, received, **fields):
        return json.dumps(
            {"symbol": "X", "time": START + time * MS, "received": START + received * MS, **fields}
        )

    book = [
        line(10 * n + a, 10 * n + b, type="quote", bid=1, bid_size=n + 1) for n, (a, b) in enumerate(ahead)
    ]
    trades = [line(10 * n + 5, 10 * n + 5, type="trade", price=2, size=1) for n in range(COUNT)]
    if apart:
        return {"q.jsonl": table(*book), "t.jsonl": table(*trades)}
    return {"t.jsonl": table(*(row for pair in zip(book, trades, strict=True) for row in pair))}


def spoilt(wrong):
    return [wrong.get(n, (0, 0)) for n in range(COUNT)]


@pytest.mark.parametrize("layout", [time_and_sales, tardis_levels, binance, taq, itch, messages])
@settings(max_examples=15, deadline=None)
@given(
    st.integers(0, COUNT - 3),
    st.lists(st.sampled_from([2 * MINUTE, DAY, 900 * DAY]), min_size=1, max_size=2),
    st.sampled_from([(1, 0), (0, 1), (1, 1)]),
    st.sampled_from([150, 10**6]),
)
def test_wrong_rows_are_left_out_and_the_rest_stay_as_they_were(layout, place, leaps, clocks, block):
    clocks = clocks if layout in (tardis_levels, messages) else (1, 1)
    leaps = leaps[: 1 if layout in (time_and_sales, itch) else 2]  # whose rows of the book are not adjacent
    wrong = {place + n: (leap * clocks[0], leap * clocks[1]) for n, leap in enumerate(leaps)}
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(lines, "BLOCK", block):
        clean = read(Path(folder), layout(spoilt({})))
        (stream,) = find(Path(folder), layout(spoilt(wrong))).streams
        rows = rows_of(stream.read())
    lost = [row for row in clean if row[1] in ("book", "quote")][-COUNT:][place : place + len(leaps)]
    assert [row for row in rows if row[1] != "wrong_time"] == [row for row in clean if row not in lost]
    assert len(rows) == len(clean)
    assert sum("is stamped" in note for note in stream.notes) == len(leaps)


@pytest.mark.parametrize("layout", [time_and_sales, tardis_levels, binance, messages])
def test_a_true_jump_costs_nothing(tmp_path, layout):
    ahead = [(0, 0)] * (COUNT - 1) + [(20 * MINUTE, 20 * MINUTE)]
    files = layout(ahead)
    if layout is time_and_sales:
        files["t.csv"] = table(*files["t.csv"].splitlines()[:-1])
    assert "wrong_time" not in [row[1] for row in read(tmp_path, files)]


@pytest.mark.parametrize("clocks", [(DAY, 0), (0, 4 * MINUTE), (900 * DAY, 900 * DAY)])
def test_a_recording_is_published_as_it_is_and_converted_without_the_tick(tmp_path, clocks):
    (stream,) = find(tmp_path / "in", messages(spoilt({7: clocks}), apart=False)).streams
    rows = rows_of(stream.read(as_recorded=True))
    assert (len(rows), rows[14][:2]) == (2 * COUNT, (START + (70 + clocks[0]) * MS, "quote"))

    stop = threading.Event()
    with (
        mock.patch.object(stop, "wait", side_effect=[None] * 3),
        mock.patch("time.monotonic", side_effect=range(99)),
    ):
        played = [
            ticks for _, ticks in paced({"X": stream.read(as_recorded=True)}, 1, Market(), stop) if ticks
        ]
    assert rows_of(played) == rows

    (path,) = convert([stream], tmp_path / "out")
    rows[14] = (START + 65 * MS, "wrong_time")
    assert (path.name, rows_of(find_streams([path]).streams[0].read())) == ("2017-03-14-001.parquet", rows)


def test_the_rows_of_one_message_may_share_a_wrong_time(tmp_path):
    files = tardis_levels(spoilt({7: (DAY, DAY)}))
    rows = files["b.csv"].splitlines()
    rows[8:9] = [rows[8].replace("bid,1,", f"bid,0.{n},") for n in range(1, 6)]
    kinds = [row[1] for row in read(tmp_path, files | {"b.csv": table(*rows)})]
    assert (kinds.count("wrong_time"), kinds.count("trade")) == (1, COUNT)


def test_a_real_recording_loses_only_the_wrong_tick(market_data, tmp_path):
    source = market_data / "ticks/BTCUSD_PERP.jsonl.gz"
    rows = gzip.decompress(source.read_bytes()).decode().splitlines()
    wrong = json.loads(rows[9_000])
    rows.insert(9_000, json.dumps(wrong | {"time": wrong["time"] + DAY * MS}))
    (path := tmp_path / "ticks.jsonl").write_text(table(*rows))
    orders, shown = orders_of(path, tmp_path)
    assert (len(orders), "is stamped 2024-08-09T23" in shown.err, "08-10" in shown.out) == (1835, True, False)
