"""The kernel that turns delimited text into columns of numbers, in one pass.

A general CSV library would cost the whole time budget of a replay. It would also give prices as floats,
and no line for a bad value. Text that repeats (symbols, dates, types, offsets) is only numbered here, as
labels; Python then interprets each distinct label once.
"""

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.replay.limits import MAX_LINE
from tickratio.replay.tables.cells import (
    COLON,
    LINE_FEED,
    MISSING,
    QUOTE_MARK,
    TOO_LARGE,
    address_of,
    any_number,
    byte_at,
    cell_end,
    helper,
    is_blank,
    is_digit,
    is_null,
    line_end,
    plain_number,
    read_clock,
    same_text,
    to_float,
    to_integer,
    trim,
)

# How a column is read. Each fills one slot of the output, apart from SKIP and STAMP.
FIXED = 0  # an integer: the number times 10 ** decimals, or MISSING
FLOAT = 1  # a float, or NaN
LABEL = 2
STAMP = 3  # three slots: the time of day, and labels for the text before it (a date) and after it (a zone)
SKIP = 4

# What can be wrong with a row.
NOT_A_NUMBER, OUT_OF_RANGE, NOT_A_TIME, OPEN_QUOTE, WRONG_WIDTH, TOO_LONG = range(1, 7)

PLAN = np.dtype([("type", "i8"), ("slot", "i8"), ("decimals", "i8")])
ROW = np.dtype([("line", "i4"), ("offset", "i4"), ("fault", "i2"), ("column", "i2")], align=True)
LABEL_ENTRY = np.dtype([("slot", "i8"), ("start", "i8"), ("length", "i8"), ("code", "i8")])
MAX_LABELS = 1 << 13  # in one call, which ends early when they run out


@helper
def _find_label(labels: np.ndarray, buckets: np.ndarray, slot: int, start: int, length: int) -> int:
    """The bucket that holds a label, or else the empty one where it belongs."""
    bucket = slot
    for at in range(start, start + length):
        bucket = (bucket * 1_000_003 + byte_at(at)) & 0xFFFFFFFF
    bucket = (bucket * 40_503 >> 8) & (len(buckets) - 1)
    while buckets[bucket] >= 0:
        known = labels[buckets[bucket]]
        if known.slot == slot and known.length == length and same_text(known.start, start, length):
            break
        bucket = (bucket + 1) & (len(buckets) - 1)
    return bucket


@helper
def number_label(
    labels: np.ndarray, buckets: np.ndarray, counts: np.ndarray, slot: int, start: int, stop: int
) -> int:
    """The entry of a label, added if new. `counts` has each slot's number of labels, then their total."""
    bucket = _find_label(labels, buckets, slot, start, stop - start)
    if buckets[bucket] < 0:
        buckets[bucket] = counts[-1]
        entry = labels[counts[-1]]
        entry.slot, entry.start, entry.length, entry.code = slot, start, stop - start, counts[slot]
        counts[slot] += 1
        counts[-1] += 1
    return buckets[bucket]


@helper
def _ends_cell(at: int, delimiter: int) -> bool:
    return byte_at(at) == delimiter or byte_at(at) == LINE_FEED


@helper
def _repeats(start: int, length: int, at: int) -> bool:
    return start != 0 and same_text(start, at, length)


@helper
def _unusual_number(at: int, delimiter: int, mark: int, grouped: bool) -> tuple[int, int, int, int]:
    """Its end, digits or MISSING, power of ten, and fault."""
    end = cell_end(at, delimiter)
    if end == 0:
        return at, 0, 0, OPEN_QUOTE
    start, stop = trim(at, end)
    if is_null(start, stop):
        return end, MISSING, 0, 0
    valid, digits, power = any_number(start, stop, mark, grouped)
    return end, digits, power, 0 if valid else NOT_A_NUMBER


@helper
def _clock_start(at: int, end: int) -> int:
    colon = at
    while colon < end and byte_at(colon) != COLON:
        colon += 1
    while colon > at and is_digit(byte_at(colon - 1)):
        colon -= 1
    return colon


@helper
def _is_empty_row(at: int, delimiter: int) -> bool:
    while is_blank(byte_at(at)) or byte_at(at) in (delimiter, QUOTE_MARK):
        at += 1
    return byte_at(at) == LINE_FEED


@kernel
def scan(
    text: np.ndarray,
    plan: np.ndarray,
    delimiter: int,
    mark: int,
    grouped: bool,
    cells: np.ndarray,
    rows: np.ndarray,
    labels: np.ndarray,
) -> tuple[int, int, int, int]:
    """Fill `cells[slot, row]`, `rows` and `labels`, until the text ends or one of them is full.

    Returns the counts of bytes, lines, rows and labels. The cells of a row with a fault are undefined.
    """
    floats = cells.view(np.float64)
    buckets = np.full(2 * MAX_LABELS, -1, np.int32)
    counts = np.zeros(len(cells) + 1, np.int64)
    latest = np.zeros(len(cells), LABEL_ENTRY)  # most labels are the same as in the row above
    origin = address_of(text)
    at, line, row = origin, 0, 0

    while at < origin + len(text) and row < len(rows) and counts[-1] + len(cells) <= len(labels):
        row_start, fault, column = at, 0, 0
        line += 1
        if _is_empty_row(at, delimiter):
            at = line_end(at) + 1
            continue
        for column in range(len(plan)):
            how, slot = plan[column].type, plan[column].slot
            if how <= FLOAT:
                end, digits, power = plain_number(at, mark)
                if not _ends_cell(end, delimiter) or end - at > 18 or (end - at == 1 and byte_at(at) == mark):
                    end, digits, power, fault = _unusual_number(at, delimiter, mark, grouped)
                elif end == at:
                    digits = MISSING
                if how == FLOAT:
                    floats[slot, row] = np.nan if digits == MISSING else to_float(digits, power)
                else:
                    value = (
                        MISSING if digits == MISSING else to_integer(digits, power + plan[column].decimals)
                    )
                    cells[slot, row] = value
                    if value == TOO_LARGE and not fault:
                        fault = OUT_OF_RANGE
            elif how == SKIP:
                end = cell_end(at, delimiter)
            else:
                label_start = at
                if how == STAMP:
                    date = latest[slot + 1]
                    inner_delimiter = 0 if byte_at(at) == QUOTE_MARK else delimiter
                    clock = MISSING
                    if _repeats(date.start, date.length, at):
                        label_start, clock = read_clock(at + date.length, inner_delimiter)
                    if clock == MISSING:
                        clock_at = _clock_start(at, cell_end(at, delimiter))
                        label_start, clock = read_clock(clock_at, inner_delimiter)
                        if clock == MISSING:
                            fault = NOT_A_TIME
                            break
                        latest[slot + 1] = labels[
                            number_label(labels, buckets, counts, slot + 1, at, clock_at)
                        ]
                    cells[slot, row] = clock
                    cells[slot + 1, row] = latest[slot + 1].code
                    slot += 2
                end = label_start + latest[slot].length
                if not (
                    _repeats(latest[slot].start, latest[slot].length, label_start)
                    and _ends_cell(end, delimiter)
                ):
                    end = cell_end(at, delimiter)
                    if end < label_start:
                        fault = OPEN_QUOTE
                        break
                    latest[slot] = labels[number_label(labels, buckets, counts, slot, label_start, end)]
                cells[slot, row] = latest[slot].code
            if end == 0:
                fault = OPEN_QUOTE
            elif not fault and (byte_at(end) == LINE_FEED) != (column == len(plan) - 1):
                fault = WRONG_WIDTH
            if fault:
                break
            at = end + 1
        if fault:
            at = line_end(row_start) + 1
        if at - row_start > MAX_LINE:
            fault = TOO_LONG
        entry = rows[row]
        entry.line, entry.offset, entry.fault, entry.column = line, row_start - origin, fault, column
        row += 1

    for label in labels[: counts[-1]]:
        label.start -= origin
    return at - origin, line, row, counts[-1]


@kernel
def all_lines_start_with(text: np.ndarray, prefix: np.ndarray) -> bool:
    at = address_of(text)
    stop = at + len(text)
    while at < stop:
        if not same_text(at, address_of(prefix), len(prefix)):
            return False
        at = line_end(at) + 1
    return True
