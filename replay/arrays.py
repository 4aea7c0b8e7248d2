"""A batch of ticks as kernels see it, and several batches as one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import inline_helper, kernel, plain_kernel
from tickratio.engine.ticks import OPTIONAL_COLUMNS, Ticks

_NO_IDS = np.zeros(0, np.int64)


class TickArrays(NamedTuple):
    time: np.ndarray
    kind: np.ndarray
    side: np.ndarray
    price: np.ndarray
    size: np.ndarray
    book_price: np.ndarray
    book_size: np.ndarray
    received: np.ndarray  # with one clock, this is `time` itself
    trade_id: np.ndarray  # empty if no trade has one


def arrays_of(ticks: Ticks) -> TickArrays:
    received = ticks.time if ticks.received is None else ticks.received
    trade_id = _NO_IDS if ticks.trade_id is None else ticks.trade_id
    values = ticks.kind, ticks.side, ticks.price, ticks.size, ticks.book_price, ticks.book_size
    return TickArrays(ticks.time, *values, received, trade_id)


def blank_like(ticks: Sequence[Ticks], rows: int, depth: int) -> Ticks:
    """Zeros for the same stock, with each optional column that any of these batches has."""
    names = (name for name in OPTIONAL_COLUMNS if any(getattr(batch, name) is not None for batch in ticks))
    optional: dict[str, Any] = {name: np.zeros(rows, np.int64) for name in names}
    return replace(Ticks.blank(ticks[0].symbol, ticks[0].market, rows, depth), **optional)


def interleave(parts: Sequence[Ticks], keys: Sequence[np.ndarray]) -> Ticks:
    """Rows with equal keys keep the order of their parts. Each part's keys must not decrease."""
    if len(parts) == 1:
        return parts[0]
    if all(len(a) and len(b) and a[-1] <= b[0] for a, b in pairwise(keys)):
        return Ticks.join(parts)
    # The stable sort finds the runs that are already in order, so this is a merge.
    places = _inverse(np.argsort(np.concatenate(keys), kind="stable"))
    merged = blank_like(parts, len(places), max(part.depth for part in parts))
    for part in parts:
        target = merged if part.received is not None else replace(merged, received=None)
        _scatter(arrays_of(part), places[: len(part)], arrays_of(target))
        places = places[len(part) :]
    return merged


@inline_helper
def copy_tick(ticks: TickArrays, row: int, out: TickArrays, place: int) -> int:
    """All but its book. Returns the next place."""
    out.received[place], out.time[place] = ticks.received[row], ticks.time[row]
    out.kind[place], out.side[place] = ticks.kind[row], ticks.side[row]
    out.price[place], out.size[place] = ticks.price[row], ticks.size[row]
    if len(ticks.trade_id):
        out.trade_id[place] = ticks.trade_id[row]
    return place + 1


@inline_helper
def copy_book(ticks: TickArrays, row: int, out: TickArrays, place: int) -> None:
    for side in range(2):
        for level in range(ticks.book_price.shape[2]):
            out.book_price[place, side, level] = ticks.book_price[row, side, level]
            out.book_size[place, side, level] = ticks.book_size[row, side, level]


@kernel
def _inverse(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    for place, row in enumerate(order):
        places[row] = place
    return places


@plain_kernel
def _scatter(ticks: TickArrays, places: np.ndarray, out: TickArrays) -> None:
    for row in range(len(places)):
        place: Any = np.uint64(places[row])  # unsigned, to spare the check for a negative index
        copy_tick(ticks, row, out, place)
        copy_book(ticks, row, out, place)
