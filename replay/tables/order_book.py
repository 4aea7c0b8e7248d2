"""A book kept from its single orders."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.compiled import helper, inline_helper, plain_kernel
from tickratio.engine.market import iso_time
from tickratio.engine.records import record
from tickratio.engine.ticks import ASK, BID, LEFT_OUT, LEVEL, REASONS, TRADE, UNSIGNED, Ticks
from tickratio.replay.arrays import TickArrays, arrays_of, copy_tick
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.level_book import (
    Ladder,
    LadderBuilder,
    change_level,
    emit_book,
    is_new_time,
    note_times,
)

# What a row does. SET_SIDE leaves a side with the row's level alone, as feeds of the best quotes do.
# EXECUTE is a trade against a resting order, at that order's price. REPLACE gives it a new id.
PASS, NOTHING, PLACE, CANCEL, CLEAR, SET_SIDE, EXECUTE, REPLACE = range(8)

# Size 0 is a free place. `number` tells which of two is the newer. A stale order is not in the ladder.
_ORDER = record(id="i8", price="i8", size="f8", number="u4", side="i1", stale="?")
_COUNTS = record(resting="i8", placed="i8", unknown="i8", stale="i8", first_stale_at="i8")
_STALE_ORDER, _NO_PRICE = REASONS.index("stale_order"), REASONS.index("no_price_or_size")


class Changes(NamedTuple):
    """For each row."""

    actions: np.ndarray  # int8
    ids: np.ndarray
    new_ids: np.ndarray  # read only for REPLACE
    ends_event: np.ndarray


class OrderBook(LadderBuilder):
    """Memory goes with the number of resting orders, however long the file is.

    A book can be crossed before an auction. But if it is when an order takes liquidity, then a row was lost,
    and the older of the crossing orders are taken out.
    """

    def __init__(self, file: str, reading: Reading) -> None:
        super().__init__(file, reading)
        self._orders = np.zeros(16, _ORDER)  # a hash table, at most half full
        self._counts = np.zeros(1, _COUNTS)
        self._symbol = ""

    def apply(self, ticks: Ticks, changes: Changes) -> Ticks:
        """All but PASS are LEVEL ticks with an order's side, price and size. PLACE also modifies."""
        self._symbol = ticks.symbol
        placed = np.count_nonzero((changes.actions == PLACE) | (changes.actions == REPLACE))
        if (needed := 2 * int(self._counts["resting"][0] + placed)) > len(self._orders):
            old, self._orders = self._orders, np.zeros(1 << needed.bit_length(), _ORDER)
            _move(old, self._orders)
        trades = np.count_nonzero((ticks.kind == TRADE) | (changes.actions == EXECUTE))
        out = self.make_room(ticks, 3 * int(trades))
        return out[
            : _apply(arrays_of(ticks), changes, self._orders, self._counts, self.ladder, arrays_of(out))
        ]

    def finish(self) -> Iterator[Ticks]:
        counts = self._counts[0]
        if counts["unknown"]:
            self.reading.note(
                f"{self.file}: {counts['unknown']:,} orders of {self._symbol} are cancelled or executed but "
                "were never added, so the book lacks those orders. Use whole files that each start with a "
                "snapshot, or with the session"
            )
        if counts["stale"]:
            self.reading.note(
                f"{self.file}: the book of {self._symbol} was crossed during trading, first at "
                f"{iso_time(int(counts['first_stale_at']))}. Stale orders, {counts['stale']:,} in all, were "
                "taken out. Their cancellations are missing: download the file again"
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


@inline_helper
def _reduce(order: Any, size: float, counts: Any, ladder: Ladder) -> None:
    taken = min(size, order.size)
    if not order.stale:
        change_level(ladder, order.side, order.price, -taken, True)
    order.size -= taken
    counts.resting -= order.size == 0


@inline_helper
def _make_trade(order: Any, out: TickArrays, place: int) -> None:
    if order.size > 0 and out.size[place] > 0:
        out.kind[place], out.side[place] = TRADE, order.side
        out.price[place] = order.price
    else:
        out.kind[place], out.side[place], out.price[place], out.size[place] = LEFT_OUT, _NO_PRICE, 0, 0.0
        out.trade_id[place] = 0


@inline_helper
def _is_crossed(ladder: Ladder) -> bool:
    bids, asks = ladder.counts[BID], ladder.counts[ASK]
    return bids > 0 and asks > 0 and ladder.keys[BID, bids - 1] >= -ladder.keys[ASK, asks - 1]


@helper
def _uncross(orders: np.ndarray, counts: Any, ladder: Ladder) -> None:
    """Of the two best levels, the one whose newest order is the older goes, until the book is sound."""
    while _is_crossed(ladder):
        best = ladder.keys[BID, ladder.counts[BID] - 1], -ladder.keys[ASK, ladder.counts[ASK] - 1]
        newest, side = -1, BID
        for order in orders:
            if (
                order.size > 0
                and not order.stale
                and order.price == best[order.side]
                and order.number > newest
            ):
                newest, side = order.number, 1 - order.side
        for order in orders:
            if order.size > 0 and not order.stale and order.side == side and order.price == best[side]:
                order.stale, counts.stale = True, counts.stale + 1
        ladder.counts[side], ladder.state[0].changed = ladder.counts[side] - 1, 1


@plain_kernel
def _apply(
    ticks: TickArrays,
    changes: Changes,
    orders: np.ndarray,
    all_counts: np.ndarray,
    ladder: Ladder,
    out: TickArrays,
) -> int:
    time, price, size = ticks.time, ticks.price, ticks.size
    state, counts, count = ladder.state[0], all_counts[0], 0
    for row in range(len(time)):
        action, side, id_ = changes.actions[row], np.int64(ticks.side[row]), changes.ids[row]
        sound = ticks.kind[row] == LEVEL and side >= 0
        # The event before has ended, whatever its flags said.
        if action == PASS or is_new_time(state, time[row], ticks.received[row]):
            count = emit_book(ladder, out, count)
        takes_liquidity = action == EXECUTE or (ticks.kind[row] == TRADE and side != UNSIGNED)
        if takes_liquidity and time[row] > state.time and _is_crossed(ladder):
            _uncross(orders, counts, ladder)
            counts.first_stale_at = counts.first_stale_at or time[row]
            note_times(state, time[row] - 1, ticks.received[row])
            count = emit_book(ladder, out, count)
            out.received[count], out.time[count] = ticks.received[row], time[row]
            out.kind[count], out.side[count], count = LEFT_OUT, _STALE_ORDER, count + 1
        if action == PASS:
            count = copy_tick(ticks, row, out, count)
            continue
        if action == CLEAR:
            for place in range(len(orders) if counts.resting else 0):
                orders[place].size = 0
            ladder.counts[0], ladder.counts[1], counts.resting, state.changed = 0, 0, 0, 1
        elif action == SET_SIDE and sound:
            ladder.counts[side], state.changed = 0, 1
            change_level(ladder, side, price[row], size[row], True)  # type: ignore[arg-type]
        elif action != NOTHING and sound:
            place = _find(orders, id_)
            order, known = orders[place], orders[place].size > 0
            if action == EXECUTE:
                count = copy_tick(ticks, row, out, count)
                _make_trade(order, out, count - 1)
            elif action == REPLACE:
                side, id_ = np.int64(order.side), changes.new_ids[row]
            counts.unknown += not known and action != PLACE
            if known:
                _reduce(order, order.size if action in (PLACE, REPLACE) else size[row], counts, ladder)
                if order.size == 0:
                    _remove(orders, place)
            if (action == PLACE or (action == REPLACE and known)) and size[row] > 0:
                order = orders[_find(orders, id_)]
                if order.size > 0:  # the new id was in use
                    _reduce(order, order.size, counts, ladder)
                order.id, order.price, order.size, order.side = id_, price[row], size[row], side
                order.number, order.stale = counts.placed, False
                counts.resting, counts.placed = counts.resting + 1, counts.placed + 1
                change_level(ladder, side, price[row], size[row], True)  # type: ignore[arg-type]
        if action != NOTHING:
            note_times(state, time[row], ticks.received[row])
        if changes.ends_event[row]:
            count = emit_book(ladder, out, count)
    return count
