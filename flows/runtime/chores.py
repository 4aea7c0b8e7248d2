"""Spreads the stocks' routine writing over time, so that it never holds up the ticks for long."""

import time
from collections.abc import Callable

SPACING = 10  # a kind of chore takes at most one part in this many of the time


class Rota:
    """Hands out times for one kind of chore. With many stocks, each one's turn comes less often."""

    def __init__(self) -> None:
        self.free_at, self.usual_seconds = 0.0, 0.002

    def book(self, earliest: float) -> float:
        due = max(earliest, self.free_at, time.time())
        self.free_at = due + SPACING * self.usual_seconds
        return due


class Chore:
    """One stock's task, done no more often than `every` seconds."""

    def __init__(self, task: Callable[[], None], rota: Rota, every: float, at_first: float) -> None:
        self.task, self.rota, self.every = task, rota, every
        self.earliest = time.time() + at_first
        self.due: float | None = None

    def request(self) -> None:
        self.due = self.due or self.rota.book(self.earliest)

    def do_if_due(self, now: float) -> None:
        if self.due and self.due <= now:
            began = time.time()
            self.task()
            self.due, self.earliest = None, time.time() + self.every
            self.rota.usual_seconds += (time.time() - began - self.rota.usual_seconds) / 8
