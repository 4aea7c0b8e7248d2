"""Ticks from data frames: pandas, polars, Arrow, or anything else that exports an Arrow stream."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from tickratio.engine.errors import InputError
from tickratio.replay.formats import arrow
from tickratio.replay.options import ColumnMapping, ReadOptions, parse_mapping
from tickratio.replay.streams.pieces import NotTicks, Reading
from tickratio.replay.streams.stream import Stream, streams_of


def streams_from_frames(
    frames: Any, mapping: ColumnMapping | Mapping[str, Any] | None = None, options: ReadOptions | None = None
) -> list[Stream]:
    """One stream for each stock in a frame, or in a list of frames such as [trades, quotes].

    `mapping` is as `[columns]` in the config file. Tick History's own column names need none.
    """
    options = options or ReadOptions()
    if mapping is not None:
        options = replace(
            options, mapping=mapping if isinstance(mapping, ColumnMapping) else parse_mapping(mapping)
        )
    pieces = []
    for number, frame in enumerate(frames if isinstance(frames, list | tuple) else [frames], 1):
        name = f"frame {number}"
        try:
            table = pa.table(frame)
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"{name} is not a table with one type in each column: {error}") from None
        try:
            pieces += arrow.pieces(name, table.schema, partial(_batches, table), table.nbytes, options)
        except NotTicks as reason:
            raise InputError(f"cannot read {name}: {reason}. Check the mapping against the frame") from None
    return streams_of(pieces, options)


def _batches(table: pa.Table, columns: list[str], reading: Reading) -> Iterator[pa.RecordBatch]:
    for batch in table.select(columns).to_batches(arrow.BATCH_ROWS // reading.shrink):
        if len(batch):
            reading.advance(table.nbytes * len(batch) // len(table))
            yield batch
