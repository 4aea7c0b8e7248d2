"""Applies the engine's rule for wrong times to the batches of a file, and names what it leaves out."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tickratio.engine.guards.wrong_times import WRONG_TIME, Clocks, check_times
from tickratio.engine.market import iso_time
from tickratio.engine.records import FOREVER, NEVER
from tickratio.engine.ticks import LEFT_OUT, Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.pieces import Reading


class Checked(NamedTuple):
    stamped: Ticks  # as they came
    passed: Ticks  # the same, but each wrong one is left out, at the time of the ticks around it
    wrong: np.ndarray  # their places

    def named(self, file: str, reading: Reading) -> Ticks:
        """Those that passed, after a warning for each of the others."""
        stamped = arrays_of(self.stamped)
        for row in self.wrong.tolist():
            time = iso_time(int(max(stamped.time[row], stamped.received[row])))
            reading.note(
                f"{file}: a tick of {self.passed.symbol} is stamped {time}, among ticks of "
                f"{iso_time(int(self.passed.time[row]))}, and is left out"
            )
        return self.passed


class WrongTimes:
    """For one stock's ticks from one file. With `by_id` it may be in any order, and every tick has an id."""

    def __init__(self, by_id: bool = False) -> None:
        self._by_id, self._clocks = by_id, Clocks()
        self._held: Ticks | None = None

    def check_all(self, batches: Iterable[Ticks]) -> Iterator[Checked]:
        for ticks in batches:
            yield from self.check(ticks)
        yield from self.finish()

    def check(self, ticks: Ticks) -> Iterator[Checked]:
        if self._held and (self._held.symbol, self._held.market) != (ticks.symbol, ticks.market):
            yield from self.finish()
        yield from self._decide(Ticks.join([self._held, ticks]) if self._held else ticks, NEVER)

    def finish(self) -> Iterator[Checked]:
        return self._decide(self._held, FOREVER) if self._held else iter(())

    def _decide(self, ticks: Ticks, believed_until: int) -> Iterator[Checked]:
        passed, strays, self._held, self._clocks = check_times(ticks, self._clocks, believed_until)
        stamped, wrong = ticks[: len(passed)], np.zeros(0, np.int64)
        if strays:
            wrong = np.flatnonzero(_is_stray(passed) & ~_is_stray(stamped))
        if strays and self._by_id:
            # A row that is only out of order is ahead of the next by its id too.
            ids, sound = arrays_of(ticks).trade_id, np.delete(np.arange(len(ticks)), wrong)
            wrong = wrong[ids[wrong] < ids[sound[sound.searchsorted(wrong)]]]
            rows = np.arange(len(passed))
            rows[wrong] += len(passed)
            passed = Ticks.join([stamped, passed])[rows]
        if len(passed):
            yield Checked(stamped, passed, wrong)


def _is_stray(ticks: Ticks) -> np.ndarray:
    return (ticks.kind == LEFT_OUT) & (ticks.side == WRONG_TIME)
