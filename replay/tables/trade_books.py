"""Rows that hold a trade and the book beside it."""

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import BOOK, LEVEL, QUOTE, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of, blank_like, copy_book, copy_tick
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.builder import StockRows, TickBuilder

_FRESH = 5 * SECOND  # after which an unchanged book is stated again, lest the engine take it for stale


class TradeBooks(TickBuilder):
    """Gives the book on a trade's row a tick of its own, unless it was stated just now.

    A book from before the trade is stamped a nanosecond earlier, but never before the row above.
    """

    def __init__(self, file: str, reading: Reading, before: bool = True) -> None:
        super().__init__(file, reading)
        self._before = before
        self._times = np.zeros(2, np.int64)  # of the latest row, and of the latest book
        self._standing: TickArrays | None = None  # the latest book of the batches so far

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        self._standing = self._standing or arrays_of(blank_like([ticks], 1, ticks.depth))
        out = blank_like([ticks], len(ticks) + int(np.count_nonzero(ticks.kind != BOOK)), ticks.depth)
        return out[: _split(arrays_of(ticks), self._standing, self._times, self._before, arrays_of(out))]


@inline_helper
def _is_new_book(ticks: TickArrays, row: int, earlier: TickArrays, place: int, differs: bool) -> bool:
    stated = False
    for side in range(2):
        for level in range(ticks.book_price.shape[2]):
            stated |= ticks.book_size[row, side, level] > 0
            differs |= ticks.book_price[row, side, level] != earlier.book_price[place, side, level]
            differs |= ticks.book_size[row, side, level] != earlier.book_size[place, side, level]
    return stated and differs


@plain_kernel
def _split(ticks: TickArrays, standing: TickArrays, times: np.ndarray, before: bool, out: TickArrays) -> int:
    time, kind = ticks.time, ticks.kind
    latest, stated_at = times[0], times[1]
    count, last_book = 0, -1  # the row of the book that stands, if it is in this batch
    for row in range(len(time)):
        if kind[row] == QUOTE or kind[row] == LEVEL:
            last_book, standing.book_size[0, 0, 0] = -1, -1.0  # no longer known
        old = time[row] - stated_at > _FRESH
        is_new = kind[row] != BOOK and (
            _is_new_book(ticks, row, standing, 0, old)
            if last_book < 0
            else _is_new_book(ticks, row, ticks, last_book, old)
        )
        copy_tick(ticks, row, out, count + (is_new and before))
        place = count + (is_new and not before)
        if is_new:
            out.received[place], out.kind[place] = ticks.received[row], BOOK
            out.time[place] = time[row] - (before and time[row] != latest)
        if is_new or kind[row] == BOOK:
            copy_book(ticks, row, out, place)
            last_book, stated_at = row, time[row]
        count, latest = count + 1 + is_new, time[row]
    times[0], times[1] = latest, stated_at
    if last_book >= 0:
        copy_book(ticks, last_book, standing, 0)
    return count
