"""Where an order begins, if its first fill has no decrease of exactly its size in the book."""

import numpy as np

from tickratio.engine.book import better, queue_of, removed_since
from tickratio.engine.compiled import small_kernel
from tickratio.engine.records import NEVER
from tickratio.engine.ticks import SIZE_ROUNDING


@small_kernel
def last_before(tops: np.ndarray, row: int, instant: int) -> int:
    """The last top up to `row` that is strictly before an instant."""
    while row and tops[row].time >= instant:
        row -= 1
    return row


@small_kernel
def book_at_price(tops: np.ndarray, rows: tuple[int, int, int], side: int, price: int, since: int) -> int:
    """The book that a signed fill met: one whose best price it paid, even if that had just gone.

    `rows` are the top after the previous order, the last of an earlier timestamp, and the one that stood.
    """
    floor, earlier, standing = rows
    start = min(max(earlier, floor), standing)
    for row in range(start, standing + 1):
        if queue_of(tops[row], side)[0] == price:
            return row
    row = start
    while row > floor and tops[row].time >= since and better(side, price, queue_of(tops[row], side)[0]):
        row -= 1
    return row if queue_of(tops[row], side)[0] == price else start


@small_kernel
def before_any_removal(tops: np.ndarray, floor: int, row: int, since: int) -> int:
    """The top before the first removal from `since` up to `row`, which could hide the footprint.

    Removals on both sides count. To go back only for those on the order's side would give its side away.
    """
    first = row
    while row > floor and tops[row].time >= since:
        for side in range(2):
            (price, size), (old_price, old_size) = queue_of(tops[row], side), queue_of(tops[row - 1], side)
            if old_size and (better(side, old_price, price) or (price == old_price and size < old_size)):
                first = row - 1
        row -= 1
    return first


@small_kernel
def first_footprint(fills: np.ndarray, row: int) -> int:
    """Return when the book first showed the trades that start at `row`, or NEVER."""
    time = fills[row].time
    while row < len(fills) and fills[row].time == time:
        if fills[row].shown.time != NEVER:
            return fills[row].shown.time
        row += 1
    return NEVER


@small_kernel
def first_equal_removal(tops: np.ndarray, top: int, since: int, fills: np.ndarray, row: int) -> int:
    """Return when a best queue first lost as much as the trades that start at `row`, or else their time.

    The tops after `since` and up to number `top` are searched, on both sides as in `before_any_removal`.
    """
    first = fills[row].time
    while top and tops[top].time > since:
        for side in range(2):
            lost = removed_since(queue_of(tops[top - 1], side), tops[top], side)[0]
            if lost > 0 and _is_size_of_first_fills(lost, fills, row):
                first = tops[top].time
        top -= 1
    return first


@small_kernel
def _is_size_of_first_fills(size: float, fills: np.ndarray, row: int) -> bool:
    time, missing = fills[row].time, size
    while row < len(fills) and fills[row].time == time and missing > SIZE_ROUNDING * size:
        missing -= fills[row].size
        row += 1
    return abs(missing) <= SIZE_ROUNDING * size
