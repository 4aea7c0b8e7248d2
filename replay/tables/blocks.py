"""A table's rows as columns of numbers, whether they came from text, from Arrow or from binary records."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.scanner import EPOCH, LABEL, STAMP

MAX_CELLS = 1 << 20  # in a block, which bounds its memory however short the rows are

# Further types of column, which only Arrow has. Both are nanoseconds since the epoch.
INSTANT, LOCAL_TIME = EPOCH + 1, EPOCH + 2

MULTIPLY_PRICES = "Pass --multiply-prices 1000000, and read the results' prices in millionths"


@dataclass(frozen=True)
class Column:
    index: int
    type: int = LABEL
    decimals: int = 0
    is_price: bool = False
    may_be_far: bool = False  # a level's price: one that is too large is TOO_LARGE, and no fault
    is_clock: bool = False  # a cell that cannot be read is MISSING, and is listed in `Block.unread_times`
    has_substitute: bool = False  # a clock whose rows may lack a time, because the table has two
    any_unit: bool = False  # a time since the epoch, whose unit may change from row to row


@dataclass
class Block:
    """Consecutive rows. A bad row stays in its place, marked, so that LOBSTER's two files keep in step."""

    place: str  # such as "trades.csv, line"
    reading: Reading
    slots: Mapping[str, int]  # field -> its row in `cells`
    cells: np.ndarray  # int64 (slots, at least len(self))
    labels: dict[int, list[str]]  # slot -> the text of each code
    lines: np.ndarray
    bad: np.ndarray
    unread_sides: list[str] = dataclasses.field(default_factory=list)  # of the rows that could not be scanned
    unread_times: dict[int, str] = dataclasses.field(default_factory=dict)  # by line: what is wrong

    @classmethod
    def empty(cls, place: str, reading: Reading, slots: Mapping[str, int], done: int, rows: int) -> "Block":
        """For the rows that follow the first `done`, with cells still to be filled in."""
        cells = np.empty((max(slots.values(), default=-1) + 1, rows | 1), np.int64)
        return cls(place, reading, slots, cells, {}, np.arange(rows) + (done + 1), np.zeros(rows, bool))

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, field: str) -> bool:
        return field in self.slots

    def __getitem__(self, field: str) -> np.ndarray:
        return self.cells[self.slots[field], : len(self)]

    @property
    def file(self) -> str:
        return self.place.rpartition(",")[0]

    def floats(self, field: str) -> np.ndarray:
        return self[field].view(np.float64)

    def texts(self, field: str) -> list[str]:
        return self.labels.get(self.slots[field], [""])

    def reject(
        self, rows: np.ndarray, problem: str, remedy: str = "Correct it", harmless: bool = True
    ) -> None:
        if rows.any() and (fresh := rows & ~self.bad).any():
            where = f"{self.place} {self.lines[fresh.argmax()]}"
            self.reading.reject(f"{where}: {problem}", int(fresh.sum()), remedy, harmless)
            self.bad |= fresh

    def interpret(
        self, field: str, meaning: Callable[[str], int], where: np.ndarray | bool = True
    ) -> np.ndarray:
        """The meaning of each row's label; a scalar if all have the same.

        Rows are rejected where `meaning` raises ValueError, whose arguments are the problem and any remedy.
        """
        texts = self.texts(field)
        values = np.zeros(len(texts), np.int64)
        problems = {}
        for code, text in enumerate(texts):
            try:
                values[code] = meaning(text)
            except InputError:
                raise
            except ValueError as error:
                problems[code] = error.args
        if problems:
            rows = np.isin(self[field], list(problems)) & ~self.bad & where
            if rows.any():
                self.reject(rows, *problems[self[field][rows.argmax()]])
        return values[0] if (values == values[0]).all() else values[self[field]]

    def forget_unused_labels(self) -> None:
        """Those of rows that were bad, or were no rows, must not be taken for a venue or a type."""
        for slot, texts in self.labels.items():
            codes = self.cells[slot, : len(self)]
            used = np.unique(codes[~self.bad])
            codes[:] = np.where(self.bad, 0, used.searchsorted(codes))
            self.labels[slot] = [texts[code] for code in used] or [""]

    def relabel(self, field: str, values: np.ndarray, text_of: Callable[[int], str]) -> None:
        """Give each row the label for its value."""
        self[field][:], distinct = _numbered(values)
        self.labels[self.slots[field]] = [text_of(value) for value in distinct]


class BlockReader(Protocol):
    """Where a table's blocks come from. Must be picklable."""

    def blocks(self, columns: Mapping[str, Column], reading: Reading) -> Iterator[Block]: ...

    def is_uniform(self, columns: Mapping[str, Column]) -> bool:
        """Whether each of these columns of labels has one value throughout. Much cheaper than reading."""


def slots_of(columns: Mapping[str, Column]) -> tuple[dict[str, int], int]:
    """Each field's row among a block's cells, and the number of rows. Fields of one column share theirs."""
    slots: dict[str, int] = {}
    firsts: dict[int, int] = {}
    count = 0
    for field, column in columns.items():
        parts = ("", "_date", "_zone") if column.type == STAMP else ("",)
        if firsts.setdefault(column.index, count) == count:
            count += len(parts)
        slots |= {field + part: firsts[column.index] + place for place, part in enumerate(parts)}
    return slots, count


def one_field_each(columns: Mapping[str, Column]) -> dict[str, Column]:
    """The first of the fields that share a column."""
    return dict({column.index: (field, column) for field, column in list(columns.items())[::-1]}.values())


def _numbered(values: np.ndarray) -> tuple[np.ndarray | int, list[int]]:
    """Each integer's place among the distinct ones, and those."""
    low, high = int(values.min()), int(values.max())
    if low == high:
        return 0, [low]
    if high - low > len(values) + 256:
        distinct, places = np.unique(values, return_inverse=True)
        return places, distinct.tolist()
    above = values.astype(np.int64) - low
    present = np.zeros(high - low + 1, bool)
    present[above] = True
    places = above if present.all() else (np.cumsum(present) - 1)[above]
    return places, (np.flatnonzero(present) + low).tolist()
