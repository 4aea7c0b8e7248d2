"""Under --throttle, holds each stock's latest forecast until the end of its interval."""

import heapq
import math
from typing import NamedTuple

from tickratio.engine.market import SECOND

Outgoing = list[tuple[str, bytes]]  # each message with its symbol


class _Held(NamedTuple):
    message: bytes
    issued: int  # its time
    due: float  # on the driver's clock


class Throttle:
    def __init__(self) -> None:
        self.held: dict[str, _Held] = {}
        self.dues: list[tuple[float, str]] = []  # a heap. An entry whose message has gone is passed over

    @property
    def next_due(self) -> float:
        return self.dues[0][0] if self.dues else math.inf

    def passed(self, messages: Outgoing, clocks: list[tuple[int, int]], now: float) -> Outgoing:
        """Return the messages that go out now. `clocks` has each one's times of issue and of receipt."""
        outgoing = []
        for (symbol, message), (issued, received) in zip(messages, clocks, strict=True):
            earlier = self.held.pop(symbol, None)
            if earlier and earlier.issued != issued:
                outgoing.append((symbol, earlier.message))
            if issued <= received:
                outgoing.append((symbol, message))
            elif earlier and earlier.issued == issued:
                self.held[symbol] = earlier._replace(message=message)
            else:
                self.hold(symbol, message, issued, now + (issued - received) / SECOND)
        return outgoing

    def hold(self, symbol: str, message: bytes, issued: int, due: float) -> None:
        self.held[symbol] = _Held(message, issued, due)
        heapq.heappush(self.dues, (due, symbol))

    def due(self, now: float) -> Outgoing:
        outgoing = []
        while self.dues and self.dues[0][0] <= now:
            due, symbol = heapq.heappop(self.dues)
            if symbol in self.held and self.held[symbol].due == due:
                outgoing.append((symbol, self.held.pop(symbol).message))
        return outgoing

    def snapshot(self) -> dict[str, tuple[bytes, int]]:
        return {symbol: (held.message, held.issued) for symbol, held in self.held.items()}
