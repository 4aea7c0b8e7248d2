"""Ticks from data frames: pandas, polars, Arrow, or anything else that exports an Arrow stream."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from tickratio.engine.errors import InputError
from tickratio.replay.formats import arrow, message_table
from tickratio.replay.formats.proposal import mapping_of
from tickratio.replay.options import ColumnMapping, ReadOptions, parse_mapping
from tickratio.replay.pieces import NotTicks, Piece, Reading
from tickratio.replay.streams.stream import Stream, streams_of
from tickratio.replay.streams.venue_books import pieces_by_venue
from tickratio.replay.tables.layout import BOOK_FIELDS

_OWN_NAMES = ("time", "received", "symbol", "type", "side", "trade_id", "price", "size", *BOOK_FIELDS)
_ENOUGH = ({"price", "size"}, {*BOOK_FIELDS}, {"price", "size", *BOOK_FIELDS})


def streams_from_frames(
    frames: Any, mapping: ColumnMapping | Mapping[str, Any] | None = None, options: ReadOptions | None = None
) -> list[Stream]:
    """One stream for each stock in a frame, or in a list of frames such as [trades, quotes].

    `mapping` is as `[columns]` in the config file. Our own column names and the vendors' need none. What had
    to be assumed is among the streams' `notes`.
    """
    options = options or ReadOptions()
    if not isinstance(mapping, ColumnMapping | None):
        mapping = parse_mapping(mapping)
    options = replace(options, mapping=mapping or options.mapping)
    pieces: list[Piece] = []
    refused: list[tuple[str, NotTicks]] = []
    for number, frame in enumerate(_listed(frames), 1):
        name = f"frame {number}"
        try:
            table = pa.table(
                frame.collect() if hasattr(frame, "collect_schema") and hasattr(frame, "collect") else frame
            )
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise InputError(f"{name} is not a table with one type in each column: {error}") from None
        try:
            pieces += pieces_by_venue(partial(_pieces, name, table), options)
        except NotTicks as reason:
            refused.append((name, reason))
    if refused:
        proposals = [reason.proposal for _, reason in refused if reason.proposal]
        remedy = "Check the mapping against the frame"
        if proposals and not options.mapping:
            remedy = f"Check this guess, and pass it: mapping={mapping_of(proposals)}"
        raise InputError(f"cannot read {refused[0][0]}: {refused[0][1]}. {remedy}")
    streams, notes = streams_of(pieces, options)
    for stream in streams[:1]:
        stream.first_notes = notes
    return streams


def _listed(frames: Any) -> Sequence[Any]:
    """Record batches of one schema are the parts of one table."""
    if not isinstance(frames, list | tuple):
        return [frames]
    are_parts = all(isinstance(each, pa.RecordBatch) and each.schema == frames[0].schema for each in frames)
    return [pa.Table.from_batches(frames)] if frames and are_parts else frames


def _pieces(name: str, table: pa.Table, options: ReadOptions) -> list[Piece]:
    """Columns that are named as in tick messages need no mapping. A whole number is then nanoseconds."""
    frame = name, table.schema, partial(_batches, table), table.get_total_buffer_size()
    try:
        return arrow.pieces(*frame, options)
    except NotTicks:
        types = table["type"].unique().to_pylist() if "type" in table.schema.names else []
        if message_table.is_recognised(table.schema.names, types):
            return message_table.pieces(*frame, options)
        own = {key: key for key in _OWN_NAMES if key in table.schema.names}
        if options.mapping or not {"time", "symbol"} <= own.keys() or own.keys() & _ENOUGH[-1] not in _ENOUGH:
            raise
    unit = {"time_unit": "ns"} if pa.types.is_integer(table.schema.field("time").type) else {}
    return arrow.pieces(*frame, replace(options, mapping=parse_mapping(own | unit)))


def _batches(
    table: pa.Table, columns: list[str], labels: list[str], rows: int, reading: Reading
) -> Iterator[pa.RecordBatch]:
    size, chosen = table.get_total_buffer_size(), table.select(columns)
    for start in range(0, len(table), rows):
        # A frame may come in many small chunks, each of which would cost a block's overhead.
        for batch in chosen.slice(start, rows).combine_chunks().to_batches():
            reading.advance(size * len(batch) // len(table))
            yield batch
