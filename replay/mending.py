"""Mends what a file's order of arrival shows: rows sent again, a clock set back, stray times left out.

Tables go through this before their order is checked or a book is built from them, and recordings as they are
read. A batch waits until enough rows have followed it, so that no verdict depends on where batches are cut.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from tickratio.engine.market import SECOND, iso_time
from tickratio.engine.ticks import LEFT_OUT, REASONS, TRADE, Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.clock_steps import ROWS_BEFORE, find_steps
from tickratio.replay.left_out_times import PLACED, RowClock, place_among_used
from tickratio.replay.options import USUAL_LATENESS
from tickratio.replay.pieces import Contents, Reading
from tickratio.replay.resent import ResentRows

REACH = 2_048  # rows that a verdict may look ahead
ALL_ROWS = Contents.TRADES | Contents.QUOTES

_REMEMBERED, _REMEMBERED_OF_MANY_STOCKS = 1 << 14, 1 << 17  # trades, and as many rows of the book
_FEW = 2  # rows sent again, which are only counted
_STRETCHES_NAMED = 3
_REPEATED_TRADE, _EMPTY_QUOTE = REASONS.index("repeated_trade"), REASONS.index("empty_quote")


@dataclass
class Rows:
    """Consecutive rows of a file, with a tick for each."""

    ticks: Ticks
    symbols: list[str]
    of_row: np.ndarray  # each row's place among the symbols
    bad: np.ndarray

    def are_used(self, stop: int | None = None) -> np.ndarray:
        return ~(self.bad[:stop] | are_left_out(self.ticks[:stop]))


Batch = TypeVar("Batch", bound=Rows)


def are_left_out(ticks: Ticks) -> np.ndarray:
    """Which rows are only counted. A trade that is left out may still have a book on its row."""
    left_out = ticks.kind == LEFT_OUT
    if ticks.depth and len(rows := np.flatnonzero(left_out)):
        left_out[rows] = ~ticks.book_size[rows, :, 0].any(axis=1)
    return left_out


def mended_recording(batches: Iterable[Ticks], file: str, reading: Reading, lateness: int) -> Iterator[Ticks]:
    """Mend one stock's ticks."""
    rows = (Rows(t, [t.symbol], np.zeros(len(t), np.int64), np.zeros(len(t), bool)) for t in batches)
    return (batch.ticks for batch in Mender(file, reading, lateness).mend(rows))


@dataclass
class _Held:
    rows: Rows
    first_row: int
    stocks: np.ndarray  # numbered throughout the file


@dataclass
class _Stretch:
    """Rows that were sent again."""

    symbol: str
    of_trades: bool
    rows: int = 0
    span: list[int] = field(default_factory=list)  # their earliest time and their latest


class Mender:
    """Lasts for one pass over a file, and changes its ticks in place. Clock steps go to the `Reading`."""

    def __init__(self, file: str, reading: Reading, lateness: int, resendable: Contents = ALL_ROWS) -> None:
        self._file, self._reading, self._lateness = file, reading, lateness
        self._resent: ResentRows | None = None
        if resendable:
            remembered = _REMEMBERED_OF_MANY_STOCKS if reading.many_stocks else _REMEMBERED
            straggling = max(lateness, USUAL_LATENESS)
            self._resent = ResentRows(remembered, REACH, straggling, Contents.QUOTES in resendable)
        self._stretches: dict[int, _Stretch] = {}
        self._held: deque[_Held] = deque()
        self._stocks: dict[str, int] = {}
        self._placed = np.zeros((2, 0), PLACED)  # by clock and stock
        self._clocks_above = np.zeros((2, 0), np.int64)  # of the last rows that were handed on

    def mend(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        waiting: deque[Batch] = deque()
        count = 0
        for batch in batches:
            self._hold(batch, count)
            waiting.append(batch)
            count += len(batch.ticks)
            while len(self._held) > 1 and count - self._held[1].first_row >= REACH:
                self._release()
                yield waiting.popleft()
        self._name_stretches()
        while waiting:
            self._release()
            yield waiting.popleft()

    def _hold(self, rows: Rows, first_row: int) -> None:
        numbers = np.array([self._stocks.setdefault(symbol, len(self._stocks)) for symbol in rows.symbols])
        stocks = numbers[rows.of_row] if len(self._stocks) > 1 else rows.of_row
        self._held.append(_Held(rows, first_row, stocks))
        if self._resent and len(
            found := self._resent.find(arrays_of(rows.ticks), stocks, rows.bad, first_row)
        ):
            for held in self._held:
                places = found["row"] - held.first_row
                own = (places >= 0) & (places < len(held.stocks))
                self._leave_out(held.rows, places[own], found["stretch"][own])

    def _leave_out(self, rows: Rows, places: np.ndarray, stretches: np.ndarray) -> None:
        ticks = rows.ticks
        for number in np.unique(stretches).tolist():
            own = places[stretches == number]
            first = _Stretch(rows.symbols[rows.of_row[own[0]]], bool(ticks.kind[own[0]] == TRADE))
            stretch = self._stretches.setdefault(number, first)
            times = [*stretch.span, *ticks.time[own].tolist()]
            stretch.rows, stretch.span = stretch.rows + len(own), [min(times), max(times)]
        ticks.side[places] = np.where(ticks.kind[places] == TRADE, _REPEATED_TRADE, _EMPTY_QUOTE)
        ticks.kind[places] = LEFT_OUT
        for column in (ticks.price, ticks.size, ticks.book_price, ticks.book_size, ticks.trade_id):
            if column is not None:
                column[places] = 0

    def _name_stretches(self) -> None:
        groups: dict[tuple[str, bool], list[_Stretch]] = {}
        for stretch in self._stretches.values():
            groups.setdefault((stretch.symbol, stretch.of_trades), []).append(stretch)
        for (symbol, of_trades), stretches in groups.items():
            if (rows := sum(stretch.rows for stretch in stretches)) <= _FEW:
                continue
            spans = [" to ".join(map(iso_time, stretch.span)) for stretch in stretches[:_STRETCHES_NAMED]]
            if more := len(stretches) - len(spans):
                spans.append(f"{more:,} more stretches")
            self._reading.note(
                f"{self._file}: {rows:,} {'trades' if of_trades else 'quotes'} of {symbol} were sent again, "
                f"as after a reconnection, and the repeats are left out: {'; '.join(spans)}"
            )

    def _release(self) -> None:
        """Finish the first batch that is held, by the rows that follow it."""
        if (lacking := len(self._stocks) - self._placed.shape[1]) > 0:
            self._placed = np.append(self._placed, np.zeros((2, lacking), PLACED), axis=1)
        held = self._held.popleft()
        ticks, is_used = held.rows.ticks, held.rows.are_used()
        below_time, below_received, below_stocks, below_used = self._rows_below()
        own, below = (
            RowClock(ticks.time, held.stocks, is_used),
            RowClock(below_time, below_stocks, below_used),
        )
        place_among_used(own, below, self._placed[0], REACH, self._lateness)
        if ticks.received is not None:
            own, below = own._replace(time=ticks.received), below._replace(time=below_received)
            place_among_used(own, below, self._placed[1], REACH, self._lateness)
            self._find_steps(_both_clocks(ticks.time, own), _both_clocks(below_time, below))

    def _rows_below(self) -> list[np.ndarray]:
        """For the rows within reach: their times, their receive times, their stocks, and which are used."""
        nothing = np.zeros(0, np.int64)
        parts, room = [(nothing, nothing, nothing, np.zeros(0, bool))], REACH
        for held in self._held:
            if room > 0:
                ticks = held.rows.ticks[:room]
                received = np.zeros(len(ticks), np.int64) if ticks.received is None else ticks.received
                parts.append((ticks.time, received, held.stocks[:room], held.rows.are_used(room)))
                room -= len(ticks)
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _find_steps(self, own: tuple[np.ndarray, ...], below: tuple[np.ndarray, ...]) -> None:
        above = self._clocks_above
        self._clocks_above = np.append(above, [clock[-ROWS_BEFORE:] for clock in own], axis=1)[
            :, -ROWS_BEFORE:
        ]
        received = own[1]
        if (received[1:] >= received[:-1]).all() and (received[:1, None] >= above[1, -1:]).all():
            return
        time, received = (np.concatenate(clock) for clock in zip(above, own, below, strict=True))
        for step in find_steps(time, received, above.shape[1], above.shape[1] + len(own[0])):
            if self._reading.add_clock_step(step):
                self._reading.note(
                    f"{self._file}: the receiver's clock was set back by {step.size / SECOND:,.1f} s at "
                    f"{iso_time(step.until)}. The rows keep their order, and later receive times are mended"
                )


def _both_clocks(time: np.ndarray, received: RowClock) -> tuple[np.ndarray, np.ndarray]:
    """The times and receive times of the used rows that have both."""
    rows = received.is_used & (received.time > 0)
    return (time, received.time) if rows.all() else (time[rows], received.time[rows])
