"""Typed tables (Parquet files and data frames), which are known by their column names as text tables are."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.engine.market import parse_timezone
from tickratio.replay.files.source import Source, explaining_damage
from tickratio.replay.formats import message_table, stored_ticks
from tickratio.replay.formats.known import recognise
from tickratio.replay.formats.proposal import propose_columns
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NoRows, NotTicks, Piece, Reading
from tickratio.replay.tables.arrow_reader import ArrowReader, Batches, first_cells
from tickratio.replay.tables.blocks import INSTANT, LOCAL_TIME, Column
from tickratio.replay.tables.layout import CLOCK_FIELDS, Header, Layout
from tickratio.replay.tables.scanner import FIXED
from tickratio.replay.tables.survey import table_pieces
from tickratio.replay.tables.table import Table

_SAMPLE_ROWS = 200


def parquet_pieces(source: Source, options: ReadOptions) -> list[Piece]:
    with explaining_damage(source.name, pa.ArrowException), pq.ParquetFile(source.path) as file:
        schema = file.schema_arrow
    if stored_ticks.METADATA_KEY in (schema.metadata or {}):
        return [stored_ticks.piece(source, schema, partial(_parquet_batches, source))]
    return pieces(source.name, schema, partial(_parquet_batches, source), source.size, options)


def _parquet_batches(
    source: Source, columns: list[str], labels: list[str], rows: int, reading: Reading
) -> Iterator[pa.RecordBatch]:
    with explaining_damage(source.name, pa.ArrowException):
        with pq.ParquetFile(source.path) as file:
            metadata = file.metadata
            flat = {field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)}
        with pq.ParquetFile(
            source.path,
            metadata=metadata,
            read_dictionary=[name for name in labels if name in flat],
            page_checksum_verification=True,
            pre_buffer=False,
            buffer_size=1 << 16,
        ) as file:
            for batch in file.iter_batches(rows, columns=columns, use_threads=False):
                reading.advance(source.size * len(batch) // max(1, metadata.num_rows))
                if len(batch):
                    yield batch


def pieces(name: str, schema: pa.Schema, batches: Batches, size: int, options: ReadOptions) -> list[Piece]:
    if len(set(schema.names)) < len(schema.names):
        raise InputError(f"{name} has more than one column of one name: remove all but one")
    first = next(iter(batches(schema.names, [], _SAMPLE_ROWS, Reading(False))), None)
    sample = [] if first is None else [list(row) for row in zip(*map(_cells, first.columns), strict=True)]
    header = Header(name, schema.names, lambda: sample)
    if (layout := recognise(header, options)) is None:
        if message_table.is_recognised(schema.names):
            return message_table.pieces(name, schema, batches, size, options)
        raise NotTicks(
            f"its columns, {', '.join(schema.names)[:200]!r}, are not known", propose_columns(header)
        )
    if layout.symbol and not options.wants(layout.symbol):
        return []
    if first is None:
        raise NoRows
    rows = ArrowReader(name, tuple(schema.names), batches, options.decimal or ".", layout.footer)
    table = Table(name, rows, _with_typed_clocks(layout, schema.types), options)
    return table_pieces(table, size, replace(rows, batches=lambda *_: [first]), sample)


def _cells(array: pa.Array) -> list[str]:
    zone = "Z" if pa.types.is_timestamp(array.type) and array.type.tz else ""
    return [cell and cell + zone for cell in first_cells(array)]


def _with_typed_clocks(layout: Layout, types: list[pa.DataType]) -> Layout:
    """A column of timestamps needs no unit, and its time zone is the exchange's unless another is known."""
    columns = dict(layout.columns)
    for field in columns.keys() & CLOCK_FIELDS:
        index = columns[field].index
        if pa.types.is_timestamp(types[index]):
            columns[field] = Column(index, INSTANT if types[index].tz else LOCAL_TIME)
        elif pa.types.is_time(types[index]) or pa.types.is_duration(types[index]):
            columns[field] = Column(index, FIXED)
    time = columns["time"]
    layout = replace(layout, columns=columns, excel_time=layout.excel_time and time.type < INSTANT)
    if time.type == INSTANT and layout.timezone in (None, "UTC"):
        return replace(layout, timezone=_zone(types[time.index].tz))
    return layout


def _zone(name: str) -> str:
    name = name.removeprefix("dateutil/")
    try:
        parse_timezone(name)
    except InputError:
        return "UTC"
    return "UTC" if name.upper() in ("ETC/UTC", "+00:00", "GMT") else name
