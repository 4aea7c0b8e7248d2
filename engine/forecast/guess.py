"""A forecast cannot wait for the matcher, so it guesses at once which order a trade belongs to."""

from typing import Any

from tickratio.engine.compiled import small_kernel
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.orders.book import better, queue_of
from tickratio.engine.orders.order import BY_EVIDENCE, BY_QUOTE, FEED, MATCH
from tickratio.engine.orders.signing import ROUNDING
from tickratio.engine.records import record
from tickratio.engine.ticks import BUY, SELL, UNSIGNED

OPEN_ITEMS = 32
MOST_VOTES = 20

# The items are the latest removals at the best quotes that no trade has explained, and with negative sizes
# the trades that the book has not shown. `book_first` is the lead of trades that the book had shown.
GUESSER = record(
    rule="i1",
    window="i8",
    items="i8",
    times=("i8", OPEN_ITEMS),
    prices=("i8", OPEN_ITEMS),
    sizes=("f8", OPEN_ITEMS),
    sides=("i1", OPEN_ITEMS),
    moved=("u1", OPEN_ITEMS),
    book_first="i8",
    order=EVENT,  # the latest guess,
    traded_at="i8",  # the time of its last fill,
    displayed="f8",  # and the queue that it met
)


@small_kernel
def note_removal(guesser: Any, side: int, before: tuple[int, float], top: Any) -> None:
    """After a change of the top. `before` is the queue of this side as it was."""
    (price, size), (new_price, new_size) = before, queue_of(top, side)
    moved = better(side, price, new_price)
    taken = size if moved else size - new_size if new_price == price else 0.0
    if taken > 0 and guesser.rule != BY_QUOTE:
        owed, exact = _find(guesser, top.time, side, price, -taken)
        if owed < 0:
            _add(guesser, top.time, side, price, taken, moved)
        else:
            guesser.sizes[owed] = min(guesser.sizes[owed] + taken, 0.0)
            guesser.book_first = max(guesser.book_first - 2 * exact, -MOST_VOTES)


@small_kernel
def guess_order(guesser: Any, tick: Any, top: Any, clock: int) -> bool:
    """Updates `guesser.order` with a trade, unless that seems to be no part of an order."""
    order, time, moved = guesser.order, tick.time, False
    side = tick.side if guesser.rule in (FEED, BY_EVIDENCE) else UNSIGNED
    if side == UNSIGNED and guesser.rule == FEED:
        return False
    item, exact = _find(guesser, time, side, tick.price, tick.size)
    guesser.book_first = min(guesser.book_first + exact, MOST_VOTES)
    shown = item >= 0 and (guesser.book_first > 1 or queue_of(top, guesser.sides[item])[0] != tick.price)
    if shown:
        side, time = guesser.sides[item], guesser.times[item]
        guesser.sizes[item] = 0.0 if exact else guesser.sizes[item] - tick.size
        moved = guesser.moved[item] > 0
    elif side == UNSIGNED:
        side = BUY if tick.price >= top.ask else SELL if tick.price <= top.bid else UNSIGNED
        # Where the book comes first, a trade that it has not shown is a hidden execution.
        if side == UNSIGNED or (
            guesser.book_first > MOST_VOTES // 2 and guesser.rule in (MATCH, BY_EVIDENCE)
        ):
            return False
    if not shown and guesser.rule != BY_QUOTE:
        _add(guesser, time, side, tick.price, -tick.size, False)

    same_time = time <= order.time or (tick.time == guesser.traded_at and (not shown or tick.side == side))
    order.amends = order.size > 0 and order.side == side and same_time
    if not order.amends:
        order.time, order.side, order.size, order.aggressive = max(time, order.time), side, 0.0, False
        order.price, guesser.displayed = (tick.price, 0.0) if shown else queue_of(top, side)
    order.size, order.known_at, guesser.traded_at = order.size + tick.size, clock, tick.time
    emptied = 0 < guesser.displayed * ROUNDING <= order.size and not shown
    order.aggressive |= moved or emptied or tick.price != order.price
    return True


@small_kernel
def _add(guesser: Any, time: int, side: int, price: int, size: float, moved: bool) -> None:
    at = guesser.items % OPEN_ITEMS
    guesser.times[at], guesser.prices[at], guesser.sizes[at] = time, price, size
    guesser.sides[at], guesser.moved[at] = side, moved
    guesser.items += 1


@small_kernel
def _find(guesser: Any, time: int, side: int, price: int, size: float) -> tuple[int, bool]:
    """The latest open item of exactly this size, or else one that is larger; -1 if there is none."""
    larger = -1
    for item in range(guesser.items - 1, max(guesser.items - OPEN_ITEMS, 0) - 1, -1):
        at = item & (OPEN_ITEMS - 1)
        if time - guesser.times[at] > guesser.window:
            break
        if guesser.prices[at] == price and (side == UNSIGNED or side == guesser.sides[at]):
            times_as_large = guesser.sizes[at] / size
            if abs(times_as_large - 1) < 1e-7:
                return at, True
            # A removal may cover several trades that are owed, so any of them will do.
            if larger < 0 and (times_as_large > 1 or (size < 0 and times_as_large > 0)):
                larger = at
    return larger, False
