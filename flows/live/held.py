"""A live stock's ticks whose times are in doubt, and the trial that forecasts them meanwhile."""

from typing import NamedTuple

import numpy as np

from tickratio.engine.forecast.stepper import LoggingStepper
from tickratio.engine.guards.wrong_times import Clocks, check_times, find_strays, likely_right
from tickratio.engine.market import Market
from tickratio.engine.packed import Packed, clocks_of, packed, unpacked
from tickratio.engine.records import NEVER
from tickratio.engine.ticks import Ticks


class Verdict(NamedTuple):
    passed: Packed | None
    strays: Ticks | None
    held: Packed | None


def joined_ticks(first: Packed, second: Packed) -> Packed:
    words, newest = np.concatenate((first.words, second.words)), max(first.newest, second.newest)
    return Packed(first.symbol, second.market.over(first.market), words, newest)


def judged(ticks: Packed, clocks: Clocks, believed_until: int) -> Verdict:
    """As `check_times`. At an open every stock's first ticks come here, so they mostly stay packed."""
    times, receipts = clocks_of(ticks.words)
    count, strays, *_ = find_strays(times, receipts, *clocks, believed_until)
    if not len(strays) and count in (0, len(times)):
        return Verdict(ticks, None, None) if count else Verdict(None, None, ticks)
    checked = check_times(unpacked(*ticks[:3]), clocks, believed_until)
    passed, held = (packed(some) if some else None for some in (checked.passed, checked.held))
    return Verdict(passed, checked.strays, held)


def last_time(ticks: Packed) -> int:
    return int(clocks_of(ticks.words)[0][-1])


def likely_ticks(held: Packed, until: int) -> Packed | None:
    """Without those that are far ahead of the last one. None if that one is later than `until`."""
    times, receipts = clocks_of(held.words)
    if times[-1] > until:
        return None
    right = likely_right(times, receipts) if len(times) > 1 else None
    return held if right is None or all(right.tolist()) else packed(unpacked(*held[:3])[right])


class Trial:
    """A copy of a stock that takes held ticks. If they prove right, it takes the stock's place."""

    def __init__(self, of: LoggingStepper, market: Market) -> None:
        self.stepper = LoggingStepper(of.stock.copy(), of.settings, of.publishes)
        self.stepper.stock.stated = market.over(of.stock.stated)
        self.market, self.fits_until = market, NEVER
        self.given = b""  # the words of its ticks,
        self.taken: list[np.ndarray] = []  # and those words as the guards left them

    def begins(self, ticks: Packed) -> bool:
        return ticks.market == self.market and ticks.words.tobytes().startswith(self.given)

    def rest_of(self, ticks: Packed) -> np.ndarray:
        return ticks.words[len(self.given) // ticks.words.itemsize :]

    def next_words(self, ticks: Packed) -> np.ndarray:
        """Those that it has not had, for its stepper."""
        self.taken.append(self.rest_of(ticks).copy())
        self.given = ticks.words.tobytes()
        return self.taken[-1]
