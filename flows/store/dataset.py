"""Writes one stock's rows into a Parquet folder, exactly once.

Part k of a session always holds its rows from k * part_rows on, and the last part is replaced whole as it
grows. So readers never see a row twice, the files do not depend on when they were flushed, and a snapshot
needs only a count of the rows written, and those that are not.
"""

import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from tickratio.engine.errors import InputError
from tickratio.flows.store.files import file_name, replacing

Rows = TypeVar("Rows")
TEXT_COLUMNS = ("symbol", "side", "signed_by", "model", "fit")


class Position(NamedTuple):
    session: str = ""
    written: int = 0  # rows
    fresh: tuple[Any, ...] = ()  # what comes after them
    fresh_rows: int = 0


class Dataset(NamedTuple):
    folder: Path
    scratch: Path
    part_rows: int
    durable: bool


class DatasetWriter(Generic[Rows]):
    def __init__(self, dataset: Dataset, symbol: str, to_table: Callable[[Sequence[Rows]], pa.Table]) -> None:
        self.dataset, self.symbol, self.to_table = dataset, symbol, to_table
        self.session, self.full_parts = "", 0
        self.tail: pa.Table | None = None  # the last part, as written
        self.fresh: list[Rows] = []
        self.tail_rows = self.fresh_rows = 0  # the first counts both the written and the fresh

    def add(self, session: str, rows: Rows, count: int) -> None:
        if session != self.session:
            self.flush()
            self.session, self.full_parts, self.tail, self.tail_rows = session, 0, None, 0
        if count:
            self.fresh.append(rows)
            self.tail_rows, self.fresh_rows = self.tail_rows + count, self.fresh_rows + count
            if self.tail_rows >= self.dataset.part_rows:
                self.flush()

    def flush(self, release: bool = False) -> None:
        """Writes all rows. With `release`, frees the last part; it is read again if more rows come."""
        if self.fresh:
            table = self.to_table(self.fresh)
            if written := self.tail_rows - len(table):
                table = pa.concat_tables([self.tail or self._read_tail(written), table])
            while len(table) >= self.dataset.part_rows:
                self._write(table.slice(0, self.dataset.part_rows))
                table, self.full_parts = table.slice(self.dataset.part_rows), self.full_parts + 1
            if len(table):
                self._write(table)
            self.tail, self.tail_rows, self.fresh, self.fresh_rows = table, len(table), [], 0
        if release:
            self.tail = None

    def position(self) -> Position:
        written = self.full_parts * self.dataset.part_rows + self.tail_rows - self.fresh_rows
        return Position(self.session, written, tuple(self.fresh), self.fresh_rows)

    def roll_back(self, position: Position) -> None:
        """Removes what a crashed run wrote after its last snapshot."""
        self.session = position.session
        self.full_parts, self.tail_rows = divmod(position.written, self.dataset.part_rows)
        first_unwanted = self._path().name
        for name in _files_at_start(self.dataset.folder).pop(file_name(self.symbol), []):
            if name > first_unwanted or not self.session or (name == first_unwanted and not self.tail_rows):
                (self.dataset.folder / name).unlink(missing_ok=True)
        if self.tail_rows:
            self._write(self._read_tail(self.tail_rows))
        self.fresh, self.fresh_rows = list(position.fresh), position.fresh_rows
        self.tail_rows += self.fresh_rows

    def _path(self) -> Path:
        return part_path(self.dataset.folder, self.symbol, self.session, self.full_parts)

    def _write(self, table: pa.Table) -> None:
        with replacing(self._path(), self.dataset.durable, self.dataset.scratch) as temporary:
            write_table(table, temporary)

    def _read_tail(self, rows: int) -> pa.Table:
        table = read_table(self._path())
        if len(table) < rows:
            raise InputError(f"{self._path()} has lost rows: restore it, or run again into a new folder")
        return table.slice(0, rows)


def part_path(folder: Path, symbol: str, session: str, part: int) -> Path:
    return folder / f"{file_name(symbol)}_{session}_{part:05}.parquet"


def read_session(folder: Path, symbol: str, session: str, rows: int) -> pa.Table:
    """The first rows of one stock's session."""
    parts: list[pa.Table] = []
    while sum(map(len, parts)) < rows:
        parts.append(read_table(part_path(folder, symbol, session, len(parts))))
    return pa.concat_tables(parts).slice(0, rows)


def read_table(path: Path) -> pa.Table:
    try:
        metadata = pq.read_metadata(path)
        text = [name for name in metadata.schema.names if name in TEXT_COLUMNS]
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=text) as file:
            return file.read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"cannot read {path} ({error}): restore it, or run again into a new folder"
        ) from None


def open_writer(path: Path, schema: pa.Schema, compression: str = "lz4") -> pq.ParquetWriter:
    # Without Arrow's own schema, every reader sees the text columns as plain strings.
    return pq.ParquetWriter(
        path,
        schema,
        compression={
            name: compression if name in ("time", *TEXT_COLUMNS) else "none" for name in schema.names
        },
        use_dictionary=[name for name in schema.names if name in TEXT_COLUMNS],
        write_statistics=["time"],
        write_batch_size=16384,
        store_schema=False,
    )


def write_table(table: pa.Table, path: Path) -> None:
    with open_writer(path, table.schema) as writer:
        writer.write_table(table)


@cache
def _files_at_start(folder: Path) -> dict[str, list[str]]:
    """Listed once for all stocks. Each stock takes its own entry before it writes anything."""
    files: dict[str, list[str]] = {}
    for name in os.listdir(folder):
        if len(parts := name.rsplit("_", 2)) == 3:
            files.setdefault(parts[0], []).append(name)
    return files


forget_listings = _files_at_start.cache_clear
