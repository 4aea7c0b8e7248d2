"""Scanned rows of a table, and the messages for those that are bad."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.replay.limits import MAX_LINE
from tickratio.replay.streams.pieces import Reading
from tickratio.replay.tables import scanner
from tickratio.replay.tables.dialect import Dialect, split
from tickratio.replay.tables.labels import new_labels, texts_of
from tickratio.replay.tables.layout import Column, name_key

_MAX_CELLS = 1 << 20  # in a block, which bounds its memory however short the lines are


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

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, field: str) -> bool:
        return field in self.slots

    def __getitem__(self, field: str) -> np.ndarray:
        return self.cells[self.slots[field], : len(self)]

    def texts(self, field: str) -> list[str]:
        return self.labels.get(self.slots[field], [""])

    def reject(self, rows: np.ndarray, problem: str, remedy: str = "Correct it") -> None:
        if rows.any() and (fresh := rows & ~self.bad).any():
            where = f"{self.place} {self.lines[fresh.argmax()]}"
            self.reading.reject(f"{where}: {problem}", int(fresh.sum()), remedy)
            self.bad |= fresh

    def interpret(
        self, field: str, meaning: Callable[[str], int], where: np.ndarray | None = None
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
            rows = np.isin(self[field], list(problems)) & ~self.bad & (True if where is None else where)
            if rows.any():
                self.reject(rows, *problems[self[field][rows.argmax()]])
        return values[0] if (values == values[0]).all() else values[self[field]]


def scan_blocks(
    place: str, texts: Iterable[np.ndarray], dialect: Dialect, columns: Mapping[str, Column], reading: Reading
) -> Iterator[Block]:
    """Scan blocks of whole lines, which start at the top of the file."""
    plan, slots = _plan(dialect, columns)
    marks = ord(dialect.delimiter), ord(dialect.decimal), dialect.grouped
    lines_done, row_length = 0, len(plan)
    for text in texts:
        while lines_done < dialect.lines_above and len(text):
            text = text[text[:MAX_LINE].tobytes().find(b"\n") + 1 :]
            lines_done += 1
        while len(text):
            # An odd capacity keeps the slots from competing for the same lines of the cache.
            capacity = min(len(text) // row_length + 64, _MAX_CELLS // len(slots)) | 1
            cells = np.empty((len(slots), capacity), np.int64)
            rows = np.empty(capacity, scanner.ROW)
            found = new_labels(len(slots) + len(plan))
            used, lines, count = scanner.scan(text, plan, marks, (cells, cells.view(np.float64)), rows, found)
            rows = rows[:count]
            labels = {
                slot: [label.strip().strip('"').strip() for label in of_slot]
                for slot, of_slot in texts_of(found, text).items()
            }
            numbers = rows["line"] + np.int64(lines_done)
            block = Block(place, reading, slots, cells, labels, numbers, rows["fault"] != 0)
            if block.bad.any():
                _report_faults(block, text[:used].tobytes(), rows, dialect)
            text, lines_done = text[used:], lines_done + lines
            row_length = max(1, used * 3 // (4 * lines))
            if len(block):
                yield block


def _plan(dialect: Dialect, columns: Mapping[str, Column]) -> tuple[np.ndarray, dict[str, int]]:
    plan = np.zeros(len(dialect.names), scanner.PLAN)
    plan["type"] = scanner.SKIP
    slots: dict[str, int] = {}
    for field, column in columns.items():
        entry = plan[column.index]
        entry["type"], entry["slot"], entry["decimals"] = column.type, len(slots), column.decimals
        entry["required"] = dialect.full or (field == "time" and column.type == scanner.STAMP)
        entry["steady"] = "bid2" in columns and field.startswith(("bid", "ask"))  # few levels change at once
        for part in ("", "_date", "_zone") if column.type == scanner.STAMP else ("",):
            slots[field + part] = len(slots)
    skipped = plan["type"] == scanner.SKIP
    plan["slot"][skipped] = len(slots) + np.arange(skipped.sum())
    return plan, slots


def _report_faults(block: Block, text: bytes, rows: np.ndarray, dialect: Dialect) -> None:
    header = [key for name in dialect.names if (key := name_key(name))]
    keep = np.ones(len(block), bool)
    for row in np.flatnonzero(block.bad).tolist():
        _, offset, fault, column = rows[row].tolist()
        cells = split(text[offset : text.index(b"\n", offset)].decode(errors="replace"), dialect.delimiter)
        where = f"{block.place} {block.lines[row]}"
        keys = [key for cell in cells if (key := name_key(cell))]
        if keys == header:  # parts joined end to end each bring their header
            keep[row] = False
        elif len(set(header).intersection(keys)) > 2:
            raise InputError(f"{where}: a second header has other columns. Keep each table in its own file")
        else:
            block.reading.reject(f"{where}: {_describe(fault, column, cells, dialect)}")
    block.cells[:, np.flatnonzero(block.bad)] = 0
    if not keep.all():
        block.cells = np.ascontiguousarray(block.cells[:, np.flatnonzero(keep)])
        block.lines, block.bad = block.lines[keep], block.bad[keep]


def _describe(fault: int, column: int, cells: list[str], dialect: Dialect) -> str:
    if fault == scanner.TOO_LONG:
        return f"the line is longer than the limit of {MAX_LINE:,} bytes"
    if fault == scanner.OPEN_QUOTE:
        return "a quote is opened and not closed on this line"
    if fault == scanner.WRONG_WIDTH or len(cells) != len(dialect.names):
        return f"the row has {len(cells)} cells where {len(dialect.names)} are expected"
    cell = f"{dialect.names[column]} is {cells[column][:60]!r}"
    if fault == scanner.NOT_A_TIME:
        if cells[column].count(":") == 1:
            return (
                f"{cell}: the time has lost its precision, as in a spreadsheet, and only the original has it"
            )
        if cells[column].replace(".", "").isdigit():
            return f"{cell}, a number: to read it as a time, set time_unit under [columns] in the config file"
        return f"{cell}, which has no time of day such as 13:30:00.004"
    if fault == scanner.OUT_OF_RANGE:
        return f"{cell}, which is too large"
    other_mark = ".,".replace(dialect.decimal, "")
    hint = (
        f" with the decimal mark {dialect.decimal!r} (see --decimal)" if other_mark in cells[column] else ""
    )
    return f"{cell}, which is not a number{hint}"
