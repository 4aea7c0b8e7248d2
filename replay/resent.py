"""Finds the rows that a feed sent again, as after a reconnection. They need no id.

Equal fills can be real, so a row is not judged alone. A stretch begins where the exchange's time steps back,
and lasts while each row equals another earlier one. It was sent again if it has three timestamps, or if a
trade in it is too late to be a straggler. It may run from oldest to newest, or from newest to oldest.
"""

from typing import Any

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.records import record
from tickratio.engine.ticks import LEFT_OUT, TRADE
from tickratio.replay.arrays import TickArrays
from tickratio.replay.options import USUAL_LATENESS

RESENT = record(row="i8", stretch="i8")  # a stretch is known by its first row
REMEMBERED, REMEMBERED_OF_MANY_STOCKS = 1 << 14, 1 << 17  # trades, and as many rows of the book

_PROVING_TIMES = 3
_MOST_OLDER = 64  # rows, after which the search for an equal one gives up
_REMOVED = -1

# A row in a ring of the latest ones, which are numbered from 1. `previous` is the one before in its lane.
_ENTRY = record(key="i8", time="i8", row="i8", previous="i8", claimed_by="i8")
# One stock's trades, or its rows of the book. `before` is the entry before an open stretch, or else 0.
# The stretch has come to `times` timestamps, from `earliest` to `latest`.
_LANE = record(
    last="i8", time="i8", before="i8", stretch="i8", times="i8", earliest="i8", latest="i8", proven="?"
)


class ResentRows:
    """Lasts for one file, whose rows it numbers from 0."""

    def __init__(self, remembered: int, reach: int, lateness: int, of_book: bool) -> None:
        """`remembered` is a power of two. No row is found once `reach` more have followed it."""
        self._rings = np.empty((1 + of_book, remembered), _ENTRY)  # so that quotes do not crowd out trades
        self._counts = np.zeros(2, np.int64)
        self._lanes = np.zeros((0, 2), _LANE)
        self._limits = reach, max(lateness, USUAL_LATENESS)

    def find(self, ticks: TickArrays, stocks: np.ndarray, bad: np.ndarray, first_row: int) -> np.ndarray:
        """Return RESENT records, of these rows and of some just before. `stocks` numbers each row's."""
        if (needed := int(stocks.max()) + 1) > len(self._lanes):
            self._lanes = np.concatenate([self._lanes, np.zeros((needed, 2), _LANE)])
        found = np.empty(len(stocks) + self._limits[0], RESENT)
        state = self._rings, self._counts, self._lanes
        return found[: _find(ticks, stocks, bad, first_row, state, self._limits, found)]


@inline_helper
def _mixed(key: int, more: Any) -> int:
    key *= 0x2545F4914F6CDD1D
    return (key ^ (key >> 29)) + more


@inline_helper
def _key(ticks: TickArrays, row: int) -> int:
    """A hash of all but the receive time and the deeper levels."""
    key = _mixed(ticks.time[row], ticks.price[row] * 8 + ticks.side[row])
    key = _mixed(key, np.float64(ticks.size[row]).view(np.int64))
    if ticks.kind[row] == TRADE:
        return _mixed(key, ticks.trade_id[row] if len(ticks.trade_id) else 0)
    for side in range(2 if ticks.book_price.shape[2] else 0):
        size = np.float64(ticks.book_size[row, side, 0]).view(np.int64)
        key = _mixed(key, ticks.book_price[row, side, 0] + size)
    return key


@inline_helper
def _entry(ring: np.ndarray, number: int) -> Any:
    return ring[np.uint64(number & (len(ring) - 1))]


@helper
def _claim(ring: np.ndarray, forgotten: int, lane: Any, key: int, time: int) -> bool:
    """Find an equal row from before the stretch. Each can account for only one row of it."""
    number, older = lane.before, 0
    while number > forgotten and older < _MOST_OLDER:
        entry = _entry(ring, number)
        if entry.key == key and entry.claimed_by != lane.stretch and entry.claimed_by != _REMOVED:
            entry.claimed_by = lane.stretch
            return True
        number, older = entry.previous, older + (entry.time < time)
    return False


@helper
def _joins_stretch(ring: np.ndarray, forgotten: int, lane: Any, key: int, time: int, row: int) -> bool:
    """Add a row to the open stretch, or begin one with it, or else close the stretch."""
    if not (lane.before and _claim(ring, forgotten, lane, key, time)):
        lane.before, lane.stretch = lane.last, row
        lane.earliest, lane.latest = time, time
        lane.times, lane.proven = 1, False
        if time >= lane.time or not _claim(ring, forgotten, lane, key, time):
            lane.before = 0
            return False
    lane.times += not lane.earliest <= time <= lane.latest
    lane.earliest, lane.latest = min(lane.earliest, time), max(lane.latest, time)
    return True


@helper
def _doubled_rows(ring: np.ndarray, forgotten: int, newest: int, first_resent: int) -> int:
    """How many rows up to the entry `newest` belong to the stretch after it, whose time is `first_resent`.

    Sent from newest to oldest, the rows of the latest timestamp come twice before any time steps back.
    """
    time, number, rows, total = _entry(ring, newest).time, newest, 0, 0
    while number > forgotten and _entry(ring, number).time == time:
        rows, total = rows + 1, total + _entry(ring, number).key
        number = _entry(ring, number).previous
    if rows % 2 or number <= forgotten or _entry(ring, number).time != first_resent:
        return 0
    number, half = newest, 0
    for _ in range(rows // 2):
        half += _entry(ring, number).key
        number = _entry(ring, number).previous
    return rows // 2 if 2 * half == total else 0


@helper
def _take_back(
    ring: np.ndarray, forgotten: int, lane: Any, first_row: int, found: np.ndarray, count: int
) -> int:
    """List the rows of a stretch that has just been proven, from `first_row` on. Returns the new count."""
    rows, number, first_resent = 0, lane.last, lane.latest
    while number > max(lane.before, forgotten):
        rows, first_resent = rows + 1, _entry(ring, number).time
        number = _entry(ring, number).previous
    if lane.before > forgotten:
        rows += _doubled_rows(ring, forgotten, lane.before, first_resent)
    for _ in range(rows):
        entry = _entry(ring, lane.last)
        if entry.row >= first_row:
            found[count].row, found[count].stretch = entry.row, lane.stretch
            count += 1
        entry.claimed_by, lane.last = _REMOVED, entry.previous
    if lane.last > forgotten:
        lane.time = _entry(ring, lane.last).time
    return count


@plain_kernel
def _find(
    ticks: TickArrays,
    stocks: np.ndarray,
    bad: np.ndarray,
    first_row: int,
    state: tuple,
    limits: tuple[int, int],
    found: np.ndarray,
) -> int:
    rings, counts, lanes = state
    reach, lateness = limits
    count = 0
    for place in range(len(stocks)):
        of_book = np.int64(ticks.kind[place] != TRADE)
        if bad[place] or ticks.kind[place] == LEFT_OUT or of_book == len(rings):
            continue
        ring, lane = rings[of_book], lanes[stocks[place], of_book]
        row, time, key = first_row + place, ticks.time[place], _key(ticks, place)
        if lane.before or time < lane.time:
            forgotten = max(counts[of_book] - len(ring), 0)
            if _joins_stretch(ring, forgotten, lane, key, time, row):
                is_too_late = not of_book and time < lane.time - lateness
                if not lane.proven and (is_too_late or lane.times >= _PROVING_TIMES):
                    count = _take_back(ring, forgotten, lane, row - reach, found, count)
                    lane.proven = True
                if lane.proven:
                    found[count].row, found[count].stretch = row, lane.stretch
                    count += 1
                    continue
        counts[of_book] += 1
        entry = _entry(ring, counts[of_book])
        entry.key, entry.time, entry.row, entry.previous, entry.claimed_by = key, time, row, lane.last, 0
        lane.last = counts[of_book]
        if not lane.before:
            lane.time = time
    return count
