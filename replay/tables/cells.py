"""Kernels that read one number, time or cell out of text.

Positions are memory addresses, which spares every call the reference counting of an array. That is safe
because a block of text ends in a line feed, at which every loop here stops, and is followed by padding.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tickratio.engine.compiled import helper, inline_helper
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.replay.limits import SMALL_PRICE

MISSING = -(2**63)  # an empty cell, among integers
TOO_LARGE = 2**63 - 1

TAB, LINE_FEED, RETURN, END_OF_FILE, SPACE = 9, 10, 13, 26, 32
QUOTE_MARK, APOSTROPHE, PLUS, COMMA, MINUS, POINT, ZERO, COLON, LETTER_E = b"\"'+,-.0:e"
LOWER_CASE = 32  # the bit that makes a letter small

HASH_START, HASH_FACTOR = 0xCBF29CE484222325 - 2**64, 0x100000001B3  # FNV-1a's

_POWERS = 10 ** np.arange(19, dtype=np.int64)
_ROOM = TOO_LARGE // _POWERS  # the most that can be multiplied by each power
_INF = int.from_bytes(b"inf", "little")
_NULLS = tuple(int.from_bytes(word, "little") for word in (b"()", b"na", b"nan", b"null", b"none", b"n/a"))


def _loader(unit: Any) -> Any:
    def load(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(types.CPointer(unit)))
            return context.cast(builder, builder.load(pointer, align=1), unit, types.int64)

        return types.int64(types.int64), generate

    return intrinsic(load)


byte_at = _loader(types.uint8)
word_at = _loader(types.int64)  # eight bytes, the first of them lowest
unsigned: Any = np.uint64  # an unsigned index needs no check for counting from the end


@helper
def address_of(text: np.ndarray) -> int:
    address: Any = np.int64(text.ctypes.data)
    return address


@inline_helper
def is_digit(byte: int) -> bool:
    return unsigned(byte - ZERO) <= unsigned(9)


@inline_helper
def is_blank(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB) | (byte == RETURN) | (byte == END_OF_FILE)


@inline_helper
def short_text(at: int, length: int) -> int:
    """Up to seven bytes as one integer."""
    return word_at(at) & ((1 << 8 * length) - 1)


@inline_helper
def same_text(first: int, second: int, length: int) -> bool:
    while length >= 8:
        if word_at(first) != word_at(second):
            return False
        first, second, length = first + 8, second + 8, length - 8
    return short_text(first, length) == short_text(second, length)


@helper
def line_end(at: int) -> int:
    while True:
        # A byte of `differs` is zero where the text has a line feed; the next line detects a zero byte.
        differs = word_at(at) ^ 0x0A0A0A0A0A0A0A0A
        if (np.uint64(differs) - np.uint64(0x0101010101010101)) & np.uint64(~differs & ~0x7F7F7F7F7F7F7F7F):
            break
        at += 8
    while byte_at(at) != LINE_FEED:
        at += 1
    return at


@inline_helper
def cell_end(at: int, delimiter: int) -> int:
    """The delimiter or line feed after a cell; 0 if its quotes never close."""
    while byte_at(at) == SPACE:
        at += 1
    if byte_at(at) == QUOTE_MARK:
        return _quoted_cell_end(at, delimiter)
    while byte_at(at) != delimiter and byte_at(at) != LINE_FEED:
        at += 1
    return at


@helper
def _quoted_cell_end(at: int, delimiter: int) -> int:
    inside = False
    after_a_quote = 0  # where the cell ends if it holds a lone, unescaped quote
    while byte_at(at) != LINE_FEED and (inside or byte_at(at) != delimiter):
        if byte_at(at) == QUOTE_MARK:
            inside = not inside
            after = at + 1 + (byte_at(at + 1) == RETURN)
            if inside and after_a_quote == 0 and byte_at(after) in (delimiter, LINE_FEED):
                after_a_quote = after
        at += 1
    return after_a_quote if inside else at


@helper
def trim(start: int, stop: int) -> tuple[int, int]:
    """A cell without its padding and quotes."""
    while start < stop:
        if is_blank(byte_at(start)) or byte_at(start) == QUOTE_MARK:
            start += 1
        elif is_blank(byte_at(stop - 1)) or byte_at(stop - 1) == QUOTE_MARK:
            stop -= 1
        elif stop - start > 1 and short_text(start, 2) == 0xA0C2:  # a no-break space
            start += 2
        elif stop - start > 1 and short_text(stop - 2, 2) == 0xA0C2:
            stop -= 2
        else:
            break
    return start, stop


@helper
def is_null(start: int, stop: int) -> bool:
    length = stop - start
    return length == 0 or (
        length <= 4 and (short_text(start, length) | 0x20202020 >> 32 - 8 * length) in _NULLS
    )


@helper
def is_infinite(start: int, stop: int) -> bool:
    """As some feeds mark a side that has no price."""
    start += byte_at(start) == MINUS
    return stop - start == 3 and short_text(start, 3) | 0x202020 == _INF


@helper
def is_too_fine(price: Any) -> Any:
    """Whether to round a price in the engine's units, or each of an array of them, would merge ticks."""
    return (np.abs(price) < SMALL_PRICE * PRICE_SCALE) & (np.abs(price - np.rint(price)) > 1e-3)


@inline_helper
def read_digits(at: int, value: int) -> tuple[int, int]:
    """Append a run of digits to `value`, which overflows past 18 of them."""
    while is_digit(byte_at(at)):
        value = value * 10 + (byte_at(at) - ZERO)
        at += 1
    return at, value


@helper
def id_of_text(start: int, stop: int) -> int:
    """The low 64 bits of a run of digits, and a hash of any other text. 0 for no text."""
    end, number = read_digits(start, 0)
    if end == stop:
        return number
    mixed = HASH_START
    for at in range(start, stop):
        mixed = (mixed ^ byte_at(at)) * HASH_FACTOR
    return mixed


@inline_helper
def plain_number(at: int, mark: int) -> tuple[int, int, int]:
    """The usual number, such as 585.33: its end, its digits and their power of ten (58533, -2)."""
    whole_end, digits = read_digits(at, 0)
    if byte_at(whole_end) != mark:
        return whole_end, digits, 0
    end, digits = read_digits(whole_end + 1, digits)
    return end, digits, whole_end + 1 - end


@helper
def _group_mark_length(at: int, mark: int) -> int:
    if byte_at(at) in (APOSTROPHE, SPACE, COMMA + POINT - mark):
        return 1
    if short_text(at, 2) == 0xA0C2:
        return 2
    return 3 if short_text(at, 3) in (0xAF80E2, 0x9980E2) else 0  # a narrow space, a curly apostrophe


@helper
def any_number(at: int, stop: int, mark: int, grouped: bool) -> tuple[bool, int, int]:
    """A number with a sign, an exponent or groups of thousands: whether it is one, digits, power of ten."""
    sign = -1 if byte_at(at) == MINUS else 1
    at += byte_at(at) in (MINUS, PLUS)
    first = at
    digits = power = count = run = 0
    in_fraction = False
    while at < stop:
        if is_digit(byte_at(at)):
            if digits < _ROOM[1]:
                digits = digits * 10 + (byte_at(at) - ZERO)
                power -= in_fraction
            else:
                power += not in_fraction
            at, count, run = at + 1, count + 1, run + 1
        elif byte_at(at) == mark and not in_fraction:
            at, in_fraction = at + 1, True
        elif grouped and not in_fraction and 1 <= run <= 3 and byte_at(first) != ZERO:
            group = at + _group_mark_length(at, mark)
            if group == at or read_digits(group, 0)[0] != group + 3:
                break
            at, run = group, 0
        else:
            break
    if at < stop and byte_at(at) | LOWER_CASE == LETTER_E:
        start = at + 1 + (byte_at(at + 1) in (MINUS, PLUS))
        end, exponent = read_digits(start, 0)
        if 1 <= end - start <= 3:
            power += -exponent if byte_at(at + 1) == MINUS else exponent
            at = end
    return at == stop and count > 0, sign * digits, power


@inline_helper
def to_integer(digits: int, power: int) -> int:
    """digits * 10 ** power, rounded; TOO_LARGE if it does not fit."""
    if unsigned(power) <= unsigned(18) and abs(digits) <= _ROOM[unsigned(power)]:
        return digits * _POWERS[unsigned(power)]
    return _rounded(digits, power)


@helper
def _rounded(digits: int, power: int) -> int:
    if digits == 0 or power < -18:
        return 0
    if power > 0:
        return TOO_LARGE
    return (digits // _POWERS[-power - 1] + 5) // 10


@inline_helper
def to_float(digits: int, power: int) -> float:
    """The nearest float for up to 15 digits, as both operands are then exact."""
    return float(digits) if power == 0 else _scaled(digits, power)


@helper
def _scaled(digits: int, power: int) -> float:
    if -18 <= power < 0:
        return digits / _POWERS[-power]
    return digits * 10.0**power if digits else 0.0


@inline_helper
def two_digits(at: int) -> int:
    """100 for anything else."""
    tens, units = byte_at(at), byte_at(at + 1)
    return (tens - ZERO) * 10 + units - ZERO if is_digit(tens) & is_digit(units) else 100


@inline_helper
def read_clock(at: int, delimiter: int) -> tuple[int, int]:
    """H:MM:SS with any decimals: its end, and nanoseconds after midnight or MISSING."""
    colon, hour = read_digits(at, 0)
    minute, second, end = two_digits(colon + 1), two_digits(colon + 4), colon + 6
    in_form = 1 <= colon - at <= 2 and byte_at(colon) == COLON and byte_at(colon + 3) == COLON
    if not in_form or hour > 23 or minute > 59 or second > 59:
        return at, MISSING
    clock = ((hour * 60 + minute) * 60 + second) * SECOND
    if byte_at(end) == POINT or (byte_at(end) == COMMA and delimiter != COMMA):
        start = end + 1
        end, fraction = read_digits(start, 0)
        if end - start > 18:
            return at, MISSING
        clock += to_integer(fraction, 9 - (end - start))
    return end, clock


@inline_helper
def is_empty_row(at: int, delimiter: int) -> bool:
    if byte_at(at) > COMMA and byte_at(at) != delimiter:
        return False
    while is_blank(byte_at(at)) or byte_at(at) == delimiter or byte_at(at) == QUOTE_MARK:
        at += 1
    return byte_at(at) == LINE_FEED


@helper
def has_lone_quote(at: int, end: int) -> bool:
    """Where such a cell ends depends on the rest of its line, so it is no guide to the rows below."""
    lone = False
    for place in range(at, end if byte_at(at) <= QUOTE_MARK else at):
        lone ^= byte_at(place) == QUOTE_MARK
    return lone


@helper
def clock_start(at: int, delimiter: int) -> int:
    colon, end = at, cell_end(at, delimiter)
    while colon < end and byte_at(colon) != COLON:
        colon += 1
    while colon > at and is_digit(byte_at(colon - 1)):
        colon -= 1
    return colon
