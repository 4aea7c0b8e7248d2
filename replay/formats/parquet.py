"""Parquet files: tickratio's own ticks, or any table with known or mapped columns."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.replay.files.source import Source, explaining_damage
from tickratio.replay.formats import arrow, stored_ticks
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import Piece, Reading


def pieces(source: Source, options: ReadOptions) -> list[Piece]:
    with explaining_damage(source.name, pa.ArrowException), pq.ParquetFile(source.path) as file:
        schema = file.schema_arrow
    if stored_ticks.METADATA_KEY in (schema.metadata or {}):
        return [stored_ticks.piece(source, schema, partial(_batches, source))]
    return arrow.pieces(source.name, schema, partial(_batches, source), source.size, options)


def _batches(
    source: Source, columns: list[str], labels: list[str], rows: int, reading: Reading
) -> Iterator[pa.RecordBatch]:
    with explaining_damage(source.name, pa.ArrowException):
        metadata = pq.read_metadata(source.path)
        flat = {metadata.schema.column(index).path for index in range(metadata.num_columns)}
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
