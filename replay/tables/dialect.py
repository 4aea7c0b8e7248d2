"""Work out from a file's first lines how it was saved: delimiter, header, decimal mark."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from tickratio.engine.errors import InputError
from tickratio.replay.limits import MAX_COLUMNS
from tickratio.replay.pieces import NoRows

_DELIMITERS = ",;\t|"
TITLE_LINES = 30  # how far down the header may be
_SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d|\d{5}[.,]\d{6}")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"\d\s\d{3}")  # as in French


@dataclass(frozen=True)
class Dialect:
    names: tuple[str, ...]  # one for each cell of a row
    delimiter: str = ","
    lines_above: int = 0  # the header, and any title
    decimal: str = "."
    grouped: bool = False  # the decimal mark is certain, so the other mark can only part thousands
    full: bool = False  # no number may be left out
    footer: str | None = None  # the first cell of a line that is no row

    @property
    def width(self) -> int:
        return sum(map(bool, self.names))


Sample = list[list[str]]  # the cells of the first rows
Known = TypeVar("Known")


def name_key(name: str) -> str:
    """R writes #RIC as X.RIC."""
    return re.sub(r"^X\.(?=[A-Z])|[\W_]+", "", unicodedata.normalize("NFKC", name)).casefold()


def plain_value(cell: str) -> float | None:
    """What a number is worth, whatever its decimal mark. One such as 1,234 is taken to have decimals."""
    cell = re.sub(r"[\s'\u2019]", "", cell[:60])
    if not _NUMBER.fullmatch(cell):
        return None
    mark = _decimal_mark(cell) or max(".,", key=cell.rfind)
    try:
        return float(cell.replace(".,".replace(mark, ""), "").replace(mark, "."))
    except ValueError:
        return None


def delimiter_of(header: str) -> str:
    return max(_DELIMITERS, key=header.count)


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return list(map(str.strip, line.split(delimiter)))
    try:
        cells = next(csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def under_header(
    file: str, head: bytes, recognise: Callable[[list[str], Callable[[], Sample]], Known | None]
) -> tuple[Known, Dialect, Sample] | None:
    """The first line that `recognise` takes for a header, and the table under it.

    `recognise` gets the names, and a way to the first rows.
    """
    lines = _lines(head)
    for number, line in enumerate(lines[:TITLE_LINES]):
        delimiter = delimiter_of(line)
        names = split(line, delimiter)
        if len(names) < 3 or sum(bool(_NUMBER.fullmatch(name)) for name in names[:8]) > 2:
            continue
        # Excel-time extracts of depth have a blank second name that their rows lack.
        first = [] if names[1] else _sample(lines[number + 1 : number + 6], delimiter)
        if first and len(_typical(first)) == len(names) - 1:
            del names[1]
        if (layout := recognise(names, partial(_sample, lines[number + 1 :], delimiter, line))) is None:
            continue
        for above, cells in enumerate(split(line, delimiter) for line in lines[:number]):
            has_numbers = sum(map(bool, cells)) > 3 and any(map(_NUMBER.fullmatch, cells))
            if has_numbers and any(map(_TIME_OF_DAY.search, cells)):
                raise InputError(f"{file}, line {above + 1}: a row stands above the header. Move it below")
        sample = _sample(lines[number + 1 :], delimiter, line)
        return layout, Dialect(_fit_width(file, names, sample), delimiter, number + 1), sample
    return None


def without_header(file: str, head: bytes, width: int | None = None) -> tuple[Dialect, Sample]:
    """A table of numbers. Lines above it that have no number, such as a title, are passed over.

    Given its `width`, cells may be empty.
    """
    lines = _lines(head)
    for number, line in enumerate(lines):
        delimiter = next((mark for mark in ";\t|" if line.count(mark) > 1), ",")
        cells = split(line, delimiter)
        if len(cells) > 2 and sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > 1:
            sample = _sample(lines[number:], delimiter)
            filled = max(index for index, cell in enumerate(_typical(sample)) if cell) + 1
            names = [f"column {index + 1}" for index in range(max(filled, min(width or 0, len(cells))))]
            return Dialect(_fit_width(file, names, sample), delimiter, number, full=not width), sample
    if head.strip():
        raise InputError(f"{file} has no rows of numbers, so it is damaged: download or copy it again")
    raise NoRows


def with_decimal_mark(
    file: str, dialect: Dialect, numeric: list[int], sample: Sample, given: str | None
) -> Dialect:
    """`numeric` are the places of the columns of numbers."""
    cells = {row[index] for row in sample if len(row) == len(dialect.names) for index in numeric}
    spaced = set(filter(_SPACED_THOUSANDS.search, cells))
    cells |= {re.sub(r"\s", "", cell) for cell in spaced}
    marked = sorted(cell for cell in cells if not cell.isdigit() and _NUMBER.fullmatch(cell))
    marked = [cell for cell in marked if "." in cell or "," in cell]
    shown = [mark for cell in marked if (mark := _decimal_mark(cell))]
    if mark := given or (max(".,", key=shown.count) if shown else None):
        if mark == dialect.delimiter and not any("," in cell for cell in marked):
            return dialect  # bare commas part the cells here, whatever other files do
        return replace(dialect, decimal=mark, grouped=True)
    if doubtful := [cell for cell in marked if "," in cell or dialect.delimiter == ";"]:
        raise InputError(
            f"{file}: {doubtful[0]!r} may have decimals or be in thousands. Pass --decimal . or --decimal ,"
        )
    return replace(dialect, grouped=bool(spaced))


def _decimal_mark(number: str) -> str | None:
    if _COULD_BE_THOUSANDS.fullmatch(number):
        return None
    last = max(".,", key=number.rfind)
    return last if number.count(last) == 1 else ".,".replace(last, "")


def _lines(head: bytes) -> list[str]:
    return [line.decode(errors="replace") for line in head.split(b"\n", TITLE_LINES + _SAMPLE_ROWS)[:-1]]


def _sample(lines: Iterable[str], delimiter: str, header: str = "") -> Sample:
    """Parts that were joined end to end each bring their header."""
    rows = (line.strip("\x1a") for line in lines if line.strip("\ufeff\r") != header.strip("\r"))
    return [cells for row in rows if any(cells := split(row, delimiter))]


def _typical(sample: Sample) -> list[str]:
    """The first row of the commonest width, so that one damaged row does not set the rule."""
    widths = [len(row) for row in sample]
    return sample[widths.index(max(dict.fromkeys(widths), key=widths.count))]


def _fit_width(file: str, names: list[str], sample: Sample) -> tuple[str, ...]:
    """Spreadsheets add empty columns on the right, to the header, the rows or both."""
    if sample:
        row = _typical(sample)
        if not any(row[len(names) :]) and not any(names[len(row) :]):
            names = (names + [""] * len(row))[: len(row)]
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{file} has {len(names):,} columns, and the limit is {MAX_COLUMNS:,}: export fewer")
    return tuple(names)
