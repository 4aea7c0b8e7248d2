"""The ways in which a waiting order can end, and what each saves against crossing the spread at once.

Every action takes the latency. Arrays are shaped (..., sides, starts), and prices are in integer units.
"""

from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.horizons.fees import Fees
from tickratio.engine.horizons.looks import Block
from tickratio.engine.horizons.outcomes import basis_point
from tickratio.engine.horizons.resting import find_fills
from tickratio.engine.records import FOREVER
from tickratio.engine.ticks import BUY, SELL

_PAYS = np.array([[-1], [1]])  # by side: a seller gains from a higher price


class Ends(NamedTuple):
    time: np.ndarray
    price: np.ndarray
    passive: np.ndarray

    def unless_sooner(self, other: "Ends") -> "Ends":
        """Return for each order the end that comes first. A tie goes to these."""
        is_sooner = other.time < self.time
        return Ends(*(np.where(is_sooner, theirs, own) for own, theirs in zip(self, other, strict=True)))

    def fees(self, fees: Fees) -> np.ndarray:
        return np.where(self.passive, fees.maker.on(self.price), fees.taker.on(self.price))


class Waiting:
    """The buys and sells that start in one block."""

    def __init__(self, block: Block, latency: int) -> None:
        self.block, self.latency = block, latency
        self.starts = block.starts["time"].copy()
        self.bp = basis_point(block.starts["bid"], block.starts["ask"])
        self._quoted_at = block.quotes["time"].copy()
        self.at_once = self.crossing_after(0)

    def crossing_after(self, wait: int) -> Ends:
        return self._crossing(np.stack((self.starts, self.starts)) + wait)

    def crossing_on(self, signal: int, thresholds: np.ndarray, deadline: int, delay: int = 0) -> Ends:
        """Cross when one of the block's signals first exceeds each of the thresholds, which ascend.

        If it never does, the end is after the deadline. With a `delay`, the signal is seen so much later.
        """
        times = np.append(self.block.times + delay, self.starts[-1] + deadline + 1)
        looks = np.empty((len(thresholds), 2, len(self.starts)), np.int64)
        _find_crossings(times, self.block.signals[:, signal].copy(), self.starts, deadline, thresholds, looks)
        return self._crossing(times[looks])

    def resting(self, deadline: int, pegged: bool = False) -> Ends:
        """Rest at the best price. An order that is unfilled a latency after the deadline ends at FOREVER."""
        times, prices = np.empty((2, 2, len(self.starts)), np.int64)
        book = self.block.quotes, self.block.trades
        find_fills(self.starts + self.latency, *book, deadline, self.latency if pegged else -1, times, prices)
        return Ends(times, prices, times < FOREVER)

    def gained_bp(self, ends: Ends) -> np.ndarray:
        """Return how much better each price is than that of crossing at once."""
        return (self.at_once.price - ends.price) * (_PAYS / self.bp)

    def saved_bp(self, ends: Ends, fees: Fees) -> np.ndarray:
        return self.gained_bp(ends) + (self.at_once.fees(fees) - ends.fees(fees)) / self.bp

    def _crossing(self, sent: np.ndarray) -> Ends:
        arrives = sent + self.latency
        rows, prices = self._quoted_at.searchsorted(arrives, "right") - 1, np.empty_like(arrives)
        prices[..., SELL, :] = self.block.quotes["bid"][rows[..., SELL, :]]
        prices[..., BUY, :] = self.block.quotes["ask"][rows[..., BUY, :]]
        return Ends(arrives, prices, np.zeros(arrives.shape, bool))


@plain_kernel
def _find_crossings(
    times: np.ndarray, signal: np.ndarray, starts: np.ndarray, reach: int, levels: np.ndarray, out: np.ndarray
) -> None:
    """For each level, side and start, the first look whose signal is higher, or else one out of reach."""
    for k in range(len(levels)):
        for side in range(2):
            look = 0
            for i, start in enumerate(starts):
                look = max(look, out[k - 1, side, i]) if k else look
                while times[look] < start or (
                    times[look] <= start + reach and signal[look, side] <= levels[k]
                ):
                    look += 1
                out[k, side, i] = look
