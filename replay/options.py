"""The user's settings for reading files. Imported by `--help`, so it must stay light."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.market import parse_hours, parse_timezone

DATE_ORDERS = ("mdy", "dmy")
TIME_UNITS = ("s", "ms", "us", "ns", "excel")
LEVEL_MARK = "{level}"

_GROUPS = (("price", "size"), ("bid", "bid_size", "ask", "ask_size"))
_VALUE_LISTS = ("trade_values", "quote_values", "buy_values", "sell_values")


@dataclass(frozen=True)
class ColumnMapping:
    """Which column of a table holds what, and how to read it: the config file's `[columns]`."""

    time: str
    received: str | None = None  # the receiver's clock, in the form and unit of `time`
    date: str | None = None
    symbol: str | None = None
    type: str | None = None
    price: str | None = None
    size: str | None = None
    side: str | None = None
    qualifiers: str | None = None
    bid: str | None = None  # these four may hold LEVEL_MARK, for a table of depth
    bid_size: str | None = None
    ask: str | None = None
    ask_size: str | None = None

    stock: str | None = None  # the symbol of a table that has no column for it
    time_unit: str | None = None  # for times that are numbers
    timezone: str | None = None  # for times that carry no offset
    price_scale: int = 1  # what prices have been multiplied by
    trade_values: tuple[str, ...] = ("trade", "t")
    quote_values: tuple[str, ...] = ("quote", "q", "book", "depth")
    buy_values: tuple[str, ...] = ("buy", "b", "1", "+1")
    sell_values: tuple[str, ...] = ("sell", "s", "-1")


@dataclass(frozen=True)
class ReadOptions:
    symbols: tuple[str, ...] = ()  # empty: every stock
    timezone: str | None = None  # the exchange's, for local times that carry no offset
    date_order: str | None = None
    skip_bad_rows: bool = False
    exclude_qualifiers: tuple[str, ...] = ()
    require_qualifiers: tuple[str, ...] = ()
    mapping: ColumnMapping | None = None
    hours: str | None = None  # only to tell where days turn, and which trades need a book
    decimal: str | None = None  # "." or ",", where a file's numbers do not show which
    allow_coarse_times: bool = False
    lateness: int | None = (
        None  # ns by which a row may be out of order; None if the command has no such option
    )

    def __post_init__(self) -> None:
        if self.timezone is not None:
            parse_timezone(self.timezone)
        if self.hours is not None:
            parse_hours(self.hours)
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"unknown date order {self.date_order!r}: use mdy or dmy")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"unknown decimal mark {self.decimal!r}: use . or ,")

    def wants(self, symbol: str) -> bool:
        return not self.symbols or symbol.upper() in map(str.upper, self.symbols)


def parse_mapping(table: Mapping[str, Any]) -> ColumnMapping:
    """Check the config file's `[columns]` table."""
    if not isinstance(table, Mapping):
        raise InputError('[columns] must be a table, with lines such as time = "Timestamp"')
    known = [field.name for field in fields(ColumnMapping)]
    for key in table:
        if key not in known:
            raise InputError(f"[columns] has no setting {key!r}: use {', '.join(known)}")
    if "time" not in table:
        raise InputError('[columns] must name the time column, as in time = "Timestamp"')
    mapping = ColumnMapping(**{key: _checked(key, value) for key, value in table.items()})

    for group in _GROUPS:
        absent = [key for key in group if key not in table]
        if 0 < len(absent) < len(group):
            raise InputError(f"[columns] lacks {', '.join(absent)}: name all of {', '.join(group)}")
    if mapping.price is None and mapping.bid is None:
        raise InputError("[columns] must name price and size, or bid, bid_size, ask and ask_size, or all six")
    if len({LEVEL_MARK in table.get(key, "") for key in _GROUPS[1]}) > 1:
        raise InputError(f"[columns]: put {LEVEL_MARK} in all of bid, bid_size, ask and ask_size, or in none")
    if mapping.symbol and mapping.stock:
        raise InputError("[columns] has both symbol (a column) and stock (a fixed symbol): keep one")
    if mapping.time_unit not in (None, *TIME_UNITS):
        raise InputError(f"[columns] time_unit is {mapping.time_unit!r}: use {', '.join(TIME_UNITS)}")
    if mapping.timezone is not None:
        parse_timezone(mapping.timezone)
    for first, second in (_VALUE_LISTS[:2], _VALUE_LISTS[2:]):
        if shared := set(getattr(mapping, first)) & set(getattr(mapping, second)):
            raise InputError(f"[columns] has {min(shared)!r} in both {first} and {second}: set both lists")
    return mapping


def _checked(key: str, value: Any) -> Any:
    if key == "price_scale":
        if isinstance(value, bool) or value not in [10**power for power in range(10)]:
            raise InputError(f"[columns] price_scale is {value!r}: use a power of ten, such as 10000")
        return int(value)
    if key in _VALUE_LISTS:
        values = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str | int) for item in values):
            raise InputError(f'[columns] {key} is {value!r}: use a list of texts, such as ["B", "BUY"]')
        return tuple(str(item).strip().lower() for item in values)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"[columns] {key} is {value!r}: use a name in quotes")
    return value.strip()
