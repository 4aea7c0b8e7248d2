"""Corrections to the trades of any format: split fills, and sizes that are running totals."""

from collections.abc import Iterable, Iterator

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import iso_time
from tickratio.engine.records import record
from tickratio.engine.ticks import BOOK, LEFT_OUT, LEVEL, QUOTE, REASONS, TRADE, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of
from tickratio.replay.options import LONGEST_ORDER, ReadOptions

_ORDER = record(time="i8", last_fill="i8", side="i8")
_RISE = record(size="f8", trades="i8", since="i8")  # the trades in a row that were larger than the one before
_SURE = 50  # such trades
_HIDDEN, _NO_PRICE_OR_SIZE = REASONS.index("hidden"), REASONS.index("no_price_or_size")


def corrected(batches: Iterable[Ticks], options: ReadOptions, file: str) -> Iterator[Ticks]:
    """The batches are changed in place. `file` has the trades."""
    order, total, rise = np.zeros(1, _ORDER), np.zeros(1), np.zeros(1, _RISE)
    longest = min(LONGEST_ORDER, options.lateness or LONGEST_ORDER)
    for ticks in batches:
        if options.running_volume:
            _take_differences(arrays_of(ticks), total)
        elif _follow_rise(arrays_of(ticks), rise) and rise["size"][0] > 10 * _usual_queue(ticks):
            raise InputError(
                f"{file}: from {iso_time(int(rise['since'][0]))} each trade of {ticks.symbol} is larger "
                "than the one before, so the sizes are a running total of the volume. Give each trade's own "
                "size, or pass --running-volume"
            )
        if options.join_fills:
            _join_fills(arrays_of(ticks), order, options.join_fills, longest)
        yield ticks


def _usual_queue(ticks: Ticks) -> float:
    one_side = ticks.size[(ticks.kind == QUOTE) | (ticks.kind == LEVEL)]
    sizes = np.append(one_side, ticks.book_size[ticks.kind == BOOK, :, :1])
    return float(np.median(sizes[sizes > 0])) if sizes.any() else np.inf


@plain_kernel
def _follow_rise(ticks: TickArrays, state: np.ndarray) -> bool:
    """Says whether the sizes have risen for too long to be chance."""
    rise = state[0]
    for row in range(len(ticks.kind)):
        if ticks.kind[row] == TRADE:
            if ticks.size[row] < rise.size and rise.trades >= _SURE:
                rise.trades = 0
                return True
            if ticks.size[row] < rise.size or not rise.since:
                rise.trades, rise.since = 0, ticks.time[row]
            rise.trades, rise.size = rise.trades + (ticks.size[row] > rise.size), ticks.size[row]
    return rise.trades >= _SURE


@plain_kernel
def _take_differences(ticks: TickArrays, total: np.ndarray) -> None:
    """A total that falls by over half has begun anew. Any other that does not rise is no trade."""
    for row in range(len(ticks.kind)):
        hidden = ticks.kind[row] == LEFT_OUT and ticks.side[row] == _HIDDEN
        if (ticks.kind[row] == TRADE or hidden) and ticks.size[row] > 0:
            before = 0.0 if ticks.size[row] < total[0] / 2 else total[0]
            total[0] = max(before, ticks.size[row])
            ticks.size[row] = np.rint((total[0] - before) * 1e8) / 1e8  # without the floats' error
            if ticks.size[row] == 0:
                ticks.kind[row], ticks.side[row], ticks.price[row] = LEFT_OUT, _NO_PRICE_OR_SIZE, 0


@plain_kernel
def _join_fills(ticks: TickArrays, state: np.ndarray, window: int, longest: int) -> None:
    """A fill that closely follows one of its side takes the time of their first."""
    order = state[0]
    for row in range(len(ticks.kind)):
        if ticks.kind[row] == TRADE:
            time = ticks.time[row]
            follows = ticks.side[row] == order.side and 0 <= time - order.last_fill <= window
            if not follows or time - order.time > longest:
                order.time, order.side = time, ticks.side[row]
            ticks.time[row], order.last_fill = order.time, time
