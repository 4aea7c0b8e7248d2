"""One of a stock's files while it is merged with the others."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.errors import InputError
from tickratio.engine.ticks import Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.clock_steps import time_set_back
from tickratio.replay.mending import mended_recording
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Piece, Reading
from tickratio.replay.streams.ties import Ties
from tickratio.replay.wrong_times import WrongTimes

# A batch is handed on when it reaches either size.
BATCH_ROWS = 100_000
_BATCH_BYTES = 10 << 20
ENDED = 2**63 - 1


class Cursor:
    """A piece being read. Its file is opened only when the merge gets to its first tick.

    Ticks are merged by their keys: the latest time so far, so that a late tick stays where it arrived.
    """

    def __init__(
        self, piece: Piece, reading: Reading, options: ReadOptions, by_receiver: bool, alone: bool
    ) -> None:
        self.piece = piece
        self._reading = reading
        self._by_receiver = by_receiver
        self.keeps_wrong_times = reading.as_recorded and alone and piece.recorded
        self.reached = piece.received if by_receiver else piece.start  # no key still to be read is earlier
        self.latest_time = piece.start  # read so far, on the exchange's clock
        self.rank = Contents.TRADES not in piece.contents, self.reached, piece.files
        self.held: deque[tuple[Ticks, np.ndarray]] = deque()  # with their keys
        self._steps_followed = 0
        self._tied_times = Ties(piece, "time")
        self._tied_keys = None if alone else Ties(piece, "receive time" if by_receiver else "time")
        batches = piece.read(reading)
        if piece.recorded:  # a table has been mended as its rows were read
            batches = mended_recording(batches, piece.files[0], reading, options)
        self._batches = WrongTimes().check_all(batches)

    @property
    def next_time(self) -> int:
        return int(self.held[0][1][0]) if self.held else self.reached

    def read_on(self) -> None:
        if (checked := next(self._batches, None)) is None:
            self.reached = self.latest_time = ENDED
            return
        passed = checked.passed
        ticks = (
            checked.stamped if self.keeps_wrong_times else checked.named(self.piece.files[0], self._reading)
        )
        if ticks.symbol != self.piece.symbol:
            raise InputError(
                f"{self.piece.files[0]} is named after {self.piece.symbol} and one day, but also holds "
                f"{ticks.symbol}. Take the symbol out of the file's name, and all its stocks will be read"
            )
        keys = _running_latest(self._arrivals(passed), self.reached)
        self._tied_times.check(passed.time, passed.kind)
        if self._tied_keys:
            self._tied_keys.check(keys, passed.kind)
        self.held.append((ticks, keys))
        self.reached = int(keys[-1])
        self.latest_time = max(self.latest_time, int(passed.time.max()))

    def follow_clock_steps(self) -> None:
        """Put off the held ticks that follow a step of the receiver's clock which another file has shown."""
        if self._steps_followed == len(self._reading.clock_steps) or self.keeps_wrong_times:
            return
        self._steps_followed = len(self._reading.clock_steps)
        latest = 0
        for ticks, keys in self.held:
            keys[:] = _running_latest(np.maximum(keys, self._arrivals(ticks)), latest)
            latest = int(keys[-1])
        self.reached = max(self.reached, latest)

    def first_key_after(self, time: int) -> int:
        """The key of the first held tick that is later than this time, on the exchange's clock."""
        for ticks, keys in self.held:
            if (later := ticks.time > time).any():
                return int(keys[later.argmax()])
        return ENDED

    def size_before(self, limit: int) -> float:
        """What is held from before a key, in batches."""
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
            taken = ticks[:count]
            yield replace(taken, received=self._received(taken)), keys[:count]

    def _received(self, ticks: Ticks) -> np.ndarray | None:
        if ticks.received is None or not self._reading.clock_steps:
            return ticks.received
        return ticks.received + time_set_back(ticks.time, ticks.received, self._reading.clock_steps)

    def _arrivals(self, ticks: Ticks) -> np.ndarray:
        if not self._by_receiver:
            return ticks.time
        received = self._received(ticks)
        return np.zeros(len(ticks), np.int64) if received is None else received


@kernel
def _running_latest(times: np.ndarray, latest: int) -> np.ndarray:
    keys = np.empty_like(times)
    for row in range(len(times)):
        keys[row] = latest = max(latest, times[row])
    return keys
