"""Decodes a topic's or a file's messages, through `[columns]` if there is such a table."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import orjson

from tickratio.replay.messages.codec import Decoded, batches_of, decode_messages
from tickratio.replay.messages.mapped_fields import FieldReader
from tickratio.replay.messages.rules import Message, parse_with, read_message, with_multiplied_prices
from tickratio.replay.options import ColumnMapping, ReadOptions
from tickratio.replay.tables.layout import BOOK_FIELDS

_OUR_KEYS = ("symbol", "time", "received", "type", "price", "size", "side", "trade_id", *BOOK_FIELDS)
_OTHER_KEYS = ("date", "qualifiers", "book_side")


def decoder_for(mapping: ColumnMapping | None, options: ReadOptions | None = None) -> "Decoder":
    """`options` adds the time zone of local times, the order of dates and the filters on qualifiers."""
    return Decoder(replace(options or ReadOptions(), mapping=mapping))


class Decoder:
    """Our own messages are read too, since one config file may serve both `publish` and `live`.

    A message that could be either is ours, unless the mapping has something to say about it.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        parts = options.mappings
        self._readers = [FieldReader(part, options) for part in parts]
        self._time_keys = {orjson.dumps(part.time) if part.time.isascii() else b"" for part in parts}
        named = [(getattr(part, key), key) for part in parts for key in (*_OUR_KEYS, *_OTHER_KEYS)]
        self._desk_keys = {name for name, key in named if name and (name != key or key in _OTHER_KEYS)}
        self._changes_meanings = any(
            part.price_scale != 1 or part.signed_sizes or "sell" in part.buy_values for part in parts
        )
        self.needs_keys = any(not (part.symbol or part.stock) for part in parts)

    def names_time_in(self, values: Sequence[bytes | None]) -> bool:
        return any(key in value for key in self._time_keys for value in values if value)

    def __reduce__(self) -> tuple[type, tuple]:
        return Decoder, (self._options,)

    def __call__(self, values: Sequence[bytes | None], keys: Sequence[bytes | None] | None = None) -> Decoded:
        """Never raises on bad input. A message with both a quote and a trade gives two ticks."""
        as_written = self._options.multiply_prices == 1
        if as_written and not self._readers:
            return decode_messages(values)
        if as_written and not self.names_time_in(values):
            decoded = decode_messages(values)
            if not decoded.rejected:
                return decoded
        parsed, rejected = [], []
        for row, value in enumerate(values):
            try:
                for message in parse_with(partial(self._messages, keys[row] if keys else None), value or b""):
                    parsed.append((row, message))
            except ValueError as error:
                rejected.append((row, ". ".join(map(str, error.args))))
        return batches_of(parsed, rejected)

    def _messages(self, key: bytes | None, fields: dict[str, Any]) -> list[Message]:
        if not self._readers:
            return self._ours(fields)
        reader = self._readers[0]
        if len(self._readers) > 1:
            reader = next((reader for reader in self._readers if reader.fits(fields)), reader)
        if "symbol" not in fields or "time" not in fields or "type" not in fields:
            return reader.messages(key, fields)
        if not self._changes_meanings and self._desk_keys.isdisjoint(fields):
            with suppress(ValueError):
                return self._ours(fields)
        try:
            return reader.messages(key, fields)
        except ValueError:
            with suppress(ValueError):
                return self._ours(fields)
            raise

    def _ours(self, fields: dict[str, Any]) -> list[Message]:
        factor = self._options.multiply_prices
        return [read_message(fields if factor == 1 else with_multiplied_prices(fields, factor))]
