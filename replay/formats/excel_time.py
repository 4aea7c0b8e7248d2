"""Extracts timed by `xltime`, the days since 1899-12-30 in UTC. The stock is in the file's name."""

import re

from tickratio.engine.errors import InputError
from tickratio.replay.options import ReadOptions
from tickratio.replay.tables.conditions import KEPT, left_out
from tickratio.replay.tables.layout import EXCEL_DECIMALS, Column, Header, Layout
from tickratio.replay.tables.scanner import FIXED

_NAME = re.compile(r"(?:\d{4}-\d\d(?:-\d\d)?[-_])?([^/\\]+)[-_](?:trades?|bbo|book)\b[^/\\]*$", re.IGNORECASE)
_QUOTES = ("bid-price", "bid-volume", "ask-price", "ask-volume")


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    if "xltime" not in header:
        return None
    depth = header.book([name + "-{level}" for name in _QUOTES])
    values = header.trades("trade-price", "trade-volume") | (depth or header.book(_QUOTES))
    if not values:
        raise InputError(f"{header.file} has xltime, but neither trade-price nor bid-price: export it again")
    columns = {"time": Column(header.index("xltime"), FIXED, EXCEL_DECIMALS), **values}
    columns |= header.labels(flag="trade-stringflag", qualifiers="trade-rawflag")
    named = _NAME.search(header.file)
    symbol = named[1] if named else header.only_stock(options, "2016-01-04-BNPP.PA-trade.csv.gz")
    return Layout(
        "Excel-time extract",
        columns,
        is_depth=bool(depth),
        symbol=symbol,
        timezone="UTC",
        excel_time=True,
        has_rics=True,
        trade_rules={"flag": _by_flag},
    )


def _by_flag(text: str) -> int:
    flag = text.lower()
    if flag in ("uncategorized", "", "()"):
        return KEPT
    if "auction" in flag:
        return left_out("auction")
    return left_out("off_book" if re.search("off.?(book|market|exchange)|otc|block", flag) else "qualifier")
