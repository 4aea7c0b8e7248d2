"""Spreads a task for every stock over time, so that no batch of ticks waits for all of them."""

import math

MOST_MADE_UP = 1.0  # seconds of a delay


class Rounds:
    def __init__(
        self, least_seconds: float, seconds_a_stock: float = 0.0, most_seconds: float = math.inf
    ) -> None:
        """A round lasts so long for each stock of the process, within those bounds."""
        self.least_seconds = least_seconds
        self.seconds_a_stock = seconds_a_stock
        self.most_seconds = most_seconds
        self.next_place = 0
        self.owed = 1.0  # stocks
        self.asked_at = math.inf

    def places(self, now: float, stocks: int, all_stocks: int) -> range:
        """Return the places, among so many `stocks`, whose turn has come."""
        seconds = min(max(self.least_seconds, self.seconds_a_stock * all_stocks), self.most_seconds)
        passed = min(max(now - self.asked_at, 0.0), MOST_MADE_UP)
        self.asked_at = now
        self.owed += stocks * passed / seconds
        if self.owed >= stocks:
            self.owed = self.next_place = 0
            return range(stocks)
        places = range(self.next_place, min(self.next_place + int(self.owed), stocks))
        self.owed -= len(places)
        self.next_place = places.stop % stocks
        return places
