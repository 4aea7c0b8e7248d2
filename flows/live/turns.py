"""Settling costs about as much for few ticks as for many, so stocks gather their ticks and take turns."""

import time

from tickratio.engine.ticks import Ticks

LARGE_BATCH = 4096  # ticks, which do not wait for a turn
SHORTEST_WAIT, BETWEEN_TURNS = 0.1, 0.02  # seconds. A turn takes a millisecond or two


class Turns:
    """Gives the stocks their times to settle, far enough apart that forecasts get through in between."""

    def __init__(self) -> None:
        self.free_at = self.taken_at = 0.0

    def book(self) -> float:
        """The time of a free turn, on the monotonic clock."""
        now = time.monotonic()
        self.free_at = max(self.free_at + BETWEEN_TURNS, now + SHORTEST_WAIT)
        return self.free_at

    def take(self) -> bool:
        """Not if one has only just been taken: after a delay, many are due at once."""
        now = time.monotonic()
        if free := now - self.taken_at > BETWEEN_TURNS / 4:
            self.taken_at = now
        return free


def gathered(batches: list[Ticks]) -> list[Ticks]:
    """Joined, except where the stated market changes."""
    groups: list[list[Ticks]] = []
    for ticks in batches:
        if groups and (ticks.market is groups[-1][0].market or ticks.market == groups[-1][0].market):
            groups[-1].append(ticks)
        else:
            groups.append([ticks])
    return [group[0] if len(group) == 1 else Ticks.join(group) for group in groups]
