"""Tardis: trades, with quotes, book snapshots or incremental L2.

- `timestamp` is the exchange's clock and `local_timestamp` the recorder's, in microseconds. Files are in the
  order of the second, and cut at its midnight.
- A trade's `side` is the taker's, or `unknown`. Liquidations have the columns of trades, and are among them.
- In quotes and snapshots an empty cell is no level.
- In incremental L2 `amount` is the level's new total. Each file starts with a snapshot, perhaps after some
  changes that belong to no book, and has another after each reconnection. On some exchanges every message is
  a snapshot.
- One symbol can trade on several exchanges, such as binance and binance-futures.
"""

from dataclasses import replace
from functools import partial

from tickratio.engine.market import Market
from tickratio.engine.ticks import ASK, BID, BUY, SELL, UNSIGNED
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NotTicks, Unwanted
from tickratio.replay.tables.conditions import one_venue
from tickratio.replay.tables.layout import Column, Header, Layout
from tickratio.replay.tables.level_book import LevelBook

_ONLY_SNAPSHOTS = ("hyperliquid", "upbit")
_QUOTES = ("bid_price", "bid_amount", "ask_price", "ask_amount")
_SNAPSHOTS = ("bids[{level}].price", "bids[{level}].amount", "asks[{level}].price", "asks[{level}].amount")


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    if not all(name in header for name in ("exchange", "symbol", "timestamp", "local_timestamp")):
        return None
    if "liquidations" in header.basename.lower():
        raise NotTicks("it holds Tardis's liquidations, which its trades have too")
    if "strike_price" in header or "mark_price" in header:
        raise NotTicks("it holds Tardis's tickers, which have no orders")
    exchanges = [name.lower() for name in header.cells("exchange")]
    exchange = options.venue.lower() if options.venue else max(exchanges, key=exchanges.count, default="")
    if len(set(exchanges)) == 1 and exchange not in exchanges:
        raise Unwanted(f"it is of the exchange {exchanges[0]}, and --venue is {options.venue}")

    columns = {
        "time": header.clock("timestamp", like="local_timestamp"),
        "received": header.clock("local_timestamp", like="timestamp"),
    }
    columns |= header.labels(symbol="symbol", exchange="exchange")
    layout = Layout(
        "Tardis",
        columns,
        exchange=exchange,
        timezone="UTC",
        market=Market("UTC"),
        row_rules={"exchange": one_venue(header.file, exchange, chosen=bool(options.venue))},
    )
    if "is_snapshot" in header:
        columns |= header.levels("price", "amount", "side") | header.labels(snapshot="is_snapshot")
        builder = partial(LevelBook, only_snapshots=exchange in _ONLY_SNAPSHOTS)
        return replace(layout, is_depth=True, book_sides={"bid": BID, "ask": ASK}, builder=builder)
    if book := header.book(_SNAPSHOTS) or header.book(_QUOTES):
        return replace(layout, columns=columns | book, is_depth="bid_price" not in header, whole_quotes=True)
    if trades := header.trades("price", "amount"):
        columns |= trades | {"side": Column(header.index("side"))} | header.trade_id("id")
        return replace(layout, sides={"buy": BUY, "sell": SELL, "unknown": UNSIGNED, "": UNSIGNED})
    return None
