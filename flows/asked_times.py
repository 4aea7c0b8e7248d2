"""The times at which a user asks for forecasts: from Python's `at`, or from the file of --at."""

import csv
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.arguments import INSTANT_WANTED, ArgumentError, instant_of
from tickratio.engine.errors import InputError
from tickratio.engine.forecast.single import EARLIEST, LATEST
from tickratio.replay.files.lines import line_blocks
from tickratio.replay.files.source import Source, explaining_damage
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.dialect import TITLE_LINES, delimiter_of, name_key, split

Namer = Callable[[int], str]  # says where the value of a row came from


class AskedTimes(NamedTuple):
    times: np.ndarray  # nanoseconds since the epoch, in the user's order
    symbols: list[str] | None = None  # one for each time. With none, each time is asked of every stock


def asked_times(at: Any) -> AskedTimes:
    """From a time, a list or column of times, a table with the columns `time` and `symbol`, or a file."""
    if isinstance(at, os.PathLike):
        return read_asked_times(Path(at))
    if isinstance(at, Mapping):
        return _of_columns("at", dict(at))
    at = at.collect() if hasattr(at, "collect") else at  # a lazy frame
    if hasattr(at, "columns"):
        return _of_columns("at", {name: at[name] for name in getattr(at, "column_names", at.columns)})
    is_single = isinstance(at, str | datetime) or not isinstance(at, Iterable)
    return AskedTimes(_instants([at] if is_single else at, lambda row: "at" if is_single else f"at[{row}]"))


def read_asked_times(path: Path) -> AskedTimes:
    """From Parquet, a text table, or a text with a time on each line."""
    with explaining_damage(str(path), pa.ArrowException), path.open("rb") as file:
        if file.read(4) == b"PAR1":
            table = pq.read_table(path)
            return _of_columns(str(path), dict(zip(table.column_names, table.columns, strict=True)))
    names, rows = _text_table(path)
    if not rows:
        raise InputError(f"{path} has no times: give one on each line")
    for line, cells in rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(f"{path}, line {line}: it has {len(cells)} cells, not {len(names)}. Correct it")
    columns = {name: [cells[place] for _, cells in rows] for place, name in enumerate(names) if name}
    return _of_columns(str(path), columns, lambda row: f"{path}, line {rows[row][0]}")


def _text_table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Return the names, and each row's line and cells. A title above the header is no row."""
    blocks = line_blocks(Source(path, str(path), 0), Reading(False))
    lines = b"".join(block.tobytes() for block in blocks).decode(errors="replace").split("\n")
    top = [line for line in lines[:TITLE_LINES] if line.strip()] or [""]
    header = next((line for line in top if "time" in map(name_key, split(line, delimiter_of(line)))), top[0])
    reader = csv.reader(lines, delimiter=delimiter_of(header), skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [cell.strip(" \t\x1a") for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, by line {reader.line_num}: {error}. Check its quotation marks") from None
    names = split(header, delimiter_of(header))
    above = lines.index(header) if header else 0
    rows = [(line, cells) for line, cells in rows if any(cells) and line > above]
    if names[0][:4].isdigit() and len(names) == 1:
        return ["time"], rows
    return names, [(line, cells) for line, cells in rows if cells != names]


def _of_columns(name: str, columns: dict[Any, Any], where: Namer | None = None) -> AskedTimes:
    where = where or (lambda row: f"{name}, row {row + 1}")
    known = {name_key(str(key)): column for key, column in columns.items()}
    if len(known) == 1:
        known = {"time": next(iter(known.values()))}
    if "time" not in known:
        found = ", ".join(map(str, columns))[:200]
        raise InputError(f"{name} has no column named time, only {found}: give the times that name")
    times = _instants(known["time"], lambda row: f"{where(row)}: the time")
    if "symbol" not in known:
        return AskedTimes(times)
    symbols = _as_list(known["symbol"])
    if len(symbols) != len(times):
        raise InputError(f"{name} has {len(times):,} times and {len(symbols):,} symbols: give one for each")
    for row, symbol in enumerate(symbols):
        if not (isinstance(symbol, str | int) and symbol != ""):
            raise InputError(f"{where(row)}: the symbol is {symbol!r:.60}: give the stock's, as in its ticks")
    return AskedTimes(times, [str(symbol).strip() for symbol in symbols])


def _instants(values: Any, name_of: Namer) -> np.ndarray:
    is_typed = (
        isinstance(values, pa.Array | pa.ChunkedArray) or str(getattr(values, "dtype", "object")) != "object"
    )
    times = _of_typed(values, name_of) if is_typed and getattr(values, "ndim", 1) == 1 else None
    if times is None:
        times = np.array(
            [_instant(value, row, name_of) for row, value in enumerate(_as_list(values))], object
        )
    if len(wrong := np.flatnonzero((times <= EARLIEST) | (times >= LATEST))):
        raise ArgumentError(
            f"{name_of(wrong[0])} is {times[wrong[0]]}, which in nanoseconds is not between 1973 and 2096. "
            "If it is in seconds, multiply by 10**9; milliseconds by 10**6; microseconds by 1000"
        )
    return times.astype(np.int64)


def _of_typed(values: Any, name_of: Namer) -> np.ndarray | None:
    """Return the nanoseconds of a column of integers or timestamps, and None for any other."""
    try:
        column = pa.chunked_array(values if hasattr(values, "__arrow_c_stream__") else [pa.array(values)])
        if pa.types.is_timestamp(column.type) and column.type.tz:
            column = column.cast(pa.timestamp("ns", "UTC")).cast(pa.int64())
    except (pa.ArrowException, TypeError):
        return None
    if pa.types.is_timestamp(column.type) and len(column):
        raise ArgumentError(
            f"{name_of(0)} is {column[0]}, which has no time zone: give the times theirs, as with "
            "tz_localize in pandas or dt.replace_time_zone in Polars"
        )
    if column.null_count:
        row = column.is_null().index(True).as_py()
        raise ArgumentError(f"{name_of(row)} is missing: leave out such rows")
    return column.to_numpy() if pa.types.is_integer(column.type) else None


def _instant(value: Any, row: int, name_of: Namer) -> int:
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 30:
        return int(value)
    if isinstance(value, float | np.floating):
        raise ArgumentError(
            f"{name_of(row)} is {value}, a float, so in seconds or short of digits: give {INSTANT_WANTED}"
        )
    return value if type(value) is int else instant_of(name_of(row), value)


def _as_list(values: Any) -> Sequence[Any]:
    if not isinstance(values, Iterable) or isinstance(values, str):
        raise ArgumentError(f"a column of at is {values!r:.60}: give a list, with a value for each row")
    return values.to_pylist() if hasattr(values, "to_pylist") else list(values)
