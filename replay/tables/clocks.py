"""From the times of a table's rows, as written, to instants on the exchange's clock and the receiver's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import Ticks
from tickratio.replay.clock_steps import time_set_back
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.blocks import INSTANT, Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.dates import DAY, HOUR, parse_offset
from tickratio.replay.tables.layout import MAPPED, Layout
from tickratio.replay.tables.times import TimedBlock, out_of_order, written_times, zone_offsets

_MOST_LATENESS = 30 * SECOND  # that is worth advising; a longer step back in a repeated hour is the clocks'


@dataclass(frozen=True)
class Stocks:
    """A block's symbols, and each row's place among them."""

    symbols: list[str]
    of_row: np.ndarray

    def rows(self, without: np.ndarray) -> Iterator[tuple[str, slice | np.ndarray]]:
        if len(self.symbols) == 1 and not without.any():
            yield self.symbols[0], slice(None)
            return
        good = np.flatnonzero(~without)
        order = good[np.argsort(self.of_row[good], kind="stable")]
        for rows in np.split(order, np.flatnonzero(np.diff(self.of_row[order])) + 1):
            if len(rows):
                in_a_run = rows[-1] - rows[0] == len(rows) - 1
                yield self.symbols[self.of_row[rows[0]]], slice(rows[0], rows[-1] + 1) if in_a_run else rows


class RowTimes(NamedTuple):
    time: np.ndarray  # the exchange's clock, in nanoseconds since the epoch
    received: np.ndarray | None
    utc_offset: np.ndarray  # the exchange's, or MISSING; a scalar if all rows agree


class Clocks:
    """Lasts for one pass over a table, because a row's time can depend on the rows above."""

    def __init__(self, name: str, layout: Layout, options: ReadOptions) -> None:
        self._name, self._layout, self._options = name, layout, options
        self._latest: dict[str, list[int]] = {}
        self._ahead = np.zeros(2, bool)  # whether the last two rows' times were far after their receive times
        self._last_lost = 0  # to steps of the receiver's clock, by the latest row
        self._forgiven = 0  # how far the receive times have gone back at such steps
        # By field, stock and date: the latest time in an hour that the clocks repeat, or None once they have.
        self._repeats: dict[tuple[str, str, int], int | None] = {}

    def read(self, block: Block, stocks: Stocks, left_out: np.ndarray | None = None) -> RowTimes:
        """No row that is `left_out` is rejected for its time, which is 0 if it cannot be read."""
        timed = TimedBlock.of(block, np.zeros(len(block), bool) if left_out is None else left_out)
        _reject_unread_times(timed)
        if "received" in block:
            times = self._two_clocks(timed, stocks, "time", "received")
        elif "event" in block:
            times = self._two_clocks(timed, stocks, "event", "time")
        else:
            time, utc_offset = self._instants(timed, stocks, "time")
            times = RowTimes(time, None, utc_offset)
        if not timed.untimed.any():
            return times
        received = None if times.received is None else np.where(timed.untimed, 0, times.received)
        return RowTimes(np.where(timed.untimed, 0, times.time), received, times.utc_offset)

    def arrivals(self, block: Block, ticks: Ticks, is_used: np.ndarray) -> np.ndarray:
        """Return the times whose order is to be checked, or 0. Reject rows that arrive long before them."""
        if ticks.received is None:
            return ticks.time * is_used
        received = ticks.received * is_used
        if not block.reading.clock_steps:
            self._reject_early_arrivals(block, ticks.time, received)
            return received
        lost = time_set_back(ticks.time, received, block.reading.clock_steps)
        self._reject_early_arrivals(block, ticks.time, received + lost)
        # The receive time may go back wherever a step comes into force, and nowhere else.
        timed = received > 0
        lost = np.append(self._last_lost, lost[timed])
        forgiven = self._forgiven + np.maximum(np.diff(lost, prepend=lost[0]), 0).cumsum()
        received[timed] += forgiven[1:]
        self._last_lost = int(lost[-1])
        self._forgiven = int(forgiven[-1])
        return received

    def check_order(self, block: Block, stocks: Stocks, arrival: np.ndarray) -> None:
        """Reject the rows that are too far out of order for the engine to put right. A time of 0 passes."""
        lateness = self._options.lateness
        latest = np.array([self._latest.get(symbol, [0, 0, 0]) for symbol in stocks.symbols])
        clock = "receive time" if "received" in block or "event" in block else "time"
        misplaced = out_of_order(arrival, stocks.of_row, block.bad, latest, self._options.allowed_lateness)
        if self._layout.format == MAPPED and misplaced.any():
            # From an evening back to the morning of the same date.
            left = block["time"] % DAY + misplaced
            evening = (misplaced > 4 * HOUR) & (left >= 17 * HOUR) & (left < DAY)
            remedy = (
                "If an evening's rows bear the next trading day's date, set date_is_trading_day = true under "
                "[columns]"
            )
            block.reject(
                evening, "the time steps back from the evening of the same date", remedy, harmless=False
            )
        if worst := int(misplaced.max()):
            remedy = f"Sort the file by stock and {clock}"
            if lateness is not None and worst < _MOST_LATENESS:
                remedy += f", pass --lateness {worst // SECOND + 1}s"
            block.reject(misplaced > 0, f"the rows are not in order of {clock}", remedy)
        self._latest.update(zip(stocks.symbols, latest.tolist(), strict=True))

    def finish(self, reading: Reading) -> None:
        for (_, symbol, day), latest in self._repeats.items():
            if latest is not None:
                reading.note(
                    f"{self._name}: the clocks repeat an hour on {np.datetime64(day, 'D')}, and the rows of "
                    f"{symbol} do not show which is meant, so all are taken as the first. Use the unsorted "
                    "file, or times with an offset"
                )

    def _reject_early_arrivals(self, block: Block, time: np.ndarray, received: np.ndarray) -> None:
        # One or two such rows among others are wrong times. More show that the clocks are in different zones.
        ahead = np.append(self._ahead, (time - received >= HOUR // 2) & (received > 0))
        if ahead.any() and (ahead[2:] & ahead[1:-1] & ahead[:-2]).any():
            block.reject(ahead[2:], "the exchange's time is half an hour or more after the receive time")
        self._ahead = ahead[-2:].copy()

    def _two_clocks(self, block: TimedBlock, stocks: Stocks, exchange: str, receiver: str) -> RowTimes:
        """Where a row has no time from the exchange, its receive time serves."""
        time, exchange_offset = self._stated_instants(block, stocks, exchange)
        received, receiver_offset = self._stated_instants(block, stocks, receiver)
        utc_offset = exchange_offset if exchange == "time" else receiver_offset
        if not time.all():
            utc_offset = utc_offset if time.any() else receiver_offset
            time = np.where(time == 0, received, time)
            block.reject(time == 0, "the time is missing")
        return RowTimes(time, received, utc_offset)

    def _stated_instants(
        self, block: TimedBlock, stocks: Stocks, field: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `_instants`, with 0 for a row whose cell is empty or holds the epoch itself."""
        cells = block[field]
        if not cells.all():
            cells[(cells == 0) & self._starts_at_epoch(block, field)] = MISSING
        unstated = cells == MISSING
        if unstated.all():
            return np.zeros(len(block), np.int64), np.asarray(MISSING)
        instants, utc_offset = self._instants(block, stocks, field)
        return np.where(unstated, 0, instants) if unstated.any() else instants, utc_offset

    def _starts_at_epoch(self, block: Block, field: str) -> np.ndarray | bool:
        """Whether a row's cell counts from 1970. Otherwise 0 is a real midnight."""
        if f"{field}_date" in block:
            return block.interpret(f"{field}_date", lambda date: int(date.startswith("1970"))) > 0
        return self._layout.columns[field].type >= INSTANT or not (self._layout.day or "date" in block)

    def _instants(self, block: TimedBlock, stocks: Stocks, field: str) -> tuple[np.ndarray, np.ndarray]:
        layout = self._layout
        time, written = written_times(block, field, layout, self._options.date_order)
        if layout.night_from is not None:
            time = time - DAY * (time % DAY >= layout.night_from)
        exchange = np.asarray(MISSING)
        if "offset" in block:
            exchange = block.interpret("offset", lambda text: parse_offset(text) if text else MISSING)
        elif np.any(written != 0):
            exchange = written
        if layout.offset_expected and np.any(written == MISSING):
            taken = layout.timezone or "the exchange's local time"
            block.reading.note(f"{self._name}: times have lost their Z or offset, and are taken as {taken}")
        utc_offset = written if layout.timezone else np.where(written == MISSING, exchange, written)
        if np.any(utc_offset == MISSING):
            known = block.bad | block.untimed | (utc_offset != MISSING) | (block[field] == MISSING)
            offsets = self._zone_offsets(block, stocks, field, time, known)
            utc_offset = np.where(utc_offset == MISSING, offsets, utc_offset) if utc_offset.ndim else offsets
        return time - utc_offset, exchange

    def _zone_offsets(
        self, block: Block, stocks: Stocks, field: str, local: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        if self._layout.timezone and not known.all():
            first, second = zone_offsets(local[~known] if known.any() else local, self._layout.timezone)
            if not first.ndim and first == second:
                return first
        offsets = np.zeros(len(local), np.int64)
        for symbol, rows in stocks.rows(without=known):
            zone = self._layout.zone_of(symbol, self._options)
            if zone is None:
                raise InputError(
                    f"{block.place} {block.lines[rows][0]}: the time has no offset from UTC, and the time "
                    f"zone of {symbol} is not known. Pass --timezone, as in --timezone Europe/Paris"
                )
            first, second = zone_offsets(local[rows], zone)
            if np.any(first > second):
                first = np.where(
                    self._in_second_hour(field, symbol, local[rows], first > second), second, first
                )
            offsets[rows] = first
        return offsets

    def _in_second_hour(self, field: str, symbol: str, local: np.ndarray, repeated: np.ndarray) -> np.ndarray:
        """In an hour that the clocks repeat, the rows from the one whose time steps back."""
        second = np.zeros(len(local), bool)
        for day in np.unique(local[repeated] // DAY).tolist():
            rows = np.flatnonzero(repeated & (local // DAY == day))
            start = 0
            if (before := self._repeats.get((field, symbol, day), 0)) is not None:
                latest = np.maximum(np.maximum.accumulate(local[rows]), before)
                steps_back = local[rows] < latest - _MOST_LATENESS
                start = int(steps_back.argmax()) if steps_back.any() else len(rows)
                self._repeats[field, symbol, day] = None if steps_back.any() else int(latest[-1])
            second[rows[start:]] = True
        return second


def _reject_unread_times(block: TimedBlock) -> None:
    if not block.unread_times:
        return
    unread = np.isin(block.lines, list(block.unread_times))
    first = (unread & ~block.excused & ~block.bad).argmax()
    block.reject(unread, block.unread_times.get(int(block.lines[first]), ""))
