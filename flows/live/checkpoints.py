"""A stock's part of a snapshot: its state a moment earlier, and the ticks that have come since.

No tick is handled during a snapshot, and saving a stock takes a millisecond. So each is saved beforehand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tickratio.engine.packed import NO_MARKET, Packed, packed, unpacked


@dataclass(slots=True)
class Checkpoint:
    state: bytes | None  # None for a new stock
    at: float  # on the shard's clock
    words: bytearray = field(default_factory=bytearray)  # of the packed ticks since
    is_whole: bool = True  # False once something has happened that those ticks would not repeat as it was
    is_final: bool = False  # it is kept whatever happens next

    @classmethod
    def of(cls, plain: Any, now: float) -> "Checkpoint":
        if isinstance(plain, dict):
            return cls(plain["state"], now, bytearray(plain["words"]))
        return cls(plain, now)

    def plain(self) -> Any:
        return (
            {"state": self.state, "words": bytes(self.words)} if self.words or not self.state else self.state
        )

    def ticks(self, symbol: str) -> Iterator[Packed]:
        if self.words:
            yield packed(unpacked(symbol, NO_MARKET, np.frombuffer(self.words.copy(), np.int64)))
