"""LEAN (QuantConnect) US equity ticks: SYMBOL/YYYYMMDD_trade.zip and _quote.zip, without headers.

Quotes are the best across venues, so trades cannot be matched to one book and are signed by the quote rule.
A trade's condition is a bit mask in hexadecimal.
"""

import os
import re

from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.replay.files.source import Source
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NotTicks, Piece
from tickratio.replay.tables.conditions import KEPT, left_out
from tickratio.replay.tables.dialect import without_header
from tickratio.replay.tables.layout import Column, Layout, book_columns
from tickratio.replay.tables.scanner import FIXED, FLOAT
from tickratio.replay.tables.survey import text_pieces

_MARKET = Market(calendar="XNYS", signing="quote")
_NAME = re.compile(r"(\d{4})(\d\d)(\d\d)_(?:(.+)_)?(trade|quote)(_tick)?\.", re.IGNORECASE)
_PRICE_DECIMALS = 5  # prices are times 10,000
# Opening, closing and reopening prints, crosses, and the official close and open.
_AUCTION = 0x40 | 0x80 | 0x100 | 0x200000 | 0x1000000 | 0x4000000
# Regular, yellow flag, sweep, extended hours (two), automatic, exempt from rule 611, undocumented, odd lot.
_REGULAR = 0x1 | 0x10 | 0x20 | 0x400 | 0x2000 | 0x10000000 | 0x20000000 | 0x40000000 | 0x80000000
_TIME = {"time": Column(0, FIXED, 6)}
_TRADES = _TIME | {
    "price": Column(1, FIXED, _PRICE_DECIMALS),
    "size": Column(2, FLOAT),
    "venue": Column(3),
    "qualifiers": Column(4),
    "suspicious": Column(5, FIXED),
}
_QUOTES = _TIME | book_columns([1, 2, 3, 4], _PRICE_DECIMALS) | {"suspicious": Column(7, FIXED)}


def pieces(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    if not (name := _NAME.match(source.basename)):
        return None
    if re.search(r"(^|_)(minute|second)$", name[4] or "", re.IGNORECASE):
        raise NotTicks("it holds LEAN bars, and only the tick resolution has orders")
    folder = os.path.dirname(os.path.abspath(source.name))
    if source.member and _NAME.match(os.path.basename(folder)):
        folder = os.path.dirname(folder)
    symbol = (name[4] or os.path.basename(folder)).upper()
    if not options.wants(symbol):
        return []

    columns = _TRADES if name[5].lower() == "trade" else _QUOTES
    dialect, sample = without_header(source.name, head)
    width = columns["suspicious"].index + 1
    if (found := dialect.width) != width:
        raise InputError(
            f"{source.name} has {found} columns, where LEAN's US equity ticks have {width}. "
            "For another table, give a column mapping in the config file"
        )
    layout = Layout(
        "LEAN",
        columns,
        zeros_are_unchanged=True,
        positive_prices=True,
        symbol=symbol,
        day="-".join(name.groups()[:3]),
        timezone=_MARKET.timezone,
        market=_MARKET,
        trade_rules={"qualifiers": _by_condition},
        codes=_conditions,
    )
    return text_pieces(source, head, layout, dialect, sample, options)


def _mask(text: str) -> int:
    if not re.fullmatch("[0-9a-fA-F]{0,8}", text):
        raise ValueError(f"the condition is {text[:60]!r}, which is not hexadecimal")
    return int(text or "0", 16)


def _by_condition(text: str) -> int:
    if _mask(text) & _AUCTION:
        return left_out("auction")
    return left_out("qualifier") if _mask(text) & ~_REGULAR else KEPT


def _conditions(text: str) -> list[str]:
    return [text, *(f"{1 << bit:x}" for bit in range(32) if _mask(text) >> bit & 1)]
