"""Writes one stock's rows into a Parquet folder, exactly once.

Part k of a session always holds its rows from k * part_rows on, and the last part is replaced whole as it
grows. So readers never see a row twice, the files do not depend on when they were flushed, and a snapshot
needs only a count of the rows written, and those that are not.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count, groupby
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.store.columns import labels
from tickratio.store.files import file_name, replacing

ALL_ROWS = 1 << 62
UNFILED = "~unfiled-"  # begins the name of a file with the rows of many stocks, which sorts after their own
TEXT_COLUMNS = ("symbol", "side", "signed_by", "model", "fit", "horizon")


@dataclass(frozen=True)
class TableRows:
    """Some rows of one session, as the arrays that a table is made from."""

    session: str
    count: int
    arrays: dict[str, np.ndarray]
    fits: list[str] = field(default_factory=list)  # the ids that arrays["fit"] points to


ToTable = Callable[[Sequence[TableRows]], pa.Table]


@dataclass(frozen=True)
class Position:
    session: str = ""
    written: int = 0  # rows
    fresh: list[TableRows] = field(default_factory=list)  # what comes after them

    def copy(self) -> "Position":
        return replace(self, fresh=list(self.fresh))

    def once_written(self) -> "Position":
        session = self.fresh[-1].session if self.fresh else self.session
        fresh = sum(rows.count for rows in self.fresh if rows.session == session)
        return Position(session, fresh + (self.written if session == self.session else 0))


class Parts(NamedTuple):
    """One stock's files in a table's folder."""

    folder: Path
    symbol: str
    rows: int  # of a full part
    to_table: ToTable
    scratch: Path
    durable: bool

    def append(self, position: Position) -> None:
        """Writes its fresh rows. Doing it twice does no harm."""
        for session, pieces in groupby(position.fresh, lambda rows: rows.session):
            table = self.to_table(list(pieces))
            part, tail = divmod(position.written * (session == position.session), self.rows)
            if tail:
                table = pa.concat_tables([with_columns(self._read(session, part, tail), table.schema), table])
            for first in range(0, len(table), self.rows):
                self._write(session, part + first // self.rows, table.slice(first, self.rows))

    def roll_back(self, position: Position) -> None:
        """Removes what a crashed run wrote after its last snapshot."""
        session, (part, tail) = position.session, divmod(position.written, self.rows)
        for name in _files_at_start(self.folder).pop(file_name(self.symbol), []):
            first_unwanted = part_path(self.folder, self.symbol, session, part).name
            if name > first_unwanted or not session or (name == first_unwanted and not tail):
                (self.folder / name).unlink(missing_ok=True)
        if tail and _count_rows(part_path(self.folder, self.symbol, session, part)) != tail:
            self._write(session, part, self._read(session, part, tail))

    def _write(self, session: str, part: int, table: pa.Table) -> None:
        with replacing(part_path(self.folder, self.symbol, session, part), self.durable, self.scratch) as new:
            write_table(table, new)

    def _read(self, session: str, part: int, rows: int) -> pa.Table:
        if len(table := read_table(path := part_path(self.folder, self.symbol, session, part))) < rows:
            raise InputError(f"{path} has lost rows: restore it, or run again into a new folder")
        return table.slice(0, rows)


def fit_column(pieces: Sequence[TableRows], places: Sequence[np.ndarray], repeats: int = 1) -> pa.Array:
    """From each piece's places in its own `fits`."""
    ids = list(dict.fromkeys(fit for piece in pieces for fit in piece.fits))
    numbers = {fit: number for number, fit in enumerate(ids)}
    own = (np.array([numbers[fit] for fit in piece.fits], np.int32) for piece in pieces)
    column = np.concatenate(
        [np.empty(0, np.int32), *(each[at] for each, at in zip(own, places, strict=True))]
    )
    return labels(column.repeat(repeats), ids)


def part_path(folder: Path, symbol: str, session: str, part: int) -> Path:
    return folder / f"{file_name(symbol)}_{session}_{part:05}.parquet"


def session_parts(
    folder: Path, symbol: str, session: str, rows: int, at_most: bool = False
) -> Iterator[pa.Table]:
    """The first rows of one stock's session, a part at a time. With `at_most`, there may be fewer."""
    for part in count():
        path = part_path(folder, symbol, session, part)
        if rows <= 0 or (at_most and not path.exists()):
            return
        table = read_table(path).slice(0, rows)
        rows -= len(table)
        yield table


def read_session(
    folder: Path, symbol: str, session: str, rows: int, at_most: bool = False, last: int | None = None
) -> pa.Table:
    """The same rows, or only the `last` so many of them, as one table. None if there are none."""
    parts: list[pa.Table] = []
    for part in session_parts(folder, symbol, session, rows, at_most):
        parts.append(part)
        while last and sum(map(len, parts[1:])) >= last:
            del parts[0]
    if not parts:
        return None
    table = pa.concat_tables(with_columns(part, parts[-1].schema) for part in parts)
    return table[-last:] if last else table


def with_columns(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A session that began in an earlier format may have had more columns then, or fewer."""
    for name in set(schema.names).difference(table.schema.names):
        table = table.append_column(schema.field(name), pa.nulls(len(table), schema.field(name).type))
    return table.select(schema.names)


def read_table(path: Path) -> pa.Table:
    """Opens the file once, since a longer one may take its place at any moment."""
    try:
        with pa.OSFile(str(path)) as file:
            # `metadata.schema` would make a cycle, and hold the metadata until the collector's rare sweep.
            metadata = (first := pq.ParquetFile(file)).metadata
            text = [name for name in first.schema_arrow.names if name in TEXT_COLUMNS]
            return pq.ParquetFile(file, metadata=metadata, read_dictionary=text).read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path} ({error}): restore it, or run again into a new folder"
        ) from None


def _count_rows(path: Path) -> int:
    """Return -1 for a file that cannot be read. Reading it whole says why."""
    try:
        return pq.read_metadata(path).num_rows
    except (OSError, pa.ArrowException):
        return -1


def open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Probabilities are stored as they are: they would not shrink enough to pay for the time."""
    whole = [field.name for field in schema if field.name == "time" or field.type == pa.int64()]
    numbers = [
        field.name for field in schema if pa.types.is_floating(field.type) and not field.name.startswith("p_")
    ]
    return pq.ParquetWriter(
        path,
        schema,
        compression={name: "none" if name.startswith("p_") else "lz4" for name in schema.names},
        use_dictionary=[name for name in schema.names if name in TEXT_COLUMNS],
        column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED")
        | {name: "BYTE_STREAM_SPLIT" for name in numbers if schema.field(name).type == pa.float32()},
        write_statistics=["time"],
        write_batch_size=16384,
        store_schema=False,  # so that every reader sees the text columns as plain strings
    )


def write_table(table: pa.Table, path: Path) -> None:
    with open_writer(path, table.schema) as writer:
        writer.write_table(table)


def parts_by_stock(folder: Path) -> dict[str, list[str]]:
    """The names of a table's files, in order, under the `file_name` of each symbol."""
    files: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder)) if folder.is_dir() else ():
        if len(words := name.rsplit("_", 2)) == 3:
            files.setdefault(words[0], []).append(name)
    return files


def sessions_in(folder: Path) -> set[tuple[str, str]]:
    """Return each symbol and session of which a table has rows."""
    files = parts_by_stock(folder)
    return {(unquote(stock), session_of(name)) for stock, names in files.items() for name in names}


def session_of(part_name: str) -> str:
    return part_name.rsplit("_", 2)[1]


# Listed once for all stocks. Each stock takes its own entry before it writes anything.
_files_at_start = cache(parts_by_stock)
forget_listings = _files_at_start.cache_clear
