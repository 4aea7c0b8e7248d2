"""Learn what a table holds, at far less than the cost of reading it."""

import re
from dataclasses import replace
from functools import partial
from itertools import pairwise

from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import HEAD, line_blocks, padded
from tickratio.replay.files.source import Source
from tickratio.replay.files.spool import split_by_stock
from tickratio.replay.limits import check_symbol
from tickratio.replay.options import ReadOptions
from tickratio.replay.streams.pieces import ASSUMED, Holds, NoRows, Piece, Reading
from tickratio.replay.tables import dates
from tickratio.replay.tables.blocks import scan_blocks
from tickratio.replay.tables.dialect import Dialect, Sample, with_decimal_mark
from tickratio.replay.tables.layout import Layout
from tickratio.replay.tables.reader import Table
from tickratio.replay.tables.scanner import STAMP, all_lines_start_with

DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)(?!\d)")

_ENOUGH_ROWS = 30  # to tell that times were cut, and not merely round
_SMALL_FILE = 4 * HEAD  # bytes on disk, up to which a survey costs about a millisecond


def text_table(
    source: Source, layout: Layout, dialect: Dialect, sample: Sample, options: ReadOptions
) -> Table:
    dialect = with_decimal_mark(source.name, dialect, layout, sample, options.decimal)
    return Table(source.name, partial(line_blocks, source), dialect, layout, options)


def table_pieces(table: Table, size: int, head: bytes, sample: Sample, survey: bool = True) -> list[Piece]:
    """One piece for each stock. `head` is the table's first lines, and `sample` their cells.

    `survey` says that going through the text without parsing it is cheap.
    """
    if not sample and len(head) < HEAD // 2:
        raise NoRows
    sample = [row for row in sample if len(row) == len(table.dialect.names)]
    check_layout(table.name, table.layout, table.options)
    table, date_order = _settle_date_order(table, sample)
    table = check_precision(table, sample)
    layout, options = table.layout, table.options
    whole = Piece(
        "", layout.format, (table.name,), size, layout.holds, 0, table, layout.day, notes=layout.notes
    )

    whole = replace(whole, date_order=date_order)
    top = replace(table, texts=lambda _: [padded(head)])
    batches = list(top(Reading(options.skip_bad_rows)))
    if len({ticks.symbol for ticks in batches}) == 1:
        symbol = batches[0].symbol
        named = size > _SMALL_FILE and _is_named_after(table.name, symbol)
        if layout.symbol or named or (survey and _holds_only(table, symbol)):
            return [whole.starting_with(batches[0])]
    return split_by_stock(whole, options)


def check_precision(table: Table, sample: Sample) -> Table:
    """Refuse times that a spreadsheet has rounded, because they merge orders and upset matching."""
    layout, column = table.layout, table.layout.columns["time"]
    times = [row[column.index] for row in sample if len(row) > column.index]
    if not times or table.options.allow_coarse_times:
        return table
    tied = len(times) >= _ENOUGH_ROWS and any(first == second for first, second in pairwise(times))
    if column.type == STAMP:
        decimals = max(
            len(found[1]) if (found := re.search(r":\d\d[.,](\d+)", time)) else 0 for time in times
        )
        coarse = tied and decimals < 3 and times[0].count(":") > 1
    else:
        finest = min(map(_last_digit_power, times))
        if layout.excel_time:
            coarse = tied and finest > -8
        else:
            # In nanoseconds. Ten significant digits, a spreadsheet's default, leave seconds five decimals.
            step = finest + column.decimals
            coarse = (step > 6 and (tied or "e+" in times[0].lower())) or (tied and step == 4 == finest + 9)
    if not coarse:
        return table
    if layout.whole_seconds and decimals == 0:
        note = (
            f"{table.name}: times such as {times[0]!r} have only the precision of a second, so the orders "
            "of one second merge. Use an export with milliseconds, or pass --allow-coarse-times to hide this"
        )
        return replace(table, layout=replace(layout, notes=(*layout.notes, note)))
    raise InputError(
        f"{table.name}: times such as {times[0][:60]!r} have lost their precision, as in a spreadsheet. "
        "Use the original file, or pass --allow-coarse-times to read them as they are"
    )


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
    filtering = options.exclude_qualifiers or options.require_qualifiers
    if filtering and Holds.TRADES in layout.holds and not {"qualifiers", "flag", "mmt"} & set(layout.columns):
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
    as_exported = table.dialect.delimiter == "," and re.fullmatch(r"\d\d/\d\d/\d{4}", written[0])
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
    before, found, after = re.split(r"[/\\]", name)[-1].partition(symbol)
    others = re.search(r"[A-Z0-9]\.[A-Z]{1,2}(?![A-Za-z])", before + " " + after)
    return bool(found and DATE_IN_NAME.search(before + " " + after) and not others)


def _holds_only(table: Table, symbol: str) -> bool:
    column = table.layout.columns["symbol"]
    prefix = padded((symbol + table.dialect.delimiter).encode())
    dialect = table.dialect
    for text in table.texts(Reading(False)):
        if not (column.index == 0 and all_lines_start_with(text, prefix)):
            try:
                for block in scan_blocks("", [text], dialect, {"symbol": column}, Reading(False)):
                    if set(block.texts("symbol")) != {symbol}:
                        return False
            except InputError:
                return False  # reading it in full names the line, or skips it
        dialect = replace(dialect, lines_above=0)
    return True
