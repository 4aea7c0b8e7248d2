"""Typed tables (Parquet files and data frames), read by the rules for text.

The columns that are needed are printed as CSV and scanned. That is slower than taking their values, but
every check and spelling is then shared, and a float32 price such as 51.76 comes out as it was meant.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import padded
from tickratio.replay.formats.delimited import recognise
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import NotTicks, Piece, Reading
from tickratio.replay.tables.dialect import Dialect, split
from tickratio.replay.tables.layout import Column, Header
from tickratio.replay.tables.reader import Table
from tickratio.replay.tables.scanner import STAMP
from tickratio.replay.tables.survey import table_pieces

BATCH_ROWS = 1 << 15

Batches = Callable[[list[str], Reading], Iterable[pa.RecordBatch]]  # gives the named columns


def pieces(name: str, schema: pa.Schema, batches: Batches, size: int, options: ReadOptions) -> list[Piece]:
    layout = recognise(Header(name, schema.names), options)
    if layout is None:
        raise NotTicks(f"its columns, {', '.join(schema.names)[:200]!r}, are not known")
    if layout.symbol and not options.wants(layout.symbol):
        return []
    names = [schema.names[column.index] for column in layout.columns.values()]
    time_type = schema.types[layout.columns["time"].index]
    columns = {
        field: replace(column, index=place) for place, (field, column) in enumerate(layout.columns.items())
    }
    if pa.types.is_timestamp(time_type):
        columns["time"] = Column(columns["time"].index, STAMP)
        if "received" in columns:
            columns["received"] = Column(columns["received"].index, STAMP)
        layout = replace(layout, excel_time=False, timezone="UTC" if time_type.tz else layout.timezone)
        if time_type.tz:
            layout = replace(layout, offset_expected=False)
            columns.pop("date", None)  # a local date does not go with a time in UTC

    texts = _Printed(name, batches, names)
    table = Table(name, texts, Dialect(tuple(names)), replace(layout, columns=columns), options, "row")
    first = next(iter(batches(names, Reading(False))), None)
    head = b"" if first is None else texts.print(first.slice(0, 200))
    sample = [split(line, ",") for line in head.decode(errors="replace").split("\n")[:-1]]
    return table_pieces(table, size, head, sample, survey=False)


@dataclass(frozen=True)
class _Printed:
    name: str
    batches: Batches
    columns: list[str]

    def __call__(self, reading: Reading) -> Iterator[np.ndarray]:
        return (padded(self.print(batch)) for batch in self.batches(self.columns, reading))

    def print(self, batch: pa.RecordBatch) -> bytes:
        sink = pa.BufferOutputStream()
        try:
            plain = pa.record_batch([_printable(batch[name]) for name in self.columns], self.columns)
            pyarrow.csv.write_csv(
                plain, sink, pyarrow.csv.WriteOptions(include_header=False, batch_size=8192)
            )
        except pa.ArrowException as error:
            raise InputError(f"{self.name}: a column is not of numbers, times or text ({error})") from None
        return sink.getvalue().to_pybytes()


def _printable(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        return column.view(pa.timestamp(column.type.unit))  # with a zone, the values are in UTC
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column
