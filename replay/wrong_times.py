"""Finds the few ticks that are stamped far ahead, after which the ticks go on from the earlier time.

Only the next ticks can tell this from a night or a halt, so a jump at the end of a batch waits for them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import helper, plain_kernel
from tickratio.engine.market import iso_time
from tickratio.engine.ticks import LEFT_OUT, REASONS, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of
from tickratio.replay.limits import WRONG_TIME_GAP
from tickratio.replay.pieces import Reading

_MOST_IN_A_ROW = 4  # ticks: two rows, each of a trade and a book
_WITNESSES = 3  # the ticks after them, which must all be of the earlier time
_LOOK_AHEAD = _MOST_IN_A_ROW + _WITNESSES
_WRONG_TIME = REASONS.index("wrong_time")


class Checked(NamedTuple):
    ticks: Ticks  # as they came
    retimed: Ticks  # the same, but each wrong one has the times of the tick before it
    wrong: np.ndarray  # their places

    def without_wrong(self, file: str, reading: Reading) -> Ticks:
        """Each is counted as left out, and named."""
        if not len(self.wrong):
            return self.ticks
        ticks, stated = self.retimed, arrays_of(self.ticks)
        for row in self.wrong.tolist():
            time = iso_time(int(max(stated.time[row], stated.received[row])))
            reading.note(
                f"{file}: a tick of {ticks.symbol} is stamped {time}, among ticks of "
                f"{iso_time(int(ticks.time[row]))}, and is left out"
            )
        for array in (ticks.price, ticks.size, ticks.book_price, ticks.book_size, ticks.trade_id):
            if array is not None:
                array[self.wrong] = 0
        ticks.kind[self.wrong], ticks.side[self.wrong] = LEFT_OUT, _WRONG_TIME
        return ticks


class WrongTimes:
    """For one stock's ticks from one file. With `by_id`, for a file of any order: see `_is_in_turn`."""

    def __init__(self, lateness: int | None = None, by_id: bool = False) -> None:
        self._gap, self._by_id = max(WRONG_TIME_GAP, lateness or 0), by_id
        self._latest = np.zeros(3, np.int64)  # of the sound ticks: time, receive time, id
        self._held: Ticks | None = None

    def check_all(self, batches: Iterable[Ticks]) -> Iterator[Checked]:
        for ticks in batches:
            yield from self.check(ticks)
        yield from self.finish()

    def check(self, ticks: Ticks) -> Iterator[Checked]:
        if self._held and (self._held.symbol, self._held.market) != (ticks.symbol, ticks.market):
            yield from self.finish()
        yield from self._decide(Ticks.join([self._held, ticks]) if self._held else ticks, is_last=False)

    def finish(self) -> Iterator[Checked]:
        return self._decide(self._held, is_last=True) if self._held else iter(())

    def _decide(self, ticks: Ticks, is_last: bool) -> Iterator[Checked]:
        retimed, wrong, row = ticks, list[int](), 0
        while True:
            row, count = _next_wrong(arrays_of(ticks), row, self._latest, self._gap, self._by_id, is_last)
            if not count:
                break
            retimed = retimed if wrong else Ticks.join([ticks])
            firsts = [array[row : row + _LOOK_AHEAD].min() for array in _clocks(ticks)]
            like = self._latest if self._latest[0] else firsts
            for array, time in zip(_clocks(retimed)[::-1], like[:2][::-1], strict=True):
                array[row : row + count] = time
            wrong += range(row, row + count)
            row += count
        self._held = Ticks.join([ticks[row:]]) if row < len(ticks) else None
        if row:
            own = ticks[:row] if self._held else ticks
            yield Checked(own, retimed[:row] if wrong else own, np.array(wrong, np.int64))


def _clocks(ticks: Ticks) -> tuple[np.ndarray, np.ndarray]:
    return ticks.time, ticks.time if ticks.received is None else ticks.received


@helper
def _count_ahead(clock: np.ndarray, row: int, latest: int, gap: int) -> int:
    """How many ticks from this one are far ahead of those after them, which go on from `latest`."""
    least = clock[row]
    for after in range(row + 1, min(row + _MOST_IN_A_ROW + 1, len(clock))):
        left_behind = clock[after] >= latest - gap
        for witness in range(after, min(after + _WITNESSES, len(clock))):
            left_behind &= 0 < clock[witness] < least - gap
        if left_behind:
            return after - row
        least = min(least, clock[after])
    return 0


@helper
def _is_in_turn(ids: np.ndarray, row: int, count: int, latest: int) -> bool:
    """Where rows from hours apart are interleaved, only the ids can show that these belong here."""
    return latest <= ids[row] and ids[row + count - 1] <= ids[row + count] and ids[row] < ids[row + count]


@plain_kernel
def _next_wrong(
    ticks: TickArrays, first: int, latest: np.ndarray, gap: int, by_id: bool, is_last: bool
) -> tuple[int, int]:
    """The place and count of the next wrong ticks; or with a count of 0, where the undecided ones begin."""
    time, received = ticks.time, ticks.received
    latest_time, latest_received, row, count = latest[0], latest[1], first, 0
    while row < len(time):
        if time[row] - latest_time > gap or received[row] - latest_received > gap:
            if row + _LOOK_AHEAD > len(time) and not is_last:
                break
            count = _count_ahead(received, row, latest_received, gap)
            # An exchange's time may be old, so the next ticks alone do not show that this one's is ahead.
            usual = latest_time - latest_received if latest_received else 0
            if not count and (received[row] == 0 or time[row] - received[row] - usual > gap):
                count = _count_ahead(time, row, latest_time, gap)
            if count and by_id:
                count *= _is_in_turn(
                    ticks.trade_id, row, count, ticks.trade_id[row - 1] if row else latest[2]
                )
            if count:
                break
        latest_time = time[row] if by_id else max(latest_time, time[row])
        latest_received = received[row] if by_id else max(latest_received, received[row])
        row += 1
    latest[0], latest[1] = latest_time, latest_received
    if by_id and row > first:
        latest[2] = ticks.trade_id[row - 1]
    return row, count
