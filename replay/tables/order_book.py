"""A book kept from its single orders."""

from collections.abc import Iterator

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.ticks import LEVEL, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of, copy_tick
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.level_book import Ladder, LadderBuilder, change_level, emit_book, note_times

# What a row does. SET_SIDE leaves a side with the row's level alone, as feeds of the best quotes do.
PASS, NOTHING, PLACE, CANCEL, CLEAR, SET_SIDE = range(6)

_ORDER = np.dtype([("id", "i8"), ("price", "i8"), ("size", "f8"), ("side", "i8")])  # size 0: a free place
_RESTING, _UNKNOWN = range(2)  # places in the counts


class OrderBook(LadderBuilder):
    """Memory goes with the number of resting orders, however long the file is."""

    def __init__(self, file: str, reading: Reading) -> None:
        super().__init__(file, reading)
        self._orders = np.zeros(16, _ORDER)  # a hash table, at most half full
        self._counts = np.zeros(2, np.int64)
        self._symbol = ""

    def apply(self, ticks: Ticks, actions: np.ndarray, ids: np.ndarray, ends_event: np.ndarray) -> Ticks:
        """All but PASS are LEVEL ticks with an order's side, price and size. PLACE also modifies."""
        self._symbol = ticks.symbol
        needed = 2 * int(self._counts[_RESTING] + np.count_nonzero(actions == PLACE))
        if needed > len(self._orders):
            old, self._orders = self._orders, np.zeros(1 << needed.bit_length(), _ORDER)
            _move(old, self._orders)
        out = self.make_room(ticks)
        changes = actions, ids, ends_event
        count = _apply(arrays_of(ticks), changes, self._orders, self._counts, self.ladder, arrays_of(out))
        return out[:count]

    def finish(self) -> Iterator[Ticks]:
        if self._counts[_UNKNOWN]:
            self.reading.note(
                f"{self.file}: {self._counts[_UNKNOWN]:,} orders of {self._symbol} are cancelled but were "
                "never added, so the book lacks older orders. Use files that each start with a snapshot, or "
                "with the session"
            )
        return super().finish()


@inline_helper
def _home(orders: np.ndarray, id_: int) -> int:
    return (id_ * 0x2545F4914F6CDD1D >> 32) & (len(orders) - 1)


@inline_helper
def _find(orders: np.ndarray, id_: int) -> int:
    """The order's place, or the free one where it belongs."""
    place = _home(orders, id_)
    while orders[place].size > 0 and orders[place].id != id_:
        place = (place + 1) & (len(orders) - 1)
    return place


@helper
def _remove(orders: np.ndarray, place: int) -> None:
    """Close the gap, so that no later order is cut off from its home."""
    mask = len(orders) - 1
    later = (place + 1) & mask
    while orders[later].size > 0:
        if (later - _home(orders, orders[later].id)) & mask >= (later - place) & mask:
            orders[place], place = orders[later], later
        later = (later + 1) & mask
    orders[place].size = 0


@plain_kernel
def _move(old: np.ndarray, new: np.ndarray) -> None:
    for place in range(len(old)):
        if old[place].size > 0:
            new[_find(new, old[place].id)] = old[place]


@plain_kernel
def _apply(
    ticks: TickArrays, changes: tuple, orders: np.ndarray, counts: np.ndarray, ladder: Ladder, out: TickArrays
) -> int:
    time, side, price, size = ticks.time, ticks.side, ticks.price, ticks.size
    actions, ids, ends_event = changes
    state, count = ladder.state[0], 0
    for row in range(len(time)):
        action, sound = actions[row], ticks.kind[row] == LEVEL and side[row] >= 0
        own_side = np.int64(side[row])
        if time[row] > state.time or action == PASS:  # the event before has ended, whatever its flags said
            count = emit_book(ladder, out, count)
        if action == PASS:
            count = copy_tick(ticks, row, out, count)
            continue
        if action == CLEAR:
            for place in range(len(orders) if counts[_RESTING] else 0):
                orders[place].size = 0
            ladder.counts[0], ladder.counts[1], counts[_RESTING], state.changed = 0, 0, 0, 1
        elif action == SET_SIDE and sound:
            ladder.counts[own_side], state.changed = 0, 1
            change_level(ladder, own_side, price[row], size[row], True)  # type: ignore[arg-type]
        elif action != NOTHING and sound:
            place = _find(orders, ids[row])
            order = orders[place]
            if order.size > 0:
                taken = order.size if action == PLACE else min(size[row], order.size)
                change_level(ladder, order.side, order.price, -taken, True)
                order.size -= taken
                if order.size == 0:
                    counts[_RESTING] -= 1
                    if action == CANCEL or size[row] == 0:
                        _remove(orders, place)
            elif action == CANCEL:
                counts[_UNKNOWN] += 1
            if action == PLACE and size[row] > 0:
                order.id, order.price, order.size, order.side = ids[row], price[row], size[row], own_side
                counts[_RESTING] += 1
                change_level(ladder, own_side, price[row], size[row], True)  # type: ignore[arg-type]
        if action != NOTHING:
            note_times(state, time[row], ticks.received[row])
        if ends_event[row]:
            count = emit_book(ladder, out, count)
    return count
