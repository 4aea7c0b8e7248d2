"""Which of the given files a run that grows has to open."""

from collections.abc import Callable, Sequence
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.replay.files.walk import walk
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece
from tickratio.replay.streams.day import BOOK_ROWS
from tickratio.replay.streams.discover import find_pieces
from tickratio.store.inputs import Inputs

_ALL = ""  # in place of a symbol


def unread_pieces(
    paths: Sequence[str | Path], options: ReadOptions, had: dict[str, Inputs], ignored: list[str]
) -> list[Piece]:
    """A file that has the path, size and time of one in `had` is not even opened."""
    readers: dict[str, set[str]] = {}  # by path: the stocks that have it
    for inputs in had.values():
        for file in (file for file in inputs.files if not file.is_changed):
            for path in file.stamps:
                readers.setdefault(path, set()).add(_ALL if file.every_stock else inputs.symbol)
    # A symbol that the run lacks in just that spelling may be in any file.
    wanted, skipped = set(options.symbols), set[str]()

    def is_read(path: Path) -> bool:
        stocks = readers.get(str(path), set())
        if found := _ALL in stocks or (wanted and wanted <= stocks):
            skipped.add(str(path))
        return bool(found)

    try:
        pieces = pieces_in(paths, options, ignored, is_read)
    except InputError as error:
        if skipped and str(error).startswith("no ticks found"):
            return []
        raise
    if partners := sorted(skipped & _possible_partners(pieces, had)):
        pieces += pieces_in(partners, options, [])
    return pieces


def pieces_in(
    paths: Sequence[str | Path],
    options: ReadOptions,
    ignored: list[str],
    skip: Callable[[Path], bool] | None = None,
) -> list[Piece]:
    return find_pieces(paths, walk(paths, ignored, skip), options, ignored)


def is_whole(contents: Contents) -> bool:
    """Whether it has both trades and the book, and so needs no partner."""
    return Contents.TRADES in contents and bool(contents & BOOK_ROWS)


def _possible_partners(pieces: Sequence[Piece], had: dict[str, Inputs]) -> set[str]:
    """The run's files that may hold the trades of quotes that have come late, or the reverse.

    A stock that had only one of the two in a file of many was skipped, and has no record of that file.
    """
    starts = [piece.start for piece in pieces if not is_whole(piece.contents)]
    paths: set[str] = set()
    for inputs in had.values() if starts else ():
        since = min(starts)
        sessions = {day.session for day in inputs.days if since < day.end}
        for file in inputs.files:
            if file.last in sessions and not is_whole(Contents(file.contents)):
                paths.update(file.stamps)
    return paths
