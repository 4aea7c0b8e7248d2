"""One simulated session: a limit order book, and market orders drawn from a known marked ratio model.

With s(u) = 1 / (1 + exp(-u)), an order at time t is

    a buy                    with probability s(side . Z(t))
    aggressive, if it sells  with probability s(sell . Z(t))
    aggressive, if it buys   with probability s(buy . Z(t))

where Z0 = 1, Z1 = (qB - qA) / (qB + qA) in the book just before it, and Z4 to Z9 are
log(mu + alpha * sum of exp(-beta (t - s)) over the stream's events s < t). Its size is then drawn to fit its
mark. The model leaves the baseline intensity free, so the times come first, from their own Hawkes process.

Nothing here comes from the engine's covariates, because tests hold the two against each other.
"""

import math
from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.ticks import ASK, BID

COVARIATES = 10  # Z0 to Z9
FIRST_HAWKES = 4
# For Z4 to Z9: the side of the stream's orders, and their mark.
ANY_MARK = -1
STREAMS = ((BID, 1), (BID, 0), (ASK, 1), (ASK, 0), (BID, ANY_MARK), (ASK, ANY_MARK))
SIDE_RATIO, SELL_RATIO, BUY_RATIO = range(3)

TICK = 10  # prices are in thousandths of the currency, so that a midpoint is whole
MOST_LEVELS_HIT = 3
MOST_FILLS_A_LEVEL = 3
SWEEP_CHANCE = 0.15
SPLIT_CHANCE = 0.3
JOINT_UPDATE_CHANCE = 0.2  # that the book shows a fill only together with the next one
HIDDEN_CHANCE = 0.03

HAWKES = np.dtype([("mu", "f8"), ("alpha", "f8"), ("beta", "f8")])
TRADE = np.dtype([("time", "i8"), ("price", "i8"), ("size", "i8")])
ORDER = np.dtype(
    [(name, "i8") for name in ("time", "side", "aggressive", "size", "bid", "bid_size", "ask", "ask_size")]
    + [(name, "f8") for name in ("p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell")]
)


class Liquidity(NamedTuple):
    """How a stock's book looks and moves."""

    price: int  # where it opens, and what it drifts back to
    queue: float  # mean size of a new level
    refill: float  # chance, for each spare tick of spread, that a change is a better quote


class Book(NamedTuple):
    """The best prices, and the sizes at each tick from there outwards. Both are indexed by BID and ASK."""

    best: np.ndarray  # (2,)
    sizes: np.ndarray  # (2, levels)


class Tape(NamedTuple):
    """What a session prints. Times are milliseconds from its start, all on the book's clock."""

    time: np.ndarray  # (rows,)
    best: np.ndarray  # (rows, 2)
    sizes: np.ndarray  # (rows, 2, levels)
    trades: np.ndarray  # TRADE
    orders: np.ndarray  # ORDER


def order_times(
    count: int, span: int, branching: float, decay: float, rng: np.random.Generator
) -> np.ndarray:
    """`count` distinct milliseconds in [0, span), in the clusters of an exponential Hawkes process."""
    generation, cluster = rng.uniform(0, span, count), np.arange(count)
    times, clusters = [], []
    while len(generation):
        times.append(generation)
        clusters.append(cluster)
        children = rng.poisson(branching, len(generation))
        cluster = np.repeat(cluster, children)
        generation = np.repeat(generation, children) + rng.exponential(1000 / decay, len(cluster))
    first_clusters = np.argsort(np.concatenate(clusters), kind="stable")[:count]
    drawn = np.sort(np.concatenate(times)[first_clusters]).astype(np.int64)
    # Two orders of one side in one millisecond would be one order, so a tie moves to the next free one.
    rank = np.arange(count)
    return np.minimum(np.maximum.accumulate(drawn - rank), span - count) + rank


def run_session(
    times: np.ndarray,
    coefficients: np.ndarray,
    hawkes: np.ndarray,
    liquidity: Liquidity,
    levels: int,
    rng: np.random.Generator,
) -> Tape:
    """Play orders at `times`. `coefficients` has a row for each ratio and a column for each of Z0 to Z9."""
    gaps = np.diff(times, prepend=0)
    changes = rng.poisson(1.5 - 17 * np.expm1(-4 * gaps / max(gaps.mean(), 1)))
    most_fills = len(times) * MOST_LEVELS_HIT * MOST_FILLS_A_LEVEL
    most_rows = 1 + int(changes.sum()) + 2 * len(times) + most_fills
    tape = Tape(
        np.empty(most_rows, np.int64),
        np.empty((most_rows, 2), np.int32),
        np.empty((most_rows, 2, levels), np.int32),
        np.empty(most_fills + len(times), TRADE),
        np.zeros(len(times), ORDER),
    )
    tape.orders["time"] = times
    book = Book(
        np.array([liquidity.price, liquidity.price + TICK]),
        2 + rng.exponential(liquidity.queue, (2, levels)).astype(np.int64),
    )
    model = (coefficients, hawkes, np.zeros(len(STREAMS)), np.zeros(COVARIATES))
    rows, trades = _play(tape, book, changes, model, liquidity, int(rng.integers(2**32)))
    return Tape(tape.time[:rows], tape.best[:rows], tape.sizes[:rows], tape.trades[:trades], tape.orders)


@kernel
def _play(
    tape: Tape,
    book: Book,
    changes: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    liquidity: Liquidity,
    seed: int,
) -> tuple[int, int]:
    coefficients, hawkes, excitation, z = model
    np.random.seed(seed)
    # Not a literal zero, for which numba would compile each helper a second time.
    rows = trades = previous = int(0.0)
    rows = _print_book(tape, rows, previous, book)
    for n in range(len(tape.orders)):
        order = tape.orders[n]
        clock = float(previous)
        for left in range(changes[n], 0, -1):
            # The earliest of `left` uniform times, so that they come out sorted.
            clock += (order.time - clock) * (1 - np.random.random() ** (1 / left))
            _change(book, liquidity)
            rows = _print_book(tape, rows, math.ceil(clock), book)
        for side in range(2):
            if book.sizes[side, 0] == 1:  # a single share leaves no room for a non-aggressive order
                book.sizes[side, 0] += _size(liquidity.queue)
                rows = _print_book(tape, rows, order.time, book)
        if np.random.random() < HIDDEN_CHANCE:
            midpoint = (book.best[BID] + book.best[ASK]) // 2
            time = previous + int((order.time - previous) * np.random.random())
            trades = _print_trade(tape, trades, time, midpoint, _size(liquidity.queue / 4))

        order.bid, order.bid_size = book.best[BID], book.sizes[BID, 0]
        order.ask, order.ask_size = book.best[ASK], book.sizes[ASK, 0]
        z[0] = 1.0
        z[1] = (order.bid_size - order.ask_size) / (order.bid_size + order.ask_size)
        for stream in range(len(STREAMS)):
            excitation[stream] *= math.exp(-hawkes[stream].beta * (order.time - previous) / 1000)
            z[FIRST_HAWKES + stream] = math.log(hawkes[stream].mu + excitation[stream])
        order.p_buy = _chance(coefficients[SIDE_RATIO], z)
        order.p_aggressive_if_sell = _chance(coefficients[SELL_RATIO], z)
        order.p_aggressive_if_buy = _chance(coefficients[BUY_RATIO], z)

        order.side = np.random.random() < order.p_buy
        p_aggressive = order.p_aggressive_if_buy if order.side == ASK else order.p_aggressive_if_sell
        order.aggressive = np.random.random() < p_aggressive
        rows, trades = _execute(tape, rows, trades, n, book, liquidity)
        for stream in range(len(STREAMS)):
            side, mark = STREAMS[stream]
            if side == order.side and mark in (ANY_MARK, order.aggressive):
                excitation[stream] += hawkes[stream].alpha
        previous = order.time
    return rows, trades


@kernel
def _chance(coefficients: np.ndarray, z: np.ndarray) -> float:
    log_odds = 0.0
    for j in range(COVARIATES):
        log_odds += coefficients[j] * z[j]
    return 1 / (1 + math.exp(-log_odds))


@kernel
def _size(mean: float) -> int:
    return 1 + int(-mean * math.log(1 - np.random.random()))


@kernel
def _part(size: int) -> int:
    """From 1 to size - 1 shares, more often few."""
    return 1 + int((size - 1) * np.random.random() ** 1.5)


@kernel
def _change(book: Book, liquidity: Liquidity) -> None:
    """One addition or cancellation."""
    levels = book.sizes.shape[1]
    spare_ticks = (book.best[ASK] - book.best[BID]) // TICK - 1
    if np.random.random() < liquidity.refill * spare_ticks:
        # Leaning towards the opening price keeps the longest session well above zero.
        away = (book.best[BID] - liquidity.price) / (0.02 * liquidity.price)
        side = ASK if np.random.random() < 1 / (1 + math.exp(-away)) else BID
        for level in range(levels - 1, 0, -1):
            book.sizes[side, level] = book.sizes[side, level - 1]
        book.sizes[side, 0] = _size(liquidity.queue)
        book.best[side] += TICK if side == BID else -TICK
        return
    side = int(2 * np.random.random())
    level = int(levels * np.random.random() ** 2)
    size = book.sizes[side, level]
    if level == 0 and np.random.random() < 0.04:
        _remove_best(book, side, liquidity)
    elif size > 1 and np.random.random() < size / (size + liquidity.queue):
        book.sizes[side, level] -= _part(size)
    else:
        book.sizes[side, level] += _size(liquidity.queue / 2)


@kernel
def _remove_best(book: Book, side: int, liquidity: Liquidity) -> None:
    deepest = book.sizes.shape[1] - 1
    for level in range(deepest):
        book.sizes[side, level] = book.sizes[side, level + 1]
    book.sizes[side, deepest] = _size(liquidity.queue)
    book.best[side] += TICK if side == ASK else -TICK


@kernel
def _execute(tape: Tape, rows: int, trades: int, n: int, book: Book, liquidity: Liquidity) -> tuple[int, int]:
    """Fill order n. An aggressive one takes the whole best queue, and may go on to the next ones."""
    order = tape.orders[n]
    side = order.side
    for hit in range(MOST_LEVELS_HIT):
        wanted = book.sizes[side, 0]
        empties = order.aggressive == 1 and (hit == 0 or wanted == 1 or np.random.random() < 0.3)
        if not empties:
            wanted = _part(wanted)
        order.size += wanted
        for fills_left in range(MOST_FILLS_A_LEVEL, 0, -1):
            splits = fills_left > 1 and wanted > 1 and np.random.random() < SPLIT_CHANCE
            fill = _part(wanted) if splits else wanted
            trades = _print_trade(tape, trades, order.time, book.best[side], fill)
            book.sizes[side, 0] -= fill
            wanted -= fill
            if not splits:
                break
            if np.random.random() >= JOINT_UPDATE_CHANCE:
                rows = _print_book(tape, rows, order.time, book)
        if empties:
            _remove_best(book, side, liquidity)
        rows = _print_book(tape, rows, order.time, book)
        if not empties or np.random.random() >= SWEEP_CHANCE:
            break
    return rows, trades


@kernel
def _print_book(tape: Tape, row: int, time: int, book: Book) -> int:
    tape.time[row] = time
    for side in range(2):
        tape.best[row, side] = book.best[side]
        for level in range(book.sizes.shape[1]):
            tape.sizes[row, side, level] = book.sizes[side, level]
    return row + 1


@kernel
def _print_trade(tape: Tape, row: int, time: int, price: int, size: int) -> int:
    trade = tape.trades[row]
    trade.time, trade.price, trade.size = time, price, size
    return row + 1
