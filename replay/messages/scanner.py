"""A kernel for the usual tick messages: ASCII, with plain numbers and times.

It never rejects. Whatever it is not sure of, it leaves to `rules`, with which it must agree.
"""

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import (
    ASK,
    BID,
    BOOK,
    BUY,
    LEFT_OUT,
    LEVEL,
    MAX_DEPTH,
    QUOTE,
    SELL,
    TRADE,
    UNSIGNED,
)
from tickratio.replay.limits import EARLIEST, HIGHEST_PRICE, LATEST, MAX_LINE, MAX_SYMBOL
from tickratio.replay.messages.rules import HIDDEN
from tickratio.replay.tables.cells import (
    COLON,
    COMMA,
    MINUS,
    MISSING,
    PLUS,
    POINT,
    QUOTE_MARK,
    RETURN,
    SPACE,
    TAB,
    ZERO,
    address_of,
    byte_at,
    id_of_text,
    plain_number,
    read_clock,
    read_digits,
    short_text,
    to_float,
    to_integer,
    two_digits,
    word_at,
)
from tickratio.replay.tables.labels import Labels, has_room, make_latest, repeats

UNSURE = -1  # in place of a stock


def _words(names: str) -> list[int]:
    return [int.from_bytes(name.encode(), "little") for name in names.split()]


_SYMBOL, _TIME, _TYPE, _SIDE, _PRICE, _SIZE = _words("symbol time type side price size")
_BID, _BID_SIZE, _ASK, _ASK_SIZE, _BIDS, _ASKS = _words("bid bid_size ask ask_size bids asks")
_TRADE, _QUOTE, _LEVEL, _BOOK, _BUY, _SELL = _words("trade quote level book buy sell")
_RECEIVED, _LEFT_OUT, _HIDDEN, _TRADE_ID = _words("received left_out hidden trade_id")
_RARE_KEYS = tuple(_words("timezone hours signing calendar"))
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST, _BACKSLASH = b"{}[]\\"
_LETTER_T, _LETTER_Z = b"TZ"
_MONTH_STARTS = (
    np.arange("1970-01", "2100-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
)

# Each reader below returns the position after what it read, or 0 if it is unsure.


@inline_helper
def _skip_space(at: int) -> int:
    while byte_at(at) == SPACE or byte_at(at) == RETURN or byte_at(at) == TAB:
        at += 1
    return at


@inline_helper
def _after(at: int, mark: int) -> int:
    if at == 0:
        return 0
    at = _skip_space(at)
    return _skip_space(at + 1) if byte_at(at) == mark else 0


@inline_helper
def _read_text(at: int) -> tuple[int, int]:
    """Also returns the text as an integer if it has up to eight bytes, or else -1."""
    if byte_at(at) != QUOTE_MARK:
        return 0, -1
    end = at + 1
    while SPACE <= byte_at(end) < 127 and byte_at(end) != QUOTE_MARK and byte_at(end) != _BACKSLASH:
        end += 1
    if byte_at(end) != QUOTE_MARK:
        return 0, -1
    length = end - at - 1
    return end + 1, short_text(at + 1, length) if length < 8 else word_at(at + 1) if length == 8 else -1


@helper
def _read_number(at: int) -> tuple[int, int, int]:
    end, digits, power = plain_number(at, POINT)
    whole_digits = end - at + power - (power < 0)
    leading_zero = byte_at(at) == ZERO and whole_digits > 1
    sure = whole_digits > 0 and end - at <= 15 and byte_at(end - 1) != POINT and not leading_zero
    return end if sure else 0, digits, power


@helper
def _read_price(at: int) -> tuple[int, int]:
    negative = byte_at(at) == MINUS
    end, digits, power = _read_number(at + negative)
    price = to_integer(digits, power + 9) if end else 0
    return end if power >= -9 and price <= HIGHEST_PRICE else 0, -price if negative else price


@helper
def _read_size(at: int) -> tuple[int, float]:
    end, digits, power = _read_number(at)
    return end, to_float(digits, power) if end else 0.0


@helper
def _read_iso_time(at: int) -> tuple[int, int]:
    """2015-01-02T09:00:00.123, then Z or +01:00, then the closing quote."""
    year_end, year = read_digits(at, 0)
    if year_end != at + 4 or not 1970 <= year < 2100 or byte_at(year_end) != MINUS:
        return 0, 0
    month, day = two_digits(at + 5), two_digits(at + 8)
    has_marks = byte_at(at + 7) == MINUS and byte_at(at + 10) == _LETTER_T
    if not (has_marks and 1 <= month <= 12 and 1 <= day <= 31):
        return 0, 0
    months = (year - 1970) * 12 + month - 1
    days = _MONTH_STARTS[months] + day - 1
    end, clock = read_clock(at + 11, COMMA)
    if days >= _MONTH_STARTS[months + 1] or clock == MISSING or byte_at(at + 13) != COLON:
        return 0, 0
    if end > at + 29 or byte_at(end - 1) == POINT:  # past nine decimals, the rules cut and do not round
        return 0, 0
    minutes_ahead = 0
    if byte_at(end) == _LETTER_Z:
        end += 1
    elif byte_at(end) in (PLUS, MINUS) and two_digits(end + 1) < 24 and byte_at(end + 3) == COLON:
        if two_digits(end + 4) > 59:
            return 0, 0
        minutes_ahead = (two_digits(end + 1) * 60 + two_digits(end + 4)) * (1 if byte_at(end) == PLUS else -1)
        end += 6
    else:
        return 0, 0
    time = (days * 1_440 - minutes_ahead) * 60 * SECOND + clock
    return end + 1 if byte_at(end) == QUOTE_MARK and EARLIEST <= time < LATEST else 0, time


@helper
def _read_time(at: int) -> tuple[int, int]:
    if byte_at(at) == QUOTE_MARK:
        return _read_iso_time(at + 1)
    end, time = read_digits(at, 0)
    # Nineteen digits that overflow come out negative.
    return end if end - at <= 19 and byte_at(at) != ZERO and EARLIEST <= time < LATEST else 0, time


@helper
def _read_trade_id(at: int) -> tuple[int, int]:
    if byte_at(at) == QUOTE_MARK:
        end = _read_text(at)[0]
        return end, id_of_text(at + 1, end - 1) if end else 0
    end, number = read_digits(at, 0)
    return end if end == at + 1 or (1 < end - at <= 19 and byte_at(at) != ZERO) else 0, number


@inline_helper
def _read_levels(at: int, outward: int, levels: np.ndarray, first: int) -> tuple[int, int]:
    """Also returns how many it put at `levels[first:]`."""
    at, count = _after(at, _OPEN_LIST), 0
    more = at != 0 and byte_at(at) != _CLOSE_LIST
    while more:
        price, size = 0, 0.0
        at = _after(at, _OPEN_LIST)
        if at:
            at, price = _read_price(at)
        at = _after(at, COMMA)
        if at:
            at, size = _read_size(at)
        at = _after(at, _CLOSE_LIST)
        in_order = count == 0 or (price - levels[first + count - 1].price) * outward > 0
        if at == 0 or size == 0 or not in_order or count == MAX_DEPTH:
            at = 0
            break
        levels[first + count].price, levels[first + count].size = price, size
        count += 1
        more = byte_at(at) == COMMA
        at += more
    return _after(at, _CLOSE_LIST), count


@plain_kernel
def scan_messages(
    text: np.ndarray, ends: np.ndarray, messages: np.ndarray, levels: np.ndarray, labels: Labels
) -> int:
    """Message i ends at the line feed `text[ends[i]]`. Its stock is the code of a label.

    `levels` needs room for one level in every six bytes of text. Returns how many it has used.
    """
    origin = address_of(text)
    used = 0
    for row in range(len(ends)):
        message, start, stop = messages[row], origin + (ends[row - 1] + 1 if row else 0), origin + ends[row]
        message.message, message.stock, message.bids, message.asks = row, UNSURE, -1, -1
        symbol = symbol_end = time = received = type_ = message.trade_id = 0
        side = left_out = price = bid = ask = MISSING
        size = bid_size = ask_size = -1.0

        at = _after(start, _OPEN_OBJECT) if stop - start <= MAX_LINE else 0
        while at:
            at, key = _read_text(at)
            at = _after(at, COLON)
            if at == 0:
                break
            if key == _SYMBOL and symbol == 0:
                symbol, at = at + 1, _read_text(at)[0]
                symbol_end = at - 1
            elif key == _TIME:
                at, time = _read_time(at)
            elif key == _TYPE:
                at, type_ = _read_text(at)
            elif key == _SIDE:
                at, side = _read_text(at)
            elif key == _PRICE:
                at, price = _read_price(at)
            elif key == _SIZE:
                at, size = _read_size(at)
            elif key == _BID:
                at, bid = _read_price(at)
            elif key == _BID_SIZE:
                at, bid_size = _read_size(at)
            elif key == _ASK:
                at, ask = _read_price(at)
            elif key == _ASK_SIZE:
                at, ask_size = _read_size(at)
            elif key == _RECEIVED:
                at, received = _read_time(at)
            elif key == _TRADE_ID:
                at, message.trade_id = _read_trade_id(at)
            elif key == _LEFT_OUT:
                at, left_out = _read_text(at)
            elif key in (_BIDS, _ASKS):
                at, count = _read_levels(at, -1 if key == _BIDS else 1, levels, used)
                if key == _BIDS:
                    message.bids_at, message.bids = used, count
                else:
                    message.asks_at, message.asks = used, count
                used += count
            elif key == _SYMBOL or key in _RARE_KEYS:
                at = 0
            else:
                at = _read_text(at)[0] if byte_at(at) == QUOTE_MARK else _read_number(at)[0]
            following = _after(at, COMMA)
            if following == 0:
                break
            at = following if byte_at(following) == QUOTE_MARK else 0
        if _after(at, _CLOSE_OBJECT) != stop or time == 0 or not 0 < symbol_end - symbol <= MAX_SYMBOL:
            continue

        message.time, message.received, message.side, message.price, message.size = time, received, 0, 0, 0.0
        has_bid, has_ask = bid != MISSING and bid_size > 0, ask != MISSING and ask_size > 0
        if left_out != MISSING:
            if type_ != _TRADE or left_out != _HIDDEN:
                continue
            message.kind, message.side = LEFT_OUT, HIDDEN
            if price != MISSING and size >= 0:
                message.price, message.size = price, size
        elif type_ == _TRADE and price != MISSING and size > 0 and side in (MISSING, _BUY, _SELL):
            message.kind, message.price, message.size = TRADE, price, size
            message.side = BUY if side == _BUY else SELL if side == _SELL else UNSIGNED
        elif type_ == _LEVEL and price != MISSING and size >= 0 and side in (_BID, _ASK):
            message.kind, message.price, message.size = LEVEL, price, size
            message.side = BID if side == _BID else ASK
        elif type_ == _BOOK and message.bids >= 0 and message.asks >= 0:
            message.kind = BOOK
        elif type_ == _QUOTE and has_bid and has_ask:
            message.kind, message.bids, message.asks = BOOK, 1, 1
            message.bids_at, message.asks_at = used, used + 1
            levels[used].price, levels[used].size = bid, bid_size
            levels[used + 1].price, levels[used + 1].size = ask, ask_size
            used += 2
        elif type_ == _QUOTE and has_bid and ask == MISSING and ask_size < 0:
            message.kind, message.side, message.price, message.size = QUOTE, BID, bid, bid_size
        elif type_ == _QUOTE and has_ask and bid == MISSING and bid_size < 0:
            message.kind, message.side, message.price, message.size = QUOTE, ASK, ask, ask_size
        else:
            continue

        latest = labels.latest[0]
        if latest.length != symbol_end - symbol or not repeats(latest, symbol):
            if not has_room(labels) or byte_at(symbol) == SPACE or byte_at(symbol_end - 1) == SPACE:
                continue
            make_latest(labels, 0, symbol, symbol_end)
        message.stock = latest.code
    return used
