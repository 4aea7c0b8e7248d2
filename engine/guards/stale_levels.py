"""Mends a book of level updates that is crossed because a level has stayed which should have gone."""

from typing import Any

from tickratio.engine.book import better
from tickratio.engine.compiled import small_kernel
from tickratio.engine.ticks import LEVEL


@small_kernel
def remove_stale_levels(book: Any, tick: Any) -> int:
    """For a book that was crossed before this tick: removes the levels that it crosses, and counts them.

    The newer level is believed, but only once the book has stayed crossed beyond one timestamp. The updates
    of one message cross it in passing, and a stray level would otherwise wipe out the whole other side.
    """
    if tick.kind != LEVEL or tick.size <= 0 or tick.time <= book.top.time:
        return 0
    side, gone = 1 - tick.side, 0
    while gone < book.depth[side] and not better(side, tick.price, book.prices[side, gone]):
        gone += 1
    book.depth[side] -= gone
    for level in range(book.depth[side] if gone else 0):
        book.prices[side, level] = book.prices[side, level + gone]
        book.sizes[side, level] = book.sizes[side, level + gone]
    return gone
