"""Find the stocks in whatever files, folders, globs and archives the user gives."""

import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import head_of
from tickratio.replay.files.source import Source
from tickratio.replay.files.walk import PARQUET_MAGIC, walk
from tickratio.replay.formats import known, lobster
from tickratio.replay.formats.known import KNOWN
from tickratio.replay.formats.proposal import advice, propose_columns
from tickratio.replay.limits import MAX_LINE
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import ASSUMED, NoRows, NotTicks, Piece, Unwanted, stop_reading_on
from tickratio.replay.streams.stream import Stream, streams_of
from tickratio.replay.streams.venue_books import pieces_by_venue
from tickratio.replay.tables.dialect import under_header
from tickratio.replay.tables.layout import Header

_THREADS = 4
_REFUSED = {
    b"PK\3\4": "it is a workbook or a document: save it as CSV, or better, use the original export",
    b"\xd0\xcf\x11\xe0": "it is a workbook or a document: save it as CSV, or better, use the original export",
    b"7z\xbc\xaf": "it is a 7-Zip archive: unpack it first",
    b"Rar!": "it is a RAR archive: unpack it first",
}
_TICKS_BY_NAME = re.compile(
    r"(?=.*\d{4}-?\d\d-?\d\d).*[-_](trades?|quotes?|depth|ticks?|bbo|book)\.(csv|parquet|zip)(\.\w+)?",
    re.IGNORECASE,
)
_COMPANIONS = re.compile(
    r".*\.(toml|CHECKSUM|md5sum)|(condition|manifest|metadata|symbology)\.json|symbology\.csv"
)
_PACKED_BY_NAME = re.compile(r".*\.(gz|tgz|zip|zst|bz2|xz|parquet)", re.IGNORECASE)


@dataclass(frozen=True)
class Found:
    streams: list[Stream]
    ignored: list[str]  # files that were passed over, each with the reason
    notes: list[str] = field(default_factory=list)  # warnings: what had to be assumed


def find_streams(paths: Sequence[str | Path], options: ReadOptions | None = None) -> Found:
    """One stream for each stock, sorted by symbol. Raises InputError if there is none."""
    options = options or ReadOptions()
    ignored: list[str] = []
    streams, notes = streams_of(find_pieces(paths, walk(paths, ignored), options, ignored), options)
    return Found(streams, ignored, notes)


def find_pieces(
    paths: Sequence[str | Path], sources: Sequence[Source], options: ReadOptions, ignored: list[str]
) -> list[Piece]:
    """Those of the `sources`, which are under `paths`. What has none is added to `ignored`."""
    pairs = lobster.pair_up([source for source in sources if lobster.NAME.match(source.basename)])
    jobs = [(messages, partial(lobster.pieces, messages, books, options)) for messages, books in pairs]
    others = (source for source in sources if not lobster.NAME.match(source.basename))
    jobs += [(s, partial(pieces_by_venue, partial(_pieces, s), options)) for s in others]

    stop = threading.Event()
    pool = ThreadPoolExecutor(_THREADS, initializer=stop_reading_on, initargs=(stop,))
    try:
        outcomes = list(pool.map(_attempt, [find for _, find in jobs]))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    pieces = [piece for outcome in outcomes if isinstance(outcome, list) for piece in outcome]
    refused = [(s, why) for (s, _), why in zip(jobs, outcomes, strict=True) if isinstance(why, NotTicks)]
    ignored += [f"{s.name}: {why}" for s, why in refused if not _COMPANIONS.fullmatch(s.basename)]

    remedy = advice([(s.name, why.proposal) for s, why in refused if why.proposal]) or KNOWN
    for source, why in refused:
        named_like_ticks = why.proposal and _TICKS_BY_NAME.fullmatch(source.basename)
        if (source.named and not isinstance(why, Unwanted)) or named_like_ticks:
            raise InputError(f"cannot read {source.name}: {why}. {remedy}")
    if options.venues and not (pieces or options.symbols or refused):
        raise InputError(f"the input has no ticks of the venues {', '.join(options.venues)}: check --venue")
    if not any(isinstance(outcome, list) for outcome in outcomes) or not (pieces or options.symbols):
        reasons = "".join(f" {reason}." for reason in ignored[:3])
        raise InputError(f"no ticks found in {', '.join(map(str, paths))}.{reasons} {remedy}")
    _check_date_orders(pieces)
    return pieces


def _check_date_orders(pieces: Sequence[Piece]) -> None:
    files = {piece.date_order: piece.files[0] for piece in pieces}
    if ASSUMED in files and "dmy" in files:
        raise InputError(
            f"the dates of {files[ASSUMED]} are ambiguous: Tick History puts the month first, but "
            f"{files['dmy']} has the day first. Pass --date-order dmy if all files do"
        )


def _attempt(find: Callable[[], list[Piece]]) -> list[Piece] | NotTicks:
    """The file's pieces, or why it has none."""
    try:
        return find()
    except NotTicks as reason:
        return reason


def _pieces(source: Source, options: ReadOptions) -> list[Piece]:
    with source.open() as stream:
        start = stream.read(512)
    if (magic := start[:4]) == PARQUET_MAGIC:
        from tickratio.replay.formats import arrow  # only now is pyarrow worth its import

        return arrow.parquet_pieces(source, options)
    if magic in _REFUSED:
        raise NotTicks(_REFUSED[magic])
    if (found := known.of_binary(source, start, options)) is not None:
        return found

    head = head_of(source)
    if not head.strip() and _is_packed(source) and not source.member:
        raise NoRows
    if (found := known.of_text(source, head, options)) is not None:
        return found

    first_line = head.partition(b"\n")[0]
    problem = f"its first line, {first_line[:80].decode(errors='replace').strip()!r}, is not a known header"
    if len(first_line) > MAX_LINE:
        problem = f"its first line is longer than the limit of {MAX_LINE:,} bytes"
    elif not head.strip():
        problem = "it is empty"
    elif table := under_header(
        source.name, head, lambda *table: propose_columns(Header(source.name, *table))
    ):
        raise NotTicks(f"its columns, {', '.join(table[1].names)[:200]!r}, are not known", table[0])
    if _TICKS_BY_NAME.fullmatch(source.basename) or (
        _PACKED_BY_NAME.fullmatch(source.basename) and not _is_packed(source)
    ):
        raise InputError(
            f"{source.name} is named like tick data, but {problem}. If it is damaged, download or copy it "
            f"again; otherwise move it away. {KNOWN}"
        )
    raise NotTicks(problem)


def _is_packed(source: Source) -> bool:
    with source.path.open("rb") as file, source.open() as stream:
        return file.read(8) != stream.read(8)
