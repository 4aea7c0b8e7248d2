"""A desk's own flat JSON object as ticks, through `[columns]`."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from tickratio.engine.market import Market
from tickratio.engine.ticks import (
    ASK,
    BID,
    BOOK,
    BUY,
    LEFT_OUT,
    LEVEL,
    MAX_DEPTH,
    QUOTE,
    REASONS,
    SELL,
    TRADE,
    UNSIGNED,
)
from tickratio.replay.limits import MAX_STOCKS
from tickratio.replay.messages.mapped_times import NUMBER, Clock
from tickratio.replay.messages.rules import (
    EXACT_AS_FLOAT,
    HIDDEN,
    NUMBERS,
    Content,
    Message,
    book_side_of,
    quote_of,
    read_level,
    read_symbol,
    shown,
)
from tickratio.replay.options import LEVEL_MARK, ColumnMapping, ReadOptions
from tickratio.replay.tables.conditions import (
    KEPT,
    left_out,
    letter_codes,
    listed_codes,
    qualifier_test,
    trade_filters,
)
from tickratio.replay.tables.layout import type_key
from tickratio.replay.venues import market_of

Fields = dict[str, Any]

_OTHER_TYPE, _EMPTY_QUOTE, _NO_PRICE_OR_SIZE = map(
    REASONS.index, ("other_type", "empty_quote", "no_price_or_size")
)
_EMPTY = (None, "")


class FieldReader:
    """Keys are matched exactly: feeds use `b` for the bid and `B` for its size."""

    def __init__(self, mapping: ColumnMapping, options: ReadOptions) -> None:
        self._mapping, self._options, self._clock = mapping, options, Clock(mapping, options)
        self._types = {type_key(value): TRADE for value in mapping.trade_values}
        self._types |= {type_key(value): BOOK for value in mapping.quote_values}
        self._sides = _codes(
            (("", *mapping.unknown_values), UNSIGNED), (mapping.buy_values, BUY), (mapping.sell_values, SELL)
        )
        self._book_sides = _codes((mapping.bid_values, BID), (mapping.ask_values, ASK))
        self._quotes = [
            (mapping.bid or "", mapping.bid_size or ""),
            (mapping.ask or "", mapping.ask_size or ""),
        ]
        self._is_depth = LEVEL_MARK in (mapping.bid or "")
        self._latest: dict[str, int] = {}  # the time of each stock's last message

    def fits(self, fields: Fields) -> bool:
        """Whether the message is of a kind that this mapping describes."""
        mapping = self._mapping
        if mapping.time not in fields:
            return False
        kind = self._types.get(_type_key(_text(fields.get(mapping.type)))) if mapping.type else None
        if mapping.type and kind is None:
            return False
        if kind != BOOK and mapping.price in fields:
            return True
        if kind != TRADE and self._is_depth:
            return any(_level_keys(*keys, tuple(fields)) for keys in self._quotes)
        return kind != TRADE and (mapping.bid in fields or mapping.ask in fields)

    def messages(self, key: bytes | None, fields: Fields) -> list[Message]:
        """Raises ValueError, with the reason."""
        mapping = self._mapping
        if mapping.time not in fields:
            raise ValueError(f"{mapping.time!r}, the time in [columns], is not among {shown(list(fields))}")
        if mapping.venue or mapping.snapshot:
            raise ValueError("venue and snapshot in [columns] are for tables: messages must be of one book")
        symbol = self._symbol(key, fields)
        time, received = self._clock.read(fields, mapping.time, symbol), 0
        if mapping.received and fields.get(mapping.received) not in _EMPTY:
            received = self._clock.read(fields, mapping.received, symbol)
        market = _market(symbol, mapping.timezone) if mapping.timezone else None
        contents = self._contents(fields)
        messages = [Message._make((symbol, market, time, received, *content)) for content in contents]
        if len(messages) == 2 and mapping.trade_quote == "after":
            messages.reverse()
        elif len(messages) == 2 and self._latest.get(symbol) != time:
            # An order meets the book of an earlier instant: that on its first fill, not on the later ones.
            messages[0] = messages[0]._replace(time=time - 1)
        if len(self._latest) > MAX_STOCKS:
            self._latest.clear()
        self._latest[symbol] = time
        return messages

    def _symbol(self, key: bytes | None, fields: Fields) -> str:
        if self._mapping.symbol:
            if (symbol := fields.get(self._mapping.symbol)) is None:
                raise ValueError(f"{self._mapping.symbol!r}, the symbol in [columns], is missing")
            return read_symbol(str(symbol) if type(symbol) is int else symbol)
        if not (self._mapping.stock or key):
            raise ValueError(
                "the message has no Kafka key to give its symbol: in [columns], set symbol or stock"
            )
        return read_symbol(self._mapping.stock or (key or b"").decode(errors="replace"))

    def _contents(self, fields: Fields) -> list[Content]:
        mapping = self._mapping
        if mapping.type:
            if not (text := _text(fields.get(mapping.type))):
                raise ValueError(f"{mapping.type!r}, the type in [columns], is missing")
            if (kind := self._types.get(_type_key(text))) is None:
                return [_left_out(_OTHER_TYPE)]
            if kind == BOOK:
                return [self._quote(fields) or _left_out(_EMPTY_QUOTE)]
        elif mapping.price is None or fields.get(mapping.price) in _EMPTY:
            if quote := self._quote(fields):
                return [quote]
            raise ValueError(f"no price that [columns] names is among {shown(list(fields))}")
        elif mapping.price == mapping.bid:
            raise ValueError("trades and quotes share their keys: in [columns], set type")
        usual = "ignore" if mapping.type else "before"
        has_quote = (mapping.trade_quote or usual) != "ignore" and not mapping.has_one_side_per_row
        quote = self._quote(fields) if has_quote else None
        return [quote, self._trade(fields)] if quote else [self._trade(fields)]

    def _trade(self, fields: Fields) -> Content:
        mapping = self._mapping
        price_key, size_key = mapping.price or "", mapping.size or ""
        level = None
        if fields.get(price_key) not in _EMPTY and fields.get(size_key) not in _EMPTY:
            level = self._level(fields, price_key, size_key)
        if mapping.qualifiers and (verdict := self._verdict(fields.get(mapping.qualifiers))) != KEPT:
            reason = -1 - verdict
            return (LEFT_OUT, reason, *level, (), ()) if level and reason == HIDDEN else _left_out(reason)
        if not (level and level[1]):
            return _left_out(_NO_PRICE_OR_SIZE)
        side = _text(fields.get(mapping.side)) if mapping.side else ""
        if side not in self._sides:
            raise ValueError(f"the side is {side[:60]!r}: list it in buy_values or sell_values of [columns]")
        return TRADE, self._sides[side], *level, (), ()

    def _verdict(self, qualifiers: Any) -> int:
        text = ";".join(map(_text, qualifiers)) if type(qualifiers) is list else _text(qualifiers)
        for field, rule in trade_filters(self._options):
            if field == "qualifiers" and (verdict := rule(text)) != KEPT:
                return verdict
        excluded, required = self._options.exclude_qualifiers, self._options.require_qualifiers
        codes = letter_codes if self._mapping.qualifier_letters else listed_codes
        if qualifier_test(excluded, codes)(text) or (required and not qualifier_test(required, codes)(text)):
            return left_out("qualifier")
        return KEPT

    def _quote(self, fields: Fields) -> Content | None:
        if not self._mapping.bid:
            return None
        if self._mapping.has_one_side_per_row:
            return self._one_side(fields)
        if not self._is_depth:
            bid, ask = self._level(fields, *self._quotes[0]), self._level(fields, *self._quotes[1])
            return quote_of(bid, ask) if bid or ask else None
        sides = [_level_keys(*keys, tuple(fields)) for keys in self._quotes]
        bids, asks = ([level for keys in side if (level := self._level(fields, *keys))] for side in sides)
        if not (bids or asks or (self._mapping.type and any(sides))):
            return None
        return BOOK, 0, 0, 0.0, book_side_of(bids, "the bids", -1), book_side_of(asks, "the asks", 1)

    def _one_side(self, fields: Fields) -> Content | None:
        mapping = self._mapping
        if not (level := self._level(fields, *self._quotes[0])):
            return None
        if not mapping.updates:
            raise ValueError('in [columns], set updates = "levels", or "best" if each is a new best quote')
        if (side := _text(fields.get(mapping.book_side or mapping.side or ""))) not in self._book_sides:
            raise ValueError(f"the side is {side[:60]!r}: list it in bid_values or ask_values of [columns]")
        return LEVEL if mapping.updates == "levels" else QUOTE, self._book_sides[side], *level, (), ()

    def _level(self, fields: Fields, price_key: str, size_key: str) -> tuple[int, float] | None:
        price, size = _number(fields.get(price_key)), _number(fields.get(size_key))
        if price is None and size is None:
            return None
        if size == 0 and type(size) in NUMBERS and self._mapping.updates != "levels":
            return 0, 0.0  # an empty level may have any price, or none
        if self._mapping.price_scale != 1 and type(price) in NUMBERS:
            price = Decimal(str(price)) / self._mapping.price_scale
        return read_level(price, size, price_key, size_key)


def _codes(*meanings: tuple[tuple[str, ...], int]) -> dict[str, int]:
    return {value.removesuffix(".0"): meaning for values, meaning in meanings for value in values}


def _left_out(reason: int) -> Content:
    return LEFT_OUT, reason, 0, 0.0, (), ()


def _number(value: Any) -> Any:
    """Many feeds write numbers as text, so as to keep their digits."""
    return _written_number(value) if type(value) is str and len(value) < 70 else value


@lru_cache(1 << 14)
def _written_number(text: str) -> Any:
    if not NUMBER.fullmatch(text):
        return text or None
    return number if abs(number := float(text)) < EXACT_AS_FLOAT else Decimal(text)


def _text(value: Any) -> str:
    """A code as [columns] lists it: 1.0 is "1", and true is "true"."""
    if value is None:
        return ""
    return str(value).strip().lower()[:1000].removesuffix(".0")


_type_key = lru_cache(256)(type_key)


@lru_cache(MAX_STOCKS)
def _market(symbol: str, zone: str) -> Market | None:
    """As in a table, the zone of local times is the exchange's, if no other is known."""
    return None if market_of(symbol).timezone else Market(zone)


@lru_cache(32)
def _level_keys(price: str, size: str, keys: tuple[str, ...]) -> list[tuple[str, str]]:
    """One side's keys, best first. Levels may count from 0 or 1, and be padded with zeros."""
    before, _, after = price.partition(LEVEL_MARK)
    found = (
        key[len(before) : len(key) - len(after)]
        for key in keys
        if key.startswith(before) and key.endswith(after)
    )
    levels = sorted((level for level in found if level.isdecimal() and len(level) <= 6), key=int)
    if len(levels) > MAX_DEPTH:
        raise ValueError(f"{price} has {len(levels)} levels, and the limit is {MAX_DEPTH}")
    return [(price.replace(LEVEL_MARK, level), size.replace(LEVEL_MARK, level)) for level in levels]
