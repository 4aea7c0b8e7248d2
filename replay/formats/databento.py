"""Databento's mbp-1, mbp-10, tbbo, mbo and trades, as DBN, CSV or Parquet.

- `ts_event` is the exchange's clock and `ts_recv` the receiver's. A snapshot's rows have an older `ts_event`,
  and are taken at their `ts_recv`.
- Times are text or nanoseconds. Prices are decimals, or integers of 1e-9 of which the greatest is no price.
- On action T, side B is a buy, A a sell, and N unknown: an auction, an implied or a hidden order.
- A T row holds the book from before the trade, which may differ from the row above.
- In mbo, A, C, M and R change the book, F only says whose order a trade filled, and a flag ends each event.
- The symbol is optional beside `instrument_id`, which some venues give to another stock each day.
- Each publisher has a book of its own.
"""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.market import Market
from tickratio.engine.ticks import ASK, BID, BOOK, BUY, LEFT_OUT, LEVEL, REASONS, SELL, TRADE, UNSIGNED, Ticks
from tickratio.replay.files.source import Source
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NoRows, NotTicks, Piece
from tickratio.replay.tables import order_book
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.conditions import one_venue
from tickratio.replay.tables.dates import DAY, parse_date
from tickratio.replay.tables.kinds import NO_SIDE
from tickratio.replay.tables.layout import PRICE_DECIMALS, Column, Header, Layout, side_key
from tickratio.replay.tables.scanner import FIXED, IDENTIFIER
from tickratio.replay.tables.survey import table_pieces
from tickratio.replay.tables.table import Table
from tickratio.replay.tables.times import written_times
from tickratio.replay.tables.trade_books import TradeBooks

_LEVELS = ("bid_px_{level}", "bid_sz_{level}", "ask_px_{level}", "ask_sz_{level}")
_LAST, _TOP_OF_BOOK, _SNAPSHOT, _MAYBE_BAD_BOOK = 128, 64, 32, 4
_NO_PRICE = 9 * 10**18
_NO_SIDE = REASONS.index("no_side")
_ORDER_ACTIONS = {
    "T": order_book.PASS,
    "A": order_book.PLACE,
    "M": order_book.PLACE,
    "C": order_book.CANCEL,
    "R": order_book.CLEAR,
    "F": order_book.NOTHING,
    "N": order_book.NOTHING,
}
_SYMBOL_IN_NAME = re.compile(
    r"^([A-Z][A-Z\d]*)\.(?:mbp-10?|mbo|tbbo|trades)\.|\.(?:mbp-10?|mbo|tbbo|trades)\.([A-Z][-A-Z\d]*)\."
)

# By publisher_id.
_GLOBEX = 1
_OFF_BOOK = (17, 18, 19, 54, 55, 56, 68, 69, 70, 82, 83, 84, 85, 98, 100, 103, 104)  # trade reporting
_NEW_YORK = {*range(2, 97)} - {57, 58, 84, 85}  # US stocks and options

# An instrument_id's symbols, each with the day (since the epoch) from which it holds.
Symbols = Mapping[str, list[tuple[int, str]]]


def recognise(header: Header, options: ReadOptions, symbols: Symbols | None = None) -> Layout | None:
    if not all(name in header for name in ("ts_event", "action", "side")):
        return None
    if "instrument_id" not in header and "ts_recv" not in header:
        return None
    if "bid_pb_00" in header:
        raise NotTicks("it has one of Databento's consolidated schemas. Use mbp-1, mbp-10, tbbo or mbo")
    decimals = 0 if _has_fixed_prices(header) else PRICE_DECIMALS
    columns = {"time": header.clock(header.first_of("ts_recv", "ts_event") or "")}
    if "ts_recv" in header:
        columns["event"] = header.clock("ts_event")
    columns |= header.trades("price", "size", decimals) | header.book(_LEVELS, decimals)
    columns |= header.labels(type="action", side="side", publisher="publisher_id")
    columns["symbol"] = Column(header.index(header.first_of("symbol") or "instrument_id"))
    if "flags" in header or "order_id" in header:
        columns["flags"] = Column(header.index("flags"), FIXED)
    header.index("price")

    notes = []
    if "symbol" not in header and symbols is None and not (symbols := _symbols_beside(header)):
        notes.append(
            f"{header.file} has no symbols, so its stocks are named by instrument_id, which some venues "
            "change daily. Keep symbology.json beside it, or request it with map_symbols"
        )
    unknown = UNSIGNED if options.signing not in (None, "feed") else NO_SIDE
    layout = Layout(
        "Databento",
        columns,
        is_depth=True,
        many_stocks=True,
        timezone="UTC",
        types=dict.fromkeys("acmrfn", BOOK) | {"t": TRADE},
        sides={"b": BUY, "a": SELL, "n": unknown},
        notes=tuple(notes),
    )
    if "order_id" in header:
        columns |= header.levels("price", "size", "side", decimals)
        columns["id"] = Column(header.index("order_id"), IDENTIFIER)
        layout = replace(layout, book_sides={"b": BID, "a": ASK, "n": UNSIGNED}, builder=_Orders)
    elif "bid1" in columns:
        layout = replace(layout, book_on_trades=True, builder=_Levels)
    return replace(_with_publisher(layout, header, options), amend=_Corrections(symbols or {}, layout))


def dbn_pieces(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    if not re.match(rb"DBN[\1-\x09]", head):
        return None
    from tickratio.replay.formats.dbn import DbnReader  # only now is the vendor's library worth its import

    rows, symbols = DbnReader.of(source)
    if not (sample := rows.sample()):
        raise NoRows
    layout = recognise(Header(source.name, rows.names, lambda: sample), options, symbols)
    assert layout
    columns = {field: replace(c, decimals=0) if c.type == FIXED else c for field, c in layout.columns.items()}
    table = Table(
        source.name, rows, replace(layout, columns=columns), replace(options, allow_coarse_times=True)
    )
    return table_pieces(table, source.size, replace(rows, limit=len(sample)), [])


def _has_fixed_prices(header: Header) -> bool:
    names = filter(header.__contains__, ("price", "bid_px_00", "ask_px_00"))
    prices = [abs(price) for name in names for price in header.numbers(name)]
    # Below ten million, either is possible. Files with times in nanoseconds mostly have such prices too.
    least = 1e5 if header.epoch_unit("ts_event") and all(price % 1_000 == 0 for price in prices) else 1e7
    return all(price.is_integer() for price in prices) and max(prices, default=0) >= least


def _with_publisher(layout: Layout, header: Header, options: ReadOptions) -> Layout:
    if "publisher" not in layout.columns:
        return replace(layout, market=Market("UTC"))
    off_book = tuple(map(str, _OFF_BOOK))
    seen = [side_key(cell) for cell in header.cells("publisher_id")]
    publisher = options.venue or max(seen, key=lambda id_: (id_ not in off_book, seen.count(id_)), default="")
    number = int(publisher) if publisher.isdecimal() else 0
    calendar = "CMES" if number == _GLOBEX else "XNYS" if number in _NEW_YORK else None
    return replace(
        layout,
        exchange=publisher,
        market=Market(calendar=calendar) if calendar else Market("UTC"),
        row_rules={"publisher": one_venue(header.file, publisher, bool(options.venue), off_book)},
    )


def _symbols_beside(header: Header) -> Symbols:
    """From the symbology.json of a batch download, or else from the name of a file of one instrument."""
    symbols: dict[str, list[tuple[int, str]]] = {}
    try:
        symbology = json.loads(Path(header.file).with_name("symbology.json").read_bytes())
        for symbol, spans in symbology["result"].items():
            for span in spans:
                symbols.setdefault(str(span["s"]), []).append((parse_date(span["d0"], None) // DAY, symbol))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        named, ids = _SYMBOL_IN_NAME.search(header.basename), set(header.cells("instrument_id"))
        return {side_key(ids.pop()): [(0, named[1] or named[2])]} if named and len(ids) == 1 else {}
    return symbols


@dataclass(frozen=True)
class _Corrections:
    symbols: Symbols
    layout: Layout

    def __call__(self, block: Block) -> None:
        if block["price"].max() > _NO_PRICE:
            block["price"][block["price"] > _NO_PRICE] = MISSING
        flags = np.bitwise_or.reduce(block["flags"]) if "flags" in block else 0
        if flags & _MAYBE_BAD_BOOK:
            block.reading.note(f"{block.file}: Databento marks a gap, after which the book may be wrong")
        if "event" in block and (flags & _SNAPSHOT or block["event"].min() <= 0):
            snapshot = (block["flags"] & _SNAPSHOT) > 0 if flags & _SNAPSHOT else False
            unset = block["event"] <= 0
            if "event_date" in block:  # the field is then the time of day, and midnight is a real one
                unset &= block.interpret("event_date", lambda date: int(date.startswith("1970"))) > 0
            block["event"][snapshot | unset] = MISSING
        if self.symbols:
            self._name(block)

    def _name(self, block: Block) -> None:
        ids = [side_key(text) for text in block.texts("symbol")]
        days: Any = 0
        if any(len({symbol for _, symbol in self.symbols.get(id_, ())}) > 1 for id_ in ids):
            days = np.maximum(written_times(block, "time", self.layout, None)[0] // DAY, 0)

        def symbol_of(key: int) -> str:
            day, place = divmod(key, len(ids))
            spans = sorted(self.symbols.get(ids[place], [(0, ids[place])]))
            return next((symbol for start, symbol in reversed(spans) if start <= day), spans[0][1])

        block.relabel("symbol", days * len(ids) + block["symbol"], symbol_of)


class _CountingSides(TickBuilder):
    """Some datasets give few trades a side."""

    signed = unsigned = 0

    def count(self, ticks: Ticks) -> Ticks:
        self.signed += int(np.count_nonzero(ticks.kind == TRADE))
        self.unsigned += int(np.count_nonzero((ticks.kind == LEFT_OUT) & (ticks.side == _NO_SIDE)))
        return ticks

    def finish(self) -> Iterator[Ticks]:
        if self.unsigned > self.signed:
            self.reading.note(
                f"{self.file}: most trades have no side, and are left out. Pass --signing quote to sign them"
            )
        return super().finish()


class _Levels(_CountingSides, TradeBooks):
    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        return super().push(self.count(ticks), rows)


class _Orders(_CountingSides, order_book.OrderBook):
    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        actions = rows.meanings("type", lambda text: _ORDER_ACTIONS.get(text.upper(), order_book.PASS))
        flags = rows["flags"]
        if len(odd := np.flatnonzero((ticks.kind == LEFT_OUT) | (flags & _TOP_OF_BOOK > 0))):
            self._mend(ticks, rows, actions, odd)
        return self.apply(self.count(ticks), actions, rows["id"], flags & _LAST > 0)

    @staticmethod
    def _mend(ticks: Ticks, rows: StockRows, actions: np.ndarray, odd: np.ndarray) -> None:
        """Other venues' rows pass. A feed of best quotes sets a side with A, or empties it with no price."""
        left_out = ticks.kind[odd] == LEFT_OUT
        actions[odd[left_out & (ticks.side[odd] != REASONS.index("empty_quote"))]] = order_book.PASS
        tops = odd[(actions[odd] == order_book.PLACE) & (rows["flags"][odd] & _TOP_OF_BOOK > 0)]
        sides = rows.meanings("side", lambda text: {"B": BID, "A": ASK}.get(text.upper(), UNSIGNED))
        actions[tops], ticks.kind[tops], ticks.side[tops] = order_book.SET_SIDE, LEVEL, sides[tops]
