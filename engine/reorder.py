"""Puts slightly late ticks back in time order."""

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.ticks import Ticks

NEVER = np.iinfo(np.int64).min // 2  # earlier than any tick, with room to subtract from it

# Ticks in time order, each with the stream's clock when it arrived.
Ordered = tuple[Ticks, np.ndarray]


class Reorder:
    """Holds each tick until the clock, the latest time seen, is more than `lateness` past it.

    Ticks of one timestamp keep their order of arrival and leave together.
    """

    def __init__(self, lateness: int) -> None:
        self.lateness = lateness
        self.clock = NEVER
        self.drained_to = NEVER
        self.held: Ordered | None = None

    def push(self, ticks: Ticks) -> tuple[list[Ordered], Ordered | None]:
        """The ticks that can no longer be overtaken, and those that came too late to be used."""
        pieces = [self.held] if self.held else []
        too_late = None
        if _in_order(ticks.time, self.clock):
            pieces.append((ticks, ticks.time))
            self.clock = int(ticks.time[-1])
        else:
            seen = np.maximum(np.maximum.accumulate(ticks.time), self.clock)
            self.clock = int(seen[-1])
            late = ticks.time < np.maximum(seen - self.lateness, self.drained_to)
            if late.any():
                too_late, ticks, seen = (ticks[late], seen[late]), ticks[~late], seen[~late]
            ticks, seen = _joined([*pieces, (ticks, seen)])
            order = np.argsort(ticks.time, kind="stable")
            pieces = [(ticks[order], seen[order])]
        released, held = split(pieces, self.clock - self.lateness)
        self.held = _joined(held) if held else None
        return released, too_late

    def drain(self) -> list[Ordered]:
        """All that is held. Ticks from before the clock are too late from now on."""
        held, self.held, self.drained_to = self.held, None, self.clock
        return [held] if held else []


def split(pieces: list[Ordered], instant: int) -> tuple[list[Ordered], list[Ordered]]:
    """The ticks before an instant, and the rest, without copying."""
    before, after = [], []
    for ticks, seen in pieces:
        cut = int(ticks.time.searchsorted(instant))
        if cut:
            before.append((ticks, seen) if cut == len(ticks) else (ticks[:cut], seen[:cut]))
        if cut < len(ticks):
            after.append((ticks[cut:], seen[cut:]) if cut else (ticks, seen))
    return before, after


def _joined(pieces: list[Ordered]) -> Ordered:
    return Ticks.join([ticks for ticks, _ in pieces]), np.concatenate([seen for _, seen in pieces])


@kernel
def _in_order(time: np.ndarray, clock: int) -> bool:
    steps_back = int(time[0] < clock)
    for i in range(1, len(time)):
        steps_back += time[i] < time[i - 1]
    return steps_back == 0
