"""Any other table, through the user's column mapping. Trades and quotes may be in one table or in two."""

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import BOOK, BUY, SELL, TRADE
from tickratio.replay.options import LEVEL_MARK, ColumnMapping, ReadOptions
from tickratio.replay.tables.layout import (
    BOOK_FIELDS,
    EXCEL_DECIMALS,
    PRICE_DECIMALS,
    Column,
    Header,
    Layout,
    type_key,
)
from tickratio.replay.tables.scanner import FIXED, STAMP

_TIME_DECIMALS = {"s": 9, "ms": 6, "us": 3, "ns": 0, "excel": EXCEL_DECIMALS}


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    mapping = options.mapping
    if mapping is None:
        return None
    if mapping.time not in header:
        named = (
            mapping.symbol,
            mapping.price,
            mapping.size,
            *(getattr(mapping, name) for name in BOOK_FIELDS),
        )
        if sum(name in header for name in named if name) < 3 or "#RIC" in header or "xltime" in header:
            return None
    columns = _values(header, mapping)
    if not columns:
        return None

    unit = mapping.time_unit
    clocks = {"time": header.index(mapping.time)}
    if mapping.received:
        clocks["received"] = header.index(mapping.received)
    for field, index in clocks.items():
        columns[field] = Column(index, FIXED, _TIME_DECIMALS[unit]) if unit else Column(index, STAMP)
    labels = {"date": mapping.date, "symbol": mapping.symbol}
    if "price" in columns:
        labels |= {"side": mapping.side, "qualifiers": mapping.qualifiers}
    if mapping.type and (mapping.type in header or ("price" in columns and "bid1" in columns)):
        labels["type"] = mapping.type
    columns |= {field: Column(header.index(name)) for field, name in labels.items() if name}
    if len({column.index for column in columns.values()}) < len(columns):
        raise InputError(f"[columns] gives one column of {header.file} two meanings: name each column once")

    symbol = mapping.stock or (options.symbols[0] if len(options.symbols) == 1 else None)
    if not (mapping.symbol or symbol):
        raise InputError(
            f'the stock of {header.file} is unknown: in [columns], set symbol = "COLUMN" or stock'
        )
    return Layout(
        "mapped table",
        columns,
        is_depth=LEVEL_MARK in (mapping.bid or ""),
        symbol=None if mapping.symbol else symbol,
        timezone=mapping.timezone,
        excel_time=unit == "excel",
        types={type_key(value): TRADE for value in mapping.trade_values}
        | {type_key(value): BOOK for value in mapping.quote_values},
        sides=dict.fromkeys(mapping.buy_values, BUY) | dict.fromkeys(mapping.sell_values, SELL),
    )


def _values(header: Header, mapping: ColumnMapping) -> dict[str, Column]:
    decimals = PRICE_DECIMALS - str(mapping.price_scale).count("0")
    columns: dict[str, Column] = {}
    if mapping.price and mapping.size:
        columns |= header.trades(mapping.price, mapping.size, decimals)
    if mapping.bid:
        first = 0 if mapping.bid.replace(LEVEL_MARK, "0") in header else 1
        columns |= header.book([getattr(mapping, name) for name in BOOK_FIELDS], decimals, first)
    return columns
