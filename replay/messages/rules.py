"""What a tick message may be. This is the reference; `scanner` is a shortcut for the usual ones."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import orjson

from tickratio.engine.market import SECOND, Market
from tickratio.engine.ticks import (
    ASK,
    BID,
    BOOK,
    BUY,
    LEFT_OUT,
    LEVEL,
    MAX_DEPTH,
    PRICE_SCALE,
    QUOTE,
    REASONS,
    SELL,
    TRADE,
    UNSIGNED,
)
from tickratio.replay.limits import (
    EARLIEST,
    LATEST,
    MAX_LINE,
    MAX_MESSAGE_NESTING,
    MAX_PRICE,
    MAX_SIZE,
    MAX_STOCKS,
    SMALL_PRICE,
    TOO_FINE,
    check_symbol,
)
from tickratio.replay.tables.cells import HASH_FACTOR, HASH_START, is_too_fine

MARKET_KEYS = ("timezone", "hours", "signing", "calendar")
MAP_THEM = "To read other field names, map them with [columns] in the config file"
SCALE_THEM = "Send prices in millionths, or read a file with --multiply-prices 1000000"
HIDDEN = REASONS.index("hidden")

_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(Z|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
NUMBERS = (float, int, Decimal)
_TRADE_SIDES, _BOOK_SIDES = {"buy": BUY, "sell": SELL}, {"bid": BID, "ask": ASK}
EXACT_AS_FLOAT = 1e6  # below this, a float has all nine decimals of a price

Result = TypeVar("Result")
Levels = Sequence[tuple[int, float]]


class Event(NamedTuple):
    """What a message says has happened. The fields are those of `Ticks`."""

    kind: int
    side: int = 0
    price: int = 0
    size: float = 0.0
    bids: Levels = ()
    asks: Levels = ()
    trade_id: int = 0


class Message(NamedTuple):
    symbol: str
    market: Market | None
    time: int
    received: int  # 0 if the message does not say
    event: Event


class NeedsAllDigits(Exception):
    """A float has dropped some: the message must be parsed again, with decimals."""


def parse_message(value: bytes) -> Message:
    """Raises ValueError, with the reason, for anything that is not a valid message."""
    return parse_with(read_message, value)


def parse_with(read: Callable[[dict[str, Any]], Result], value: bytes) -> Result:
    if len(value) > MAX_LINE:
        raise ValueError(f"the message is longer than the limit of {MAX_LINE:,} bytes")
    try:
        fields = orjson.loads(value)
    except orjson.JSONDecodeError as error:
        raise ValueError(f"not valid JSON ({error.msg})") from None
    if not isinstance(fields, dict):
        raise ValueError("not a JSON object")
    if value.count(b"[") + value.count(b"{") > MAX_MESSAGE_NESTING and _is_too_deep(fields):
        raise ValueError(f"nested deeper than the limit of {MAX_MESSAGE_NESTING}")
    try:
        return read(fields)
    except NeedsAllDigits:
        return read(json.loads(value, parse_float=Decimal))


def _is_too_deep(fields: dict[str, Any]) -> bool:
    layer: list[Any] = [fields]
    for _ in range(MAX_MESSAGE_NESTING):
        children = (child for item in layer for child in (item.values() if isinstance(item, dict) else item))
        layer = [child for child in children if isinstance(child, dict | list)]
    return bool(layer)


def read_message(fields: dict[str, Any]) -> Message:
    if "symbol" not in fields or "time" not in fields or "type" not in fields:
        absent = next(key for key in ("symbol", "type", "time") if key not in fields)
        raise ValueError(f"{absent} is missing among {shown(list(fields))}. {MAP_THEM}")
    symbol = read_symbol(fields["symbol"])
    read = _choice(fields, "type", _READERS)
    market = None
    if not fields.keys().isdisjoint(MARKET_KEYS):
        stated = [fields.get(key) for key in MARKET_KEYS]
        if not all(value is None or (isinstance(value, str) and len(value) <= 64) for value in stated):
            raise ValueError("timezone, hours, signing and calendar must be short texts")
        market = _market(*stated) if any(value is not None for value in stated) else None
    received = 0 if fields.get("received") in _NO_TIME else _time(fields["received"], "received")
    time = received if received and fields["time"] in _NO_TIME else _time(fields["time"])
    return Message(symbol, market, time, received, read(fields))


_NO_TIME = (None, 0)
_market = lru_cache(256)(Market)


def with_multiplied_prices(fields: dict[str, Any], factor: int) -> dict[str, Any]:
    def times(price: Any) -> Any:
        return Decimal(str(price)) * factor if type(price) in NUMBERS else price

    changed: dict[str, Any] = {key: times(fields[key]) for key in ("price", "bid", "ask") if key in fields}
    for key in ("bids", "asks"):
        if type(levels := fields.get(key)) is list:
            changed[key] = [[times(at[0]), *at[1:]] if at and type(at) is list else at for at in levels]
    return fields | changed


def read_symbol(value: Any) -> str:
    return _symbol(value) if type(value) is str else check_symbol(value)


@lru_cache(MAX_STOCKS)
def _symbol(text: str) -> str:
    return check_symbol(text).strip()


def shown(value: Any) -> str:
    return "missing" if value is None else repr(value)[:60]


def _choice(fields: dict[str, Any], key: str, choices: dict[str, Any]) -> Any:
    value = fields.get(key)
    if type(value) is str and (value in choices or (value := value.strip().lower()) in choices):
        return choices[value]
    raise ValueError(f"{key} is {shown(fields.get(key))}, and must be one of {', '.join(choices)}")


def _time(value: Any, name: str = "time") -> int:
    if type(value) is int:
        time = value
    elif isinstance(value, str) and (parts := _ISO_TIME.fullmatch(value.strip())):
        if not parts[3]:
            raise ValueError(f"{name} {shown(value)} has no offset from UTC, such as Z or +01:00")
        try:
            seconds = int(datetime.fromisoformat((parts[1] + parts[3]).upper()).timestamp())
        except ValueError:
            raise ValueError(f"{name} {shown(value)} does not exist") from None
        time = seconds * SECOND + int((parts[2] or "").ljust(9, "0")[:9])
    else:
        lost = " (a float has lost its precision)" if isinstance(value, float | Decimal) else ""
        raise ValueError(f"{name} is {shown(value)}{lost}, and must be integer nanoseconds or ISO 8601")
    if not EARLIEST <= time < LATEST:
        raise ValueError(
            f"{name} {shown(value)} is not between 1980 and 2100: an integer must be nanoseconds"
        )
    return time


def _bad_number(value: Any, name: str, lowest: float, highest: float) -> ValueError:
    expected = f"from {lowest:g} to {highest:g}" if type(value) in NUMBERS else "a number"
    return ValueError(f"{name} is {shown(value)}, and must be {expected}")


def read_level(
    price: Any, size: Any, price_name: str = "price", size_name: str = "size"
) -> tuple[int, float]:
    if type(price) not in NUMBERS or not -MAX_PRICE <= price <= MAX_PRICE:
        raise _bad_number(price, price_name, -MAX_PRICE, MAX_PRICE)
    if abs(price) < SMALL_PRICE and is_too_fine(float(price) * PRICE_SCALE):
        raise ValueError(f"{price_name} is {price}, which {TOO_FINE}. {SCALE_THEM}")
    if type(size) not in NUMBERS or not 0 <= size <= MAX_SIZE:
        raise _bad_number(size, size_name, 0, MAX_SIZE)
    if abs(price) >= EXACT_AS_FLOAT and type(price) is float:
        raise NeedsAllDigits
    return round(price * PRICE_SCALE), float(size) + 0.0


def _trade(fields: dict[str, Any]) -> Event:
    if fields.get("left_out") is not None:
        reason, level = _choice(fields, "left_out", _REASON_NUMBERS), None
        with suppress(ValueError):  # a row that is left out needs neither price nor size
            level = read_level(fields.get("price"), fields.get("size"))
        return left_out_event(reason, level)
    price, size = read_level(fields.get("price"), fields.get("size"))
    side = UNSIGNED if fields.get("side") is None else _choice(fields, "side", _TRADE_SIDES)
    trade_id = read_trade_id(fields.get("trade_id"))
    return Event(TRADE, side, price, size, trade_id=trade_id) if size else NO_PRICE_OR_SIZE


def read_trade_id(value: Any) -> int:
    """As `cells.id_of_text`. What is neither text nor a whole number is no id, and nor is a negative one."""
    if type(value) is str and value.isascii() and (value.isdigit() or not value):
        value = int(value[-64:] or 0)  # the digits before these do not reach the low 64 bits
    elif type(value) is str:
        text, value = value.encode(errors="replace"), HASH_START
        for byte in text:
            value = (value ^ byte) * HASH_FACTOR % 2**64
    return (value + 2**63) % 2**64 - 2**63 if type(value) is int and value > 0 else 0


def left_out_event(reason: int, level: tuple[int, float] | None = None) -> Event:
    """Only a hidden execution keeps its price and size."""
    return Event(LEFT_OUT, reason, *level) if level and reason == HIDDEN else Event(LEFT_OUT, reason)


def _quote(fields: dict[str, Any]) -> Event:
    return quote_of(_quoted(fields, "bid", "bid_size"), _quoted(fields, "ask", "ask_size"))


def quote_of(bid: tuple[int, float] | None, ask: tuple[int, float] | None) -> Event:
    """None is a side that has not changed."""
    if bid and ask:
        return Event(BOOK, bids=(bid,) if bid[1] else (), asks=(ask,) if ask[1] else ())
    if level := bid or ask:
        return Event(QUOTE, BID if bid else ASK, *level)
    raise ValueError("the quote has neither bid nor ask")


def _quoted(fields: dict[str, Any], price_key: str, size_key: str) -> tuple[int, float] | None:
    price, size = fields.get(price_key), fields.get(size_key)
    if price is None and size is None:
        return None
    return _read_book_level(price, size, price_key, size_key)


def _read_book_level(price: Any, size: Any, *names: str) -> tuple[int, float]:
    """An empty level may have any price, or none."""
    unpriced = size == 0 and (price is None or (type(price) in NUMBERS and abs(price) > MAX_PRICE))
    return read_level(0 if unpriced else price, size, *names)


def _level_update(fields: dict[str, Any]) -> Event:
    side = _choice(fields, "side", _BOOK_SIDES)
    return Event(LEVEL, side, *read_level(fields.get("price"), fields.get("size")))


def _book(fields: dict[str, Any]) -> Event:
    return Event(BOOK, bids=_book_side(fields, "bids", -1), asks=_book_side(fields, "asks", 1))


def _book_side(fields: dict[str, Any], key: str, outward: int) -> Levels:
    pairs = fields.get(key)
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"{key} is {shown(pairs)}, and must be a list of [price, size] pairs")
    if len(pairs) > MAX_DEPTH:
        raise ValueError(f"{key} has {len(pairs)} levels, and the limit is {MAX_DEPTH}")
    return book_side_of([_read_book_level(price, size) for price, size in pairs], key, outward)


def book_side_of(stated: Levels, name: str, outward: int) -> Levels:
    levels = [level for level in stated if level[1]]
    if any((worse[0] - better[0]) * outward <= 0 for better, worse in pairwise(levels)):
        raise ValueError(f"{name} are not sorted best first, each price once")
    return levels


_READERS = {"trade": _trade, "quote": _quote, "level": _level_update, "book": _book}
_REASON_NUMBERS = {reason: number for number, reason in enumerate(REASONS)}
NO_PRICE_OR_SIZE = left_out_event(_REASON_NUMBERS["no_price_or_size"])
