"""The step for tables whose rows are not yet ticks, such as orders or the quotes of single venues."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tickratio.engine.ticks import Ticks
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.blocks import Block


@dataclass(frozen=True)
class StockRows:
    """One stock's good rows of a block."""

    block: Block
    rows: slice | np.ndarray

    def __contains__(self, field: str) -> bool:
        return field in self.block

    def __getitem__(self, field: str) -> np.ndarray:
        return self.block[field][self.rows]

    def meanings(self, field: str, meaning: Callable[[str], int]) -> np.ndarray:
        return np.array([meaning(text) for text in self.block.texts(field)], np.int8)[self[field]]


class TickBuilder:
    """Turns one tick for each row into the ticks that they amount to. It lasts for one stock of one file."""

    def __init__(self, file: str, reading: Reading) -> None:
        self.file, self.reading = file, reading

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        raise NotImplementedError

    def finish(self) -> Iterator[Ticks]:
        """What was held back."""
        return iter(())
