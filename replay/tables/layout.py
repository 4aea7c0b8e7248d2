"""How a format describes its table: which column holds what, and how to read it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import MAX_DEPTH
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Reading
from tickratio.replay.tables.blocks import Block, Column
from tickratio.replay.tables.builder import TickBuilder
from tickratio.replay.tables.conditions import Rule, are_mmt_flags, listed_codes
from tickratio.replay.tables.dialect import Sample, name_key, plain_value
from tickratio.replay.tables.scanner import FIXED, FLOAT, STAMP, TRADE_ID
from tickratio.replay.venues import market_of, market_of_ric

PRICE_DECIMALS = 9
EXCEL_DECIMALS = 13  # of a day: finer than a float of that size
UNIT_DECIMALS = {"s": 9, "ms": 6, "us": 3, "ns": 0}  # what makes nanoseconds of a number
BOOK_FIELDS = ("bid", "bid_size", "ask", "ask_size")
MAPPED = "mapped table"
CLOCK_FIELDS = ("time", "received", "event")


@dataclass(frozen=True)
class Layout:
    """Must be picklable. Of the fields of `columns`, only time is always there. The others are:

    - received; or event, the exchange's time where a row has one, which makes time the receiver's;
    - date, offset, symbol, suffix, type, venue, suspicious;
    - of a trade: price, size, side, trade_id, qualifiers, flag, mmt;
    - of the book: each of BOOK_FIELDS followed by a level from 1; or book_side, level_price and level_size;
    - whatever the format's own rules and builder read.
    """

    format: str
    columns: dict[str, Column]
    is_depth: bool = False  # the rows give the whole book; otherwise the best quotes
    whole_quotes: bool = False  # as in depth, an empty cell is no level; otherwise it is unchanged
    zeros_are_unchanged: bool = False
    positive_prices: bool = False  # a price of 0 is no price, and a negative one is an error
    book_on_trades: bool = False  # a trade's row has a book too, which the builder makes a tick of
    symbol: str | None = None  # where no column has it
    many_stocks: bool = False  # the file's name says nothing about its stocks
    whole_market: bool = False  # every stock is there, even one that did not trade
    exchange: str | None = None  # whose book this is, where one symbol trades on several
    day: str | None = None  # where times count from its midnight
    timezone: str | None = None  # of times that carry no offset; None for the exchange's
    excel_time: bool = False
    packed_clock: bool = False  # times that are numbers read HHMMSS and a fraction
    any_order: bool = False  # the builder sorts the rows
    market: Market | None = None  # None: by the symbol's suffix, or else the offsets in the file
    has_rics: bool = False  # its symbols are known to be RICs
    signing: str | None = None  # where the market is not known
    types: Mapping[str, int] = field(default_factory=dict)  # `type_key` -> kind, or `left_out(reason)`
    sides: Mapping[str, int] = field(default_factory=dict)  # `side_key` -> side, UNSIGNED or NO_SIDE
    book_sides: Mapping[str, int] = field(default_factory=dict)
    row_rules: Mapping[str, Rule] = field(default_factory=dict)  # by field; for every row
    trade_rules: Mapping[str, Rule] = field(default_factory=dict)  # what a regular trade is
    codes: Callable[[str], list[str]] = listed_codes  # parts a cell of qualifiers
    amend: Callable[[Block], None] | None = None  # corrects a block's cells before they are read
    builder: Callable[[str, Reading], TickBuilder] | None = None  # one for each stock, from the file's name
    footer: str | None = None  # the first cell of a last line that is no row
    month_first: bool = False  # the vendor writes dates such as 03/01/2017
    offset_expected: bool = False  # the vendor writes one after every time
    whole_seconds: bool = False  # the vendor may write times without decimals
    signed_sizes: bool = False  # a sell has a negative size
    night_from: int | None = None  # the time of day from which rows bear the next day's date
    symbols_change: bool = False  # `amend` can give a label several symbols: by date, or one on each line
    notes: tuple[str, ...] = ()

    @cached_property
    def depth(self) -> int:
        return sum(name.startswith("bid_size") for name in self.columns)

    @cached_property
    def columns_to_read(self) -> dict[str, Column]:
        """The same with the clocks marked, whose faults are judged once a row's kind is known."""
        clocks = [name for name in CLOCK_FIELDS if name in self.columns]
        marked = partial(replace, is_clock=True, has_substitute=len(clocks) > 1)
        return self.columns | {name: marked(self.columns[name]) for name in clocks}

    def market_of(self, symbol: str, utc_offset: int | None = None) -> Market:
        """`utc_offset` is the exchange's offset from UTC, if the file states one."""
        usual = market_of_ric(symbol, utc_offset) if self.has_rics else market_of(symbol)
        return Market(signing=self.signing).over(self.market or usual)

    def zone_of(self, symbol: str, options: ReadOptions) -> str | None:
        """Of times that carry no offset."""
        return self.timezone or options.market.timezone or self.market_of(symbol).timezone

    @property
    def has_book(self) -> bool:
        return self.depth > 0 or "level_price" in self.columns

    @property
    def contents(self) -> Contents:
        trades = Contents.TRADES if "price" in self.columns else Contents(0)
        return trades | (Contents.DEPTH if self.is_depth else Contents.QUOTES) if self.has_book else trades


class Header:
    """A table's column names, looked up without regard to case, spaces or punctuation, and its first rows."""

    def __init__(self, file: str, names: Sequence[str], sample: Callable[[], Sample] = list) -> None:
        self.file = file
        self.names = list(names)
        self.keys = [name_key(name) for name in names]
        self._sample = sample
        self._places: dict[str, list[int]] = {}
        for index, key in enumerate(self.keys):
            self._places.setdefault(key, []).append(index)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._places

    @property
    def basename(self) -> str:
        return re.split(r"[/\\]", self.file)[-1]

    @cached_property
    def sample(self) -> Sample:
        return [row for row in self._sample() if len(row) >= len(self.names)]

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self), None)

    def index(self, name: str) -> int:
        places = self._places.get(name_key(name), [])
        if not places:
            found = ", ".join(self.names)
            raise InputError(
                f"{self.file} has no column {name!r}, which is needed: export it again with that column. "
                f"Its columns are {found[:300]!r}"
            )
        if len(places) > 1:
            places = [place for place in places if self.names[place] == name]
            if len(places) != 1:
                raise InputError(f"{self.file} has more than one column {name!r}: remove all but one")
        return places[0]

    def only_stock(self, options: ReadOptions, example: str) -> str:
        """For a table that names its stock neither in a column nor in its file's name."""
        if len(options.symbols) != 1:
            raise InputError(
                f"{self.file} does not say which stock it holds: name it like {example}, or give one symbol "
                "with --symbols"
            )
        return options.symbols[0]

    def cells(self, name: str) -> list[str]:
        """The column in the first rows."""
        index = self.index(name)
        return [row[index] for row in self.sample]

    def numbers(self, name: str) -> list[float]:
        """Roughly, those of the column's first cells that are numbers."""
        return [value for cell in self.cells(name) if (value := plain_value(cell)) is not None]

    def epoch_unit(self, name: str) -> str | None:
        """The unit in which the column's first cells fall between 1980 and 2100, if they are numbers."""
        values = sorted(filter(None, self.numbers(name)))
        if 2 * len(values) < sum(cell not in ("", "0") for cell in self.cells(name)) or not values:
            return None
        median = values[len(values) // 2]
        return next((unit for unit, power in UNIT_DECIMALS.items() if 3e17 < median * 10**power < 5e18), None)

    def clock(self, name: str, like: str | None = None) -> Column:
        """A column of instants: text, or numbers since the epoch.

        If its first rows state no time, it has the form of the column that it is `like`.
        """
        is_blank = set(self.cells(name)) <= {"", "0"}
        if unit := self.epoch_unit(like if like and is_blank else name):
            return Column(self.index(name), FIXED, UNIT_DECIMALS[unit], any_unit=True)
        return Column(self.index(name), STAMP)

    def mmt_column(self) -> str | None:
        """The column whose first cells are mostly MMT flags, whatever its name."""
        for index, name in enumerate(self.names):
            cells = [row[index] for row in self.sample if row[index]]
            if 2 * sum(map(are_mmt_flags, cells)) > len(cells) and self.names.count(name) == 1:
                return name
        return None

    def labels(self, **names: str | None) -> dict[str, Column]:
        """Those of these optional text columns that are there."""
        return {field: Column(self.index(name)) for field, name in names.items() if name and name in self}

    def trades(self, price: str, size: str, decimals: int = PRICE_DECIMALS) -> dict[str, Column]:
        """Both columns, or nothing if neither is there."""
        if price not in self and size not in self:
            return {}
        return {
            "price": Column(self.index(price), FIXED, decimals, is_price=True),
            "size": Column(self.index(size), FLOAT),
        }

    def trade_id(self, *names: str) -> dict[str, Column]:
        """The first of these columns that is there, if any."""
        return {"trade_id": Column(self.index(name), TRADE_ID)} if (name := self.first_of(*names)) else {}

    def levels(self, price: str, size: str, side: str, decimals: int = PRICE_DECIMALS) -> dict[str, Column]:
        """The columns of rows that each change one side of the book."""
        return {
            "level_price": Column(self.index(price), FIXED, decimals, is_price=True, may_be_far=True),
            "level_size": Column(self.index(size), FLOAT),
            "book_side": Column(self.index(side)),
        }

    def book(self, names: Sequence[str], decimals: int = PRICE_DECIMALS) -> dict[str, Column]:
        """The columns for BOOK_FIELDS, at each level if the names hold "{level}"; or nothing.

        Levels count from 0 or from 1, and may be padded with zeros.
        """
        pattern = re.compile("|".join(r"(\d{1,6})".join(map(name_key, n.split("{level}"))) for n in names))
        matches = [match for key in self.keys if (match := pattern.fullmatch(key))]
        spelled = {int(m[m.lastindex]): m[m.lastindex] for m in matches if m.lastindex}
        levels = range(min(*spelled, 1), max(spelled) + 1) if spelled else range(bool(matches))
        if len(levels) > MAX_DEPTH:
            raise InputError(
                f"{self.file} has {len(levels)} levels, and the limit is {MAX_DEPTH}: export fewer"
            )
        numbers = [spelled.get(level, str(level)) for level in levels]
        return book_columns([self.index(n.replace("{level}", i)) for i in numbers for n in names], decimals)


def book_columns(indexes: Sequence[int], decimals: int) -> dict[str, Column]:
    """From the places of BOOK_FIELDS at level 1, then at level 2, and so on."""
    price = partial(Column, type=FIXED, decimals=decimals, is_price=True, may_be_far=True)
    return {
        f"{BOOK_FIELDS[i % 4]}{i // 4 + 1}": Column(index, FLOAT) if i % 2 else price(index)
        for i, index in enumerate(indexes)
    }


@lru_cache(1024)
def type_key(value: str) -> str:
    """Words are compared like names; codes such as -1 or + as they are."""
    return name_key(value) if any(map(str.isalpha, value)) else side_key(value)


@lru_cache(1024)
def side_key(value: str) -> str:
    """A column of numbers with gaps becomes one of floats in a data frame, so 1.0 is 1."""
    return re.sub(r"^\+?(-?\d+)([.,]0*)?$", r"\1", value.lower())
