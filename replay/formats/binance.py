"""Binance's public dumps: trades or aggTrades, with bookTicker. The symbol is in the file's name.

- Spot files and older ones have no header.
- A trade whose buyer is the maker is a sell.
- Times are milliseconds, or microseconds for spot since 2025. A quote's is its `transaction_time`, the clock
  of the trades. Trades have no `event_time`, so that cannot serve as a receive clock.
- An aggregate trade of spot is one order's fills at one price. One of futures sums all orders within 100 ms.
- Some days have rows from hours apart interleaved, so each file is sorted by time and id as it is read.
"""

import re

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.engine.ticks import BUY, SELL
from tickratio.replay.files.source import Source
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Piece
from tickratio.replay.tables.dialect import split, without_header
from tickratio.replay.tables.layout import Column, Header, Layout
from tickratio.replay.tables.scanner import IDENTIFIER
from tickratio.replay.tables.sorting import Sorting
from tickratio.replay.tables.survey import text_pieces

_NAME = re.compile(r"([^/\\]+)-(trades|aggTrades|bookTicker)-\d{4}-\d\d(?!.*CHECKSUM)", re.IGNORECASE)
_QUOTES = ("best_bid_price", "best_bid_qty", "best_ask_price", "best_ask_qty")
_COLUMNS = {
    "trades": ("id", "price", "qty", "quote_qty", "time", "is_buyer_maker"),
    "aggtrades": ("agg_trade_id", "price", "quantity", "first", "last", "transact_time", "is_buyer_maker"),
    "bookticker": ("update_id", *_QUOTES, "transaction_time", "event_time"),
}
_SIDES = {"true": SELL, "false": BUY, "1": SELL, "0": BUY}


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    time = header.first_of("transaction_time", "transact_time", "time")
    id_ = header.first_of("update_id", "agg_trade_id", "id")
    size = header.first_of("qty", "quantity")
    if time and id_ and size and "is_buyer_maker" in header:
        columns = header.trades("price", size) | header.labels(side="is_buyer_maker")
    elif time and id_ and "best_bid_qty" in header:
        columns = header.book(_QUOTES)
    else:
        return None
    named = _NAME.match(header.basename) or _NAME.search(header.file)
    symbol = named[1].upper() if named else header.only_stock(options, "BTCUSDT-trades-2024-08-08.csv")
    columns |= {"time": header.clock(time), "id": Column(header.index(id_), IDENTIFIER)}
    if "price" in columns:
        columns["trade_id"] = columns["id"]
    notes = []
    if id_ == "agg_trade_id" and "is_best_match" not in header:  # which only spot has
        notes.append(
            f"{header.file}: the aggTrades of futures are sums over 100 ms, which join several orders and "
            "make them look aggressive. Use the file of trades instead"
        )
    return Layout(
        "Binance",
        columns,
        whole_quotes=True,
        positive_prices=True,
        symbol=symbol,
        timezone="UTC",
        any_order=True,
        market=Market("UTC"),
        sides=_SIDES,
        builder=Sorting,
        notes=tuple(notes),
    )


def without_names(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    if not (named := _NAME.match(source.basename)) or not head.strip():
        return None
    dialect, sample = without_header(source.name, head)
    names = _COLUMNS[named[2].lower()]
    above = head.decode(errors="replace").split("\n")[: dialect.lines_above]
    if any(sum(map(bool, split(line, dialect.delimiter))) > 3 for line in above):
        return None  # it has a header, and that is not Binance's
    if (width := dialect.width) not in (len(names), len(names) + 1):  # spot has one more
        raise InputError(
            f"{source.name} has {width} columns, where Binance's {named[2]} have {len(names)}. For another "
            "table, give its names under [columns] in the config file"
        )
    layout = recognise(Header(source.name, (*names, "is_best_match")[:width], lambda: sample), options)
    assert layout
    return text_pieces(source, head, layout, dialect, sample, options)
