"""tickratio's own ticks in Parquet: the columns of `Ticks`, with one for each price and size of the book."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa

from tickratio.engine.compiled import helper, kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import (
    BOOK,
    LEFT_OUT,
    LEVEL,
    MAX_DEPTH,
    OPTIONAL_COLUMNS,
    QUOTE,
    REASONS,
    TRADE,
    UNSIGNED,
    Ticks,
)
from tickratio.replay.arrays import TickArrays, arrays_of
from tickratio.replay.files.source import Source
from tickratio.replay.limits import EARLIEST, HIGHEST_PRICE, LATEST, MAX_SIZE, check_symbol
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.tables.arrow_reader import BATCH_ROWS, Batches, buffer_of, from_numpy

METADATA_KEY = b"tickratio.ticks"
# Format 2 added the column `received`, and 3 `trade_id`. A file has the lowest format that can hold it.
VERSION = 3

_COLUMNS = (
    ("time", pa.timestamp("ns", "UTC")),
    ("kind", pa.int8()),
    ("side", pa.int8()),
    ("price", pa.int64()),
    ("size", pa.float64()),
)
_REASON_COUNT = len(REASONS)


def schema_of(
    symbol: str, market: Market, depth: int, start: int, received: int | None, has_ids: bool
) -> pa.Schema:
    """`start` and `received` place the file among its stock's others, even if its first tick came late."""
    book = [
        (f"{side}_{name}_{level + 1}", type_)
        for name, type_ in _COLUMNS[3:]
        for side in ("bid", "ask")
        for level in range(depth)
    ]
    about = {"version": 1, "symbol": symbol, "market": asdict(market), "depth": depth, "start": start}
    if received is not None:
        about |= {"version": 2, "received": received}
        book.append(("received", pa.int64()))
    if has_ids:
        about |= {"version": 3, "trade_ids": True}
        book.append(("trade_id", pa.int64()))
    fields = [pa.field(name, type_, nullable=False) for name, type_ in (*_COLUMNS, *book)]
    return pa.schema(fields, {METADATA_KEY: json.dumps(about)})


def as_batch(ticks: Ticks, schema: pa.Schema) -> pa.RecordBatch:
    """The ticks may be less deep than the schema."""
    depth = (len(schema) - len(_COLUMNS)) // 4
    columns = list(arrays_of(ticks)[: len(_COLUMNS)])
    for book in (ticks.book_price, ticks.book_size):
        by_level = np.zeros((2, depth, len(ticks)), book.dtype)
        by_level[:, : ticks.depth] = book.transpose(1, 2, 0)
        columns += list(by_level.reshape(2 * depth, len(ticks)))
    for name in filter(schema.names.__contains__, OPTIONAL_COLUMNS):
        columns.append(np.zeros(len(ticks), np.int64) if (own := getattr(ticks, name)) is None else own)
    arrays = list(map(from_numpy, columns, schema.types))
    return pa.RecordBatch.from_arrays(arrays, schema=schema)


def piece(source: Source, schema: pa.Schema, batches: Batches) -> Piece:
    damaged = InputError(f"{source.name} is not as `tickratio convert` wrote it: convert the original again")
    try:
        about = json.loads(schema.metadata[METADATA_KEY])
        newer = about["version"] > VERSION
        if not newer:
            symbol, market = check_symbol(about["symbol"]), Market(**about["market"])
            depth, start = about["depth"], int(about["start"])
            received = int(about["received"]) if "received" in about else None
            in_range = (
                0 <= depth <= MAX_DEPTH and EARLIEST <= start < LATEST and 0 <= (received or 0) < LATEST
            )
            has_ids = "trade_ids" in about
            if not (in_range and schema.equals(schema_of(symbol, market, depth, start, received, has_ids))):
                raise damaged
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise damaged from None
    if newer:
        raise InputError(
            f"{source.name} is of format {about['version']}, and this tickratio reads up to {VERSION}: "
            "upgrade it, or convert the original again"
        )
    reader = _Reader(source.name, batches, schema.names, symbol, market, depth)
    contents = Contents.TRADES | Contents.QUOTES
    whole = Piece(symbol, "tickratio Parquet", (source.name,), source.size, contents, start, reader)
    return replace(whole, recorded=True, received=received or 0)


@dataclass(frozen=True)
class _Reader:
    name: str
    batches: Batches
    columns: list[str]
    symbol: str
    market: Market
    depth: int

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        done = 0
        for batch in self.batches(self.columns, [], BATCH_ROWS // 2 // reading.shrink, reading):
            ticks = Ticks.blank(self.symbol, self.market, len(batch), self.depth)
            columns = iter(batch.columns)
            for array in arrays_of(ticks)[: len(_COLUMNS)]:
                array[:] = buffer_of(next(columns), array.dtype)
            for book in (ticks.book_price, ticks.book_size):
                for level in book.reshape(len(ticks), 2 * self.depth).T:
                    level[:] = buffer_of(next(columns), book.dtype)
            for name in filter(self.columns.__contains__, OPTIONAL_COLUMNS):
                ticks = replace(ticks, **{name: buffer_of(next(columns), np.int64).copy()})  # type: ignore[arg-type]
            if (row := _first_invalid(arrays_of(ticks))) >= 0:
                raise InputError(f"{self.name}, row {done + row + 1}: not a tick. Convert the original again")
            done += len(ticks)
            if len(ticks):
                yield ticks


@helper
def _is_sound(price: int, size: float) -> bool:
    return (price >= -HIGHEST_PRICE) & (price <= HIGHEST_PRICE) & (size >= 0) & (size <= MAX_SIZE)


@kernel
def _first_invalid(ticks: TickArrays) -> int:
    """The engine's kernels index by these values unchecked."""
    kind, side, book_price, book_size = ticks.kind, ticks.side, ticks.book_price, ticks.book_size
    for row in range(len(kind)):
        sound = EARLIEST <= ticks.time[row] < LATEST and _is_sound(ticks.price[row], ticks.size[row])
        sound &= ticks.received[row] == 0 or EARLIEST <= ticks.received[row] < LATEST
        if kind[row] == TRADE:
            sound &= UNSIGNED <= side[row] <= 1 and ticks.size[row] > 0
        elif kind[row] == QUOTE or kind[row] == LEVEL:
            sound &= 0 <= side[row] <= 1
        elif kind[row] == BOOK:
            sound &= book_price.shape[2] > 0
            for book_side in range(2):
                for level in range(book_price.shape[2]):
                    sound &= _is_sound(book_price[row, book_side, level], book_size[row, book_side, level])
        else:
            sound &= kind[row] == LEFT_OUT and 0 <= side[row] < _REASON_COUNT
        if not sound:
            return row
    return -1
