"""The kernel that takes the wanted stocks' messages out of an ITCH 5.0 file.

Each message has a two-byte length before it and is big-endian: its type, a stock locate, a tracking number,
six bytes of nanoseconds since midnight, and then its own fields. Positions count from the type.
"""

from typing import Any

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel
from tickratio.engine.records import record
from tickratio.replay.tables.cells import address_of, byte_at, word_at

ADD, ADD_WITH_MPID, EXECUTED, EXECUTED_AT_PRICE, CANCEL, DELETE, REPLACE = b"AFECXDU"
HIDDEN_TRADE, CROSS, BROKEN_TRADE, TRADING_ACTION, DIRECTORY, SYSTEM_EVENT = b"PQBHRS"

LENGTHS = np.zeros(256, np.int64)  # by type
for _type, _length in zip(
    b"AFECXDUPQBHRS", (36, 40, 31, 36, 23, 19, 35, 44, 40, 19, 25, 39, 12), strict=True
):
    LENGTHS[_type] = _length
# Of no use here: short sale limits, market makers, circuit breakers, offerings, collars and imbalances.
for _type, _length in zip(b"YLVWKJhINO", (20, 26, 35, 12, 28, 35, 21, 50, 20, 48), strict=True):
    LENGTHS[_type] = _length
SHORTEST = 12

# `other` is a match number, or the id that replaces `order`. `flag` is a side, whether an execution is
# printable, or a trading state. The price is in ten-thousandths.
MESSAGE = record(time="i8", order="i8", other="i8", price="u4", size="u4", locate="u2", type="u1", flag="u1")
# By locate. `name` is the symbol's eight bytes, or 0 before any message has given them.
STOCK = record(name="i8", wanted="?")
PROGRESS = record(messages="i8", unnamed="i8", system_event="i8")
FINE, UNKNOWN_TYPE, WRONG_LENGTH = range(3)


@inline_helper
def _number(at: int, length: int) -> int:
    value = 0
    for place in range(length):
        value = value << 8 | byte_at(at + place)
    return value


@inline_helper
def _name_at(type_: int) -> int:
    """Where a message has its stock's symbol, or 0."""
    if type_ in (ADD, ADD_WITH_MPID, HIDDEN_TRADE):
        return 24
    return 11 if type_ in (DIRECTORY, TRADING_ACTION) else 19 if type_ == CROSS else 0


@inline_helper
def _decode(at: int, type_: int, message: Any) -> bool:
    """Says whether it is a message that is of use."""
    message.time, message.order, message.type = _number(at + 5, 6), _number(at + 11, 8), type_
    message.other = message.price = message.size = message.flag = 0
    if type_ in (ADD, ADD_WITH_MPID, HIDDEN_TRADE):
        message.flag, message.size, message.price = byte_at(at + 19), _number(at + 20, 4), _number(at + 32, 4)
    elif type_ in (EXECUTED, EXECUTED_AT_PRICE):
        message.size, message.other = _number(at + 19, 4), _number(at + 23, 8)
        if type_ == EXECUTED_AT_PRICE:
            message.flag, message.price = byte_at(at + 31), _number(at + 32, 4)
    elif type_ == CANCEL:
        message.size = _number(at + 19, 4)
    elif type_ == REPLACE:
        message.other, message.size, message.price = (
            _number(at + 19, 8),
            _number(at + 27, 4),
            _number(at + 31, 4),
        )
    elif type_ == TRADING_ACTION:
        message.flag = byte_at(at + 19)
    elif type_ == CROSS:
        return _number(at + 11, 8) > 0  # its shares
    else:
        return type_ in (DELETE, BROKEN_TRADE)
    return True


@plain_kernel
def take_messages(
    data: np.ndarray, symbols: np.ndarray, stocks: np.ndarray, all_progress: np.ndarray, messages: np.ndarray
) -> tuple[int, int, int]:
    """Until the whole messages end, `messages` is full, or one has a fault. No `symbols` means all.

    Returns the counts of bytes used and of messages taken, and FINE or the fault of the next message.
    """
    origin, progress = address_of(data), all_progress[0]
    at, end, taken, seen, fault = origin, origin + len(data), 0, 0, FINE
    while at + 2 <= end and taken < len(messages):
        length = _number(at, 2)
        if length == 0:  # which may end a file
            at += 2
            continue
        if at + 2 + length > end:
            break
        type_ = byte_at(at + 2)
        if length != LENGTHS[np.uint8(type_)]:
            is_sound = not LENGTHS[np.uint8(type_)] and SHORTEST <= length < 256
            fault = UNKNOWN_TYPE if is_sound else WRONG_LENGTH
            break
        start, at, seen = at + 2, at + 2 + length, seen + 1
        locate = _number(start + 1, 2)
        stock = stocks[np.uint16(locate)]
        if not stock.name:
            if type_ == SYSTEM_EVENT:
                progress.system_event = byte_at(start + 11)
            elif _name_at(type_):
                stock.name, stock.wanted = word_at(start + _name_at(type_)), len(symbols) == 0
                for symbol in symbols:
                    stock.wanted |= symbol == stock.name
            else:
                progress.unnamed += type_ in (EXECUTED, EXECUTED_AT_PRICE, CANCEL, DELETE, REPLACE)
        if stock.wanted:
            messages[taken].locate = locate
            taken += _decode(start, type_, messages[taken])
    progress.messages += seen
    return at - origin, taken, fault
