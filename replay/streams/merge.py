"""Merge one stock's files in order of arrival, a day at a time.

That is by the receiver's clock if every file has one, and otherwise by the exchange's. On equal times, files
with trades come before those without, so that the book a trade meets predates it. Then the file that starts
first comes first, and within a file the order is kept. No rule depends on where batches are cut.

A tick with a wrong time is left out here, whatever its format.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import session_at
from tickratio.engine.ticks import Ticks
from tickratio.replay.arrays import arrays_of, interleave
from tickratio.replay.limits import MAX_TIED_ROWS
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.streams.day import Day
from tickratio.replay.wrong_times import WrongTimes

# A batch is handed on when it reaches either size.
BATCH_ROWS = 100_000
_BATCH_BYTES = 10 << 20
_NEVER = 2**63 - 1


class _Cursor:
    """A piece being read. Its file is opened only when the merge gets to its first tick."""

    def __init__(self, piece: Piece, reading: Reading, by_receiver: bool, alone: bool) -> None:
        self.piece, self._reading, self._by_receiver = piece, reading, by_receiver
        self._keeps_wrong_times = reading.as_recorded and alone and piece.recorded
        self.reached = piece.received if by_receiver else piece.start  # no tick still to be read is earlier
        self.rank = Contents.TRADES not in piece.contents, self.reached, piece.files
        self.held: deque[tuple[Ticks, np.ndarray]] = deque()  # with the times that they are merged by
        self._batches = WrongTimes().check_all(piece.read(reading))

    @property
    def next_time(self) -> int:
        return int(self.held[0][1][0]) if self.held else self.reached

    def read_on(self) -> None:
        if (checked := next(self._batches, None)) is None:
            self.reached = _NEVER
            return
        passed = checked.passed
        ticks = (
            checked.stamped if self._keeps_wrong_times else checked.named(self.piece.files[0], self._reading)
        )
        if ticks.symbol != self.piece.symbol:
            raise InputError(
                f"{self.piece.files[0]} is named after {self.piece.symbol} and one day, but also holds "
                f"{ticks.symbol}. Take the symbol out of the file's name, and all its stocks will be read"
            )
        clock = passed.time
        if self._by_receiver:
            clock = np.zeros(len(ticks), np.int64) if passed.received is None else passed.received
        elif not self.piece.recorded:
            ticks = replace(ticks, received=None)
        keys = _running_latest(clock, self.reached)
        self.held.append((ticks, keys))
        self.reached = int(keys[-1])

    def size_before(self, limit: int) -> float:
        """What is held from before a time, in batches."""
        size = 0.0
        for ticks, keys in self.held:
            row_bytes = sum(array.nbytes for array in arrays_of(ticks)) / len(ticks)
            size += int(keys.searchsorted(limit)) * max(1 / BATCH_ROWS, row_bytes / _BATCH_BYTES)
        return size

    def take_before(self, limit: int) -> Iterator[tuple[Ticks, np.ndarray]]:
        while self.held and self.next_time < limit:
            ticks, keys = self.held.popleft()
            count = int(keys.searchsorted(limit))
            if count < len(keys):
                self.held.appendleft((ticks[count:], keys[count:]))
            yield ticks[:count], keys[:count]


@kernel
def _running_latest(times: np.ndarray, latest: int) -> np.ndarray:
    """Keys under which a late tick stays where it arrived."""
    keys = np.empty_like(times)
    for row in range(len(times)):
        keys[row] = latest = max(latest, times[row])
    return keys


def merge(pieces: Sequence[Piece], reading: Reading, options: ReadOptions) -> Iterator[Ticks]:
    """No batch spans two days, and all batches of a day have one market."""
    by_receiver = all(piece.received for piece in pieces)
    if not by_receiver and any(piece.received and not piece.recorded for piece in pieces):
        lacking = next(piece for piece in pieces if not piece.received)
        reading.note(f"{lacking.files[0]} has no receive times, so those of the other files are not used")
    unopened = (_Cursor(piece, reading, by_receiver, len(pieces) == 1) for piece in pieces)
    waiting = deque(sorted(unopened, key=lambda cursor: cursor.reached))
    cursors: list[_Cursor] = []
    while first := _earliest(cursors, waiting):
        market = first.held[0][0].market
        session = session_at(first.next_time, options.market.over(market))
        while waiting and waiting[0].reached < session.end:
            cursors.append(waiting.popleft())
        cursors.sort(key=lambda cursor: cursor.rank)
        today = [cursor for cursor in cursors if cursor.next_time < session.end]
        underway = [cursor.piece for cursor in cursors if cursor not in today]
        day = Day(session, [cursor.piece for cursor in today], underway, reading)
        reading.days.append((session, [cursor.piece for cursor in today]))
        while parts := _next_parts(today, session.end, 1 / reading.shrink):
            ticks = interleave([day.admit(*part) for part in parts], [keys for _, _, keys in parts])
            del parts  # or every paused stream of a paced replay would hold its rows twice
            if day.accept(ticks):
                yield replace(ticks, market=market)
        day.close(ended=all(cursor.next_time == _NEVER for cursor in today))


def _earliest(cursors: list[_Cursor], waiting: deque[_Cursor]) -> _Cursor | None:
    """The cursor that holds the next tick. Finished ones are dropped."""
    while True:
        cursors[:] = [cursor for cursor in cursors if cursor.next_time != _NEVER]
        first = min(cursors, key=lambda cursor: cursor.next_time, default=None)
        if waiting and (first is None or waiting[0].reached < first.next_time):
            cursors.append(waiting.popleft())
        elif first is None or first.held:
            return first
        else:
            first.read_on()


def _next_parts(cursors: list[_Cursor], end: int, size: float) -> list[tuple[Piece, Ticks, np.ndarray]]:
    """About `size` batches of ticks from before `end`, among which no tick still to be read belongs."""
    while True:
        behind = min(cursors, key=lambda cursor: cursor.reached)
        # Ticks at the very time reached have to wait for their like in other files.
        limit = min(behind.reached + (len(cursors) == 1), end)
        if behind.reached >= end or sum(cursor.size_before(limit) for cursor in cursors) >= size:
            return [(cursor.piece, *part) for cursor in cursors for part in cursor.take_before(limit)]
        if sum(len(keys) - keys.searchsorted(limit) for _, keys in behind.held) > MAX_TIED_ROWS:
            raise InputError(
                f"{behind.piece.files[0]} has over {MAX_TIED_ROWS:,} rows with one time, so its times are "
                "damaged: export it again"
            )
        behind.read_on()
