"""Settling costs about as much for few ticks as for many, so stocks gather their ticks and take turns."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from tickratio.engine.market import Market
from tickratio.engine.packed import NO_MARKET, Packed, unpacked
from tickratio.flows.live.shards import SHARDS_A_LANE, Passing

LARGE_BATCH = 1 << 15  # words of one stock's ticks, which do not wait for a turn
SHORTEST_WAIT, BETWEEN_TURNS = 0.1, 0.03  # seconds. A turn takes a millisecond or two


@dataclass
class Waiting:
    market: Market = NO_MARKET
    parts: list[bytes] = field(default_factory=list)  # the words of its packed ticks
    words: int = 0


class Turns:
    """The stock that has waited longest goes next, far enough apart that forecasts get through in between."""

    def __init__(self, waiting: dict[str, Waiting], lanes: int) -> None:
        self.waiting, self.between = waiting, BETWEEN_TURNS * (SHARDS_A_LANE if lanes > 1 else 1)
        self.since = dict.fromkeys(waiting, -math.inf)  # on the monotonic clock, like the next turn's time
        self.due = 0.0 if waiting else math.inf

    def add(self, ticks: Packed, out: list[Passing]) -> None:
        """Whatever cannot wait goes to `out`."""
        symbol, market, words, _ = ticks
        waiting = self.waiting.get(symbol)
        if waiting and market is not NO_MARKET and market != waiting.market:
            out += self.take(symbol)
            waiting = None
        if not waiting:
            waiting = self.waiting[symbol] = Waiting(market)
            self.since[symbol] = time.monotonic()
            self.due = min(self.due, self.since[symbol] + SHORTEST_WAIT)
        waiting.parts.append(words.tobytes())
        waiting.words += len(words)
        if waiting.words >= LARGE_BATCH:
            out += self.take(symbol)

    def take(self, symbol: str) -> list[Passing]:
        if not (waiting := self.waiting.pop(symbol, None)):
            return []
        del self.since[symbol]
        return [
            Passing(
                symbol,
                unpacked(symbol, waiting.market, np.frombuffer(bytearray().join(waiting.parts), np.int64)),
            )
        ]

    def take_due(self, now: float) -> list[Passing]:
        if now < self.due:
            return []
        symbol, since = next(iter(self.since.items()), ("", math.inf))
        out = self.take(symbol) if now >= since + SHORTEST_WAIT else []
        self.due = max(now + self.between, next(iter(self.since.values()), math.inf) + SHORTEST_WAIT)
        return out

    def take_all(self) -> list[Passing]:
        self.due = math.inf
        return [ticks for symbol in list(self.waiting) for ticks in self.take(symbol)]
