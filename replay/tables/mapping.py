"""What `[columns]` means, for the rows of a table and for messages alike."""

from tickratio.engine.ticks import ASK, BID, BOOK, BUY, SELL, TRADE, UNSIGNED
from tickratio.replay.options import LEVEL_MARK, ColumnMapping
from tickratio.replay.tables.conditions import letter_codes, listed_codes
from tickratio.replay.tables.layout import EXCEL_DECIMALS, MAPPED, UNIT_DECIMALS, Layout, side_key, type_key

TIME_DECIMALS = UNIT_DECIMALS | {"excel": EXCEL_DECIMALS}


def layout_of(mapping: ColumnMapping) -> Layout:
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
    )
