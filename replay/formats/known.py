"""The formats that tickratio reads. A new one is a module beside this, and a line in FORMATS."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tickratio.replay.files.source import Source
from tickratio.replay.formats import (
    binance,
    databento,
    excel_time,
    itch,
    json_lines,
    lean,
    mapped,
    polygon,
    taq,
    tardis,
    tick_history,
)
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Piece
from tickratio.replay.tables.dialect import under_header
from tickratio.replay.tables.layout import Header, Layout
from tickratio.replay.tables.survey import text_pieces

FindPieces = Callable[[Source, bytes, ReadOptions], list[Piece] | None]


class Format(NamedTuple):
    """Each function gives None for what is not its own."""

    name: str
    # For a table that is known by its column names, whether it is text, Parquet or a data frame.
    layout: Callable[[Header, ReadOptions], Layout | None] | None = None
    text: FindPieces | None = None  # for any other text, from its first lines
    binary: FindPieces | None = None  # from a file's first bytes


# The first to answer wins, so a user's mapping comes before the vendors. LOBSTER's pairs are found by name.
FORMATS = (
    Format("tables that [columns] in the config file describes", mapped.recognise, mapped.without_names),
    Format("Tick History", tick_history.recognise, tick_history.refuse_headless),
    Format("Excel-time extracts", excel_time.recognise),
    Format("Databento", databento.recognise, binary=databento.dbn_pieces),
    Format("Tardis", tardis.recognise),
    Format("Binance's dumps", binance.recognise, binance.without_names),
    Format("NYSE TAQ", taq.recognise),
    Format("Polygon's flat files", polygon.recognise),
    Format("Nasdaq's ITCH 5.0", binary=itch.pieces),
    Format("LEAN", text=lean.pieces),
    Format("JSON Lines tick messages", text=json_lines.pieces),
)
KNOWN = f"tickratio reads {', '.join(known.name for known in FORMATS[1:])}, LOBSTER, and {FORMATS[0].name}"


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    for known in FORMATS:
        if known.layout and (layout := known.layout(header, options)):
            return layout
    mapped.refuse_near_miss(header, options)
    return None


def of_binary(source: Source, start: bytes, options: ReadOptions) -> list[Piece] | None:
    found = (known.binary(source, start, options) for known in FORMATS if known.binary)
    return next((pieces for pieces in found if pieces is not None), None)


def of_text(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    def layout_of(*table: Any) -> Layout | None:
        return recognise(Header(source.name, *table), options)

    if not head.lstrip().startswith(b"{") and (table := under_header(source.name, head, layout_of)):
        return text_pieces(source, head, *table, options)
    found = (known.text(source, head, options) for known in FORMATS if known.text)
    return next((pieces for pieces in found if pieces is not None), None)
