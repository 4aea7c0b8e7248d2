"""The kernel that turns delimited text into columns of numbers, in one pass.

A general CSV library would cost the whole time budget of a replay. It would also give prices as floats,
and no line for a bad value. Text that repeats (symbols, dates, types, offsets) is only numbered here, as
labels; Python then interprets each distinct label once.
"""

from typing import Any

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.replay.limits import EARLIEST, LATEST, MAX_LINE
from tickratio.replay.tables.cells import (
    LINE_FEED,
    MISSING,
    QUOTE_MARK,
    TOO_LARGE,
    ZERO,
    address_of,
    any_number,
    byte_at,
    cell_end,
    clock_start,
    has_lone_quote,
    id_of_text,
    is_empty_row,
    is_infinite,
    is_null,
    is_too_fine,
    line_end,
    plain_number,
    read_clock,
    read_digits,
    same_text,
    to_float,
    to_integer,
    trim,
    unsigned,
    word_at,
)
from tickratio.replay.tables.labels import Labels, has_room, make_latest, repeats

# How a column is read. Each has one slot of the output, apart from STAMP.
FIXED = 0  # an integer: the number times 10 ** decimals, or MISSING
FLOAT = 1  # a float, or NaN
LABEL = 2
STAMP = 3  # three slots: the time of day, and labels for the text before it (a date) and after it (a zone)
IDENTIFIER = 4  # digits, of which only the low 64 bits are kept
SKIP = 5  # its slot lies past those of the output
TRADE_ID = 6  # as `id_of_text`; 0 for none
EPOCH = 7  # as FIXED, for a time since the epoch whose unit may change from row to row

# What can be wrong with a row.
LOST_DIGITS, NOT_A_NUMBER, OUT_OF_RANGE, NOT_A_TIME, OPEN_QUOTE, WRONG_WIDTH, TOO_LONG = range(-7, 0)
UNREAD_TIME = -8  # the row's other cells are sound, which matters if it is to be left out anyway

PLAN = np.dtype(
    [
        ("type", "i8"),
        ("slot", "u8"),
        ("decimals", "i8"),
        ("required", "i8"),
        ("is_price", "i8"),
        ("may_be_far", "i8"),
        ("is_clock", "i8"),
        # A steady column mostly repeats itself, so its last short number is kept, with its delimiter.
        ("steady", "i8"),
        ("length", "i8"),
        ("mask", "i8"),
        ("text", "i8"),
        ("value", "i8"),
    ]
)
ROW = np.dtype([("line", "i4"), ("offset", "i4"), ("fault", "i2"), ("column", "i2")], align=True)
EXACT_ID = 10**15  # below this, an id that has been a float still has all its digits
_ONE = np.uint64(1)  # slots are unsigned, and must stay so


@inline_helper
def _ends_cell(at: int, delimiter: int) -> bool:
    return byte_at(at) == delimiter or byte_at(at) == LINE_FEED


# Each reader of a cell returns the place of the delimiter or line feed after it, or else a fault.


@helper
def _unusual_number(at: int, delimiter: int, mark: int, grouped: bool) -> tuple[int, int, int]:
    end = cell_end(at, delimiter)
    if end == 0:
        return OPEN_QUOTE, 0, 0
    start, stop = trim(at, end)
    if is_null(start, stop):
        return end, MISSING, 0
    valid, digits, power = any_number(start, stop, mark, grouped)
    return end if valid else NOT_A_NUMBER, digits, power


@helper
def _unusual_identifier(at: int, delimiter: int, mark: int, grouped: bool) -> tuple[int, int]:
    end, digits, power = _unusual_number(at, delimiter, mark, grouped)
    if end < 0 or digits == MISSING:
        return end, 0
    start, stop = trim(at, end)
    digits_end, identifier = read_digits(start, 0)
    if digits_end == stop:
        return end, identifier
    return end if power <= 0 else NOT_A_NUMBER, to_integer(digits, power)  # an exponent has lost digits


@helper
def _unusual_trade_id(at: int, delimiter: int, mark: int, grouped: bool) -> tuple[int, int]:
    end = cell_end(at, delimiter)
    if end == 0:
        return OPEN_QUOTE, 0
    start, stop = trim(at, end)
    is_number, digits, power = any_number(start, stop, mark, grouped)
    if is_number and read_digits(start, 0)[0] != stop:
        # A float or a spreadsheet may have lost digits, and then several trades would share the id.
        number = to_integer(digits, power)
        return end, number if power <= 0 and 0 < number < EXACT_ID else 0
    return end, 0 if is_null(start, stop) else id_of_text(start, stop)


@inline_helper
def _number(at: int, delimiter: int, mark: int, grouped: bool) -> tuple[int, int, int]:
    """Also returns its digits or MISSING, and their power of ten."""
    if _ends_cell(at, delimiter):
        return at, MISSING, 0
    end, digits, power = plain_number(at, mark if mark != delimiter else -1)
    fits = end - at <= 18 or (end - at == 19 and byte_at(at) < ZERO + 9)  # as nanoseconds do
    if _ends_cell(end, delimiter) and fits and byte_at(at) != mark:
        return end, digits, power
    return _unusual_number(at, delimiter, mark, grouped)


@helper
def _epoch_time(at: int, column: Any, delimiter: int, mark: int, grouped: bool) -> tuple[int, int]:
    """Also returns the time. Only one of the units from seconds to nanoseconds can put it in range."""
    end, digits, power = _number(at, delimiter, mark, grouped)
    if end < 0 or digits == MISSING:
        return NOT_A_NUMBER if end >= 0 and column.required else end, MISSING
    time = to_integer(digits, power + column.decimals)
    if EARLIEST <= time < LATEST:
        return end, time
    for decimals in range(0, 10, 3):
        other = to_integer(digits, power + decimals)
        if EARLIEST <= other < LATEST:
            return end, other
    return OUT_OF_RANGE if time == TOO_LARGE else end, time


@inline_helper
def _label(at: int, start: int, delimiter: int, slot: int, labels: Labels) -> int:
    """The label from `start` to the end of the cell that begins `at` becomes the slot's latest."""
    latest = labels.latest[slot]
    if repeats(latest, start) and _ends_cell(start + latest.length, delimiter):
        return start + latest.length
    end = cell_end(at, delimiter)
    if end < start:
        return OPEN_QUOTE
    make_latest(labels, slot, start, end)
    if has_lone_quote(at, end):
        latest.start = 0
    return end


@inline_helper
def _date_and_clock(at: int, delimiter: int, slot: int, labels: Labels) -> tuple[int, int]:
    """The end of the clock, and its time or MISSING. The text before it becomes the slot's latest label."""
    inner_delimiter = 0 if byte_at(at) == QUOTE_MARK else delimiter
    if repeats(labels.latest[slot], at):
        end, clock = read_clock(at + labels.latest[slot].length, inner_delimiter)
        if clock != MISSING:
            return end, clock
    start = clock_start(at, delimiter)
    end, clock = read_clock(start, inner_delimiter)
    if clock != MISSING:
        make_latest(labels, slot, at, start)
    return end, clock


@inline_helper
def _cell(at: int, column: Any, marks: tuple[int, int, bool], cells: tuple, row: int, labels: Labels) -> int:
    integers, floats = cells
    delimiter, mark, grouped = marks
    slot = column.slot
    if column.type <= FLOAT:
        if column.length and word_at(at) & column.mask == column.text:
            integers[slot, row] = column.value
            return at + column.length
        end, digits, power = _number(at, delimiter, mark, grouped)
        if end == NOT_A_NUMBER and column.may_be_far and is_infinite(*trim(at, cell_end(at, delimiter))):
            end, digits, power = cell_end(at, delimiter), 1, 99
        if digits == MISSING and column.required:
            return NOT_A_NUMBER
        if column.type == FLOAT:
            floats[slot, row] = np.nan if digits == MISSING else to_float(digits, power)
        else:
            power += column.decimals
            integers[slot, row] = MISSING if digits == MISSING else to_integer(digits, power)
            if integers[slot, row] == TOO_LARGE and end > 0 and not column.may_be_far:
                return OUT_OF_RANGE
            if power < 0 and column.is_price and end > 0 and is_too_fine(to_float(digits, power)):
                return LOST_DIGITS
        if column.steady and 0 < end - at < 8 and byte_at(at) > QUOTE_MARK:
            column.length, column.mask = end - at, -1 if end - at == 7 else (256 << 8 * (end - at)) - 1
            column.text, column.value = word_at(at) & column.mask, integers[slot, row]
        return end
    if column.type == SKIP:
        # Numbering is needless here, but comparing with the row above is the fastest way over a cell.
        latest = labels.latest[slot]
        if not (repeats(latest, at) and _ends_cell(at + latest.length, delimiter)):
            end = cell_end(at, delimiter)
            if end == 0:
                return OPEN_QUOTE
            latest.start, latest.length = 0 if has_lone_quote(at, end) else at, end - at
        return at + latest.length
    if column.type in (IDENTIFIER, TRADE_ID):
        end, integers[slot, row] = read_digits(at, 0)
        if _ends_cell(end, delimiter):
            return end
        if column.type == TRADE_ID:
            end, integers[slot, row] = _unusual_trade_id(at, delimiter, mark, grouped)
        else:
            end, integers[slot, row] = _unusual_identifier(at, delimiter, mark, grouped)
        return end
    if column.type == EPOCH:
        end, integers[slot, row] = _epoch_time(at, column, delimiter, mark, grouped)
        return end
    start = at
    if column.type == STAMP:
        if not column.required and _ends_cell(at, delimiter):
            integers[slot, row], integers[slot + _ONE, row], integers[slot + _ONE + _ONE, row] = MISSING, 0, 0
            return at
        start, integers[slot, row] = _date_and_clock(at, delimiter, slot + _ONE, labels)
        if integers[slot, row] == MISSING:
            return NOT_A_TIME
        integers[slot + _ONE, row] = labels.latest[slot + _ONE].code
        slot += _ONE + _ONE
    end = _label(at, start, delimiter, slot, labels)
    integers[slot, row] = labels.latest[slot].code
    return end


@inline_helper
def _past_unread_time(at: int, column: Any, delimiter: int, integers: np.ndarray, row: int) -> int:
    integers[column.slot, row] = MISSING
    if column.type == STAMP:
        integers[column.slot + _ONE, row] = integers[column.slot + _ONE + _ONE, row] = 0
    return cell_end(at, delimiter) or OPEN_QUOTE


@plain_kernel
def scan(
    text: np.ndarray,
    plan: np.ndarray,
    marks: tuple[int, int, bool],
    cells: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    labels: Labels,
) -> tuple[int, int, int]:
    """Fill `cells[slot, row]`, `rows` and `labels`, until the text ends or one of them is full.

    `marks` are the delimiter, the decimal mark, and whether thousands may be grouped. `cells` is one array,
    seen as integers and as floats; it is undefined for a row with any fault but UNREAD_TIME.
    Returns the counts of bytes, lines and rows.
    """
    origin = address_of(text)
    at, line, row = origin, 0, 0
    while at < origin + len(text) and row < len(rows) and has_room(labels):
        start = at
        line += 1
        if is_empty_row(at, marks[0]):
            at = line_end(at) + 1
            continue
        entry = rows[unsigned(row)]
        column, entry.fault = 0, 0
        while True:
            end = _cell(at, plan[unsigned(column)], marks, cells, unsigned(row), labels)
            if end < 0 and plan[unsigned(column)].is_clock:
                end = _past_unread_time(at, plan[unsigned(column)], marks[0], cells[0], unsigned(row))
                if not entry.fault:
                    entry.fault, entry.column = UNREAD_TIME, column
            if end < 0 or byte_at(end) == LINE_FEED or column == len(plan) - 1:
                break
            at, column = end + 1, column + 1
        if end < 0 or byte_at(end) != LINE_FEED or column != len(plan) - 1:
            entry.fault, entry.column = end if end < 0 else WRONG_WIDTH, column
            end = line_end(start)
        entry.line, entry.offset = line, start - origin
        if end - start > MAX_LINE:
            entry.fault = TOO_LONG
        at, row = end + 1, row + 1
    return at - origin, line, row


@plain_kernel
def all_lines_start_with(text: np.ndarray, prefix: np.ndarray) -> bool:
    at = address_of(text)
    stop = at + len(text)
    while at < stop:
        if not same_text(at, address_of(prefix), len(prefix)):
            return False
        at = line_end(at) + 1
    return True


@inline_helper
def _after_delimiter(at: int, end: int, delimiter: int) -> int:
    """Past `end` if the line has no more."""
    while at < end:
        differs = word_at(at) ^ delimiter * 0x0101010101010101
        found = (unsigned(differs) - unsigned(0x0101010101010101)) & unsigned(~differs & ~0x7F7F7F7F7F7F7F7F)
        if found:
            # The lowest bit that is set marks the first delimiter; the product counts the bytes up to it.
            below = (found ^ (found - _ONE)) & unsigned(0x0101010101010101)
            count: Any = np.int64(below * unsigned(0x0101010101010101) >> unsigned(56))
            return at + count
        at += 8
    return end + 1


@plain_kernel
def same_in_all_lines(text: np.ndarray, column: int, delimiter: int) -> bool:
    """Whether a column, or the last for -1, is the same in every line. With quotes it may wrongly say no."""
    at = address_of(text)
    stop, first, length = at + len(text), 0, 0
    while at < stop:
        end = line_end(at)
        if column < 0:
            start, at = at, end
            while at > start and byte_at(at - 1) != delimiter:
                at -= 1
        for _ in range(column):
            at = _after_delimiter(at, end, delimiter)
        if first == 0 and at <= end:
            first, length = at, min(_after_delimiter(at, end, delimiter), end + 1) - at
        if at + length > end + 1 or first == 0 or not same_text(first, at, length):
            return False
        at = end + 1
    return True
