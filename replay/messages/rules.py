"""What a tick message may be. This is the reference; `message_scanner` is a shortcut for the usual ones."""

import json
import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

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
    check_symbol,
)

MARKET_KEYS = ("timezone", "hours", "signing")

_ISO_TIME = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d{1,18}))?(Z|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_EXACT_AS_FLOAT = 1e6  # below this, a float has all nine decimals of a price

Levels = Sequence[tuple[int, float]]
# kind, side, price, size, bids, asks
_Content = tuple[int, int, int, float, Levels, Levels]


class Message(NamedTuple):
    symbol: str
    market: Market | None
    time: int
    kind: int
    side: int
    price: int
    size: float
    bids: Levels
    asks: Levels


class _NeedsAllDigits(Exception):
    pass


def parse_message(value: bytes) -> Message:
    """Raises ValueError, with the reason, for anything that is not a valid message."""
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
        return _message(fields)
    except _NeedsAllDigits:
        return _message(json.loads(value, parse_float=Decimal))


def _is_too_deep(fields: dict[str, Any]) -> bool:
    layer: list[Any] = [fields]
    for _ in range(MAX_MESSAGE_NESTING):
        children = (child for item in layer for child in (item.values() if isinstance(item, dict) else item))
        layer = [child for child in children if isinstance(child, dict | list)]
    return bool(layer)


def _message(fields: dict[str, Any]) -> Message:
    symbol = check_symbol(fields.get("symbol")).strip()
    read = _choice(fields, "type", _READERS)
    market = None
    if not fields.keys().isdisjoint(MARKET_KEYS):
        stated = [fields.get(key) for key in MARKET_KEYS]
        if not all(value is None or (isinstance(value, str) and len(value) <= 64) for value in stated):
            raise ValueError("timezone, hours and signing must be short texts")
        market = _market(*stated) if any(value is not None for value in stated) else None
    return Message(symbol, market, _time(fields.get("time")), *read(fields))


_market = lru_cache(256)(Market)


def _shown(value: Any) -> str:
    return "missing" if value is None else repr(value)[:60]


def _choice(fields: dict[str, Any], key: str, choices: dict[str, Any]) -> Any:
    value = fields.get(key)
    if not isinstance(value, str) or (choice := choices.get(value.strip().lower())) is None:
        raise ValueError(f"{key} is {_shown(value)}, and must be one of {', '.join(choices)}")
    return choice


def _time(value: Any) -> int:
    if type(value) is int:
        time = value
    elif isinstance(value, str) and (parts := _ISO_TIME.fullmatch(value.strip())):
        if not parts[3]:
            raise ValueError(f"time {_shown(value)} has no offset from UTC, such as Z or +01:00")
        try:
            seconds = int(datetime.fromisoformat((parts[1] + parts[3]).upper()).timestamp())
        except ValueError:
            raise ValueError(f"time {_shown(value)} does not exist") from None
        time = seconds * SECOND + int((parts[2] or "").ljust(9, "0")[:9])
    else:
        lost = " (a float has lost its precision)" if isinstance(value, float | Decimal) else ""
        raise ValueError(f"time is {_shown(value)}{lost}, and must be integer nanoseconds or ISO 8601")
    if not EARLIEST <= time < LATEST:
        raise ValueError(f"time {_shown(value)} is not between 1980 and 2100: an integer must be nanoseconds")
    return time


def _number(value: Any, name: str, limit: float) -> Any:
    if type(value) not in (int, float, Decimal):
        raise ValueError(f"{name} is {_shown(value)}, and must be a number")
    if not 0 <= value <= limit:
        raise ValueError(f"{name} is {_shown(value)}, and must be from 0 to {limit:g}")
    return value


def _level(price: Any, size: Any, names: tuple[str, str] = ("price", "size")) -> tuple[int, float]:
    if _number(price, names[0], MAX_PRICE) >= _EXACT_AS_FLOAT and type(price) is float:
        raise _NeedsAllDigits
    return round(price * PRICE_SCALE), float(_number(size, names[1], MAX_SIZE)) + 0.0


def _resting(price: Any, size: Any, names: tuple[str, str] = ("price", "size")) -> tuple[int, float]:
    level = _level(price, size, names)
    if level[1] and not level[0]:
        raise ValueError(f"{names[0]} is 0, but {names[1]} is not")
    return level


def _trade(fields: dict[str, Any]) -> _Content:
    if fields.get("left_out") is not None:
        return LEFT_OUT, _choice(fields, "left_out", _REASON_NUMBERS), 0, 0.0, (), ()
    price, size = _level(fields.get("price"), fields.get("size"))
    side = UNSIGNED if fields.get("side") is None else _choice(fields, "side", {"buy": BUY, "sell": SELL})
    if not (price and size):
        return LEFT_OUT, _REASON_NUMBERS["no_price_or_size"], 0, 0.0, (), ()
    return TRADE, side, price, size, (), ()


def _quote(fields: dict[str, Any]) -> _Content:
    sides = {}
    for side, names in ((BID, ("bid", "bid_size")), (ASK, ("ask", "ask_size"))):
        price, size = fields.get(names[0]), fields.get(names[1])
        if price is not None or size is not None:
            sides[side] = _resting(0 if price is None and size == 0 else price, size, names)
    if not sides:
        raise ValueError("the quote has neither bid nor ask")
    if len(sides) == 1:
        side, (price, size) = sides.popitem()
        return QUOTE, side, price, size, (), ()
    bids, asks = ([level] if level[1] else [] for level in sides.values())
    return BOOK, 0, 0, 0.0, bids, asks


def _level_update(fields: dict[str, Any]) -> _Content:
    side = _choice(fields, "side", {"bid": BID, "ask": ASK})
    return LEVEL, side, *_resting(fields.get("price"), fields.get("size")), (), ()


def _book(fields: dict[str, Any]) -> _Content:
    return BOOK, 0, 0, 0.0, _book_side(fields, "bids", -1), _book_side(fields, "asks", 1)


def _book_side(fields: dict[str, Any], key: str, outward: int) -> Levels:
    pairs = fields.get(key)
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"{key} is {_shown(pairs)}, and must be a list of [price, size] pairs")
    if len(pairs) > MAX_DEPTH:
        raise ValueError(f"{key} has {len(pairs)} levels, and the limit is {MAX_DEPTH}")
    levels = [level for price, size in pairs if (level := _resting(price, size))[1]]
    if any((worse[0] - better[0]) * outward <= 0 for better, worse in pairwise(levels)):
        raise ValueError(f"{key} are not sorted best first, each price once")
    return levels


_READERS = {"trade": _trade, "quote": _quote, "level": _level_update, "book": _book}
_REASON_NUMBERS = {reason: number for number, reason in enumerate(REASONS)}
