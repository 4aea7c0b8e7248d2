"""The user's settings for reading files. Imported by `--help`, so it must stay light."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.engine.groups import MOST_BOOKS, VENUE_MARK
from tickratio.engine.market import MILLISECOND, Market, parse_hours, parse_timezone

DATE_ORDERS = ("mdy", "dmy")
TIME_UNITS = ("s", "ms", "us", "ns", "excel")
LEVEL_MARK, STOCK_MARK = "{level}", "{stock}"
LONGEST_ORDER = 100 * MILLISECOND  # from the first fill that is joined to the last
USUAL_LATENESS = 200 * MILLISECOND

_SHARE_CLASS = re.compile(r"[A-Z]+[prw][A-Z.w]*")  # Polygon's preferred shares, rights and warrants
_GROUPS = (("price", "size"), ("bid", "bid_size", "ask", "ask_size"))
_OPPOSITES = (("trade_values", "quote_values"), ("buy_values", "sell_values"), ("bid_values", "ask_values"))
_CHOICES = {
    "time_unit": TIME_UNITS,
    "updates": ("best", "levels"),
    "trade_quote": ("before", "after", "ignore"),
}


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
    trade_id: str | None = None
    bid: str | None = None  # these four may hold LEVEL_MARK, for a table of depth
    bid_size: str | None = None
    ask: str | None = None
    ask_size: str | None = None
    book_side: str | None = None  # where bid and ask share their columns; by default `side`
    snapshot: str | None = None  # true in the level updates that start the book anew
    venue: str | None = None  # where each quote is one venue's

    stock: str | None = None  # the symbol of a table that has no column for it
    stock_in_name: str | None = None  # or a pattern for the file's name, with STOCK_MARK for the symbol
    time_unit: str | None = None  # for times that are numbers
    timezone: str | None = None  # for times that carry no offset
    price_scale: int = 1  # what prices have been multiplied by
    signed_sizes: bool = False  # a sell has a negative size
    date_is_trading_day: bool = False  # so an evening's rows bear the next day's date
    trade_values: tuple[str, ...] = ("trade", "t")
    quote_values: tuple[str, ...] = ("quote", "q", "book", "depth", "level")
    buy_values: tuple[str, ...] = ("buy", "b", "1", "+1")
    sell_values: tuple[str, ...] = ("sell", "s", "-1")
    unknown_values: tuple[str, ...] = ("unknown", "u", "none", "n", "na", "nan", "null", "?")
    bid_values: tuple[str, ...] = ("bid", "bids", "b", "buy")
    ask_values: tuple[str, ...] = ("ask", "asks", "a", "offer", "sell", "s")
    updates: str | None = None  # what a row with one side is: the side's new "best", or one of its "levels"
    trade_quote: str | None = None  # a quote on a trade's row is from "before" it, "after" it, or to "ignore"
    qualifier_letters: bool | None = None  # each character is a code; None if the first rows are to tell
    names: tuple[str, ...] = ()  # of the columns of a file that has no header
    files: str | None = None  # a glob for the names of the files that this is for
    parts: tuple["ColumnMapping", ...] = ()  # if there are several tables, all of them; this is the first

    @property
    def has_one_side_per_row(self) -> bool:
        return self.bid is not None and self.bid == self.ask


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
    lateness: int | None = None  # ns by which a row may be out of order, if the command has this option
    calendar: str | None = None  # as `timezone` and `hours`
    signing: str | None = None  # only to tell whether a trade needs the vendor's side
    venue: str | None = None
    venues: tuple[str, ...] = ()  # in its place, if there are several: each then has a book of its own
    round_lots: Mapping[str, int] = field(default_factory=dict)  # shares, by symbol; under "" for all others
    join_fills: int = 0  # ns within which a fill belongs to the order of the one before
    running_volume: bool = False  # a trade's size is the total so far
    multiply_prices: int = 1

    def __post_init__(self) -> None:
        if self.timezone is not None:
            parse_timezone(self.timezone)
        if self.hours is not None:
            parse_hours(self.hours)
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"unknown date order {self.date_order!r}: use mdy or dmy")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"unknown decimal mark {self.decimal!r}: use . or ,")
        if len(self.venues) > MOST_BOOKS:
            raise InputError(f"--venue is given {len(self.venues):,} times: choose up to {MOST_BOOKS} venues")
        if self.join_fills > LONGEST_ORDER:
            raise InputError("--join-fills is over the limit of 100ms: give a time such as 100us")
        _checked("--multiply-prices", "price_scale", self.multiply_prices)

    @property
    def market(self) -> Market:
        return Market(self.timezone, self.hours, calendar=self.calendar)

    @property
    def mappings(self) -> tuple[ColumnMapping, ...]:
        return (self.mapping.parts or (self.mapping,)) if self.mapping else ()

    @property
    def allowed_lateness(self) -> int:
        return USUAL_LATENESS if self.lateness is None else self.lateness

    def round_lot(self, symbol: str) -> int | None:
        return self.round_lots.get(_lot_key(symbol), self.round_lots.get(""))

    def wants(self, symbol: str) -> bool:
        """Whether a stock may be wanted. Once all symbols are known, `matching_symbols` decides."""
        return not self.symbols or symbol.upper() in map(str.upper, self.symbols)


def matching_symbols(asked: Iterable[str], present: Iterable[str]) -> set[str]:
    """Return those of the `present` symbols that were asked for. Asking for none means all.

    Case is ignored only where no symbol matches exactly, since BCPC and BCpC are two securities.
    A symbol that is not there itself stands for its books on several venues.
    """
    asked, present = set(asked), set(present)
    if not asked:
        return present
    inexact = {symbol.upper() for symbol in asked - present}
    names = {symbol: (symbol.upper(), symbol.rpartition(VENUE_MARK)[0].upper()) for symbol in present}
    return {symbol for symbol in present if symbol in asked or not inexact.isdisjoint(names[symbol])}


def absent_symbols(asked: Iterable[str], present: Collection[str]) -> list[str]:
    """Return those that were asked for and match none of the `present` symbols."""
    return [symbol for symbol in asked if not matching_symbols([symbol], present)]


def parse_round_lots(texts: Iterable[str]) -> dict[str, int]:
    lots = {}
    for text in texts:
        symbol, _, shares = text.replace(" ", "").rpartition("=")
        if not (shares.isdecimal() and 0 < int(shares[:10]) <= 10**6):
            raise InputError(
                f"cannot read --round-lot {text!r}: write it as BRK.A=1, or as 100 for all stocks"
            )
        lots[_lot_key(symbol)] = int(shares)
    return lots


def _lot_key(symbol: str) -> str:
    """Ignore case, unless it marks a share class. Lots are applied before a file's symbols are all known."""
    return symbol if _SHARE_CLASS.fullmatch(symbol) else symbol.upper()


def parse_mapping(table: Mapping[str, Any]) -> ColumnMapping:
    """Check the config file's `[columns]` table. Tables within it are for files that have other names."""
    if not isinstance(table, Mapping):
        raise InputError('[columns] must be a table, with lines such as time = "Timestamp"')
    shared = {key: value for key, value in table.items() if not isinstance(value, Mapping)}
    parts = [_parsed(f"[columns.{key}]", shared | dict(table[key])) for key in table if key not in shared]
    return replace(parts[0], parts=tuple(parts)) if parts else _parsed("[columns]", shared)


def _parsed(title: str, table: Mapping[str, Any]) -> ColumnMapping:
    known = [setting.name for setting in fields(ColumnMapping) if setting.name != "parts"]
    for key in table:
        if key not in known:
            raise InputError(f"{title} has no setting {key!r}: use {', '.join(known)}")
    if "time" not in table:
        raise InputError(f'{title} must name the time column, as in time = "Timestamp"')
    mapping = ColumnMapping(**{key: _checked(f"{title} {key}", key, value) for key, value in table.items()})

    for group in _GROUPS:
        absent = [key for key in group if key not in table]
        if 0 < len(absent) < len(group):
            raise InputError(f"{title} lacks {', '.join(absent)}: name all of {', '.join(group)}")
    if mapping.price is None and mapping.bid is None:
        raise InputError(f"{title} must name price and size, or bid, bid_size, ask and ask_size, or all six")
    if len({LEVEL_MARK in table.get(key, "") for key in _GROUPS[1]}) > 1:
        raise InputError(f"{title}: put {LEVEL_MARK} in all of bid, bid_size, ask and ask_size, or in none")
    if mapping.symbol and mapping.stock:
        raise InputError(f"{title} has both symbol (a column) and stock (a fixed symbol): keep one")
    if mapping.stock_in_name and (mapping.symbol or mapping.stock):
        raise InputError(f"{title} has stock_in_name beside symbol or stock: keep one")
    if mapping.has_one_side_per_row and not (mapping.side or mapping.book_side):
        raise InputError(
            f"{title} has bid and ask in one column: name the column that tells which as book_side"
        )
    if mapping.bid and not mapping.has_one_side_per_row and (mapping.updates or mapping.snapshot):
        raise InputError(
            f"{title}: updates and snapshot are for rows with one side. Remove them, or give bid and ask the "
            "same column, and bid_size and ask_size too"
        )
    if mapping.timezone is not None:
        parse_timezone(mapping.timezone)
    for first, second in _OPPOSITES:
        if shared := set(getattr(mapping, first)) & set(getattr(mapping, second)):
            raise InputError(f"{title} has {min(shared)!r} in both {first} and {second}: set both lists")
    return mapping


def _checked(setting: str, key: str, value: Any) -> Any:
    if key == "price_scale":
        if isinstance(value, bool) or value not in [10**power for power in range(10)]:
            raise InputError(f"{setting} is {value!r}: use a power of ten, such as 10000")
        return int(value)
    if key in ("qualifier_letters", "signed_sizes", "date_is_trading_day"):
        if not isinstance(value, bool):
            raise InputError(f"{setting} is {value!r}: use true or false")
        return value
    if key == "names" or key.endswith("_values"):
        values = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str | int | float) for item in values):
            raise InputError(f'{setting} is {value!r}: use a list of texts, such as ["B", "BUY"]')
        return tuple(str(item).strip() if key == "names" else str(item).strip().lower() for item in values)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{setting} is {value!r}: use a name in quotes")
    if key == "files" and not value.strip("./ "):
        raise InputError(f'{setting} is {value!r}: use a pattern for names, such as "trades*"')
    if key == "stock_in_name" and value.count(STOCK_MARK) != 1:
        raise InputError(f'{setting} is {value!r}: mark the symbol once, as in "trades_{STOCK_MARK}.csv"')
    if key in _CHOICES and value.strip() not in _CHOICES[key]:
        raise InputError(f"{setting} is {value!r}: use {', '.join(_CHOICES[key])}")
    return value.strip()
