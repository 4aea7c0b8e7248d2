"""Learn what a table holds, at far less than the cost of reading it."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import HEAD, line_blocks
from tickratio.replay.files.source import Source
from tickratio.replay.files.spool import split_by_stock
from tickratio.replay.limits import check_symbol
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import ASSUMED, Contents, NoRows, Piece, Reading
from tickratio.replay.tables import dates
from tickratio.replay.tables.blocks import INSTANT, BlockReader
from tickratio.replay.tables.csv_reader import CsvReader
from tickratio.replay.tables.dialect import Dialect, Sample, with_decimal_mark
from tickratio.replay.tables.kinds import QUALIFIER_FIELDS
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.scanner import FLOAT, STAMP
from tickratio.replay.tables.table import Table

DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)(?!\d)")

_SYMBOL_FIELDS = ("symbol", "suffix")
_ENOUGH_ROWS = 30  # to tell that times were cut, and not merely round
_SMALL_FILE = 4 * HEAD  # bytes on disk, up to which a survey costs about a millisecond


def text_table(
    source: Source, layout: Layout, dialect: Dialect, sample: Sample, options: ReadOptions
) -> tuple[Table, CsvReader]:
    numeric = [column.index for column in layout.columns.values() if column.type <= FLOAT]
    dialect = with_decimal_mark(source.name, dialect, numeric, sample, options.decimal)
    rows = CsvReader(source.name, partial(line_blocks, source), replace(dialect, footer=layout.footer))
    return Table(source.name, rows, layout, options), rows


def text_pieces(
    source: Source, head: bytes, layout: Layout, dialect: Dialect, sample: Sample, options: ReadOptions
) -> list[Piece]:
    """`head` is the file's first lines, and `sample` the cells of its first rows."""
    if layout.symbol and not options.wants(layout.symbol):
        return []
    if len(head) < HEAD // 2 and all(row[0] == layout.footer for row in sample):
        raise NoRows
    table, rows = text_table(source, layout, dialect, sample, options)
    sample = [row for row in sample if len(row) == len(dialect.names) and row[0] != layout.footer]
    return table_pieces(table, source.size, rows.only(head), sample)


def table_pieces(table: Table, size: int, top: BlockReader, sample: Sample) -> list[Piece]:
    """One piece for each stock. `top` gives the table's first rows, and `sample` has some of them as text."""
    check_layout(table.name, table.layout, table.options)
    table, date_order = _settle_date_order(table, sample)
    table = check_precision(table, sample)
    table = _with_multiplied_prices(table)
    layout, options = table.layout, table.options
    whole = Piece("", layout.format, (table.name,), size, layout.contents, 0, table, layout.day)
    whole = replace(whole, notes=layout.notes, date_order=date_order, exchange=layout.exchange)
    whole = replace(whole, multiplies_prices=True, whole_market=layout.whole_market)
    whole = replace(whole, is_of_venue=bool(options.venue))

    first_rows = replace(table, reader=top, options=replace(options, symbols=()), is_head=True)
    batches = list(first_rows(Reading(options.skip_bad_rows)))
    if len({ticks.symbol for ticks in batches}) == 1 and not layout.symbols_change:
        named = size > _SMALL_FILE and _is_named_after(table.name, batches[0].symbol)
        symbols = {field: column for field, column in layout.columns.items() if field in _SYMBOL_FIELDS}
        if layout.symbol or (named and not layout.many_stocks) or table.reader.is_uniform(symbols):
            piece = whole.starting_with(batches[0])
            return [replace(piece, start=_earliest_possible(piece)) if layout.any_order else piece]
    return split_by_stock(whole, options)


def _with_multiplied_prices(table: Table) -> Table:
    more = str(table.options.multiply_prices).count("0")
    columns = {
        f: replace(c, decimals=c.decimals + more * c.is_price) for f, c in table.layout.columns.items()
    }
    return replace(table, layout=replace(table.layout, columns=columns))


def _earliest_possible(piece: Piece) -> int:
    """In a file of any order, the first rows need not be the earliest. It has whole days, or a month."""
    whole_month = re.search(r"\d{4}-\d\d(?![-\d])[^/]*$", piece.files[0])
    start = np.datetime64(piece.start, "ns").astype("datetime64[M]" if whole_month else "datetime64[D]")
    return int(start.astype("datetime64[ns]").astype(np.int64))


def check_precision(table: Table, sample: Sample) -> Table:
    """Refuse times that a spreadsheet has rounded, because they merge orders and upset matching."""
    layout, column = table.layout, table.layout.columns["time"]
    times = [row[column.index] for row in sample if len(row) > column.index]
    times = [time for time in times if time not in ("", "0")]
    if not times or table.options.allow_coarse_times:
        return table
    tied = len(times) >= _ENOUGH_ROWS and any(first == second for first, second in pairwise(times))
    if column.type == STAMP or column.type >= INSTANT or ":" in times[0]:
        coarse = tied and times[0].count(":") > 1 and not re.search(r":\d\d[.,]\d{3}", " ".join(times))
    else:
        finest = min(map(_last_digit_power, times))
        if layout.excel_time:
            coarse = tied and finest > -8
        else:
            # In nanoseconds. Ten significant digits, a spreadsheet's default, leave seconds five decimals.
            step = finest + column.decimals
            coarse = (step > 6 and (tied or "e+" in times[0].lower())) or (tied and step == 4 == finest + 9)
            if _has_fifteen_digits(times) and len(times) >= _ENOUGH_ROWS:
                # A spreadsheet would have cut the other clock too.
                other = (layout.columns.get("event") or layout.columns.get("received") or column).index
                coarse |= not any(
                    re.fullmatch(r"\d{15,}[1-9]0*", row[other]) for row in sample if row[other:]
                )
    if not coarse:
        return table
    if layout.whole_seconds and not re.search(r":\d\d[.,]", "".join(times)):
        note = (
            f"{table.name}: times such as {times[0]!r} have only the precision of a second, so the orders "
            "of one second merge. Use an export with milliseconds, or pass --allow-coarse-times to hide this"
        )
        return replace(table, layout=replace(layout, notes=(*layout.notes, note)))
    raise InputError(
        f"{table.name}: times such as {times[0][:60]!r} have lost their precision, as in a spreadsheet. "
        "Use the original file, or pass --allow-coarse-times to read them as they are"
    )


def _has_fifteen_digits(numbers: list[str]) -> bool:
    """Whether integers that need more have just the fifteen digits that a spreadsheet keeps."""
    if not all(re.fullmatch(r"\d{16,}|\d[.,]\d+E\+0?1[5-8]", number) for number in numbers):
        return False
    lengths = [len(re.sub(r"[.,]|E.*", "", number).rstrip("0")) for number in numbers]
    return max(lengths) == 15 and 3 * lengths.count(15) > 2 * len(lengths)  # a tenth end in a zero


def _last_digit_power(number: str) -> int:
    parts = re.fullmatch(r"\d*(?:[.,](\d*))?(?:[eE]([-+]?\d{1,3}))?", number)
    # What is no plain number is left for the scanner to read or to refuse.
    return int(parts[2] or 0) - len(parts[1] or "") if parts else -99


def check_layout(name: str, layout: Layout, options: ReadOptions) -> None:
    """Check what came from the file's name, and that the user's filters have something to act on."""
    try:
        if layout.symbol is not None:
            check_symbol(layout.symbol)
        if layout.day is not None:
            dates.parse_date(layout.day, None)
    except ValueError as error:
        raise InputError(f"{name}: {error.args[0]}. Correct the name") from None
    if options.venue and not {"venue", "exchange", "publisher"} & set(layout.row_rules):
        column = ', or name its column under [columns], as in venue = "Exchange"' * bool(options.mapping)
        raise InputError(f"{name} has no quotes or trades by venue: leave out --venue{column}")
    filtering = options.exclude_qualifiers or options.require_qualifiers
    if filtering and Contents.TRADES in layout.contents and not layout.columns.keys() & QUALIFIER_FIELDS:
        raise InputError(
            f"{name} has no column of qualifiers, so its trades cannot be filtered: export it with "
            "one, or leave out --exclude-qualifier and --require-qualifier"
        )


def _settle_date_order(table: Table, sample: Sample) -> tuple[Table, str | None]:
    """Fix one order of day and month for the whole file: by its dates, its name, or its vendor's habit.

    If none of them tells, reading the file will name the line and the option.
    """
    layout = table.layout
    column = layout.columns.get("date", layout.columns["time"])
    written = [row[column.index].split(" ")[0] for row in sample if dates.needs_order(row[column.index])]
    if table.options.date_order or not written:
        return table, None
    order = dates.first_order_shown(written) or _order_in_name(table.name, written[0])
    basis = order = order or _order_further_down(table)
    commas = not isinstance(table.reader, CsvReader) or table.reader.dialect.delimiter == ","
    as_exported = commas and re.fullmatch(r"\d\d/\d\d/\d{4}", written[0])
    if order is None and layout.month_first and as_exported:
        note = (
            f"{table.name}: the date {written[0]} is ambiguous, and is read month first as Tick History "
            "writes it. Pass --date-order dmy if the day comes first, or mdy to hide this"
        )
        order, basis, layout = "mdy", ASSUMED, replace(layout, notes=(*layout.notes, note))
    return replace(table, layout=layout, options=replace(table.options, date_order=order)), basis


def _order_in_name(name: str, written: str) -> str | None:
    numbers = [int(number) for number in re.findall(r"\d+", written)[:2]]
    for _, month, day in DATE_IN_NAME.findall(name):
        if month != day and sorted(numbers) == sorted((int(month), int(day))):
            return "mdy" if numbers[0] == int(month) else "dmy"
    return None


def _order_further_down(table: Table) -> str | None:
    for block in table.blocks(Reading(table.options.skip_bad_rows)):
        if order := dates.first_order_shown(block.texts("date" if "date" in block else "time_date")):
            return order
    return None


def _is_named_after(name: str, symbol: str) -> bool:
    """Whether the name is one stock's and one day's. Reading checks every row against it all the same."""
    rest, found = re.subn(
        rf"(?<![A-Za-z\d]){re.escape(symbol)}(?![A-Za-z\d])", " ", re.split(r"[/\\]", name)[-1]
    )
    others = re.search(r"[A-Z0-9]\.[A-Z]{1,2}(?![A-Za-z])", rest)
    return bool(found and DATE_IN_NAME.search(rest) and not others)
