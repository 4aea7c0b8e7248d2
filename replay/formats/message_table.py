"""A frame or Parquet file with a tick message in each row, such as `tickratio.read_ticks` gives.

Arrow writes the rows as JSON, so that they are read by the one set of rules for messages.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import Ticks
from tickratio.replay.files.spool import split_by_stock
from tickratio.replay.messages.mapped import decoder_for
from tickratio.replay.messages.rules import MARKET_KEYS
from tickratio.replay.messages.table import SCHEMA
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.tables.arrow_reader import Batches
from tickratio.replay.venues import market_of

_ROWS = 1 << 15
_BEYOND_A_MAPPING = {"left_out", "bids", "asks", "signing", "calendar"}


def is_recognised(names: list[str], types: Collection[object] = ()) -> bool:
    """`types` are the values of `type`, if known. Plain trades and quotes have a quicker reader."""
    says_more = "level" in types or not _BEYOND_A_MAPPING.isdisjoint(names)
    return says_more and {"symbol", "time", "type"} <= {*names}


def pieces(name: str, schema: pa.Schema, batches: Batches, size: int, options: ReadOptions) -> list[Piece]:
    columns = [column for column in SCHEMA.names if column in schema.names]
    read = partial(_read, name, partial(batches, columns, [], _ROWS), options)
    contents = Contents.TRADES | Contents.QUOTES
    whole = Piece(
        "", "tick messages", (name,), size, contents, 0, read, recorded=True, multiplies_prices=True
    )
    return split_by_stock(whole, options)


def _read(name: str, batches: partial, options: ReadOptions, reading: Reading) -> Iterator[Ticks]:
    decode, markets, done = decoder_for(None, options), dict[str, Market](), 0
    for batch in batches(reading):
        decoded = decode(_messages(name, batch))
        for row, reason in decoded.rejected:
            reading.reject(f"{name}, row {done + row + 1}: {reason}")
        done += len(batch)
        for ticks in decoded.batches:
            markets[ticks.symbol] = ticks.market.over(markets.get(ticks.symbol) or market_of(ticks.symbol))
            yield replace(ticks, market=markets[ticks.symbol])


def _messages(name: str, batch: pa.RecordBatch) -> list[bytes]:
    fields = {}
    for key, column in zip(batch.schema.names, batch.columns, strict=True):
        try:
            fields[key] = _as_json(_as_integers(column) if key == "received" else column)
        except (pa.ArrowException, TypeError, AttributeError):
            raise InputError(
                f"{name}: the column {key} is of the type {column.type}, and must be {SCHEMA.field(key).type}"
            ) from None
    # The scanner leaves a message that states a market to Python, so only each stock's first one does.
    is_first = np.zeros(len(batch), bool)
    is_first[np.unique(fields["symbol"].fill_null("").dictionary_encode().indices, return_index=True)[1]] = (
        True
    )
    for key in fields.keys() & MARKET_KEYS:
        fields[key] = pc.if_else(is_first, fields[key], None)

    members = [pc.binary_join_element_wise(f',"{key}":', values, "") for key, values in fields.items()]
    joined = pc.binary_join_element_wise(*members, "}", "", null_handling="skip")
    return pc.binary_replace_slice(joined.cast(pa.binary()), 0, 1, "{").to_pylist()


def _as_integers(clock: pa.Array) -> pa.Array:
    """pandas makes floats of integers that have gaps. Such a time is still right to the microsecond."""
    if not pa.types.is_floating(clock.type):
        return clock
    microseconds = pc.round(pc.divide(pc.if_else(pc.is_nan(clock), None, clock), 1000))
    return pc.multiply_checked(microseconds.cast(pa.int64()), 1000)


def _as_json(column: pa.Array) -> pa.Array:
    """Return each value as JSON text. A null stays one, and so does a NaN."""
    kind = column.type
    if column.null_count == len(column):
        return pa.nulls(len(column), pa.string())
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(column), None, column.cast(pa.string()))
    if pa.types.is_integer(kind):
        return column.cast(pa.string())
    if pa.types.is_timestamp(kind) and kind.tz:
        return column.cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).cast(pa.string())
    if pa.types.is_nested(kind):
        lists = column.cast(pa.list_(kind.value_type))
        items = _as_json(lists.values).fill_null("null")
        texts = pa.ListArray.from_arrays(pa.array(np.asarray(lists.offsets)), items, mask=lists.is_null())
        return pc.binary_join_element_wise("[", pc.binary_join(texts, ","), "]", "")
    words = column if pa.types.is_dictionary(kind) else column.cast(pa.string()).dictionary_encode()
    quoted = [orjson.dumps(word).decode() for word in words.dictionary.to_pylist()]
    return pa.array(quoted, pa.string()).take(words.indices)
