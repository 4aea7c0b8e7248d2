"""A forecast cannot wait for the matcher, so it takes each trade at once for a provisional order."""

from typing import Any

from tickratio.engine.book import queue_of, removed_since
from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.orders.order import BY_EVIDENCE, BY_QUOTE, FEED, MATCH
from tickratio.engine.orders.signing import ROUNDING
from tickratio.engine.records import record
from tickratio.engine.ticks import BUY, SELL, UNSIGNED

OPEN_ITEMS = 32
MOST_VOTES = 20

# The items are the latest removals at the best quotes that no trade has explained, and with negative sizes
# the trades that the book has not shown. `book_first` is the lead of trades that the book had shown.
PROVISIONAL = record(
    rule="i1",
    window="i8",
    items="i8",
    times=("i8", OPEN_ITEMS),
    prices=("i8", OPEN_ITEMS),
    sizes=("f8", OPEN_ITEMS),
    sides=("i1", OPEN_ITEMS),
    moved=("u1", OPEN_ITEMS),
    book_first="i8",
    order=EVENT,  # the latest provisional order,
    traded_at="i8",  # the time of its last fill,
    displayed="f8",  # and the queue that it met
)


@small_kernel
def note_removal(provisional: Any, side: int, before: tuple[int, float], top: Any) -> None:
    """After a change of the top. `before` is the queue of this side as it was."""
    price, (taken, moved) = before[0], removed_since(before, top, side)
    if taken > 0 and provisional.rule != BY_QUOTE:
        owed, exact = _find(provisional, top.time, side, price, -taken)
        if owed < 0:
            _add(provisional, top.time, side, price, taken, moved)
        else:
            provisional.sizes[owed] = min(provisional.sizes[owed] + taken, 0.0)
            provisional.book_first = max(provisional.book_first - 2 * exact, -MOST_VOTES)


@small_kernel
def provisional_order(provisional: Any, tick: Any, top: Any, clock: int) -> bool:
    """Updates `provisional.order` with a trade, unless that seems to be no part of an order."""
    order, time, moved = provisional.order, tick.time, False
    side = tick.side if provisional.rule in (FEED, BY_EVIDENCE) else UNSIGNED
    if side == UNSIGNED and provisional.rule == FEED:
        return False
    item, exact = _find(provisional, time, side, tick.price, tick.size)
    provisional.book_first = min(provisional.book_first + exact, MOST_VOTES)
    shown = item >= 0 and (
        provisional.book_first > 1 or queue_of(top, provisional.sides[item])[0] != tick.price
    )
    if shown:
        side, time = provisional.sides[item], provisional.times[item]
        provisional.sizes[item] = 0.0 if exact else provisional.sizes[item] - tick.size
        moved = provisional.moved[item] > 0
    elif side == UNSIGNED:
        side = BUY if tick.price >= top.ask else SELL if tick.price <= top.bid else UNSIGNED
        # Where the book comes first, a trade that it has not shown is a hidden execution.
        if side == UNSIGNED or (
            provisional.book_first > MOST_VOTES // 2 and provisional.rule in (MATCH, BY_EVIDENCE)
        ):
            return False
    if not shown and provisional.rule != BY_QUOTE:
        _add(provisional, time, side, tick.price, -tick.size, False)

    same_time = time <= order.time or (
        tick.time == provisional.traded_at and (not shown or tick.side == side)
    )
    order.amends = order.size > 0 and order.side == side and same_time
    if not order.amends:
        order.time, order.side, order.size, order.aggressive = max(time, order.time), side, 0.0, False
        order.price, provisional.displayed = (tick.price, 0.0) if shown else queue_of(top, side)
    order.size, order.known_at, provisional.traded_at = order.size + tick.size, clock, tick.time
    emptied = 0 < provisional.displayed * ROUNDING <= order.size and not shown
    order.aggressive |= moved or emptied or tick.price != order.price
    return True


@small_kernel
def _add(provisional: Any, time: int, side: int, price: int, size: float, moved: bool) -> None:
    at = provisional.items % OPEN_ITEMS
    provisional.times[at], provisional.prices[at], provisional.sizes[at] = time, price, size
    provisional.sides[at], provisional.moved[at] = side, moved
    provisional.items += 1


@small_kernel
def _find(provisional: Any, time: int, side: int, price: int, size: float) -> tuple[int, bool]:
    """The latest open item of exactly this size, or else one that is larger; -1 if there is none."""
    larger = -1
    for item in range(provisional.items - 1, max(provisional.items - OPEN_ITEMS, 0) - 1, -1):
        at = item & (OPEN_ITEMS - 1)
        if time - provisional.times[at] > provisional.window:
            break
        if provisional.prices[at] == price and (side == UNSIGNED or side == provisional.sides[at]):
            times_as_large = provisional.sizes[at] / size
            if abs(times_as_large - 1) < 1e-7:
                return at, True
            # A removal may cover several trades that are owed, so any of them will do.
            if larger < 0 and (times_as_large > 1 or (size < 0 and times_as_large > 0)):
                larger = at
    return larger, False
