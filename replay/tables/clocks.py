"""From the times of a table's rows, as written, to instants on the exchange's clock and the receiver's."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.dates import DAY, HOUR, parse_offset
from tickratio.replay.tables.layout import MAPPED, Layout
from tickratio.replay.tables.times import out_of_order, written_times, zone_offsets

_USUAL_LATENESS = 200 * MILLISECOND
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
        # By field, stock and date: the latest time in an hour that the clocks repeat, or None once they have.
        self._repeats: dict[tuple[str, str, int], int | None] = {}

    def read(self, block: Block, stocks: Stocks) -> RowTimes:
        time, utc_offset = self._instants(block, stocks, "time")
        if "received" in block:
            received = self._second_clock(block, stocks, "received", 0)
        elif "event" in block:
            time, received = self._second_clock(block, stocks, "event", time), time
        else:
            return RowTimes(time, None, utc_offset)
        # One or two such rows among others are wrong times. More show that the clocks are in different zones.
        ahead = np.append(self._ahead, (time - received >= HOUR // 2) & (received > 0))
        if ahead.any() and (ahead[2:] & ahead[1:-1] & ahead[:-2]).any():
            block.reject(ahead[2:], "the exchange's time is half an hour or more after the receive time")
        self._ahead = ahead[-2:].copy()
        return RowTimes(time, received, utc_offset)

    def check_order(self, block: Block, stocks: Stocks, times: RowTimes) -> None:
        """Reject the rows that are too far out of order for the engine to put right."""
        lateness = self._options.lateness
        latest = np.array([self._latest.get(symbol, [0, 0, 0]) for symbol in stocks.symbols])
        clock, arrival = ("time", times.time) if times.received is None else ("receive time", times.received)
        allowed = _USUAL_LATENESS if lateness is None else lateness
        misplaced = out_of_order(arrival, stocks.of_row, block.bad, latest, allowed)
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

    def _second_clock(
        self, block: Block, stocks: Stocks, field: str, otherwise: np.ndarray | int
    ) -> np.ndarray:
        unstated = block[field] == MISSING
        if unstated.all():
            return np.zeros(len(block), np.int64) + otherwise
        instants = self._instants(block, stocks, field)[0]
        return np.where(unstated, otherwise, instants) if unstated.any() else instants

    def _instants(self, block: Block, stocks: Stocks, field: str) -> tuple[np.ndarray, np.ndarray]:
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
            known = block.bad | (utc_offset != MISSING) | (block[field] == MISSING)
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
