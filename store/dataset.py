"""Writes one stock's rows into a Parquet folder, exactly once.

Part k of a session always holds its rows from k * part_rows on, and the last part is replaced whole as it
grows. So readers never see a row twice, the files do not depend on when they were flushed, and a snapshot
needs only a count of the rows written, and those that are not.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import count, groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.store.files import file_name, replacing

TEXT_COLUMNS = ("symbol", "side", "signed_by", "model", "fit")


@dataclass(frozen=True)
class Rows:
    """Some rows of one session, as the arrays that a table is made from."""

    session: str
    count: int
    arrays: dict[str, np.ndarray]
    fits: list[str] = field(default_factory=list)  # the ids that arrays["fit"] points to


ToTable = Callable[[Sequence[Rows]], pa.Table]


@dataclass(frozen=True)
class Position:
    session: str = ""
    written: int = 0  # rows
    fresh: list[Rows] = field(default_factory=list)  # what comes after them


class Dataset(NamedTuple):
    folder: Path
    scratch: Path
    part_rows: int
    durable: bool


class Parts(NamedTuple):
    """One stock's files in a dataset."""

    dataset: Dataset
    symbol: str
    to_table: ToTable

    def path(self, session: str, part: int) -> Path:
        return part_path(self.dataset.folder, self.symbol, session, part)

    def append(self, session: str, written: int, pieces: list[Rows]) -> None:
        """Writes these after the session's first so many rows. Doing it twice does no harm."""
        part_rows, table = self.dataset.part_rows, self.to_table(pieces)
        part, tail_rows = divmod(written, part_rows)
        if tail_rows:
            table = pa.concat_tables([self.read(session, part, tail_rows).select(table.schema.names), table])
        for first in range(0, len(table), part_rows):
            self.write(session, part + first // part_rows, table.slice(first, part_rows))

    def write(self, session: str, part: int, table: pa.Table) -> None:
        with replacing(self.path(session, part), self.dataset.durable, self.dataset.scratch) as temporary:
            write_table(table, temporary)

    def read(self, session: str, part: int, rows: int) -> pa.Table:
        if len(table := read_table(path := self.path(session, part))) < rows:
            raise InputError(f"{path} has lost rows: restore it, or run again into a new folder")
        return table.slice(0, rows)


class DatasetWriter:
    """One thread may add rows and ask for the position while another flushes. `call` runs the writing."""

    def __init__(self, parts: Parts, call: Callable[..., None]) -> None:
        self.parts, self.dataset, self.call = parts, parts.dataset, call
        self.session, self.written, self.fresh_rows = "", 0, 0
        self.fresh: list[Rows] = []
        self.lock = threading.Lock()

    def add(self, rows: Rows) -> None:
        if rows.count:
            with self.lock:
                self.fresh.append(rows)
                self.fresh_rows += rows.count

    def flush(self, last_session: str) -> None:
        for session, group in groupby(list(self.fresh), lambda rows: rows.session):
            if session > last_session:
                return
            pieces, written = list(group), self.written if session == self.session else 0
            self.call(self.parts.append, session, written, pieces)
            added = sum(rows.count for rows in pieces)
            with self.lock:
                self.session, self.written = session, written + added
                self.fresh_rows -= added
                del self.fresh[: len(pieces)]

    def position(self) -> Position:
        with self.lock:
            return Position(self.session, self.written, list(self.fresh))

    def roll_back(self, position: Position) -> None:
        """Removes what a crashed run wrote after its last snapshot."""
        self.session, self.written = position.session, position.written
        part, tail_rows = divmod(position.written, self.dataset.part_rows)
        first_unwanted = self.parts.path(self.session, part).name
        for name in _files_at_start(self.dataset.folder).pop(file_name(self.parts.symbol), []):
            if name > first_unwanted or not self.session or (name == first_unwanted and not tail_rows):
                (self.dataset.folder / name).unlink(missing_ok=True)
        if tail_rows:
            self.parts.write(self.session, part, self.parts.read(self.session, part, tail_rows))
        for rows in position.fresh:
            self.add(rows)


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
    # A session that began in format 1 may have had further columns then.
    table = pa.concat_tables(part.select(parts[-1].schema.names) for part in parts)
    return table[-last:] if last else table


def read_table(path: Path) -> pa.Table:
    """Opens the file once, since a longer one may take its place at any moment."""
    try:
        with pa.OSFile(str(path)) as file:
            metadata = pq.read_metadata(file)
            text = [name for name in metadata.schema.names if name in TEXT_COLUMNS]
            return pq.ParquetFile(file, metadata=metadata, read_dictionary=text).read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path} ({error}): restore it, or run again into a new folder"
        ) from None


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


@cache
def _files_at_start(folder: Path) -> dict[str, list[str]]:
    """Listed once for all stocks. Each stock takes its own entry before it writes anything."""
    files: dict[str, list[str]] = {}
    for name in os.listdir(folder) if folder.exists() else ():
        if len(parts := name.rsplit("_", 2)) == 3:
            files.setdefault(parts[0], []).append(name)
    return files


forget_listings = _files_at_start.cache_clear
