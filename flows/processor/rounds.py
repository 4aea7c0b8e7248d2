"""Spreads a task for every stock over time, so that no batch of ticks waits for all of them."""

import math


class Rounds:
    def __init__(
        self, least_seconds: float, seconds_a_stock: float = 0.0, most_seconds: float = math.inf
    ) -> None:
        """A round lasts so long for each stock of the process, within those bounds."""
        self.least_seconds, self.seconds_a_stock, self.most_seconds = (
            least_seconds,
            seconds_a_stock,
            most_seconds,
        )
        self.next_place, self.owed, self.asked_at = 0, 1.0, math.inf

    def places(self, now: float, stocks: int, all_stocks: int) -> list[int]:
        """Return the places, among so many `stocks`, whose turn has come."""
        seconds = min(max(self.least_seconds, self.seconds_a_stock * all_stocks), self.most_seconds)
        passed = min(max(now - self.asked_at, 0.0), self.least_seconds)  # a delay is not made up for
        self.asked_at = now
        self.owed = min(self.owed + stocks * passed / seconds, max(stocks, 1))
        count = min(int(self.owed), stocks)
        places = [(self.next_place + step) % stocks for step in range(count)]
        self.owed -= count
        self.next_place = places[-1] + 1 if places else self.next_place
        return places
