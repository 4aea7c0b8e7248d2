"""Tick History (TRTH, now LSEG): Time and Sales, and depth, in the layouts of v1 and v2.

Users choose the columns when they extract, so all is found by name. Times are the vendor's receipt times:
`Exch Time` has no date, and depth does not have it.
"""

import re

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import BOOK, TRADE
from tickratio.replay.files.source import Source
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import NotTicks
from tickratio.replay.tables.conditions import left_out
from tickratio.replay.tables.layout import Column, Header, Layout
from tickratio.replay.tables.scanner import STAMP

_TYPES = {
    "trade": TRADE,
    "quote": BOOK,
    "marketdepth": BOOK,
    "normalizedll2": BOOK,
    "auction": left_out("auction"),
    "correction": left_out("correction"),
    "mktcondition": left_out("other_type"),
    "settlementprice": left_out("other_type"),
}
_QUOTES = ("Bid Price", "Bid Size", "Ask Price", "Ask Size")
_DEPTH = ("L{level}-BidPrice", "L{level}-BidSize", "L{level}-AskPrice", "L{level}-AskSize")
_ROW = re.compile(rb"\d:\d\d:\d\d.{0,40}[,;\t]\"?(Trade|Quote|Market Depth|Normalized LL2)\"?[,;\t]")
_REPORTS = "Time and Sales, and Market Depth (Normalized LL2)"


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    has_times = any(name in header for name in ("Date-Time", "Time[G]", "Time[L]"))
    if "#RIC" not in header or not (has_times or "Price" in header or "L1-BidPrice" in header):
        return None
    if any(key.startswith("fid") or key == "numberoffids" for key in header.keys):
        raise InputError(
            f"{header.file} is a Raw (FID) report, which is not read. Extract {_REPORTS} instead"
        )

    depth = header.book(_DEPTH)
    values = header.trades("Price", "Volume") if not depth or "Price" in header else {}
    if not (values := values | (depth or header.book(_QUOTES))):
        raise NotTicks(f"it is a Tick History report without trades, quotes or depth. Extract {_REPORTS}")
    columns = {
        "symbol": Column(header.index("#RIC")),
        **values,
        **header.labels(type="Type", offset="GMT Offset"),
    }
    if "price" in columns:
        columns |= header.labels(qualifiers="Qualifiers", mmt="MMT Classification")

    version, timezone = "v1", None
    if "Date-Time" in header or not any(re.fullmatch("(date|time)[gl]", key) for key in header.keys):
        # Only exports in UTC have the column of offsets; those in local time put the offset after the time.
        version, timezone = "v2", "UTC" if "offset" in columns else None
        columns["time"] = Column(header.index("Date-Time"), STAMP)
    else:
        clock, timezone = ("G", "UTC") if "Time[G]" in header or "Time[L]" not in header else ("L", None)
        columns["date"] = Column(header.index(f"Date[{clock}]"))
        columns["time"] = Column(header.index(f"Time[{clock}]"), STAMP)
    return Layout(
        f"Tick History {version}",
        columns,
        is_depth=bool(depth),
        timezone=timezone,
        has_rics=True,
        types=_TYPES,
        month_first=True,
        offset_expected=version == "v2",
        whole_seconds=version == "v1",
    )


def refuse_headless(source: Source, head: bytes, options: ReadOptions) -> None:
    if _ROW.search(head.partition(b"\n")[0], 0, 2_000):
        raise InputError(
            f"{source.name} has rows like Tick History's, but no header with #RIC and the time: restore its "
            "first line, or list its columns as names under [columns] in the config file"
        )
