"""What `[columns]` means, for the rows of a table and for messages alike."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from tickratio.engine.calendars import overnight_hours
from tickratio.engine.market import SECOND, Market, parse_hours
from tickratio.engine.ticks import ASK, BID, BOOK, BUY, SELL, TRADE, UNSIGNED
from tickratio.replay.options import LEVEL_MARK, STOCK_MARK, ColumnMapping, ReadOptions
from tickratio.replay.tables.conditions import letter_codes, listed_codes
from tickratio.replay.tables.dates import DAY, HOUR
from tickratio.replay.tables.layout import EXCEL_DECIMALS, MAPPED, UNIT_DECIMALS, Layout, side_key, type_key

TIME_DECIMALS = UNIT_DECIMALS | {"excel": EXCEL_DECIMALS}
DATE_MARK = "{date}"
DATE = r"(?:19|20)\d\d[-_.]?[01]\d(?:[-_.]?[0-3]\d)?"  # or a month


def layout_of(mapping: ColumnMapping, options: ReadOptions) -> Layout:
    """All but the places of the columns, which only a table has."""
    types = {TRADE: mapping.trade_values, BOOK: mapping.quote_values}
    sides = {UNSIGNED: ("", *mapping.unknown_values), BUY: mapping.buy_values, SELL: mapping.sell_values}
    book_sides = {BID: mapping.bid_values, ASK: mapping.ask_values}
    return Layout(
        MAPPED,
        {},
        is_depth=LEVEL_MARK in (mapping.bid or ""),
        timezone=mapping.timezone,
        excel_time=mapping.time_unit == "excel",
        types={type_key(text): kind for kind, texts in types.items() for text in texts},
        sides={side_key(text): side for side, texts in sides.items() for text in texts},
        book_sides={side_key(text): side for side, texts in book_sides.items() for text in texts},
        codes=letter_codes if mapping.qualifier_letters else listed_codes,
        signed_sizes=mapping.signed_sizes,
        night_from=_night_from(options.market) if mapping.date_is_trading_day else None,
    )


def mappings_for(file: str, options: ReadOptions) -> Iterator[ColumnMapping]:
    """Those that are meant for this file, each with the stock that its name or --symbols gives."""
    file = file.replace("\\", "/")
    for mapping in options.mappings:
        if mapping.files and not PurePosixPath(file.lower()).match(mapping.files.lower()):
            continue
        if mapping.stock_in_name:
            if stock := stock_in_name(mapping.stock_in_name, file):
                yield replace(mapping, stock=stock)
        elif not (mapping.symbol or mapping.stock) and len(options.symbols) == 1:
            yield replace(mapping, stock=options.symbols[0])
        else:
            yield mapping


def stock_in_name(pattern: str, file: str) -> str | None:
    """The pattern is for the end of the file's path. The file may have been compressed since."""
    expression = re.escape(pattern)
    for mark, meaning in ((STOCK_MARK, "([^/]+)"), (DATE_MARK, DATE), ("*", "[^/]*")):
        expression = expression.replace(re.escape(mark), meaning)
    found = re.search(rf"(?:^|/){expression}(?:\.(?:gz|zst|bz2|xz))?$", file, re.IGNORECASE)
    return found[1] if found else None


def _night_from(market: Market) -> int:
    """Halfway from the close to the evening's open, which is before any auction. By default, 18:00."""
    hours = market.hours or (market.calendar and overnight_hours(market.calendar))
    if not hours or (marks := parse_hours(hours))[0].days >= 0:
        return 18 * HOUR
    return (DAY + int((marks[0] + marks[-1]).total_seconds()) * SECOND) // 2
