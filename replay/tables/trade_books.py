"""Rows that hold a trade and the book beside it."""

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import BOOK, LEVEL, QUOTE, Ticks
from tickratio.replay.streams.pieces import Reading
from tickratio.replay.tables.stage import Stage, StockRows, room_for, with_clocks

_FRESH = 5 * SECOND  # after which an unchanged book is stated again, lest the engine take it for stale


class TradeBooks(Stage):
    """Gives the book on a trade's row a tick of its own, unless it was stated just now.

    A book from before the trade is stamped a nanosecond earlier, but never before the row above.
    """

    def __init__(self, file: str, reading: Reading, before: bool = True) -> None:
        super().__init__(file, reading)
        self._before = before
        self._times = np.zeros(2, np.int64)  # of the latest row, and of the latest book
        self._standing: tuple[np.ndarray, np.ndarray] | None = None

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        if self._standing is None:
            self._standing = np.zeros((1, 2, ticks.depth), np.int64), np.zeros((1, 2, ticks.depth))
        out = room_for(ticks, len(ticks) + int(np.count_nonzero(ticks.kind != BOOK)), ticks.depth)
        count = _part(with_clocks(ticks), self._standing, self._times, self._before, with_clocks(out))
        return out[:count]


@inline_helper
def _copy_book(books: tuple, row: int, target: tuple, place: int) -> None:
    for side in range(2):
        for level in range(books[0].shape[2]):
            target[0][place, side, level] = books[0][row, side, level]
            target[1][place, side, level] = books[1][row, side, level]


@inline_helper
def _is_news(books: tuple, row: int, standing: tuple, place: int, differs: bool) -> bool:
    stated = False
    for side in range(2):
        for level in range(books[0].shape[2]):
            price, size = books[0][row, side, level], books[1][row, side, level]
            stated |= size > 0
            differs |= (price != standing[0][place, side, level]) | (size != standing[1][place, side, level])
    return stated and differs


@plain_kernel
def _part(ticks: tuple, standing: tuple, times: np.ndarray, before: bool, out: tuple) -> int:
    time, kind, side, price, size, book_price, book_size, received = ticks
    to_time, to_kind, to_side, to_price, to_size, to_book_price, to_book_size, to_received = out
    books, to_books = (book_price, book_size), (to_book_price, to_book_size)
    latest, stated_at = times[0], times[1]
    count, last_book = 0, -1  # the row of the book that stands, if it is in this batch
    for row in range(len(time)):
        if kind[row] == QUOTE or kind[row] == LEVEL:
            last_book, standing[1][0, 0, 0] = -1, -1.0  # no longer known
        old = time[row] - stated_at > _FRESH
        news = kind[row] != BOOK and (
            _is_news(books, row, standing, 0, old)
            if last_book < 0
            else _is_news(books, row, books, last_book, old)
        )
        place = count + (news and before)
        to_received[place], to_time[place] = received[row], time[row]
        to_kind[place], to_side[place], to_price[place], to_size[place] = (
            kind[row],
            side[row],
            price[row],
            size[row],
        )
        if news:
            place = count + (not before)
            to_received[place], to_kind[place] = received[row], BOOK
            to_time[place] = time[row] - (before and time[row] != latest)
        if news or kind[row] == BOOK:
            _copy_book(books, row, to_books, place)
            last_book, stated_at = row, time[row]
        count, latest = count + 1 + news, time[row]
    times[0], times[1] = latest, stated_at
    if last_book >= 0:
        _copy_book(books, last_book, standing, 0)
    return count
