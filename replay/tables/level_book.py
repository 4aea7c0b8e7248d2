"""A whole book, kept from changes to its levels, of which the best few become ticks.

The engine keeps only so many levels, and drops a tick that is too late: either would spoil a book of changes
for the rest of the day. So the book is kept here, and each tick states its top in full.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel
from tickratio.engine.guards.wrong_times import JUMP
from tickratio.engine.records import record
from tickratio.engine.ticks import BID, BOOK, LEFT_OUT, LEVEL, REASONS, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of, blank_like, copy_tick
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.builder import StockRows, TickBuilder

BOOK_DEPTH = 5

_STATE = record(
    changed="i8",  # the top differs from the last tick's
    time="i8",  # of the latest change
    received="i8",
    in_snapshot="i8",
    has_snapshot="i8",
    sides="i8",  # a bit for each side that the latest message of a snapshot has stated
)
_EMPTY_QUOTE = REASONS.index("empty_quote")
_TRUE = ("true", "t", "1", "1.0", "yes", "y")


class Ladder(NamedTuple):
    """By side, the best level last, because most changes are near it."""

    keys: np.ndarray  # the prices of bids, and the negated prices of asks
    sizes: np.ndarray
    counts: np.ndarray
    state: np.ndarray


class LadderBuilder(TickBuilder):
    def __init__(self, file: str, reading: Reading) -> None:
        super().__init__(file, reading)
        self.ladder = Ladder(
            np.zeros((2, 0), np.int64), np.zeros((2, 0)), np.zeros(2, np.int64), np.zeros(1, _STATE)
        )
        self._like: Ticks | None = None

    def make_room(self, ticks: Ticks, spare: int = 0) -> Ticks:
        """In the ladder for these changes, and for the ticks that they can give."""
        keys, sizes, counts, state = self.ladder
        if (lacking := counts.max() + len(ticks) - keys.shape[1]) > 0:
            more = (0, 0), (0, lacking + keys.shape[1] // 2)
            self.ladder = Ladder(np.pad(keys, more), np.pad(sizes, more), counts, state)
        self._like = blank_like([ticks], 0, 0)
        return blank_like([ticks], len(ticks) + spare + 1, BOOK_DEPTH)

    def finish(self) -> Iterator[Ticks]:
        if self._like is not None:
            out = blank_like([self._like], 1, BOOK_DEPTH)
            yield out[: _emit_last(self.ladder, arrays_of(out))]


class LevelBook(LadderBuilder):
    """Rows that give a level's new size. Those of one message share their times, and make one tick.

    A snapshot starts the book anew, and changes from before the first are left out. A level that a new one
    crosses is removed, as some exchanges fail to say that it has gone.
    """

    def __init__(self, file: str, reading: Reading, only_snapshots: bool = False) -> None:
        super().__init__(file, reading)
        self._only_snapshots = only_snapshots

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        out = self.make_room(ticks)
        snapshot = rows.meanings("snapshot", lambda text: text.lower() in _TRUE)
        return out[: _apply(arrays_of(ticks), snapshot, self._only_snapshots, self.ladder, arrays_of(out))]

    def finish(self) -> Iterator[Ticks]:
        if not self.ladder.state["has_snapshot"][0]:
            self.reading.note(
                f"{self.file} has no snapshot to start the book from, so its changes are left out"
            )
        return super().finish()


@inline_helper
def change_level(ladder: Ladder, side: int, price: int, size: float, adds: bool) -> None:
    """Set a level's size, or add to it."""
    keys, sizes, counts, state = ladder
    key, count = price if side == BID else -price, counts[side]
    place = count
    while place and count - place < 8 and keys[side, place - 1] >= key:
        place -= 1
    if count - place == 8:
        low = 0
        while low < place:
            middle = (low + place) // 2
            low, place = (middle + 1, place) if keys[side, middle] < key else (low, middle)
    found = place < count and keys[side, place] == key
    old = sizes[side, place] if found else 0.0
    new = max(old + size if adds else size, 0.0)
    if new == old:
        return
    if new == 0:
        for level in range(place, count - 1):
            keys[side, level], sizes[side, level] = keys[side, level + 1], sizes[side, level + 1]
        counts[side] -= 1
    else:
        if not found:
            for level in range(count, place, -1):
                keys[side, level], sizes[side, level] = keys[side, level - 1], sizes[side, level - 1]
            counts[side] += 1
        keys[side, place], sizes[side, place] = key, new
    state[0].changed |= max(count, counts[side]) - place <= BOOK_DEPTH


@inline_helper
def emit_book(ladder: Ladder, out: TickArrays, count: int) -> int:
    """Add the top of the book to the ticks, if it has changed. Returns their new count."""
    keys, sizes, counts, state = ladder
    if not state[0].changed:
        return count
    out.received[count], out.time[count], out.kind[count] = state[0].received, state[0].time, BOOK
    for side in range(2):
        for level in range(min(counts[side], BOOK_DEPTH)):
            key = keys[side, counts[side] - 1 - level]
            out.book_price[count, side, level] = key if side == BID else -key
            out.book_size[count, side, level] = sizes[side, counts[side] - 1 - level]
    state[0].changed = 0
    return count + 1


@inline_helper
def is_new_time(state: Any, time: int, received: int) -> bool:
    return book_time(state.time, time, received) != state.time


@inline_helper
def note_times(state: Any, time: int, received: int) -> None:
    state.time, state.received = book_time(state.time, time, received), received


@inline_helper
def book_time(latest: int, time: int, received: int) -> int:
    """Each book holds all before it, so the engine must never put a later one first.

    But a time far ahead of the next row's clocks was wrong, and must not hold back all the rest.
    """
    return time if latest - max(time, received) > JUMP else max(latest, time)


@inline_helper
def _follows_whole_book(ladder: Ladder, side: int, price: int) -> bool:
    """Whether a further message is a new snapshot, not the last one's other side or deeper levels."""
    is_deeper = ladder.counts[side] > 0 and (price if side == BID else -price) < ladder.keys[side, 0]
    return ladder.state[0].sides == 3 and not is_deeper


@plain_kernel
def _emit_last(ladder: Ladder, out: TickArrays) -> int:
    return emit_book(ladder, out, np.int64(0))  # type: ignore[arg-type]


@plain_kernel
def _apply(
    ticks: TickArrays, snapshot: np.ndarray, only_snapshots: bool, ladder: Ladder, out: TickArrays
) -> int:
    time, side, price, size = ticks.time, ticks.side, ticks.price, ticks.size
    keys, _, counts, states = ladder
    state, count = states[0], 0
    for row in range(len(time)):
        is_new_message = ticks.received[row] != state.received
        if is_new_message or is_new_time(state, time[row], ticks.received[row]) or ticks.kind[row] != LEVEL:
            count = emit_book(ladder, out, count)
        if ticks.kind[row] != LEVEL:
            count = copy_tick(ticks, row, out, count)
            continue
        if snapshot[row]:
            is_whole = only_snapshots or _follows_whole_book(ladder, side[row], price[row])
            if not state.in_snapshot or (is_new_message and is_whole):
                counts[0], counts[1], state.has_snapshot, state.changed = 0, 0, 1, 1
            state.sides = (0 if is_new_message else state.sides) | 1 << side[row]
        state.in_snapshot = snapshot[row]
        if not state.has_snapshot:
            out.received[count], out.time[count] = ticks.received[row], time[row]
            out.kind[count], out.side[count], count = LEFT_OUT, _EMPTY_QUOTE, count + 1
            continue
        note_times(state, time[row], ticks.received[row])
        change_level(ladder, np.int64(side[row]), price[row], size[row], False)  # type: ignore[arg-type]
        other, reach = 1 - side[row], -price[row] if side[row] == BID else price[row]
        while size[row] > 0 and counts[other] and keys[other, counts[other] - 1] >= reach:
            counts[other], state.changed = counts[other] - 1, 1
    return count
