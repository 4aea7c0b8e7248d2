"""Refuses a file whose skipped rows were nearly all of one side: what is left would be easy to predict."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import BUY, SELL, TRADE, Ticks
from tickratio.replay.tables.blocks import Block

NEGATIVE = "a negative size"  # in place of a side

_FEW = 20  # rows, which may be of one side by chance
_PLENTY = 1_000  # rows, after which there is no need to wait for the end of the file
_NO_SIDE = ("", "n", "unknown")


class SkippedSides:
    def __init__(self, file: str) -> None:
        self._file = file
        self._bad: Counter[str] = Counter()  # by the side as it is written
        self._trades = self._buys = self._sells = 0

    def add_block(self, block: Block, ticks: Ticks) -> None:
        """`ticks` has one for each row."""
        self.add_good(ticks[~block.bad] if block.bad.any() else ticks)
        scanned = block.bad & (block["time"] != 0)  # the cells of other bad rows are zeros
        if "side" in block:
            self.add_bad(block.texts("side")[code] for code in block["side"][scanned])
        elif "size" in block:
            self.add_bad(NEGATIVE if size < 0 else "" for size in block.floats("size")[scanned])
        self.add_bad(block.unread_sides)

    def add_good(self, ticks: Ticks) -> None:
        sides = ticks.side[ticks.kind == TRADE]
        self._trades += len(sides)
        self._buys += int(np.count_nonzero(sides == BUY))
        self._sells += int(np.count_nonzero(sides == SELL))
        if self._bad.total() >= _PLENTY and self._trades >= _PLENTY:
            self.check()

    def add_bad(self, sides: Iterable[str]) -> None:
        self._bad.update(side.lower()[:20] for side in sides)

    def check(self) -> None:
        if (count := self._bad.total()) < max(_FEW, self._trades / 50):
            return
        ((side, most),) = self._bad.most_common(1)
        fewer, more = sorted((self._buys, self._sells))
        if side not in _NO_SIDE and most >= 0.9 * count:
            evidence = f"{most:,} of them have {side if side == NEGATIVE else f'the side {side!r}'}"
        elif more >= _FEW and 20 * fewer < more and 10 * count > more:
            evidence = f"the rest are {self._buys:,} buys and {self._sells:,} sells"
        else:
            return
        raise InputError(
            f"{self._file}: {count:,} bad rows were skipped, and {evidence}. Without one side's trades the "
            "scores would be far too high. Run without --skip-bad-rows, and follow its advice"
        )
