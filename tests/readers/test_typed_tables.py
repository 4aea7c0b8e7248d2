"""Parquet files and data frames give the ticks of the same table as text."""

import ast
import io
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reader_samples import CLEAN, EXPECTED, HEADER, START, find, morning, rows_of, spell, table
from test_other_formats import COLUMNS, own_tables, ticks_from_frame

from tickratio.engine.errors import InputError
from tickratio.replay.frames import streams_from_frames
from tickratio.replay.options import ReadOptions, parse_mapping
from tickratio.replay.tables import arrow_reader

MAPPING = COLUMNS | {"stock": "ABC"}


def typed(text):
    return pyarrow.csv.read_csv(pa.py_buffer(text.encode()))


def parquet(arrow):
    sink = io.BytesIO()
    pq.write_table(arrow, sink)
    return sink.getvalue()


def cast(arrow, **types):
    return pa.table(
        {name: arrow[name].cast(types.get(name, arrow[name].type)) for name in arrow.column_names}
    )


@pytest.mark.parametrize("holder", ["Parquet", "pandas", "Polars"])
def test_a_columns_time_zone_is_the_exchanges(tmp_path, holder):
    tables = [cast(typed(text), ts=pa.timestamp("us", "Asia/Tokyo")) for text in own_tables(spell).values()]
    if holder == "Parquet":
        files = {f"{n}.parquet": parquet(arrow) for n, arrow in enumerate(tables)}
        (ticks,) = find(tmp_path, files, mapping=parse_mapping(MAPPING)).streams[0].read()
    else:
        (ticks,) = ticks_from_frame(
            [t.to_pandas() if holder == "pandas" else pl.from_arrow(t) for t in tables], MAPPING
        )
    assert (ticks.market.timezone, rows_of(ticks)) == ("Asia/Tokyo", EXPECTED)


@pytest.mark.parametrize("rows", [2, 1 << 16])
@pytest.mark.parametrize(
    "frame",
    [
        pl.read_csv(CLEAN.encode()),
        pl.read_csv(CLEAN.encode(), infer_schema=False).cast(pl.Categorical),
        pl.read_csv(CLEAN.encode()).cast(
            {"Type": pl.Enum(["Unused", "Trade", "Quote"]), "#RIC": pl.Categorical}
        ),
        pd.read_csv(io.StringIO(CLEAN), dtype=str),
        cast(typed(CLEAN), Price=pa.decimal128(9, 2), Volume=pa.uint16(), Type=pa.binary()),
        pa.concat_tables(
            [typed(table(HEADER, *morning("ZED.PA"), *morning())).slice(6 + n, 1) for n in range(6)]
        ),
    ],
    ids=["Polars", "all categorical", "enum", "all text", "decimals", "sliced chunks"],
)
def test_every_type_of_column(monkeypatch, frame, rows):
    monkeypatch.setattr(arrow_reader, "BATCH_ROWS", rows)
    (stream,) = streams_from_frames(frame)
    assert (stream.symbol, rows_of(stream.read()), stream.notes) == ("ABC.PA", EXPECTED, [])


@pytest.mark.parametrize("clock", [pa.time64("us"), pa.duration("ms")])
def test_a_date_and_a_time_of_day(clock):
    tables = [typed(text) for text in own_tables(lambda ms: str(36_000_000 + ms)).values()]
    scale = 1_000 if pa.types.is_time(clock) else 1
    tables = [
        t.set_column(0, "ts", pa.array([ms * scale for ms in t["ts"].to_pylist()], clock)).append_column(
            "day", pa.array([17_239] * 3, pa.date32())
        )
        for t in tables
    ]
    assert rows_of(ticks_from_frame(tables, MAPPING | {"date": "day", "timezone": "UTC"})) == EXPECTED


def test_conditions_as_lists(tmp_path):
    trades, quotes = map(typed, own_tables(spell).values())
    files = {
        "t.parquet": parquet(trades.append_column("c", pa.array([[14, 41], [12, 37], None]))),
        "q.parquet": parquet(quotes),
    }
    (stream,) = find(
        tmp_path, files, mapping=parse_mapping(MAPPING | {"qualifiers": "c"}), exclude_qualifiers=("12",)
    ).streams
    assert [row[1] for row in rows_of(stream.read()) if row[1] != "book"] == ["trade", "qualifier", "trade"]


@given(
    st.lists(st.tuples(st.integers(1, 999_999), st.integers(-3, 9)), min_size=1),
    st.sampled_from(["float32", "float64"]),
)
def test_floats_are_read_as_the_decimals_that_were_meant(numbers, type_):
    meant = [Decimal(digits).scaleb(-decimals) for digits, decimals in numbers]
    values = pa.array(map(float, meant), type_)
    trades = pa.table(
        {"ts": pa.array([START + 1] * len(meant), pa.timestamp("ns", "UTC")), "px": values, "qty": values}
    )
    (ticks,) = ticks_from_frame([trades, typed(own_tables(spell)["q.csv"])], MAPPING)
    assert ticks.price[: len(meant)].tolist() == [int(number * 10**9) for number in meant]
    assert ticks.size[: len(meant)].tolist() == list(map(float, meant))


def test_bad_rows_are_named_by_their_place_in_the_frame(monkeypatch):
    monkeypatch.setattr(arrow_reader, "BATCH_ROWS", 2)
    frame = pd.read_csv(io.StringIO(CLEAN.replace("51.75,7", "5l.75,7")))
    with pytest.raises(InputError, match=r"frame 1, row 5: Price is '5l\.75'"):
        ticks_from_frame(frame)
    assert (
        rows_of(ticks_from_frame(frame, None, ReadOptions(skip_bad_rows=True))) == EXPECTED[:4] + EXPECTED[5:]
    )


@pytest.mark.parametrize("symbols", [["ABC.PA"], ["ABC.PA", "ZED.PA"]])
def test_frames_give_the_warnings_of_files(symbols):
    naive = typed(table(HEADER, *(row for symbol in symbols for row in morning(symbol))).replace("000Z", ""))
    stream = streams_from_frames(naive)[0]
    list(stream.read())
    assert "lost their Z or offset" in stream.notes[0]


def test_unknown_frames_get_a_mapping_that_works():
    frames = [typed(text) for text in own_tables(spell).values()]
    with pytest.raises(InputError, match="mapping=") as refusal:
        streams_from_frames(frames)
    assert (
        rows_of(ticks_from_frame(frames, ast.literal_eval(str(refusal.value).partition("mapping=")[2])))
        == EXPECTED
    )
