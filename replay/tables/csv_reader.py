"""Blocks out of delimited text, and the messages for its bad rows."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.replay.files.lines import padded
from tickratio.replay.limits import MAX_LINE, TOO_FINE
from tickratio.replay.pieces import Reading
from tickratio.replay.tables import scanner
from tickratio.replay.tables.blocks import MAX_CELLS, MULTIPLY_PRICES, Block, Column, slots_of
from tickratio.replay.tables.dialect import Dialect, name_key, split
from tickratio.replay.tables.labels import new_labels, texts_of


@dataclass(frozen=True)
class CsvReader:
    name: str
    texts: Callable[[Reading], Iterable[np.ndarray]]  # gives the blocks of whole lines
    dialect: Dialect

    def blocks(self, columns: Mapping[str, Column], reading: Reading) -> Iterator[Block]:
        return scan_blocks(f"{self.name}, line", self.texts(reading), self.dialect, columns, reading)

    def only(self, head: bytes) -> "CsvReader":
        return replace(self, texts=lambda _: [padded(head)])

    def is_uniform(self, columns: Mapping[str, Column]) -> bool:
        dialect = self.dialect
        places = [-1 if c.index == len(dialect.names) - 1 else c.index for c in columns.values()]
        seen: set[tuple[str, str]] = set()
        for text in self.texts(Reading(False)):
            if not dialect.lines_above and all(
                scanner.same_in_all_lines(text, place, ord(dialect.delimiter)) for place in places
            ):
                text = text[: text[: MAX_LINE + 2].tobytes().find(b"\n") + 1]
            try:
                for block in scan_blocks("", [text], dialect, columns, Reading(False)):
                    seen.update((field, label) for field in columns for label in block.texts(field))
            except InputError:
                return False  # reading it in full names the line, or skips it
            if len(seen) > len(columns):
                return False
            dialect = replace(dialect, lines_above=0)
        return True


def scan_blocks(
    place: str,
    texts: Iterable[np.ndarray],
    dialect: Dialect,
    columns: Mapping[str, Column],
    reading: Reading,
    lines_done: int = 0,
) -> Iterator[Block]:
    """Scan blocks of whole lines."""
    slots, slot_count = slots_of(columns)
    plan = _plan(dialect, columns, slots, slot_count)
    marks = ord(dialect.delimiter), ord(dialect.decimal), dialect.grouped
    row_length = len(plan)
    for text in texts:
        while lines_done < dialect.lines_above and len(text):
            text = text[text[:MAX_LINE].tobytes().find(b"\n") + 1 :]
            lines_done += 1
        while len(text):
            # An odd capacity keeps the slots from competing for the same lines of the cache.
            capacity = min(len(text) // row_length + 64, MAX_CELLS // slot_count) | 1
            cells = np.empty((slot_count, capacity), np.int64)
            rows = np.empty(capacity, scanner.ROW)
            found = new_labels(slot_count + len(plan))
            used, lines, count = scanner.scan(text, plan, marks, (cells, cells.view(np.float64)), rows, found)
            rows = rows[:count]
            labels = {
                slot: [label.strip().strip('"').strip() for label in of_slot]
                for slot, of_slot in texts_of(found, text).items()
            }
            numbers = rows["line"] + np.int64(lines_done)
            block = Block(place, reading, slots, cells, labels, numbers, rows["fault"] != 0)
            if block.bad.any():
                _report_faults(block, text[:used].tobytes(), rows, dialect, columns)
            text, lines_done = text[used:], lines_done + lines
            row_length = max(1, used * 3 // (4 * lines))
            if len(block):
                yield block


def _plan(
    dialect: Dialect, columns: Mapping[str, Column], slots: Mapping[str, int], count: int
) -> np.ndarray:
    plan = np.zeros(len(dialect.names), scanner.PLAN)
    plan["type"] = scanner.SKIP
    for field, column in columns.items():
        entry = plan[column.index]
        entry["type"], entry["slot"], entry["decimals"] = column.type, slots[field], column.decimals
        entry["is_price"], entry["may_be_far"] = column.is_price, column.may_be_far
        entry["is_clock"] = column.is_clock
        if column.any_unit:
            entry["type"] = scanner.EPOCH
        is_only_time = field == "time" and column.type == scanner.STAMP and not column.has_substitute
        entry["required"] = dialect.full or is_only_time
        entry["steady"] = "bid2" in columns and field.startswith(("bid", "ask"))  # few levels change at once
    skipped = plan["type"] == scanner.SKIP
    plan["slot"][skipped] = count + np.arange(skipped.sum())
    return plan


def _report_faults(
    block: Block, text: bytes, rows: np.ndarray, dialect: Dialect, columns: Mapping[str, Column]
) -> None:
    side, by_place = columns.get("side"), {column.index: column for column in columns.values()}
    header = [key for name in dialect.names if (key := name_key(name))]
    keep = np.ones(len(block), bool)
    for row in np.flatnonzero(block.bad).tolist():
        _, offset, fault, column = rows[row].tolist()
        cells = split(text[offset : text.index(b"\n", offset)].decode(errors="replace"), dialect.delimiter)
        where = f"{block.place} {block.lines[row]}"
        keys = [key for cell in cells if (key := name_key(cell))]
        if keys == header or dialect.footer in cells[:2]:  # parts joined end to end each bring their header
            keep[row] = False
        elif len(set(header).intersection(keys)) > 2:
            raise InputError(f"{where}: a second header has other columns. Keep each table in its own file")
        elif fault == scanner.UNREAD_TIME:
            block.bad[row] = False
            if not (by_place[column].has_substitute and cells[column] == "0"):
                fault = _fault_of_time(by_place[column], cells[column])
                block.unread_times[int(block.lines[row])] = _describe(fault, column, cells, dialect)
        else:
            remedy = MULTIPLY_PRICES if fault == scanner.LOST_DIGITS else "Correct it"
            problem = f"{where}: {_describe(fault, column, cells, dialect)}"
            block.reading.reject(problem, 1, remedy, harmless=fault != scanner.LOST_DIGITS)
            block.unread_sides.append(cells[side.index] if side and len(cells) == len(dialect.names) else "")
    block.cells[:, np.flatnonzero(block.bad)] = 0
    if not keep.all():
        block.cells = np.ascontiguousarray(block.cells[:, np.flatnonzero(keep)])
        block.lines, block.bad = block.lines[keep], block.bad[keep]
    block.forget_unused_labels()


def _fault_of_time(column: Column, cell: str) -> int:
    if column.type == scanner.STAMP:
        return scanner.NOT_A_TIME
    return scanner.OUT_OF_RANGE if re.fullmatch(r"[-+]?[\d.]+([eE]\+?\d+)?", cell) else scanner.NOT_A_NUMBER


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
    if fault == scanner.LOST_DIGITS:
        return f"{cell}, which {TOO_FINE}"
    other_mark = ".,".replace(dialect.decimal, "")
    hint = (
        f" with the decimal mark {dialect.decimal!r} (see --decimal)" if other_mark in cells[column] else ""
    )
    return f"{cell}, which is not a number{hint}"
