"""The best quote across venues, from rows that each give one venue's."""

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import NIGHT
from tickratio.engine.records import record
from tickratio.engine.ticks import ASK, BID, BOOK, QUOTE, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of, blank_like, copy_tick
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.level_book import book_time

_MAX_VENUES = _BEST = 100
# The time of the latest quote and of the last before a night, and the number of quotes since.
_CLOCK = record(latest="i8", evening="i8", quotes="i8")


class BestQuotes(TickBuilder):
    """The size is that of all venues at the best price. A row that changes neither gives no tick.

    A quote that another venue locks or crosses has been taken, and its update is late or lost. It is dropped.
    Without a column of venues each row is the best already, and gives a tick.
    """

    def __init__(self, file: str, reading: Reading) -> None:
        super().__init__(file, reading)
        self._venues: dict[str, int] = {}
        # By side and venue. The last place holds the best.
        self._prices, self._sizes = np.zeros((2, _MAX_VENUES + 1), np.int64), np.zeros((2, _MAX_VENUES + 1))
        self._before_night = np.zeros_like(self._sizes)
        self._clock = np.zeros(1, _CLOCK)

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        venues = rows.meanings("venue", self._number) if "venue" in rows else np.zeros(len(ticks), np.int8)
        out = blank_like([ticks], len(ticks), 1)
        quotes = self._prices, self._sizes, self._before_night, self._clock
        return out[: _consolidate(arrays_of(ticks), venues, len(self._venues), quotes, arrays_of(out))]

    def _number(self, venue: str) -> int:
        if self._venues.setdefault(venue.upper(), len(self._venues)) >= _MAX_VENUES:
            raise InputError(f"{self.file} has over {_MAX_VENUES} venues: check which column names them")
        return self._venues[venue.upper()]


@inline_helper
def _find_best(prices: np.ndarray, sizes: np.ndarray, side: int, count: int) -> bool:
    """Says whether the best has changed."""
    best, total = 0, 0.0
    for venue in range(count):
        if sizes[side, venue] > 0:
            quoted = prices[side, venue]
            if total == 0 or (quoted > best if side == BID else quoted < best):
                best, total = quoted, 0.0
            total += sizes[side, venue] if quoted == best else 0.0
    changed = best != prices[side, _BEST] or total != sizes[side, _BEST]
    prices[side, _BEST], sizes[side, _BEST] = best, total
    return changed


@inline_helper
def _reaches(side: int, price: int, opposite: int) -> bool:
    return price >= opposite if side == BID else price <= opposite


@helper
def _set(
    prices: np.ndarray, sizes: np.ndarray, side: int, venue: int, count: int, price: int, size: float
) -> bool:
    """Takes one side of a venue's new quote, and says whether the best quotes have changed."""
    old_price, old_size = prices[side, venue], sizes[side, venue]
    price, size = old_price if price == MISSING else price, old_size if np.isnan(size) else size
    if price == old_price and size == old_size:
        return False
    prices[side, venue], sizes[side, venue] = price, size
    changed, opposite = _find_best(prices, sizes, side, count), 1 - side
    if size > 0 and sizes[opposite, _BEST] > 0 and _reaches(side, price, prices[opposite, _BEST]):
        for other in range(count):
            if other != venue and _reaches(side, price, prices[opposite, other]):
                sizes[opposite, other] = 0.0
        changed |= _find_best(prices, sizes, opposite, count)
    return changed


@helper
def _copy(sizes: np.ndarray, target: np.ndarray) -> None:
    for side in range(2):
        for venue in range(_MAX_VENUES + 1):
            target[side, venue] = sizes[side, venue]


@plain_kernel
def _consolidate(
    ticks: TickArrays, venues: np.ndarray, venue_count: int, quotes: tuple, out: TickArrays
) -> int:
    time, kind = ticks.time, ticks.kind
    prices, sizes, before_night, clocks = quotes
    clock, count, has_venues, venue_count = clocks[0], 0, venue_count > 0, max(venue_count, 1)
    for row in range(len(time)):
        if kind[row] != BOOK and kind[row] != QUOTE:
            count = copy_tick(ticks, row, out, count)
            continue
        if time[row] - clock.latest > NIGHT:
            if clock.quotes > 1 or not clock.evening:  # or this may be the second of two wrong times
                clock.evening, clock.quotes = clock.latest, 0
                _copy(sizes, before_night)
            for venue in range(_MAX_VENUES + 1):
                sizes[BID, venue] = sizes[ASK, venue] = 0.0
        elif (
            clock.latest - time[row] > NIGHT > abs(time[row] - clock.evening)
        ):  # it was no night, but a wrong time
            _copy(before_night, sizes)
            clock.evening = 0
            for at in range(2):
                _find_best(prices, sizes, at, venue_count)
        clock.quotes += 1
        clock.latest = book_time(clock.latest, time[row], ticks.received[row])
        changed = not has_venues
        for at in range(2):
            price, size = ticks.price[row], ticks.size[row]
            if kind[row] == BOOK:
                price, size = ticks.book_price[row, at, 0], ticks.book_size[row, at, 0]
            if kind[row] == BOOK or ticks.side[row] == at:
                changed |= _set(prices, sizes, at, venues[row], venue_count, price, size)
        if changed:
            out.received[count], out.time[count], out.kind[count] = ticks.received[row], clock.latest, BOOK
            for at in range(2):
                out.book_price[count, at, 0] = prices[at, _BEST] if sizes[at, _BEST] else 0
                out.book_size[count, at, 0] = sizes[at, _BEST]
            count += 1
    return count
