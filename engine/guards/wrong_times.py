"""Tells a tick with a wrong time from a true jump of the clock, by the ticks that follow it.

One tick far ahead would make all the true ones late. So a tick that jumps is held until later ones either go
on from it, or go on from the earlier time. No wall clock is needed.
"""

from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import helper, kernel, small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER, NEVER
from tickratio.engine.ticks import LEFT_OUT, REASONS, RELATED, Ticks

JUMP = 30 * SECOND  # by the exchange's clock or the receiver's
AGREEING, DISAGREEING = 3, 2  # later timestamps that confirm a jump; and earlier ticks that refute it
MOST_HELD = 32
WRONG_TIME = REASONS.index("wrong_time")

RIGHT, STRAY, IN_DOUBT = range(3)  # the verdicts on a tick that jumps
_NOT_RECEIVED = np.empty(0, np.int64)


class Clocks(NamedTuple):
    """The latest times so far."""

    time: int = NEVER
    received: int = NEVER


class Checked(NamedTuple):
    passed: Ticks  # a stray among them is LEFT_OUT, at the time of the ticks around it
    strays: Ticks | None  # as they were stamped
    held: Ticks | None  # to be checked again, before the next ticks
    clocks: Clocks  # after `passed`


def check_times(ticks: Ticks, clocks: Clocks, believed_until: int = NEVER) -> Checked:
    """A jump up to `believed_until` is not held. With FOREVER, as at the end of the input, none is."""
    received = _NOT_RECEIVED if ticks.received is None else ticks.received
    count, found, *after = find_strays(ticks.time, received, *clocks, believed_until)
    passed, held = (ticks, None) if count == len(ticks) else (ticks[:count], Ticks.join([ticks[count:]]))
    if not len(found):
        return Checked(passed, None, held, Clocks(*after))
    rows, passed = found[:, 0], Ticks.join([passed])
    passed.time[rows], passed.kind[rows], passed.side[rows] = found[:, 1], LEFT_OUT, WRONG_TIME
    unused = passed.price, passed.size, passed.book_price, passed.book_size, passed.received, passed.trade_id
    for column in unused:
        if column is not None:
            column[rows] = 0
    return Checked(passed, ticks[rows], held, Clocks(*after))


def likely_right(held: np.ndarray) -> np.ndarray:
    """Which of the held ticks are not far ahead of the stock's last one. Related books' all are."""
    is_related = held["kind"] == RELATED
    time, received = held[["time", "received"]][~is_related][-1].item()
    ahead = held["time"] > time + JUMP // 2
    if received:
        ahead |= held["received"] > received + JUMP // 2
    return is_related | ~ahead


@small_kernel
def is_jump(time: int, received: int, clock: int, received_clock: int) -> bool:
    return time > clock + JUMP or (received != 0 and received > received_clock + JUMP)


@kernel
def find_strays(
    times: np.ndarray, receipts: np.ndarray, clock: int, received: int, believed_until: int
) -> tuple[int, np.ndarray, int, int]:
    """How many ticks are decided; each stray's row and the time at which it came; and the clocks after."""
    found, count, row = np.empty((0, 2), np.int64), 0, 0
    while row < len(times):
        row, clock, received = _until_jump(times, receipts, row, clock, received)
        if row == len(times):
            break
        verdict, came_at = judge_jump(times, receipts, row, clock, received, believed_until)
        if verdict == IN_DOUBT:
            break
        if verdict == STRAY:
            if count == len(found):
                found = np.concatenate((found, np.empty((count + 1, 2), np.int64)))
            found[count, 0] = row
            found[count, 1] = came_at
            count += 1
        else:
            clock = max(clock, times[row])
            received = max(received, (receipts[row] if len(receipts) else 0) or times[row])
        row += 1
    return row, found[:count], clock, received


@helper
def judge_jump(
    times: np.ndarray, receipts: np.ndarray, row: int, clock: int, received: int, believed_until: int
) -> tuple[int, int]:
    """Return the verdict on the jump at this row, and for a stray the time at which it really came."""
    receipt = receipts[row] if len(receipts) else 0
    votes, refuter, claimed = 1, row, times[row]
    if times[row] > clock + JUMP:
        votes, refuter = _vote(times, row, clock)
    if votes >= 0 and receipt != 0 and receipt > received + JUMP:
        second, other = _vote(receipts, row, received)
        votes = min(votes, second)
        refuter = refuter if other == row else other
        claimed = max(claimed, receipt - (received - clock))
    if votes == 0 and claimed > believed_until:
        return IN_DOUBT, 0
    if votes < 0 or (votes == 0 and refuter != row and believed_until == FOREVER):
        return STRAY, min(times[row], times[refuter]) if clock == NEVER else clock
    return RIGHT, 0


@small_kernel
def _until_jump(
    times: np.ndarray, receipts: np.ndarray, first: int, clock: int, received: int
) -> tuple[int, int, int]:
    for row in range(first, len(times)):
        receipt = receipts[row] if len(receipts) else 0
        if is_jump(times[row], receipt, clock, received):
            return row, clock, received
        clock, received = max(clock, times[row]), max(received, receipt or times[row])
    return len(times), clock, received


@small_kernel
def _vote(times: np.ndarray, row: int, before: int) -> tuple[int, int]:
    """1 if the jump at this row is true, -1 if it is not, 0 if it is too soon to say. And who refuted it."""
    agreeing, disagreeing, refuter = 0, 0, row
    for later in range(row + 1, min(row + MOST_HELD, len(times))):
        if times[later] > times[row]:
            agreeing += times[later] != times[later - 1]
        elif before - JUMP < times[later] < times[row] - JUMP // 2 and times[later]:
            refuter, disagreeing = refuter if disagreeing else later, disagreeing + 1
        if agreeing == AGREEING or disagreeing == DISAGREEING:
            return 1 if agreeing == AGREEING else -1, refuter
    return int(row + MOST_HELD <= len(times)), refuter
