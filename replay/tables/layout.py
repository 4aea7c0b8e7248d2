"""How a format describes its table: which column holds what, and how to read it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import MAX_DEPTH
from tickratio.replay.streams.pieces import Holds
from tickratio.replay.tables.scanner import FIXED, FLOAT, LABEL

PRICE_DECIMALS = 9
EXCEL_DECIMALS = 13  # of a day: finer than a float of that size
BOOK_FIELDS = ("bid", "bid_size", "ask", "ask_size")


@dataclass(frozen=True)
class Column:
    index: int
    type: int = LABEL
    decimals: int = 0


@dataclass(frozen=True)
class Layout:
    """The fields of `columns` are time, received, date, offset, symbol, type, price, size, side, qualifiers,
    flag, mmt, venue, suspicious, and each of BOOK_FIELDS followed by a level from 1. Only time is always
    there.
    """

    format: str
    columns: dict[str, Column]
    is_depth: bool = False  # each row is a whole book; otherwise an empty cell of a quote is unchanged
    zeros_are_unchanged: bool = False
    positive_prices: bool = False  # a price of 0 is no price, and a negative one is an error
    symbol: str | None = None  # where no column has it
    day: str | None = None  # where times count from its midnight
    timezone: str | None = None  # of times that carry no offset; None for the exchange's
    excel_time: bool = False
    market: Market | None = None  # None: by the symbol's suffix, or else the offsets in the file
    types: Mapping[str, int] = field(default_factory=dict)  # `type_key` -> kind, or `left_out(reason)`
    sides: Mapping[str, int] = field(default_factory=dict)
    month_first: bool = False  # the vendor writes dates such as 03/01/2017
    offset_expected: bool = False  # the vendor writes one after every time
    whole_seconds: bool = False  # the vendor may write times without decimals
    notes: tuple[str, ...] = ()

    @cached_property
    def depth(self) -> int:
        return sum(name.startswith("bid_size") for name in self.columns)

    @property
    def holds(self) -> Holds:
        trades = Holds.TRADES if "price" in self.columns else Holds(0)
        return trades | (Holds.DEPTH if self.is_depth else Holds.QUOTES) if self.depth else trades


class Header:
    """A table's column names, looked up without regard to case, spaces or punctuation."""

    def __init__(self, file: str, names: Sequence[str]) -> None:
        self.file = file
        self.names = list(names)
        self.keys = [name_key(name) for name in names]
        self._places: dict[str, list[int]] = {}
        for index, key in enumerate(self.keys):
            self._places.setdefault(key, []).append(index)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._places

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

    def labels(self, **names: str) -> dict[str, Column]:
        """Those of these optional text columns that are there."""
        return {field: Column(self.index(name)) for field, name in names.items() if name in self}

    def trades(self, price: str, size: str, decimals: int = PRICE_DECIMALS) -> dict[str, Column]:
        """Both columns, or nothing if neither is there."""
        if price not in self and size not in self:
            return {}
        return {"price": Column(self.index(price), FIXED, decimals), "size": Column(self.index(size), FLOAT)}

    def book(self, names: Sequence[str], decimals: int = PRICE_DECIMALS, first: int = 1) -> dict[str, Column]:
        """The columns for BOOK_FIELDS, at each level if the names hold "{level}"; or nothing."""
        pattern = re.compile("|".join(r"(\d{1,6})".join(map(name_key, n.split("{level}"))) for n in names))
        matches = [match for key in self.keys if (match := pattern.fullmatch(key))]
        depth = max((int(m[m.lastindex]) - first + 1 if m.lastindex else 1 for m in matches), default=0)
        if depth > MAX_DEPTH:
            raise InputError(f"{self.file} has {depth} levels, and the limit is {MAX_DEPTH}: export fewer")
        indexes = [self.index(n.replace("{level}", str(first + i))) for i in range(depth) for n in names]
        return book_columns(indexes, decimals)


def book_columns(indexes: Sequence[int], decimals: int) -> dict[str, Column]:
    """From the places of BOOK_FIELDS at level 1, then at level 2, and so on."""
    return {
        f"{BOOK_FIELDS[i % 4]}{i // 4 + 1}": Column(index, FLOAT) if i % 2 else Column(index, FIXED, decimals)
        for i, index in enumerate(indexes)
    }


def type_key(value: str) -> str:
    """Words are compared like names; codes such as -1 or + as they are."""
    return name_key(value) if any(map(str.isalpha, value)) else value


def name_key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold()
