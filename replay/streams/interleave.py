"""Several batches of one stock as one, in the order of a key."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.ticks import Ticks


def interleave(parts: Sequence[Ticks], keys: Sequence[np.ndarray]) -> Ticks:
    """Rows with equal keys keep the order of their parts. Each part's keys must not decrease."""
    if len(parts) == 1:
        return parts[0]
    # The stable sort finds the runs that are already in order, so this is a merge.
    places = _inverse(np.argsort(np.concatenate(keys), kind="stable"))
    merged = Ticks.blank(parts[0].symbol, parts[0].market, len(places), max(part.depth for part in parts))
    received = None if all(part.received is None for part in parts) else np.zeros(len(places), np.int64)
    done = 0
    for part in parts:
        own = places[done : done + len(part)]
        _scatter(arrays_of(part), own, arrays_of(merged))
        if received is not None and part.received is not None:
            received[own] = part.received
        done += len(part)
    return replace(merged, received=received)


def arrays_of(ticks: Ticks) -> tuple[np.ndarray, ...]:
    """All but `received`, which a batch may lack."""
    return ticks.time, ticks.kind, ticks.side, ticks.price, ticks.size, ticks.book_price, ticks.book_size


@kernel
def running_latest(times: np.ndarray, latest: int) -> np.ndarray:
    """Keys under which a late tick stays where it arrived."""
    keys = np.empty_like(times)
    for row in range(len(times)):
        keys[row] = latest = max(latest, times[row])
    return keys


@kernel
def _inverse(order: np.ndarray) -> np.ndarray:
    places = np.empty_like(order)
    for place, row in enumerate(order):
        places[row] = place
    return places


@kernel
def _scatter(source: tuple, places: np.ndarray, target: tuple) -> None:
    time, kind, side, price, size, book_price, book_size = source
    to_time, to_kind, to_side, to_price, to_size, to_book_price, to_book_size = target
    for row in range(len(places)):
        place = np.uint64(places[row])  # unsigned, to spare the check for a negative index
        to_time[place], to_kind[place], to_side[place] = time[row], kind[row], side[row]
        to_price[place], to_size[place] = price[row], size[row]
        for level in range(book_price.shape[2]):
            for book_side in range(2):
                to_book_price[place, book_side, level] = book_price[row, book_side, level]
                to_book_size[place, book_side, level] = book_size[row, book_side, level]
