"""Blocks out of typed tables: Parquet files and data frames.

Values are taken from Arrow's buffers. Only numbers and times that are stored as text go through the scanner.
Nothing here calls pa.array or to_numpy, which import pandas if it is installed.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tickratio.engine.compiled import helper, plain_kernel
from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import padded
from tickratio.replay.limits import EARLIEST, LATEST, SMALL_PRICE, TOO_FINE
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.blocks import (
    INSTANT,
    MAX_CELLS,
    MULTIPLY_PRICES,
    Block,
    Column,
    one_field_each,
    slots_of,
)
from tickratio.replay.tables.cells import MISSING, TOO_LARGE, is_too_fine, to_integer
from tickratio.replay.tables.csv_reader import scan_blocks
from tickratio.replay.tables.dialect import Dialect
from tickratio.replay.tables.layout import UNIT_DECIMALS
from tickratio.replay.tables.scanner import EXACT_ID, FLOAT, IDENTIFIER, LABEL, STAMP, TRADE_ID

# Gives the named columns, the second of them as dictionaries if it can, in batches of so many rows.
Batches = Callable[[list[str], list[str], int, Reading], Iterable[pa.RecordBatch]]

BATCH_ROWS = 1 << 16

_NAN = int(np.array(np.nan).view(np.int64))
_SEPARATOR = "\x1f"
_EXACT = 1e15  # below this, a float times a power of ten rounds to the integer that was meant


@dataclass(frozen=True)
class ArrowReader:
    name: str
    names: tuple[str, ...]
    batches: Batches
    decimal: str = "."
    footer: str | None = None

    def blocks(self, columns: Mapping[str, Column], reading: Reading) -> Iterator[Block]:
        slots, count = slots_of(columns)
        distinct = one_field_each(columns)
        names = [self.names[column.index] for column in distinct.values()]
        labels = [self.names[column.index] for column in distinct.values() if column.type == LABEL]
        place, done = f"{self.name}, row", 0
        rows = min(BATCH_ROWS, MAX_CELLS // count) // reading.shrink
        for batch in self.batches(names, labels, rows, reading):
            try:
                arrays = {field: _plain(batch[self.names[c.index]], c) for field, c in distinct.items()}
                texts = {field: c for field, c in distinct.items() if _is_scanned(arrays[field].type, c)}
                for part in self._scanned(place, texts, arrays, len(batch), done, reading):
                    block = Block.empty(place, reading, slots, 0, len(part))
                    block.lines, block.bad, block.unread_times = part.lines, part.bad, part.unread_times
                    for field, slot in part.slots.items():
                        block[field][:], block.labels[slots[field]] = part[field], part.labels.get(slot, [""])
                    first, last = int(part.lines[0]) - done - 1, int(part.lines[-1]) - done
                    for field, column in distinct.items():
                        if field not in texts:
                            array = arrays[field].slice(first, last - first)
                            if len(array) > len(part):  # a footer or a second header lay among them
                                array = array.take(from_numpy(part.lines - part.lines[0], pa.int64()))
                            _take(array, self.names[column.index], field, column, block)
                    yield block
            except pa.ArrowException as error:
                raise InputError(
                    f"{self.name}: a column is not of numbers, times or text ({error})"
                ) from None
            done += len(batch)

    def is_uniform(self, columns: Mapping[str, Column]) -> bool:
        seen = set()
        for block in self.blocks(columns, Reading(False)):
            seen |= {(field, label) for field in columns for label in block.texts(field)}
            if len(seen) > len(columns):
                return False
        return True

    def _scanned(
        self,
        place: str,
        texts: dict[str, Column],
        arrays: dict[str, pa.Array],
        rows: int,
        done: int,
        reading: Reading,
    ) -> Iterator[Block]:
        """The batch's rows, with those of their cells that are numbers or times in text."""
        if not texts:
            return iter([Block.empty(place, reading, {}, done, rows)])
        import pyarrow.compute as pc

        def constant(text: str) -> pa.Scalar:
            buffers = [None, pa.py_buffer(np.array([0, len(text)])), pa.py_buffer(text.encode())]
            return pa.Array.from_buffers(pa.large_string(), 1, buffers)[0]

        # The last cell keeps a row of nulls from being passed over as an empty line.
        strings = (arrays[field].cast(pa.large_string()) for field in texts)
        joined = pc.binary_join_element_wise(
            *strings, constant("0\n"), constant(_SEPARATOR), null_handling="replace"
        )
        text = padded(joined.buffers()[2].to_pybytes()[: buffer_of(joined, np.int64, rows + 1)[-1]])
        if np.count_nonzero(text == ord("\n")) != rows:
            raise InputError(f"{self.name}: a number or a time holds a line break. Correct it")
        names = (*(self.names[column.index] for column in texts.values()), "row")
        dialect = Dialect(names, _SEPARATOR, decimal=self.decimal, footer=self.footer)
        columns = {field: replace(column, index=index) for index, (field, column) in enumerate(texts.items())}
        return scan_blocks(place, [text], dialect, columns, reading, done)


def first_cells(array: pa.Array) -> list[str]:
    """A short column as text, for recognising a table."""
    type_ = array.type
    if pa.types.is_temporal(type_) and not pa.types.is_interval(type_):
        stated = array.is_valid().to_pylist()
        values = zip(_integers(array).tolist(), stated, strict=True)
        return [_time_text(type_, value) if ok else "" for value, ok in values]
    return [_text(value) for value in array.to_pylist()]


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None or value != value else str(value).strip()


def _time_text(type_: pa.DataType, value: int) -> str:
    unit: Any = getattr(type_, "unit", "D" if pa.types.is_date32(type_) else "ms")
    text = str(np.datetime64(value, unit))
    return text if pa.types.is_timestamp(type_) or pa.types.is_date(type_) else text.partition("T")[2]


def _plain(array: pa.Array, column: Column) -> pa.Array:
    if pa.types.is_dictionary(array.type) and column.type != LABEL:
        return _without_views(array.dictionary).take(array.indices)
    return array.cast(pa.int8()) if pa.types.is_boolean(array.type) and column.type != LABEL else array


def _without_views(array: pa.Array) -> pa.Array:
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array


def _is_scanned(type_: pa.DataType, column: Column) -> bool:
    if column.type == LABEL or column.type >= INSTANT:
        return False
    typed = pa.types.is_integer(type_) or type_ in (pa.float32(), pa.float64())
    return column.type == STAMP or not (typed or pa.types.is_time(type_) or pa.types.is_duration(type_))


def buffer_of(array: pa.Array, dtype: Any, count: int | None = None) -> np.ndarray:
    offset = array.offset * np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, count or len(array), offset)


def _integers(array: pa.Array) -> np.ndarray:
    sign = "u" if pa.types.is_unsigned_integer(array.type) else "i"
    return buffer_of(array, f"{sign}{array.type.bit_width // 8}")


def from_numpy(values: np.ndarray, type_: pa.DataType) -> pa.Array:
    return pa.Array.from_buffers(type_, len(values), [None, pa.py_buffer(values)])


def _take(array: pa.Array, name: str, field: str, column: Column, block: Block) -> None:
    if column.type == LABEL:
        _take_labels(array, field, block)
        return
    out, floating = block[field], pa.types.is_floating(array.type)
    values = buffer_of(array, f"f{array.type.bit_width // 8}") if floating else _integers(array)
    decimals = UNIT_DECIMALS[array.type.unit] if pa.types.is_temporal(array.type) else column.decimals
    scaled = column.type != FLOAT and (floating or decimals > 0)
    if column.type == FLOAT:
        block.floats(field)[:] = values
    elif not floating:
        out[:] = values
    if array.null_count and not (scaled and floating):
        _blank_nulls(_validity(array), array.offset, _NAN if column.type == FLOAT else MISSING, out)

    if column.type == FLOAT and values.dtype == np.float32:
        _widen(block.floats(field))
    elif scaled and floating:
        block.floats(field)[:] = values
        if array.null_count:
            _blank_nulls(_validity(array), array.offset, _NAN, out)
        if (
            column.is_price
            and values.dtype == np.float64
            and (np.abs(block.floats(field)) < SMALL_PRICE).any()
        ):
            too_fine = is_too_fine(np.clip(block.floats(field), -1, 1) * 10.0**decimals)
            block.reject(too_fine, f"{name} {TOO_FINE}", MULTIPLY_PRICES, harmless=False)
        _from_floats(block.floats(field), values.dtype == np.float32, decimals, out)
    elif scaled:
        _from_integers(decimals, out)
    if column.any_unit and (out.min() < EARLIEST or out.max() >= LATEST):
        _take_other_units(values, out)
    if column.type == TRADE_ID:
        out[(out == MISSING) | (floating & (out >= EXACT_ID)) | (out == -1)] = 0
    elif scaled and column.type != IDENTIFIER and not column.may_be_far and out.max() == TOO_LARGE:
        too_large = out == TOO_LARGE
        if column.is_clock:
            block.unread_times |= dict.fromkeys(block.lines[too_large].tolist(), f"{name} is too large")
            out[too_large] = MISSING
        else:
            block.reject(too_large, f"{name} is too large")


def _take_other_units(values: np.ndarray, out: np.ndarray) -> None:
    """Times since the epoch. Only one of the units from seconds to nanoseconds can put each in range."""
    for decimals in UNIT_DECIMALS.values():
        in_range = (values >= EARLIEST // 10**decimals) & (values < LATEST // 10**decimals)
        rows = np.flatnonzero(in_range & (out != MISSING))
        times = values[rows].astype(np.int64)
        if values.dtype.kind == "f":
            _from_floats(values[rows].astype(np.float64), False, decimals, times)
        else:
            _from_integers(decimals, times)
        out[rows] = times


def _validity(array: pa.Array) -> np.ndarray:
    bits = np.frombuffer(array.buffers()[0], np.uint8)
    bits.flags.writeable = False  # so that the kernel compiles once
    return bits


def _take_labels(array: pa.Array, field: str, block: Block) -> None:
    type_ = array.type
    text_of: Callable[[int], str] = str
    if pa.types.is_nested(type_) or pa.types.is_null(type_):  # such as a list of conditions
        places: dict[str, int] = {}
        block[field][:] = [places.setdefault(_text(value), len(places)) for value in array.to_pylist()]
        block.labels[block.slots[field]] = list(places)
        return
    if pa.types.is_temporal(type_):
        text_of = lambda value: _time_text(type_, value)  # noqa: E731
    elif not pa.types.is_integer(type_):
        array = array if pa.types.is_dictionary(type_) else _without_views(array).dictionary_encode()
        dictionary, array = array.dictionary, array.indices
        text_of = lambda code: _text(dictionary[code].as_py())  # noqa: E731
    values = block[field]
    values[:] = _integers(array)
    null = int(values.min()) - 1 if array.null_count else None
    if null is not None:
        _blank_nulls(_validity(array), array.offset, null, values)
    block.relabel(field, values, lambda value: "" if value == null else text_of(value))


@plain_kernel
def _blank_nulls(validity: np.ndarray, offset: int, blank: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        place = np.uint64(row + offset)
        stated = -np.int64(validity[place >> np.uint64(3)] >> (place & np.uint64(7)) & np.uint64(1))
        out[row] = (out[row] & stated) | (blank & ~stated)


@plain_kernel
def _from_integers(decimals: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        if out[row] != MISSING:
            out[row] = to_integer(out[row], decimals)


@helper
def _shortest(value: float, single: bool, decimals: int) -> tuple[float, int]:
    """The fewest digits that give this float, and how many are decimals: 51.76 for a float32's 51.759998."""
    scale = 1.0
    for places in range(decimals + 1):
        digits = np.rint(value * scale)
        if abs(digits) > 9 * _EXACT:
            break
        if (np.float32(digits / scale) if single else digits / scale) == value:
            return digits, places
        scale *= 10
    return value, -1


@plain_kernel
def _from_floats(values: np.ndarray, single: bool, decimals: int, out: np.ndarray) -> None:
    scale = 10.0**decimals
    for row in range(len(out)):
        value = values[row]
        stated = value == value
        scaled = value * scale if stated else 0.0
        if abs(scaled) < _EXACT and not single:
            out[row] = np.int64(np.rint(scaled)) if stated else MISSING
        elif not stated:
            out[row] = MISSING
        elif abs(scaled) > 9.2e18:
            out[row] = MISSING if value == 2.0**63 else TOO_LARGE  # the greatest integer marks no value
        else:
            digits, places = _shortest(value, single, decimals)
            if places >= 0:
                out[row] = to_integer(np.int64(digits), decimals - places)  # type: ignore[arg-type]
            else:
                whole = np.floor(value)
                out[row] = np.int64(whole) * np.int64(scale) + np.int64(np.rint((value - whole) * scale))


@plain_kernel
def _widen(sizes: np.ndarray) -> None:
    for row in range(len(sizes)):
        digits, places = _shortest(sizes[row], True, 9)
        if places > 0:
            sizes[row] = digits / 10.0**places
