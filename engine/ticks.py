"""The one layout of ticks, whatever file or topic they come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickratio.engine.market import Market

PRICE_SCALE = 1_000_000_000  # integer price units in one unit of currency
MAX_DEPTH = 100  # levels kept on each side of a book

# Sides. A sell hits the bid and a buy the ask, so one number names both.
BID = SELL = 0
ASK = BUY = 1
UNSIGNED = -1

# Kinds of tick, and the columns that each one uses. Unused columns hold zeros.
TRADE = 0  # side (or UNSIGNED), price, size
QUOTE = 1  # side, price, size: the new best of one side; size 0 empties the side
LEVEL = 2  # side, price, size: one level; size 0 removes it
BOOK = 3  # book_price, book_size: the whole book, best first; size 0 is no level. Also a two-sided quote
LEFT_OUT = 4  # side: an index into REASONS. A hidden execution may keep its price and size
RELATED = 5  # only within the core: a related book's best quotes, as a BOOK. trade_id is its `book_key`

# Why a reader leaves a row out. Stored state refers to these by position: only ever append.
REASONS = (
    "hidden",
    "auction",
    "off_book",
    "qualifier",
    "correction",
    "no_price_or_size",
    "suspicious",
    "halt",
    "empty_quote",
    "other_type",
    "unsorted_book",
    "quote_beside_depth",
    "no_side",
    "other_venue",
    "wrong_time",
    "repeated_trade",
    "far_level",
    "stale_order",
    "stale_level",
    "repeated_quote",
)

SIZE_ROUNDING = 1e-7  # the share by which fractional sizes may fail to add up

OPTIONAL_COLUMNS = ("received", "trade_id")


@dataclass(frozen=True)
class Ticks:
    """A columnar batch of one stock's ticks, in the order in which they arrived.

    Arrays are C-contiguous and writable, with exactly these types, so that each kernel compiles once.
    """

    symbol: str
    market: Market  # what the source knows; the user's settings override it
    time: np.ndarray  # int64 (n,): the exchange's clock, in nanoseconds since the epoch
    kind: np.ndarray  # int8 (n,)
    side: np.ndarray  # int8 (n,)
    price: np.ndarray  # int64 (n,), in units of 1 / PRICE_SCALE
    size: np.ndarray  # float64 (n,)
    book_price: np.ndarray  # int64 (n, 2, depth), by BID and ASK. Depth is 0 if no row is a BOOK
    book_size: np.ndarray  # float64 (n, 2, depth)
    received: np.ndarray | None = None  # int64 (n,): the receiver's clock, or 0. None if no tick has one
    trade_id: np.ndarray | None = None  # int64 (n,): a trade's id or its hash, or 0. None if none has one

    @classmethod
    def blank(cls, symbol: str, market: Market, rows: int, depth: int = 0) -> "Ticks":
        """A batch of zeros, to be filled in."""
        return cls(
            symbol,
            market,
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int8),
            np.zeros(rows, np.int8),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.float64),
            np.zeros((rows, 2, depth), np.int64),
            np.zeros((rows, 2, depth), np.float64),
        )

    @classmethod
    def join(cls, batches: Sequence["Ticks"]) -> "Ticks":
        """One stock's batches end to end, at the depth of the deepest. Always a copy."""
        depth = max(batch.depth for batch in batches)
        columns = [
            np.concatenate(column) for column in zip(*(b._columns(depth) for b in batches), strict=True)
        ]
        columns += [_joined_if_any(batches, name) for name in OPTIONAL_COLUMNS]
        return cls(batches[-1].symbol, batches[-1].market, *columns)

    @property
    def depth(self) -> int:
        return self.book_price.shape[2]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | np.ndarray) -> "Ticks":
        columns: list[Any] = [column[rows] for column in self._columns(self.depth)]
        columns += [None if column is None else column[rows] for column in (self.received, self.trade_id)]
        return Ticks(self.symbol, self.market, *columns)

    def _columns(self, depth: int) -> tuple[np.ndarray, ...]:
        price, size = self.book_price, self.book_size
        if depth != price.shape[2]:
            price, size = np.zeros((len(price), 2, depth), np.int64), np.zeros((len(price), 2, depth))
            if self.depth:
                price[:, :, : self.depth], size[:, :, : self.depth] = self.book_price, self.book_size
        return self.time, self.kind, self.side, self.price, self.size, price, size


def _joined_if_any(batches: Sequence[Ticks], name: str) -> Any:
    columns = [getattr(batch, name) for batch in batches]
    if all(column is None for column in columns):
        return None
    filled = (np.zeros(len(b), np.int64) if c is None else c for b, c in zip(batches, columns, strict=True))
    return np.concatenate(list(filled))
