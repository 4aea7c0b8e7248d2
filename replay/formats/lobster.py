"""LOBSTER: a file of messages and a file of books, without headers. Book i is the state after message i.

Executions between a halt and its end are the fills of the reopening cross.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import BOOK, BUY, LEFT_OUT, MAX_DEPTH, REASONS, SELL, TRADE, Ticks
from tickratio.replay.arrays import interleave
from tickratio.replay.files.lines import head_of
from tickratio.replay.files.source import Source
from tickratio.replay.limits import HIGHEST_PRICE, MAX_SIZE
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, NoRows, Piece, Reading
from tickratio.replay.tables.assemble import assemble
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.clocks import Clocks, Stocks
from tickratio.replay.tables.dialect import without_header
from tickratio.replay.tables.layout import Column, Layout, book_columns
from tickratio.replay.tables.scanner import FIXED, FLOAT
from tickratio.replay.tables.survey import check_layout, check_precision, text_table
from tickratio.replay.tables.table import Table

NAME = re.compile(r"(.+)_(\d{4}-\d\d-\d\d)_(\d{1,8})_(\d{1,8})_(message|orderbook)_(\d+)", re.IGNORECASE)

_ZONE = "America/New_York"
_OPEN, _CLOSE = 9 * 60 + 30, 16 * 60
_PRICE_DECIMALS = 5  # prices are times 10,000
_EXECUTION, _HIDDEN, _CROSS, _HALT = 4, 5, 6, 7
_REASON_OF_TYPE = np.array([0] * _HIDDEN + [REASONS.index(name) for name in ("hidden", "auction", "halt")])
_MESSAGES = {
    "time": Column(0, FIXED, 9),
    "type": Column(1, FIXED),
    "size": Column(3, FLOAT),
    "price": Column(4, FIXED, _PRICE_DECIMALS),
    "direction": Column(5, FIXED),
}


def pair_up(sources: Sequence[Source]) -> list[tuple[Source, Source]]:
    """Each file of messages with its file of books, from files whose names match NAME."""
    days: dict[tuple[str, ...], dict[str, list[Source]]] = {}
    for source in sources:
        *key, role, levels = (part.lower() for part in _name(source).groups())
        days.setdefault((*key, levels), {"message": [], "orderbook": []})[role].append(source)
    pairs = []
    for day in days.values():
        for role, other in (("message", "orderbook"), ("orderbook", "message")):
            if not day[other]:
                lacking = "quotes or depth are" if role == "message" else "trades are"
                raise InputError(
                    f"{day[role][0].name} lacks its _{other}_ file, so {lacking} missing: give both files"
                )
            if len(day[role]) > 1:
                names = " and ".join(source.name for source in day[role][:2])
                raise InputError(f"the same stock and day are given twice, in {names}: give only one of them")
        pairs.append((day["message"][0], day["orderbook"][0]))
    return pairs


def pieces(messages: Source, books: Source, options: ReadOptions) -> list[Piece]:
    symbol, day, start, end, _, levels = _name(messages).groups()
    if not options.wants(symbol := symbol.upper()):
        return []
    # A file that starts late or ends early must not have the rest of the day fitted as if nothing happened.
    opens, closes = max(int(start) // 60_000, _OPEN), min(-(-int(end) // 60_000), _CLOSE)
    if opens >= closes:
        opens, closes = _OPEN, _CLOSE
    market = Market(_ZONE, f"{opens // 60:02}:{opens % 60:02}-{closes // 60:02}:{closes % 60:02}", "feed")
    if (opens, closes) == (_OPEN, _CLOSE):
        market = Market(calendar="XNYS", signing="feed")
    layout = Layout("LOBSTER", _MESSAGES, symbol=symbol, day=day, timezone=_ZONE, market=market)
    check_layout(messages.name, layout, replace(options, exclude_qualifiers=(), require_qualifiers=()))

    head = head_of(messages)
    if not head.strip() and head_of(books).strip():
        raise InputError(f"{messages.name} is empty, but {books.name} is not: download or copy it again")
    dialect, sample = without_header(messages.name, head)
    if not 6 <= (width := dialect.width) <= 7:
        raise InputError(f"{messages.name} has {width} columns, where LOBSTER's messages have 6 or 7")
    table, rows = text_table(messages, layout, dialect, sample, options)
    table = check_precision(table, sample)
    reader = _Pair(table, _book_table(books, int(levels), options), symbol, market)

    top = next(rows.only(head).blocks(layout.columns, Reading(options.skip_bad_rows)))
    times = Clocks(table.name, layout, options).read(top, _one_stock(symbol, top)).time[~top.bad]
    if not len(times):
        raise InputError(f"none of the first rows of {messages.name} can be read: download or copy it again")
    files, size = (messages.name, books.name), messages.size + books.size
    return [
        Piece(symbol, "LOBSTER", files, size, Contents.TRADES | Contents.DEPTH, int(times.min()), reader, day)
    ]


def _one_stock(symbol: str, block: Block) -> Stocks:
    return Stocks([symbol], np.zeros(len(block), np.int64))


def _name(source: Source) -> re.Match[str]:
    name = NAME.match(source.basename)
    assert name
    return name


def _book_table(source: Source, levels: int, options: ReadOptions) -> Table:
    if not 1 <= levels <= MAX_DEPTH:
        raise InputError(f"{source.name} has {levels} levels, and the limit is {MAX_DEPTH}: order fewer")
    try:
        dialect, sample = without_header(source.name, head_of(source))
    except NoRows:
        raise InputError(
            f"{source.name} is empty, so the book is missing: download or copy it again"
        ) from None
    if (width := dialect.width) != 4 * levels:
        raise InputError(f"{source.name} has {width} columns, where its {levels} levels need {4 * levels}")
    indexes = [4 * level + place for level in range(levels) for place in (2, 3, 0, 1)]  # the ask comes first
    layout = Layout("LOBSTER", book_columns(indexes, _PRICE_DECIMALS), is_depth=True, positive_prices=True)
    return text_table(source, layout, dialect, sample, options)[0]


def _leave_out_halts(messages: Block, events: Ticks, halted: bool) -> bool:
    """Says whether the block ends in a halt. A halt's price is -1, then 0 as quoting resumes, then 1."""
    marks = np.flatnonzero((messages["type"] == _HALT) & ~messages.bad)
    if not (halted or len(marks)):
        return False
    states = np.append(halted, messages["price"][marks] <= 0)
    executions = np.isin(messages["type"], (_EXECUTION, _HIDDEN))
    during = states[marks.searchsorted(np.arange(len(messages)))] & executions
    events.kind[during], events.side[during] = LEFT_OUT, REASONS.index("halt")
    events.price[during], events.size[during] = 0, 0
    return bool(states[-1])


@dataclass(frozen=True)
class _Pair:
    messages: Table
    books: Table
    symbol: str
    market: Market

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        clocks, halted = Clocks(self.messages.name, self.messages.layout, self.messages.options), False
        blocks = self.books.blocks(reading)
        books, bad_books = Ticks.blank(self.symbol, self.market, 0), np.zeros(0, bool)
        for messages in self.messages.blocks(reading):
            stocks = _one_stock(self.symbol, messages)
            times = clocks.read(messages, stocks)
            events, has_event = self._events(messages, times.time)
            halted = _leave_out_halts(messages, events, halted)
            clocks.check_order(messages, stocks, times.time)
            done = 0
            while done < len(messages):
                if not len(books):
                    if (block := next(blocks, None)) is None:
                        raise self._mismatch(self.books, self.messages)
                    books = assemble(
                        block, np.empty(len(block), np.int64), self.books.layout, np.asarray(BOOK)
                    )
                    bad_books = block.bad
                count = min(len(books), len(messages) - done)
                rows = slice(done, done + count)
                books.time[:count] = times.time[rows]
                good = ~messages.bad[rows]
                keep = good & has_event[rows], good & ~bad_books[:count]
                if len(ticks := self._in_turn(events[rows], books[:count], *keep)):
                    yield ticks
                books, bad_books, done = books[count:], bad_books[count:], done + count
        if len(books) or next(blocks, None):
            raise self._mismatch(self.messages, self.books)

    def _events(self, messages: Block, time: np.ndarray) -> tuple[Ticks, np.ndarray]:
        """A trade or a left-out tick for each message, and whether the message is such a thing at all."""
        type_, direction = messages["type"], messages["direction"]
        price, size = messages["price"], messages.floats("size")
        messages.reject((type_ < 1) | (type_ > _HALT), "the type of the message is not one of 1 to 7")
        trades = type_ == _EXECUTION
        sound = (price > 0) & (price <= HIGHEST_PRICE) & (size > 0) & (size <= MAX_SIZE)
        messages.reject(
            trades & ~(sound & (abs(direction) == 1)), "the execution lacks a price, size or side"
        )
        events = replace(Ticks.blank(self.symbol, self.market, len(messages)), time=time)
        events.kind[:] = np.where(trades, TRADE, LEFT_OUT)
        # The direction is that of the resting order: executing a sell order is a buy.
        events.side[:] = np.where(
            trades, np.where(direction < 0, BUY, SELL), _REASON_OF_TYPE.take(type_, mode="clip")
        )
        priced = trades | ((type_ == _HIDDEN) & sound)
        np.copyto(events.price, price, where=priced)
        np.copyto(events.size, size, where=priced)
        return events, type_ >= _EXECUTION

    def _in_turn(self, events: Ticks, books: Ticks, keep_event: np.ndarray, keep_book: np.ndarray) -> Ticks:
        """Each message's event, then its book."""
        event_rows, book_rows = np.flatnonzero(keep_event), np.flatnonzero(keep_book)
        parts = [events[event_rows], books if keep_book.all() else books[book_rows]]
        return replace(interleave(parts, [event_rows, book_rows]), symbol=self.symbol, market=self.market)

    @staticmethod
    def _mismatch(shorter: Table, longer: Table) -> InputError:
        return InputError(
            f"{shorter.name} has fewer rows than {longer.name}, so it is truncated or the two do not belong "
            "together: download or copy both again"
        )
