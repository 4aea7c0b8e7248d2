"""Any other table, through the user's column mapping. Trades and quotes may be in one table or in two."""

import re
from dataclasses import replace
from functools import partial

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import TRADE
from tickratio.replay.files.source import Source
from tickratio.replay.formats import taq
from tickratio.replay.options import ColumnMapping, ReadOptions
from tickratio.replay.pieces import NoRows, Piece
from tickratio.replay.tables.best_quotes import BestQuotes
from tickratio.replay.tables.conditions import are_letter_codes, letter_codes, only_venue
from tickratio.replay.tables.dialect import plain_value, without_header
from tickratio.replay.tables.layout import BOOK_FIELDS, PRICE_DECIMALS, Column, Header, Layout, type_key
from tickratio.replay.tables.level_book import LevelBook
from tickratio.replay.tables.mapping import TIME_DECIMALS, layout_of, mappings_for
from tickratio.replay.tables.scanner import FIXED, STAMP, TRADE_ID
from tickratio.replay.tables.survey import text_pieces
from tickratio.replay.tables.trade_books import TradeBooks

_KDB_TIME = re.compile(r"\d{4}\.\d\d\.\d\dD")
# Fields that may share a column, where a row has one side.
_SHARED = {"level_price": "price", "level_size": "size", "book_side": "side"}


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    """By the first of the mapping's tables that fits."""
    refusal = None
    for mapping in mappings_for(header.file, options):
        try:
            if mapping.time in header and (layout := _layout(header, mapping, options)):
                return layout
        except InputError as error:
            refusal = refusal or error
    if refusal:
        raise refusal
    return None


def refuse_near_miss(header: Header, options: ReadOptions) -> None:
    """A table that no format knows, and that lacks little but the mapping's time, was meant for it."""
    for mapping in mappings_for(header.file, options):
        named = (mapping.symbol, mapping.price, mapping.size, *(getattr(mapping, key) for key in BOOK_FIELDS))
        if len({name for name in named if name and name in header}) >= 3 and mapping.time not in header:
            header.index(mapping.time)


def without_names(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    for mapping in (mapping for mapping in mappings_for(source.name, options) if mapping.names):
        try:
            dialect, sample = without_header(source.name, head, len(mapping.names))
        except (InputError, NoRows):
            return None
        if (width := dialect.width) == len(mapping.names):
            header = Header(source.name, mapping.names, lambda: sample)  # noqa: B023
            if layout := _layout(header, mapping, options):
                dialect = replace(dialect, names=mapping.names + dialect.names[width:])
                return text_pieces(source, head, layout, dialect, sample, options)
        elif mapping.files:
            raise InputError(
                f"{source.name} has {width} columns, but names in [columns] lists {len(mapping.names)}"
            )
    return None


def _layout(header: Header, mapping: ColumnMapping, options: ReadOptions) -> Layout | None:
    if not (columns := _values(header, mapping)):
        return None
    has_trades = "price" in columns
    columns["time"] = _clock(header, mapping, mapping.time, mapping.received)
    if mapping.received:
        columns["received"] = _clock(header, mapping, mapping.received, mapping.time)
    venue = mapping.venue or taq.venue_column(header)
    if options.venue and not venue:
        venue = header.first_of("mic", "venue", "exchange")
    labels = {"date": mapping.date, "symbol": mapping.symbol, "venue": venue}
    if has_trades and "level_price" not in columns:
        labels |= {"side": mapping.side, "qualifiers": mapping.qualifiers}
    elif has_trades:  # the file may well hold quotes alone
        columns |= header.labels(side=mapping.side, qualifiers=mapping.qualifiers)
    if has_trades and mapping.trade_id and (mapping.trade_id in header or "level_price" not in columns):
        columns["trade_id"] = Column(header.index(mapping.trade_id), TRADE_ID)
    if mapping.type and (mapping.type in header or (has_trades and "bid1" in columns)):
        labels["type"] = mapping.type
    columns |= {field: Column(header.index(name)) for field, name in labels.items() if name}
    meanings: dict[int, str] = {}
    for field, column in columns.items():
        if meanings.setdefault(column.index, _SHARED.get(field, field)) != _SHARED.get(field, field):
            raise InputError(
                f"[columns] gives one column of {header.file} two meanings: name each column once"
            )

    if has_trades and (flags := header.mmt_column()) and header.index(flags) not in meanings:
        columns |= header.labels(mmt=flags)

    if not (mapping.symbol or mapping.stock):
        raise InputError(
            f"the stock of {header.file} is unknown: in [columns], set symbol, stock or stock_in_name"
        )

    layout = replace(layout_of(mapping, options), columns=columns, symbol=mapping.stock)
    for refine in (_with_zone, _with_codes, _with_trade_quotes, _with_updates, _with_venues):
        layout = refine(layout, header, mapping, options)
    return layout


def _clock(header: Header, mapping: ColumnMapping, name: str, other: str | None) -> Column:
    """Numbers since the epoch show their own unit, which a vendor may have changed from `time_unit`."""
    if not mapping.time_unit:
        return Column(header.index(name), STAMP)
    if not mapping.date and (column := header.clock(name, like=other)).any_unit:
        return column
    return Column(header.index(name), FIXED, TIME_DECIMALS[mapping.time_unit])


def _values(header: Header, mapping: ColumnMapping) -> dict[str, Column]:
    decimals = PRICE_DECIMALS - str(mapping.price_scale).count("0")
    columns: dict[str, Column] = {}
    if mapping.price and mapping.size:
        columns |= header.trades(mapping.price, mapping.size, decimals)
    if mapping.bid and mapping.bid_size and mapping.has_one_side_per_row:
        if mapping.bid in header or mapping.bid_size in header:
            columns |= header.levels(
                mapping.bid, mapping.bid_size, mapping.book_side or mapping.side or "", decimals
            )
    elif mapping.bid:
        columns |= header.book([getattr(mapping, name) for name in BOOK_FIELDS], decimals)
    return columns


def _with_zone(layout: Layout, header: Header, mapping: ColumnMapping, options: ReadOptions) -> Layout:
    is_kdb = any(map(_KDB_TIME.match, header.cells(mapping.time)[:1]))
    if layout.timezone or options.market.timezone or not is_kdb:
        return layout
    note = f"{header.file}: kdb's times are taken as UTC. If they are local, set timezone in [columns]"
    return replace(layout, timezone="UTC", notes=(*layout.notes, note))


def _with_codes(layout: Layout, header: Header, mapping: ColumnMapping, options: ReadOptions) -> Layout:
    if "qualifiers" not in layout.columns or not mapping.qualifiers or mapping.qualifier_letters is not None:
        return layout
    letters = taq.venue_column(header) or are_letter_codes(header.cells(mapping.qualifiers))
    return replace(layout, codes=letter_codes) if letters else layout


def _with_trade_quotes(
    layout: Layout, header: Header, mapping: ColumnMapping, options: ReadOptions
) -> Layout:
    """A table of nothing but trades with quotes needs them. In any other they may be from after the trade."""
    if "price" not in layout.columns or not layout.depth or mapping.trade_quote == "ignore":
        return layout

    def is_filled(row: list[str], *fields: str) -> bool:
        return any(plain_value(row[layout.columns[field].index]) is not None for field in fields)

    def is_trade(row: list[str]) -> bool:
        if "type" in layout.columns:
            return layout.types.get(type_key(row[layout.columns["type"].index])) == TRADE
        return is_filled(row, "price")

    quoted = [row for row in header.sample if is_filled(row, "bid1", "ask1")]
    only_trades = bool(quoted) and all(map(is_trade, quoted))
    if not mapping.trade_quote:
        if not only_trades:
            return layout
        note = (
            f"{header.file}: each trade's quote is taken to be from just before it. Set trade_quote in "
            '[columns] to "after" if it shows the trade, or to "before" to hide this'
        )
        layout = replace(layout, notes=(*layout.notes, note))
    before = mapping.trade_quote != "after"
    # Between two such rows the book changes for many reasons, so no trade can be matched to its change.
    signing = "quote" if only_trades and not (mapping.side or mapping.signed_sizes) else None
    return replace(layout, book_on_trades=True, builder=partial(TradeBooks, before=before), signing=signing)


def _with_updates(layout: Layout, header: Header, mapping: ColumnMapping, options: ReadOptions) -> Layout:
    if "level_price" not in layout.columns:
        return layout
    if mapping.snapshot and mapping.snapshot in header:
        columns = layout.columns | header.labels(snapshot=mapping.snapshot)
        return replace(layout, columns=columns, is_depth=True, builder=LevelBook)
    if not (mapping.updates or mapping.snapshot):
        places = [layout.columns[field].index for field in ("level_price", "level_size")]
        if any(plain_value(row[places[0]]) and plain_value(row[places[1]]) == 0 for row in header.sample):
            raise InputError(
                f"{header.file} has sizes of 0 at a price, as changes to a book's levels do. Under "
                '[columns], set updates = "levels", or updates = "best" if each row is a new best quote'
            )
    return replace(layout, is_depth=mapping.updates == "levels")


def _with_venues(layout: Layout, header: Header, mapping: ColumnMapping, options: ReadOptions) -> Layout:
    if "venue" not in layout.columns:
        return layout
    if options.venue:
        return replace(layout, row_rules={"venue": only_venue(options.venue)})
    if layout.is_depth:
        raise InputError(f"{header.file}: depth is read for one venue at a time. Choose one with --venue")
    builder = layout.builder or (BestQuotes if layout.has_book else None)
    return replace(layout, builder=builder, signing=None if mapping.side or mapping.signed_sizes else "quote")
