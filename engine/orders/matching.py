"""Finds each trade's footprint among the book's decreases (Muni Toke, 2016).

Trades and book changes come on different clocks, but each in its true order. So the matcher looks for the
best alignment that keeps both sequences in order, and weighs each pair by how usual its lag has been.
It settles the decreases one short step of book time after another, each once a whole window has passed.
"""

import math
from typing import Any

import numpy as np

from tickratio.engine.buffers import buffer_of, extend, rows
from tickratio.engine.compiled import small_kernel
from tickratio.engine.market import MILLISECOND
from tickratio.engine.orders.lags import learn_lag, log_density
from tickratio.engine.records import NEVER, record
from tickratio.engine.ticks import SIZE_ROUNDING, UNSIGNED

# Log odds, which are added to the log density of a pair's lag.
MATCH_BONUS = 10.0
RUN_BONUS = 4.0  # for each further trade that one decrease explains
DEPTH_PENALTY = 6.0  # for a decrease behind a better level

SURE_VOTES = 10  # for the steady lag

# Bounds on one alignment, which keep a flood of ticks from stalling the stream.
MAX_FILLS, MAX_DECREASES, MAX_RUN = 1024, 2048, 100
ALIGNMENT_ROOM = record(
    picked=("i8", MAX_DECREASES), pairs=("i8", (MAX_FILLS, 3)), best=buffer_of("f8"), run=buffer_of("i1")
)


@small_kernel
def match(
    fills: np.ndarray,
    decreases: np.ndarray,
    lags: Any,
    decided: int,
    window: int,
    horizon: int,
    by_side: bool,
    room: Any,
) -> tuple[int, int, int]:
    """Sets `shown` in the fills after the first `decided`, given that every tick before `horizon` is in.

    Returns how many fills are now decided, how many of those make up whole orders, and how many decreases
    are spent. With `by_side`, a signed fill matches only its own side of the book.
    """
    step, picked, pairs = max(window // 8, MILLISECOND), room.picked, room.pairs
    first = last_fill = anchor = 0
    while first < len(decreases):
        step_end = (decreases[first].time // step + 1) * step
        if step_end + window > horizon:
            break
        while decided < len(fills) and fills[decided].time < decreases[first].time - window:
            decided += 1
        last_fill = max(last_fill, decided)
        while last_fill < min(len(fills), decided + MAX_FILLS) and fills[last_fill].time < step_end + window:
            last_fill += 1
        if not _could_show(decreases[first], fills, decided, last_fill):
            first += 1
            continue
        # A pair at exactly a steady lag is sure, so that only what precedes it needs aligning.
        begin, end, last = last_fill, last_fill, len(decreases)
        if lags.votes >= SURE_VOTES:
            span = decided, last_fill, max(anchor, first)
            begin, end, anchor = _next_sure(fills, decreases, span, lags.steady, step_end + window, by_side)
            last = anchor if end > begin else last
        if last == first:
            pairs[0, 0], pairs[0, 1], pairs[0, 2], count, last = begin, end, first, 1, first + 1
        elif _could_show(decreases[first], fills, decided, begin):
            rivals = _pick(decreases, first, last, step_end + window, fills, decided, begin, picked)
            cells = (begin - decided + 1) * (rivals + 1)
            room.best.count = room.run.count = 0
            extend(room.best, cells)
            extend(room.run, cells)
            best, run = rows(room.best), rows(room.run)
            span = decided, begin, rivals
            count = _align(fills, decreases, picked, span, lags, window, by_side, best, run, pairs)
        else:
            count, last = 0, first + 1
        for pair in range(count - 1, -1, -1):
            begin, end, index = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
            if decreases[index].time < step_end:
                for row in range(begin, end):
                    fills[row].shown = decreases[index]
                decided, anchor = end, 0
                learn_lag(lags, fills[begin].time - decreases[index].time)
        while first < last and decreases[first].time < step_end:
            first += 1
    while decided < len(fills) and fills[decided].time < (horizon - window) // step * step - window:
        decided += 1
    return decided, _whole_orders(fills, decided, horizon - window), first


@small_kernel
def _could_show(decrease: Any, fills: np.ndarray, first: int, last: int) -> bool:
    """A quick test: some of these fills, all at its price, are as large as the decrease or add up to it."""
    rounding, total, fits = SIZE_ROUNDING * decrease.size, 0.0, False
    for row in range(first, last):
        if fills[row].price == decrease.price and fills[row].size <= decrease.size + rounding:
            total += fills[row].size
            fits |= total >= decrease.size - rounding
        else:
            total = 0.0
    return fits


@small_kernel
def _next_sure(
    fills: np.ndarray, decreases: np.ndarray, span: tuple[int, int, int], lag: int, until: int, by_side: bool
) -> tuple[int, int, int]:
    """The first fills of a timestamp that add up to a decrease at the best price, at exactly this lag.

    Gives the first fill, the last + 1, and the decrease; or no fills, and the decrease to go on from.
    """
    begin, last, index = span
    while index < len(decreases) and decreases[index].time + max(lag, 0) < until:
        decrease = decreases[index]
        while begin < last and fills[begin].time < decrease.time + lag:
            begin += 1
        if begin == last:
            break
        end, missing = begin, decrease.size
        while end < last and missing > SIZE_ROUNDING * decrease.size and not decrease.behind:
            if fills[end].time != decrease.time + lag or not _fits(fills[end], decrease, by_side):
                break
            end, missing = end + 1, missing - fills[end].size
        if abs(missing) <= SIZE_ROUNDING * decrease.size:
            return begin, end, index
        index += 1
    return last, last, index


@small_kernel
def _fits(fill: Any, decrease: Any, by_side: bool) -> bool:
    return fill.price == decrease.price and not (by_side and fill.side == 1 - decrease.side)


@small_kernel
def _pick(
    decreases: np.ndarray,
    first: int,
    end: int,
    until: int,
    fills: np.ndarray,
    fill: int,
    last: int,
    picked: np.ndarray,
) -> int:
    """Lists the decreases that could take part in an alignment with these fills."""
    count = 0
    while first < end and decreases[first].time < until and count < len(picked):
        picked[count] = first
        count += _could_show(decreases[first], fills, fill, last)
        first += 1
    return count


@small_kernel
def _align(
    fills: np.ndarray,
    decreases: np.ndarray,
    picked: np.ndarray,
    span: tuple[int, int, int],
    lags: Any,
    window: int,
    by_side: bool,
    best: np.ndarray,
    run: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Writes the best order-keeping alignment as (first fill, last fill + 1, decrease), and counts its pairs.

    Cell (i, j) of `best` is the best total over i fills and j decreases; `run` fills end it, if any.
    Of equal pairs the earlier decrease wins, which errs towards the lower score.
    """
    first, last, rivals = span
    width = rivals + 1
    for j in range(width):
        best[j] = 0.0
    for i in range(1, last - first + 1):
        best[i * width] = 0.0
        for j in range(1, width):
            cell, decrease = i * width + j, decreases[picked[j - 1]]
            best[cell], run[cell] = max(best[cell - width], best[cell - 1]), 0
            length = _run_length(fills, first, first + i, decrease, window, by_side)
            if length:
                odds = log_density(lags, fills[first + i - length].time - decrease.time) + MATCH_BONUS
                opening, closing = fills[first + i - length], fills[first + i - 1]
                # A feed that gives sides also gives each order one timestamp.
                apart = by_side and opening.side != UNSIGNED and opening.time != closing.time
                odds += (-1 if apart else length - 1) * RUN_BONUS - DEPTH_PENALTY * decrease.behind
                # Always above zero: any pair within the window beats leaving both out.
                total = best[cell - length * width - 1] + (odds if odds > 1 else math.exp(odds - 1))
                if total > best[cell] + 1e-12:
                    best[cell], run[cell] = total, length
    i, j, count = last - first, rivals, 0
    while i and j:
        cell = i * width + j
        if run[cell]:
            pairs[count, 0] = first + i - run[cell]
            pairs[count, 1] = first + i
            pairs[count, 2] = picked[j - 1]
            i, j, count = i - run[cell], j - 1, count + 1
        elif best[cell - width] > best[cell - 1]:
            i -= 1
        else:
            j -= 1
    return count


@small_kernel
def _run_length(fills: np.ndarray, first: int, end: int, decrease: Any, window: int, by_side: bool) -> int:
    """How many consecutive fills, the last just before `end`, add up to the decrease. 0 if none do."""
    length, missing, rounding = 0, decrease.size, SIZE_ROUNDING * decrease.size
    while missing > rounding and length < min(end - first, MAX_RUN):
        fill = fills[end - 1 - length]
        if not _fits(fill, decrease, by_side) or abs(fill.time - decrease.time) > window:
            break
        length, missing = length + 1, missing - fill.size
    return length if abs(missing) <= rounding else 0


@small_kernel
def _whole_orders(fills: np.ndarray, decided: int, before: int) -> int:
    """The most decided fills before an instant that split no timestamp, of the trades or of the book."""
    whole, shown = 0, NEVER
    for row in range(decided + 1):
        if row and fills[row - 1].time >= before:
            break
        if row == len(fills) or not row or fills[row].time != fills[row - 1].time:
            following = row
            while following < decided and fills[following].shown.time == NEVER and following < row + MAX_RUN:
                following += 1
            if following == decided or fills[following].shown.time != shown or shown == NEVER:
                whole = row
        if row < decided:
            shown = max(shown, fills[row].shown.time)
    return whole
