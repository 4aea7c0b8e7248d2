"""Text tables that are known by their header."""

import re

from tickratio.engine.errors import InputError
from tickratio.replay.files.source import Source
from tickratio.replay.formats import excel_time, mapped, tick_history
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import Piece
from tickratio.replay.tables.dialect import under_header
from tickratio.replay.tables.layout import Header, Layout
from tickratio.replay.tables.survey import table_pieces, text_table

# Each gives the layout for a header, or None. They also serve Parquet files and data frames.
HEADED_FORMATS = (mapped.recognise, tick_history.recognise, excel_time.recognise)

_TICK_HISTORY_ROW = re.compile(
    rb"\d:\d\d:\d\d.{0,40}[,;\t]\"?(Trade|Quote|Market Depth|Normalized LL2)\"?[,;\t]"
)


def recognise(header: Header, options: ReadOptions) -> Layout | None:
    return next(filter(None, (layout_of(header, options) for layout_of in HEADED_FORMATS)), None)


def pieces(source: Source, head: bytes, options: ReadOptions) -> list[Piece] | None:
    if found := under_header(source.name, head, lambda header: recognise(header, options)):
        layout, dialect, sample = found
        if layout.symbol and not options.wants(layout.symbol):
            return []
        return table_pieces(text_table(source, layout, dialect, sample, options), source.size, head, sample)
    if _TICK_HISTORY_ROW.search(head, 0, 2_000):
        raise InputError(
            f"{source.name} has rows like Tick History's, but no header with #RIC and the time: restore its "
            "first line, or describe its columns under [columns] in the config file"
        )
    return None
