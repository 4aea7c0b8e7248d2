"""Mends what a file's order of arrival shows: rows sent again, a clock set back, stray times left out.

Tables go through this before their order is checked or a book is built from them, and recordings as they are
read. A batch waits until enough rows have followed it, so that no verdict depends on where batches are cut.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np

from tickratio.engine.market import SECOND, iso_time
from tickratio.engine.ticks import LEFT_OUT, Ticks
from tickratio.replay.arrays import arrays_of
from tickratio.replay.clock_steps import BothClocks, StepFinder
from tickratio.replay.left_out_times import PLACED, RowClock, place_among_used
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Contents, Reading
from tickratio.replay.resent import REMEMBERED, REMEMBERED_OF_MANY_STOCKS, ResentRows
from tickratio.replay.stretches import Stretches

REACH = 2_048  # rows that a verdict may look ahead
ALL_ROWS = Contents.TRADES | Contents.QUOTES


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


def mended_recording(
    batches: Iterable[Ticks], file: str, reading: Reading, options: ReadOptions
) -> Iterator[Ticks]:
    """Mend one stock's ticks."""
    rows = (Rows(t, [t.symbol], np.zeros(len(t), np.int64), np.zeros(len(t), bool)) for t in batches)
    return (batch.ticks for batch in Mender(file, reading, options).mend(rows))


class _Held(NamedTuple):
    rows: Rows
    first_row: int
    stocks: np.ndarray  # numbered throughout the file


class Mender:
    """Lasts for one pass over a file, and changes its ticks in place. Clock steps go to the `Reading`."""

    def __init__(
        self, file: str, reading: Reading, options: ReadOptions, resendable: Contents = ALL_ROWS
    ) -> None:
        self._file = file
        self._reading = reading
        self._options = options
        self._lateness = options.allowed_lateness
        self._resent: ResentRows | None = None
        if resendable:
            remembered = REMEMBERED_OF_MANY_STOCKS if reading.many_stocks else REMEMBERED
            self._resent = ResentRows(remembered, REACH, self._lateness, Contents.QUOTES in resendable)
        self._stretches = Stretches()
        self._held: deque[_Held] = deque()
        self._stocks: dict[str, int] = {}
        self._placed = np.zeros((2, 0), PLACED)  # by clock and stock
        self._step_finder = StepFinder()

    def mend(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        count = 0
        for batch in batches:
            self._hold(batch, count)
            count += len(batch.ticks)
            while len(self._held) > 1 and count - self._held[1].first_row >= REACH:
                yield cast(Batch, self._release())
        self._stretches.name(self._file, self._reading, self._options)
        while self._held:
            yield cast(Batch, self._release())

    def _release(self) -> Rows:
        held = self._held.popleft()
        self._finish(held)
        return held.rows

    def _hold(self, rows: Rows, first_row: int) -> None:
        """Keep a batch, and leave out the re-sent rows that it shows, in itself or in those before it."""
        numbers = np.array([self._stocks.setdefault(symbol, len(self._stocks)) for symbol in rows.symbols])
        stocks = numbers[rows.of_row] if len(self._stocks) > 1 else rows.of_row
        self._held.append(_Held(rows, first_row, stocks))
        if self._resent is None:
            return
        found = self._resent.find(arrays_of(rows.ticks), stocks, rows.bad, first_row)
        if not len(found):
            return
        for held in self._held:
            places = found["row"] - held.first_row
            own = (places >= 0) & (places < len(held.stocks))
            symbols = [held.rows.symbols[stock] for stock in held.rows.of_row[places[own]]]
            self._stretches.leave_out(held.rows.ticks, places[own], found["stretch"][own], symbols)

    def _finish(self, held: _Held) -> None:
        """Place a batch's left-out rows in time, and find its clock steps, by the rows that follow it."""
        if (lacking := len(self._stocks) - self._placed.shape[1]) > 0:
            self._placed = np.append(self._placed, np.zeros((2, lacking), PLACED), axis=1)
        ticks, is_used = held.rows.ticks, held.rows.are_used()
        times_below, received_below = self._clocks_below()
        times = RowClock(ticks.time, held.stocks, is_used)
        place_among_used(times, times_below, self._placed[0], REACH, self._lateness)
        if ticks.received is None:
            return
        received = RowClock(ticks.received, held.stocks, is_used)
        place_among_used(received, received_below, self._placed[1], REACH, self._lateness)
        for step in self._step_finder.find(_both(times, received), _both(times_below, received_below)):
            if self._reading.add_clock_step(step):
                self._reading.note(
                    f"{self._file}: the receiver's clock was set back by {step.size / SECOND:,.1f} s at "
                    f"{iso_time(step.until)}. The rows keep their order, and the step is added to later "
                    "receive times"
                )

    def _clocks_below(self) -> tuple[RowClock, RowClock]:
        """The held rows that are within reach, on the exchange's clock and on the receiver's."""
        nothing = np.zeros(0, np.int64)
        parts = [(nothing, nothing, nothing, np.zeros(0, bool))]
        room = REACH
        for held in self._held:
            if room > 0:
                ticks = held.rows.ticks[:room]
                received = np.zeros(len(ticks), np.int64) if ticks.received is None else ticks.received
                parts.append((ticks.time, received, held.stocks[:room], held.rows.are_used(room)))
                room -= len(ticks)
        time, received, stocks, is_used = map(np.concatenate, zip(*parts, strict=True))
        return RowClock(time, stocks, is_used), RowClock(received, stocks, is_used)


def _both(times: RowClock, received: RowClock) -> BothClocks:
    """The used rows that have both times."""
    rows = received.is_used & (received.time > 0)
    if rows.all():
        return BothClocks(times.time, received.time)
    return BothClocks(times.time[rows], received.time[rows])
