"""When forecasts are issued, and which one stood at a given moment.

A forecast is issued at each reading of the stream's clock at which the best quotes changed or an order
became known. The live output and the as-published score both come from this one schedule.
"""

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.reorder import NEVER
from tickratio.engine.search import count_before


class Schedule:
    def __init__(self, throttle: int) -> None:
        self.throttle = throttle
        self.issued = np.array([NEVER])  # recent forecasts; NEVER stands for none
        self.decided_to = NEVER
        self.known_at = np.empty(0, np.int64)  # of recent orders
        self.forgotten_orders = 0

    def issue(self, tops: np.ndarray, known_at: np.ndarray, hours: tuple[int, int], until: int) -> np.ndarray:
        """The times of the new forecasts before `until`, given the orders that became known."""
        self.known_at = np.maximum.accumulate(np.concatenate((self.known_at, known_at)))
        span = max(self.decided_to, hours[0]), min(until, hours[1])
        earlier = len(self.issued)
        self.issued = _issue(tops, self.known_at, self.issued, span, self.throttle)
        self.decided_to = max(self.decided_to, until)
        return self.issued[earlier:]

    def standing(self, instants: np.ndarray) -> np.ndarray:
        """The time of the last forecast strictly before each instant."""
        return self.issued[np.maximum(count_before(self.issued, instants) - 1, 0)]

    def orders_known(self, instants: np.ndarray) -> np.ndarray:
        return self.forgotten_orders + count_before(self.known_at, instants + 1)

    def forget(self, before: int) -> int:
        """Drops what no question about `before` or later needs. Returns the earliest time still needed."""
        self.issued = self.issued[max(self.issued.searchsorted(before) - 1, 0) :].copy()
        needed = before if self.issued[0] == NEVER else min(before, int(self.issued[0]))
        done = int(self.known_at.searchsorted(needed))
        self.known_at, self.forgotten_orders = self.known_at[done:].copy(), self.forgotten_orders + done
        return needed


@kernel
def _issue(
    tops: np.ndarray, known_at: np.ndarray, earlier: np.ndarray, span: tuple[int, int], throttle: int
) -> np.ndarray:
    issued = np.empty(len(earlier) + len(tops) + len(known_at), np.int64)
    count = len(earlier)
    for i in range(count):
        issued[i] = earlier[i]
    row = order = 0
    while row < len(tops) or order < len(known_at):
        if order == len(known_at) or (row < len(tops) and tops[row].seen <= known_at[order]):
            instant, has_book = tops[row].seen, tops[row].bid_size > 0
            row += 1
        else:
            instant, has_book = known_at[order], True
            order += 1
        issued[count] = instant
        count += has_book & (span[0] <= instant < span[1]) & (instant - issued[count - 1] >= max(throttle, 1))
    return issued[:count]
