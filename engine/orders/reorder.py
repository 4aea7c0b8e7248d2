"""Puts slightly late ticks back in time order."""

from dataclasses import dataclass

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.records import NEVER
from tickratio.engine.ticks import Ticks


@dataclass
class Reorder:
    """Holds each tick until the clock, the latest time seen, is more than the lateness past it.

    Ticks of one timestamp keep their order of arrival and leave together.
    """

    clock: int = NEVER
    drained_to: int = NEVER
    held: Ticks | None = None

    def push(self, ticks: Ticks, lateness: int) -> tuple[list[Ticks], Ticks | None]:
        """The ticks that can no longer be overtaken, and those that came too late to be used."""
        pieces, too_late = [self.held] if self.held else [], None
        if _in_order(ticks.time, self.clock):
            pieces.append(ticks)
            self.clock = int(ticks.time[-1])
        else:
            clocks = np.maximum(np.maximum.accumulate(ticks.time), self.clock)
            self.clock = int(clocks[-1])
            late = ticks.time < np.maximum(clocks - lateness, self.drained_to)
            if late.any():
                too_late, ticks = ticks[late], ticks[~late]
            ticks = Ticks.join([*pieces, ticks])
            pieces = [ticks[np.argsort(ticks.time, kind="stable")]]
        released, held = split(pieces, self.clock - lateness)
        self.held = Ticks.join(held) if held else None
        return released, too_late

    def drain(self) -> list[Ticks]:
        """All that is held. Ticks from before the clock are too late from now on."""
        held, self.held, self.drained_to = self.held, None, self.clock
        return [held] if held else []


def split(pieces: list[Ticks], instant: int) -> tuple[list[Ticks], list[Ticks]]:
    """The ticks before an instant, and the rest, without copying."""
    before, after = [], []
    for ticks in pieces:
        cut = int(ticks.time.searchsorted(instant))
        if cut:
            before.append(ticks if cut == len(ticks) else ticks[:cut])
        if cut < len(ticks):
            after.append(ticks[cut:] if cut else ticks)
    return before, after


@kernel
def _in_order(time: np.ndarray, clock: int) -> bool:
    steps_back = int(time[0] < clock)
    for i in range(1, len(time)):
        steps_back += time[i] < time[i - 1]
    return steps_back == 0
