"""The formats that tickratio reads. A new one is a module beside this, and a line in FORMATS."""

from collections.abc import Callable
from typing import NamedTuple

from tickratio.replay.files.source import Source
from tickratio.replay.formats import (
    binance,
    databento,
    excel_time,
    json_lines,
    lean,
    mapped,
    taq,
    tardis,
    tick_history,
)
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Piece
from tickratio.replay.tables.dialect import under_header
from tickratio.replay.tables.layout import Header, Layout
from tickratio.replay.tables.survey import text_pieces


class Format(NamedTuple):
    """Each function gives None for what is not its own."""

    name: str
    # For a table that is known by its column names, whether it is text, Parquet or a data frame.
    layout: Callable[[Header, ReadOptions], Layout | None] | None = None
    # For any other file, from its first lines.
    pieces: Callable[[Source, bytes, ReadOptions], list[Piece] | None] | None = None


# The first to answer wins, so a user's mapping comes before the vendors. LOBSTER's pairs are found by name.
FORMATS = (
    Format("tables that [columns] in the config file describes", mapped.recognise, mapped.without_names),
    Format("Tick History", tick_history.recognise, tick_history.refuse_headless),
    Format("Excel-time extracts", excel_time.recognise),
    Format("Databento", databento.recognise, databento.dbn_pieces),
    Format("Tardis", tardis.recognise),
    Format("Binance's dumps", binance.recognise, binance.without_names),
    Format("NYSE TAQ", taq.recognise),
    Format("LEAN", pieces=lean.pieces),
    Format("JSON Lines tick messages", pieces=json_lines.pieces),
)
KNOWN = f"tickratio reads {', '.join(known.name for known in FORMATS[1:])}, LOBSTER, and {FORMATS[0].name}"


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    for known in FORMATS:
        if known.layout and (layout := known.layout(header, options)):
            return layout
    mapped.refuse_near_miss(header, options)
    return None


def pieces(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    """Of any file but Parquet."""
    if not head.lstrip().startswith((b"{", b"DBN\1", b"DBN\2", b"DBN\3")):
        found = under_header(
            source.name, head, lambda *table: recognise(Header(source.name, *table), options)
        )
        if found:
            return text_pieces(source, head, *found, options)
    for known in FORMATS:
        if known.pieces and (own := known.pieces(source, head, options)) is not None:
            return own
    return None
