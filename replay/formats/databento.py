"""Databento's mbp-1, mbp-10, tbbo, mbo, cmbp-1, tcbbo and trades, as DBN, CSV or Parquet.

- `ts_event` is the exchange's clock and `ts_recv` the receiver's. A snapshot's rows have an older `ts_event`,
  and are taken at their `ts_recv`.
- Times are text or nanoseconds. Prices are decimals, or integers of 1e-9 of which the greatest is no price.
- On action T, side B is a buy, A a sell, and N unknown: an auction, an implied or a hidden order.
- A T row holds the book from before the trade, which may differ from the row above.
- In mbo, A, C, M and R change the book, F only says whose order a trade filled, and a flag ends each event.
- The symbol is optional beside `instrument_id`, which some venues give to another stock each day. Its column
  is empty where a request was for all symbols.
- Each publisher has a book of its own. In the consolidated schemas there is one, and the publisher of a trade
  is its venue.
- On ICE, the digits of `ts_event` below a microsecond are a sequence number.
"""

import re
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from tickratio.engine.market import QUOTE_THROUGH, Market
from tickratio.engine.ticks import ASK, BID, BOOK, BUY, SELL, TRADE, UNSIGNED
from tickratio.replay.files.source import Source
from tickratio.replay.formats import databento_publishers as publishers
from tickratio.replay.formats.databento_books import Levels, Orders, TradesOnly
from tickratio.replay.formats.databento_symbols import Interval, Symbology, symbology_beside
from tickratio.replay.limits import MAX_PRICE
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NoRows, Piece
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.conditions import KEPT, Rule, left_out, one_venue
from tickratio.replay.tables.dates import DAY
from tickratio.replay.tables.kinds import NO_SIDE
from tickratio.replay.tables.layout import PRICE_DECIMALS, Column, Header, Layout, side_key
from tickratio.replay.tables.scanner import FIXED, IDENTIFIER
from tickratio.replay.tables.survey import table_pieces
from tickratio.replay.tables.table import Table
from tickratio.replay.tables.times import TimedBlock, written_times

_LEVELS = ("bid_px_{level}", "bid_sz_{level}", "ask_px_{level}", "ask_sz_{level}")
_SNAPSHOT, _MAYBE_BAD_BOOK = 32, 4  # flags
_NO_PRICE = 9 * 10**18
_SCHEMA = r"(?:c?mbp-10?|mbo|tc?bbo|trades)"
_SYMBOL_IN_NAME = re.compile(rf"^([A-Z][A-Z\d]*)\.{_SCHEMA}\.|\.{_SCHEMA}\.([A-Z][-A-Z\d]*)\.")
_FINEST_TICK = 50  # in units of 1e-9, as of options on the yen


def recognise(header: Header, options: ReadOptions, symbology: Symbology | None = None) -> Layout | None:
    """`symbology` is that of a DBN file's metadata."""
    if not all(name in header for name in ("ts_event", "action", "side")):
        return None
    if "instrument_id" not in header and "ts_recv" not in header:
        return None
    notes: list[str] = []
    decimals = 0 if symbology or _has_raw_prices(header, notes) else PRICE_DECIMALS
    columns = {"time": header.clock(header.first_of("ts_recv", "ts_event") or "")}
    if "ts_recv" in header:
        columns["event"] = header.clock("ts_event", like="ts_recv")
    columns |= header.trades("price", "size", decimals) | header.book(_LEVELS, decimals)
    columns |= header.labels(type="action", side="side", publisher="publisher_id")
    named = "symbol" in header and (any(header.cells("symbol")) or "instrument_id" not in header)
    columns["symbol"] = Column(header.index("symbol" if named else "instrument_id"))
    if "flags" in header or "order_id" in header:
        columns["flags"] = Column(header.index("flags"), FIXED)
    header.index("price")

    if named or not (symbology and symbology.pairs):
        symbology = Symbology() if named else _symbology_of(header, notes)
    layout = Layout(
        "Databento",
        columns,
        is_depth=True,
        many_stocks=True,
        symbols_change=symbology.pairs > 1,
        timezone="UTC",
        types=dict.fromkeys("acmrfn", BOOK) | {"t": TRADE},
        notes=tuple(notes),
    )
    if "order_id" in header:
        columns |= header.levels("price", "size", "side", decimals)
        columns["id"] = Column(header.index("order_id"), IDENTIFIER)
        layout = replace(layout, book_sides={"b": BID, "a": ASK, "n": UNSIGNED}, builder=Orders)
    elif "bid1" in columns:
        trades_only = {cell.upper() for cell in header.cells("action")} == {"T"}  # tbbo and tcbbo
        layout = replace(layout, book_on_trades=True, builder=TradesOnly if trades_only else Levels)
    layout = _with_sides(_with_publisher(layout, header, options), header, options)
    return replace(layout, amend=_Corrections(symbology, layout))


def dbn_pieces(source: Source, start: bytes, options: ReadOptions) -> list[Piece] | None:
    if not re.match(rb"DBN[\1-\x08]", start):
        return None
    from tickratio.replay.formats.dbn import DbnReader  # only now is the vendor's library worth its import

    reader, symbology = DbnReader.of(source)
    if not (sample := reader.sample()):
        raise NoRows
    layout = recognise(Header(source.name, reader.names, lambda: sample), options, symbology)
    assert layout
    table = Table(source.name, reader, layout, replace(options, allow_coarse_times=True))
    pieces = table_pieces(table, source.size, replace(reader, limit=len(sample)), [])
    return [replace(piece, multiplies_prices=False) for piece in pieces]


def _has_raw_prices(header: Header, notes: list[str]) -> bool:
    """Databento writes a decimal price with its point, and a raw one without. Other programs may not."""
    names = list(filter(header.__contains__, ("price", "bid_px_00", "ask_px_00")))
    cells = [cell for name in names for cell in header.cells(name)]
    prices = [abs(price) for name in names for price in header.numbers(name)]
    if not all(price.is_integer() for price in prices) or any(re.search(r"[.,]\d{9}$", c) for c in cells):
        return False
    if max(prices, default=0) > MAX_PRICE:  # which no decimal price can be
        return True
    if not prices or any(re.search(r"[.,]\d{1,2}$", cell) for cell in cells):
        return False
    if header.epoch_unit("ts_event") or all(price % _FINEST_TICK == 0 for price in prices):
        return True
    notes.append(
        f"{header.file}: its prices have no decimals, and are taken as whole numbers, not as units of 1e-9. "
        "If that is wrong, use the original file"
    )
    return False


def _publisher(text: str) -> int:
    return int(key) if (key := side_key(text)).isdecimal() and len(key) < 6 else 0


def _with_publisher(layout: Layout, header: Header, options: ReadOptions) -> Layout:
    if "publisher" not in layout.columns:
        return replace(layout, market=Market("UTC"))
    seen = [side_key(cell) for cell in header.cells("publisher_id")]

    def rank(text: str) -> tuple[bool, bool, int]:
        return (
            _publisher(text) not in publishers.OFF_BOOK,
            _publisher(text) in publishers.LISTED,
            seen.count(text),
        )

    publisher = options.venue or max(sorted(set(seen)), key=rank, default="")
    layout = replace(layout, market=publishers.market_of(_publisher(publisher)))
    if "bid_pb_00" in header:
        return replace(layout, trade_rules={"publisher": _by_reporter})
    rule = partial(_by_publisher, publisher, one_venue(header.file, publisher, bool(options.venue)))
    return replace(layout, exchange=publisher, row_rules={"publisher": rule})


def _by_reporter(text: str) -> int:
    return left_out("off_book") if _publisher(text) in publishers.OFF_BOOK else KEPT


def _by_publisher(own: str, by_venue: Rule, text: str) -> int:
    if (
        text
        and side_key(text) != own
        and _publisher(text) not in publishers.LISTED
        and _publisher(own) in publishers.LISTED
    ):
        return left_out("other_venue")
    return _by_reporter(text) or by_venue(text)


def _with_sides(layout: Layout, header: Header, options: ReadOptions) -> Layout:
    """Side N is an auction, a hidden or an implied order, unless the venue gives no sides at all."""
    actions, sides = ([cell.upper() for cell in header.cells(name)] for name in ("action", "side"))
    own = (
        [side_key(cell) == layout.exchange for cell in header.cells("publisher_id")]
        if layout.exchange
        else repeat(True)
    )
    has_sides = any(
        row == ("T", side, True) for row in zip(actions, sides, own, strict=False) for side in "AB"
    )
    consolidated = "bid_pb_00" in header
    unsigned = consolidated or (
        _publisher(layout.exchange or "") in publishers.WITHOUT_SIDES and not has_sides
    )
    unknown = UNSIGNED if options.signing not in (None, "feed") or unsigned else NO_SIDE
    # Such a book changes for many reasons beside the trade, so no trade can be matched to its change.
    unmatchable = consolidated or layout.builder is TradesOnly
    by_quote = unmatchable and ((unsigned and not has_sides) or options.signing == "quote")
    return replace(
        layout, sides={"b": BUY, "a": SELL, "n": unknown}, signing=QUOTE_THROUGH if by_quote else None
    )


def _symbology_of(header: Header, notes: list[str]) -> Symbology:
    """From beside the file, or else from the name of a file of one instrument."""
    if (symbology := symbology_beside(header.file)).pairs:
        return symbology
    named, ids = _SYMBOL_IN_NAME.search(header.basename), set(header.cells("instrument_id"))
    if named and len(ids) == 1:
        return Symbology([Interval(side_key(ids.pop()), named[1] or named[2])])
    notes.append(
        f"{header.file} has no symbols, so its stocks are named by instrument_id, which some venues "
        "change daily. Keep symbology.json beside it, or request it with map_symbols"
    )
    return symbology


@dataclass(frozen=True)
class _Corrections:
    symbology: Symbology
    layout: Layout

    def __call__(self, block: Block) -> None:
        if block["price"].max() > _NO_PRICE:
            block["price"][block["price"] > _NO_PRICE] = MISSING
        flags = np.bitwise_or.reduce(block["flags"]) if "flags" in block else 0
        if flags & _MAYBE_BAD_BOOK:
            block.reading.note(f"{block.file}: Databento marks a gap, after which the book may be wrong")
        if "publisher" in block:
            self._by_publisher(block)
        if "event" in block and (flags & _SNAPSHOT or block["event"].min() <= 0):
            snapshot = (block["flags"] & _SNAPSHOT) > 0 if flags & _SNAPSHOT else False
            unset = block["event"] <= 0
            if "event_date" in block:  # the field is then the time of day, and midnight is a real one
                unset &= block.interpret("event_date", lambda date: int(date.startswith("1970"))) > 0
            block["event"][snapshot | unset] = MISSING
        if self.symbology.pairs:
            self._name(block)

    def _by_publisher(self, block: Block) -> None:
        for text in block.texts("publisher"):
            if text and _publisher(text) not in publishers.LISTED:
                block.reading.note(
                    f"{block.file}: the publisher {text[:20]} is unknown, {self._fate_of(text)}"
                )
        on_ice = block.interpret("publisher", lambda text: _publisher(text) in publishers.ICE)
        if np.any(on_ice):
            times = block["event" if "event" in block else "time"]
            times -= times % 1_000 * on_ice * (times > 0)

    def _fate_of(self, publisher: str) -> str:
        if self.layout.exchange is None:
            return "so its trades are kept, although they may be from off the exchanges. Upgrade tickratio"
        if side_key(publisher) != self.layout.exchange:
            return f"so its rows are left out. To read them instead, pass --venue {publisher[:20]}"
        return "and so are its hours. Unless --calendar or --hours gives them, all of each UTC day is used"

    def _name(self, block: Block) -> None:
        ids = [side_key(text) for text in block.texts("symbol")]
        days: Any = 0
        if self.symbology.pairs > 1:
            unjudged = TimedBlock.of(block, excused=np.ones(len(block), bool))
            days = np.maximum(written_times(unjudged, "time", self.layout, None)[0] // DAY, 0)

        def symbols_of(key: int) -> str:
            day, place = divmod(key, len(ids))
            if not (symbols := self.symbology.symbols(ids[place], day)) and day:
                block.reading.note(
                    f"{block.file}: some instruments have no symbol on {np.datetime64(day, 'D')}, and "
                    "are named by their instrument_id. Keep that request's symbology.json beside it"
                )
            return "\n".join(symbols) or ids[place]

        block.relabel("symbol", days * len(ids) + block["symbol"], symbols_of)
