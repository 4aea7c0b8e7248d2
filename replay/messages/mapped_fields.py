"""A desk's own flat JSON object as ticks, through `[columns]`."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from tickratio.engine.market import Market
from tickratio.engine.ticks import BOOK, BUY, LEVEL, MAX_DEPTH, QUOTE, REASONS, SELL, TRADE, UNSIGNED
from tickratio.replay.limits import MAX_STOCKS
from tickratio.replay.messages.mapped_times import NUMBER, Clock
from tickratio.replay.messages.rules import (
    EXACT_AS_FLOAT,
    NO_PRICE_OR_SIZE,
    NUMBERS,
    Event,
    Message,
    book_side_of,
    left_out_event,
    quote_of,
    read_level,
    read_symbol,
    read_trade_id,
    shown,
)
from tickratio.replay.options import LEVEL_MARK, ColumnMapping, ReadOptions
from tickratio.replay.tables.conditions import KEPT, left_out, patterns_among, trade_filters
from tickratio.replay.tables.kinds import book_side, trade_side
from tickratio.replay.tables.layout import BOOK_FIELDS, type_key
from tickratio.replay.tables.mapping import layout_of
from tickratio.replay.venues import market_of

Fields = dict[str, Any]

_OTHER_TYPE, _EMPTY_QUOTE = (left_out_event(REASONS.index(name)) for name in ("other_type", "empty_quote"))
_EMPTY = (None, "")


class FieldReader:
    """Keys are matched exactly: feeds use `b` for the bid and `B` for its size."""

    def __init__(self, mapping: ColumnMapping, options: ReadOptions) -> None:
        self._mapping, self._options, self._layout = mapping, options, layout_of(mapping, options)
        self._clock = Clock(mapping, self._layout, options)
        bid, bid_size, ask, ask_size = (getattr(mapping, key) or "" for key in BOOK_FIELDS)
        self._quotes = (bid, bid_size), (ask, ask_size)
        self._latest: dict[str, int] = {}  # the time of each stock's last message

    def fits(self, fields: Fields) -> bool:
        """Whether the message is of a kind that this mapping describes."""
        mapping = self._mapping
        if mapping.time not in fields:
            return False
        kind = self._layout.types.get(type_key(_text(fields.get(mapping.type)))) if mapping.type else None
        if mapping.type and kind is None:
            return False
        if kind != BOOK and mapping.price in fields:
            return True
        if kind != TRADE and self._layout.is_depth:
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
        time, received = self._times(fields, symbol)
        market = _market(symbol, mapping.timezone) if mapping.timezone else None
        messages = [Message(symbol, market, time, received, event) for event in self._events(fields)]
        if len(messages) == 2 and mapping.trade_quote == "after":
            messages.reverse()
        elif len(messages) == 2 and self._latest.get(symbol) != time:
            # An order meets the book of an earlier instant: that on its first fill, not on the later ones.
            messages[0] = messages[0]._replace(time=time - 1)
        if len(self._latest) > MAX_STOCKS:
            self._latest.clear()
        self._latest[symbol] = time
        return messages

    def _times(self, fields: Fields, symbol: str) -> tuple[int, int]:
        """The exchange's time, for which the receiver's serves if there is none; and the receiver's, or 0."""
        mapping, clock, received = self._mapping, self._clock, 0
        if mapping.received and clock.is_stated(fields, mapping.received):
            received = clock.read(fields, mapping.received, symbol)
        if received and not clock.is_stated(fields, mapping.time):
            return received, received
        return clock.read(fields, mapping.time, symbol), received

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

    def _events(self, fields: Fields) -> list[Event]:
        mapping = self._mapping
        if mapping.type:
            if not (text := _text(fields.get(mapping.type))):
                raise ValueError(f"{mapping.type!r}, the type in [columns], is missing")
            if (kind := self._layout.types.get(type_key(text))) is None:
                return [_OTHER_TYPE]
            if kind == BOOK:
                return [self._quote(fields) or _EMPTY_QUOTE]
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

    def _trade(self, fields: Fields) -> Event:
        mapping = self._mapping
        price_key, size_key = mapping.price or "", mapping.size or ""
        level, size = None, _number(fields.get(size_key))
        is_negative = type(size) in NUMBERS and size < 0
        if is_negative and not mapping.signed_sizes:
            raise ValueError(
                f"{size_key} is negative. If that marks a sell, set signed_sizes = true in [columns]"
            )
        if fields.get(price_key) not in _EMPTY and size is not None:
            level = self._level(fields | {size_key: -size} if is_negative else fields, price_key, size_key)
        if mapping.qualifiers and (verdict := self._verdict(fields.get(mapping.qualifiers))) != KEPT:
            return left_out_event(-1 - verdict, level)
        if not (level and level[1]):
            return NO_PRICE_OR_SIZE
        side = (SELL if is_negative else BUY) if mapping.signed_sizes else UNSIGNED
        if mapping.side:
            side = trade_side(self._layout, _text(fields.get(mapping.side)))
        trade_id = read_trade_id(fields.get(mapping.trade_id)) if mapping.trade_id else 0
        return Event(TRADE, side, *level, trade_id=trade_id)

    def _verdict(self, qualifiers: Any) -> int:
        text = ";".join(map(_text, qualifiers)) if type(qualifiers) is list else _text(qualifiers)
        if (rule := trade_filters(self._options).get("qualifiers")) and (verdict := rule(text)) != KEPT:
            return verdict
        codes, required = self._layout.codes(text), self._options.require_qualifiers
        lacks_required = required and not patterns_among(required, codes)
        excluded = lacks_required or patterns_among(self._options.exclude_qualifiers, codes)
        return left_out("qualifier") if excluded else KEPT

    def _quote(self, fields: Fields) -> Event | None:
        if not self._mapping.bid:
            return None
        if self._mapping.has_one_side_per_row:
            return self._one_side(fields)
        if not self._layout.is_depth:
            bid, ask = self._level(fields, *self._quotes[0]), self._level(fields, *self._quotes[1])
            return quote_of(bid, ask) if bid or ask else None
        sides = [_level_keys(*keys, tuple(fields)) for keys in self._quotes]
        bids, asks = ([level for keys in side if (level := self._level(fields, *keys))] for side in sides)
        if not (bids or asks or (self._mapping.type and any(sides))):
            return None
        return Event(BOOK, bids=book_side_of(bids, "the bids", -1), asks=book_side_of(asks, "the asks", 1))

    def _one_side(self, fields: Fields) -> Event | None:
        mapping = self._mapping
        if not (level := self._level(fields, *self._quotes[0])):
            return None
        if not mapping.updates:
            raise ValueError('in [columns], set updates = "levels", or "best" if each is a new best quote')
        side = book_side(self._layout, _text(fields.get(mapping.book_side or mapping.side or "")))
        return Event(LEVEL if mapping.updates == "levels" else QUOTE, side, *level)

    def _level(self, fields: Fields, price_key: str, size_key: str) -> tuple[int, float] | None:
        price, size = _number(fields.get(price_key)), _number(fields.get(size_key))
        if price is None and size is None:
            return None
        if size == 0 and type(size) in NUMBERS and self._mapping.updates != "levels":
            return 0, 0.0  # an empty level may have any price, or none
        scale, factor = self._mapping.price_scale, self._options.multiply_prices
        if scale != factor and type(price) in NUMBERS:
            price = Decimal(str(price)) * factor / scale
        return read_level(price, size, price_key, size_key)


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
    return "" if value is None else str(value).strip().lower()[:1000].removesuffix(".0")


@lru_cache(MAX_STOCKS)
def _market(symbol: str, zone: str) -> Market | None:
    """As in a table, the zone of local times is the exchange's, if no other is known."""
    return None if market_of(symbol).timezone else Market(zone)


@lru_cache(32)
def _level_keys(price: str, size: str, keys: tuple[str, ...]) -> list[tuple[str, str]]:
    """One side's keys, best first. Levels may count from 0 or 1, and be padded with zeros."""
    before, _, after = price.partition(LEVEL_MARK)
    own = (key for key in keys if key.startswith(before) and key.endswith(after))
    found = (key[len(before) : len(key) - len(after)] for key in own)
    levels = sorted((level for level in found if level.isdecimal() and len(level) <= 6), key=int)
    if len(levels) > MAX_DEPTH:
        raise ValueError(f"{price} has {len(levels)} levels, and the limit is {MAX_DEPTH}")
    return [(price.replace(LEVEL_MARK, level), size.replace(LEVEL_MARK, level)) for level in levels]
