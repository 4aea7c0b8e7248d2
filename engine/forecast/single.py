"""The step for one tick given as plain numbers, so that a call from Python costs next to nothing."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tickratio.engine.book import TICK, better, put_level
from tickratio.engine.compiled import direct, small_kernel, tick_kernel
from tickratio.engine.covariates.book_memory import BOOK_FEATURES
from tickratio.engine.covariates.order_memory import ORDER_FEATURES
from tickratio.engine.covariates.scales import SCALES
from tickratio.engine.covariates.table import COVARIATES
from tickratio.engine.forecast.single_precision import decimal_of, has_lost_digits
from tickratio.engine.forecast.step import FORECAST_STATE, advance, describe, has_forecast, pause_time
from tickratio.engine.guards.wrong_times import is_jump
from tickratio.engine.market import SECOND
from tickratio.engine.models.linear import TERM, probabilities_of
from tickratio.engine.records import record
from tickratio.engine.related.relayed import RELAYED, best_of, follow_relayed
from tickratio.engine.ticks import ASK, BID, BOOK, MAX_DEPTH, PRICE_SCALE, RELATED, TRADE

# Beside the kinds of tick: a two-sided quote; a snapshot whose levels are already in `WORK.tick`; and a tick
# that is all there, and whose time is believed.
BOTH_QUOTES, LOADED_BOOK, BELIEVED = 10, 11, 12

# In place of P(buy), when there is no new forecast.
UNCHANGED, NO_FORECAST, PAUSED, REFUSED, JUMPED = -1.0, -2.0, -3.0, -4.0, -5.0

EARLIEST, LATEST = 10**8 * SECOND, 4 * 10**9 * SECOND  # 1973 and 2096: seconds or microseconds fall outside
HIGHEST_PRICE = 4e9
TOO_COARSE, NO_LEVEL, UNSORTED = range(1, 4)  # the faults of a side of the book

NO_TERM = np.zeros(1, TERM)  # where there is no fit, or one that Python must evaluate
WORK = record(
    tick=TICK,
    book=BOOK_FEATURES,
    orders=ORDER_FEATURES,
    x=COVARIATES,
    price_factor="f8",
    has_new_fit="?",  # so that the forecast that stands is worked out anew
    # For a book of a group: its copy, and whether the last tick has changed its best quotes.
    relays="?",
    match_window="i8",
    relayed=RELAYED,
    has_news="?",
)


@small_kernel
def _is_level(price: float, size: float) -> bool:
    return (abs(price) < HIGHEST_PRICE or size == 0) and 0 <= size < math.inf


@small_kernel
def _whole(price: float, size: float) -> int:
    return round(price * PRICE_SCALE) if size else 0


@tick_kernel
def _decimal_level(price: float, size: float) -> tuple[float, float, bool]:
    """Return a price and a size without the noise of single precision, and whether it has lost digits."""
    price = decimal_of(price)
    return price, decimal_of(size), has_lost_digits(price)


@tick_kernel
def _load_side(works: np.ndarray, side: int, levels: np.ndarray) -> int:
    """Put rows of price and size into the work's tick. Return 0, or the first fault that they have."""
    tick, depth = works[0].tick, min(len(levels), MAX_DEPTH)
    for level in range(depth):
        price, size, is_too_coarse = _decimal_level(levels[level, 0], levels[level, 1])
        if is_too_coarse:
            return TOO_COARSE
        price *= works[0].price_factor
        if not _is_level(price, size):
            return NO_LEVEL
        tick.prices[side, level], tick.sizes[side, level] = _whole(price, size), size
        if level and not better(side, tick.prices[side, level - 1], tick.prices[side, level]):
            return UNSORTED
    tick.depth[side] = depth
    return 0


@tick_kernel
def _step(
    states: np.ndarray,
    works: np.ndarray,
    packed: np.ndarray,
    terms: np.ndarray,
    x: np.ndarray,
    time: int,
    received: int,
    kind: int,
    side: int,
    price: float,
    size: float,
    ask: float,
    ask_size: float,
    trade_id: int,
) -> tuple[float, float, float]:
    """`x` is the work's covariates as a matrix of one row."""
    state, work, scales = states[0], works[0], packed[0]
    tracker, tick = state.tracker, work.tick
    if kind != BELIEVED:
        if not (EARLIEST < time < LATEST and (EARLIEST < received < LATEST or not received)):
            return REFUSED, 0.0, 0.0
        price, size, is_too_coarse = _decimal_level(price, size)
        ask, ask_size, ask_is_too_coarse = _decimal_level(ask, ask_size)
        if is_too_coarse or ask_is_too_coarse:
            return REFUSED, 0.0, 0.0
        price, ask = price * work.price_factor, ask * work.price_factor
        if not (_is_level(price, size) and _is_level(ask, ask_size)) or (kind == TRADE and not size):
            return REFUSED, 0.0, 0.0
        tick.time, tick.received, tick.trade_id = time, received, trade_id
        tick.kind, tick.side = kind if kind < BOTH_QUOTES else BOOK, side
        tick.price, tick.size = round(price * PRICE_SCALE) if abs(price) < HIGHEST_PRICE else 0, size
        if kind in (BOTH_QUOTES, RELATED):
            tick.depth[BID] = put_level(tick, BID, 0, _whole(price, size), size)
            tick.depth[ASK] = put_level(tick, ASK, 0, _whole(ask, ask_size), ask_size)
        if work.relays:
            work.has_news = kind != RELATED and follow_relayed(work.relayed, tick, work.match_window)
        # A related quote cannot jump, but it must queue behind a tick that has.
        if is_jump(time, received, tracker.clock, tracker.received) and (
            kind != RELATED or not tracker.start
        ):
            return JUMPED, 0.0, 0.0
    if pause_time(tracker, tick) >= tracker.pause_at:
        return PAUSED, 0.0, 0.0
    is_due = advance(state, tick, scales, True)[2] or (work.has_new_fit and has_forecast(state))
    work.has_new_fit = False
    if is_due and scales.streams:
        describe(state, scales, work.book, work.orders, work.x)
        return probabilities_of(terms, 0, x, 0)
    return UNCHANGED if has_forecast(state) else NO_FORECAST, 0.0, 0.0


@tick_kernel
def _news(works: np.ndarray) -> tuple[bool, float, float, float, float]:
    """Return whether the relayed best quotes have changed, and what they are in the feed's units."""
    work = works[0]
    bid, bid_size = best_of(work.relayed.book, BID)
    ask, ask_size = best_of(work.relayed.book, ASK)
    unit = PRICE_SCALE * work.price_factor
    return work.has_news, bid / unit, bid_size, ask / unit, ask_size


def take_loaded(states: np.ndarray, works: np.ndarray, scales: np.ndarray) -> bool:
    """Take the work's tick as it is. Return whether a forecast is due, with its covariates in the work."""
    x = works["x"].view(np.float64).reshape(1, -1)
    return single_step()(states, works, scales, NO_TERM, x, 0, 0, BELIEVED, 0, 0.0, 0.0, 0.0, 0.0, 0)[0] >= 0


@cache
def decimal_level() -> Callable[[float, float], tuple[float, float, bool]]:
    return direct(_decimal_level, 0.0, 0.0)


@cache
def side_loader() -> Callable[[np.ndarray, int, np.ndarray], int]:
    return direct(_load_side, np.empty(0, WORK), 0, np.empty((0, 2)))


@cache
def news_reader() -> Callable[[np.ndarray], tuple[bool, float, float, float, float]]:
    return direct(_news, np.empty(0, WORK))


@cache
def single_step() -> Callable[..., Any]:
    arrays = [np.empty(0, kind) for kind in (FORECAST_STATE, WORK, SCALES, TERM)]
    return direct(_step, *arrays, np.empty((1, 1)), 0, 0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0)
