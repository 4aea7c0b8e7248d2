"""Blocks out of DBN, Databento's binary encoding.

Its library reads the metadata and says where each field of a record lies. The records are taken as arrays,
because an object for each would cost several times the whole replay.
"""

import io
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from typing import Any

import databento_dbn as dbn
import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.errors import InputError
from tickratio.replay.files.source import Source
from tickratio.replay.formats.databento_symbols import Interval, Symbology, interval_of
from tickratio.replay.pieces import NotTicks, Reading
from tickratio.replay.tables.blocks import Block, Column, one_field_each, slots_of
from tickratio.replay.tables.dates import DAY
from tickratio.replay.tables.scanner import FLOAT, LABEL

_CHUNK = 2 << 20  # bytes
_MAX_METADATA = 1 << 28
_SAMPLE_ROWS = 200
_HEADER = 16  # bytes that every record starts with: its length in fours, then its type
_SYMBOL_MAPPING = int(dbn.RType.SYMBOL_MAPPING)
# By the type of record. The richest first: a recording of a live feed may mix them.
_MBO, _MBP_10, _MBP_1, _CMBP_1, _TBBO, _TCBBO, _TRADES = 160, 10, 1, 177, 197, 194, 0
_RECORDS = {
    _MBO: dbn.MBOMsg,
    _MBP_10: dbn.MBP10Msg,
    _MBP_1: dbn.MBP1Msg,
    _CMBP_1: dbn.CMBP1Msg,
    _TBBO: dbn.MBP1Msg,
    _TCBBO: dbn.CMBP1Msg,
    _TRADES: dbn.TradeMsg,
}
_SCHEMAS = {
    "mbo": (_MBO,),
    "mbp-10": (_MBP_10,),
    "mbp-1": (_MBP_1,),
    "cmbp-1": (_CMBP_1,),
    "tbbo": (_MBP_1, _TBBO),
    "tcbbo": (_TCBBO, _CMBP_1),
    "trades": (_TRADES,),
}


@dataclass(frozen=True)
class DbnReader:
    source: Source
    record_types: tuple[int, ...]  # of one layout
    has_one_symbol: bool  # as far as the metadata tell
    limit: int | None = None  # read only so many records

    @classmethod
    def of(cls, source: Source) -> tuple["DbnReader", Symbology]:
        with source.open() as stream:
            opening = _opening(source, stream)
        try:
            decoder = dbn.DBNDecoder()
            decoder.write(opening)
            metadata: Any = decoder.decode()[0]
            for_ids = str(metadata.stype_out) != "instrument_id"
            intervals = [
                interval_of(asked, span["symbol"], _day(span["start_date"]), _day(span["end_date"]), for_ids)
                for asked, spans in metadata.mappings.items()
                for span in spans
                if span["symbol"]
            ]
            has_one_symbol = Symbology(intervals).pairs == 1
            record_types = _SCHEMAS.get(str(metadata.schema))
            if metadata.schema is None or (record_types and not intervals):
                types = _survey(source, decoder, intervals)
                record_types = record_types or next(((type_,) for type_ in _RECORDS if type_ in types), None)
        except InputError:
            raise
        except (dbn.DBNError, ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"cannot read {source.name} ({error}): download it again, or upgrade databento-dbn"
            ) from None
        if record_types is None:
            raise NotTicks(
                f"it has Databento's schema {metadata.schema}. Use mbp-1, mbp-10, tbbo, mbo, cmbp-1 or tcbbo"
            )
        return cls(source, record_types, has_one_symbol), Symbology(intervals)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(_RECORDS[self.record_types[0]]._dtypes)  # type: ignore[attr-defined]

    @property
    def names(self) -> tuple[str, ...]:
        return self.dtype.names or ()

    def sample(self) -> list[list[str]]:
        with closing(self._records(Reading(False))) as chunks:  # type: ignore[type-var]
            records = next(chunks, np.zeros(0))[:_SAMPLE_ROWS]
            return [[_text(value) for value in record] for record in records.tolist()]

    def blocks(self, columns: Mapping[str, Column], reading: Reading) -> Iterator[Block]:
        slots, done = slots_of(columns)[0], 0
        for records in self._records(reading):
            records = records[: self.limit]
            block = Block.empty(f"{self.source.name}, record", reading, slots, done, len(records))
            for field, column in one_field_each(columns).items():
                values = records[self.names[column.index]]
                is_letter = values.dtype.kind == "S"
                cells = block.floats(field) if column.type == FLOAT else block[field]
                cells[:] = values.view(np.uint8) if is_letter else values
                if column.type == LABEL:
                    block.relabel(field, block[field], chr if is_letter else str)
            yield block
            done += len(records)
            if self.limit:
                return

    def is_uniform(self, columns: Mapping[str, Column]) -> bool:
        if self.has_one_symbol:
            return True
        first = None
        for records in self._records(Reading(False)):
            first = records["instrument_id"][0] if first is None else first
            if (records["instrument_id"] != first).any():
                return False
        return True

    def _records(self, reading: Reading) -> Iterator[np.ndarray]:
        dtype = self.dtype
        for chunk, starts in _chunks(self.source, reading):
            types = chunk[starts + 1]
            own = starts[(types == self.record_types[0]) | (types == self.record_types[-1])]
            if (4 * chunk[own].astype(np.int64) < dtype.itemsize).any():
                raise _damaged(self.source)
            if len(own) * dtype.itemsize == len(chunk):
                yield chunk.view(dtype)
            elif len(own):  # among other types, or with the time of sending appended
                windows = np.lib.stride_tricks.sliding_window_view(chunk, dtype.itemsize)
                yield windows[own].reshape(-1).view(dtype)


def _text(value: int | bytes) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _day(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _damaged(source: Source) -> InputError:
    return InputError(f"{source.name} is truncated or damaged: download or copy it again")


def _opening(source: Source, stream: io.BufferedReader) -> bytes:
    """The metadata, with the eight bytes that give their length."""
    prefix = stream.read(8)
    length = int.from_bytes(prefix[4:], "little")
    if len(prefix) < 8 or length > _MAX_METADATA or len(rest := stream.read(length)) < length:
        raise _damaged(source)
    return prefix + rest


def _chunks(source: Source, reading: Reading) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Whole records, and where each starts. Both are valid until the next are asked for."""
    buffer = np.empty(_CHUNK // reading.shrink, np.uint8)
    starts, held = np.empty(len(buffer) // _HEADER, np.int64), 0
    with source.open(reading.advance) as stream:
        _opening(source, stream)
        while read := stream.readinto(buffer[held:].data):
            count, end = _find_records(buffer[: held + read], starts)
            if count < 0:
                raise _damaged(source)
            if count:
                yield buffer[:end], starts[:count]
            held += read - end
            buffer[:held] = buffer[end : end + held]
    if held:
        raise _damaged(source)


def _survey(source: Source, decoder: dbn.DBNDecoder, intervals: list[Interval]) -> set[int]:
    """The types of record in a recording of a live feed, which names its instruments as it goes."""
    types: set[int] = set()
    named: set[str] = set()
    for chunk, starts in _chunks(source, Reading(False)):
        types.update(np.unique(chunk[starts + 1]).tolist())
        for start in starts[chunk[starts + 1] == _SYMBOL_MAPPING].tolist():
            decoder.write(chunk[start : start + 4 * int(chunk[start])].tobytes())
            for record in decoder.decode():
                if isinstance(record, dbn.SymbolMappingMsg):
                    instrument_id, day = str(record.instrument_id), record.ts_event // DAY
                    # A replay from the start of the session has records from before the first naming.
                    since = day if instrument_id in named else 0
                    intervals.append(Interval(instrument_id, record.stype_out_symbol, since))
                    named.add(instrument_id)
    return types


@plain_kernel
def _find_records(data: np.ndarray, starts: np.ndarray) -> tuple[int, int]:
    """The number of whole records, or -1 if one is impossibly short, and where they end."""
    count = at = 0
    while at < len(data) and at + 4 * int(data[at]) <= len(data):
        if 4 * int(data[at]) < _HEADER:
            return -1, at
        starts[count] = at
        count, at = count + 1, at + 4 * int(data[at])
    return count, at
