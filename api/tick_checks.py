"""Checks the values that a `Forecaster` is given, and says what is wrong with one."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.forecast.single import EARLIEST, HIGHEST_PRICE, LATEST
from tickratio.engine.market import iso_time
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import duration, duration_text
from tickratio.engine.ticks import MAX_DEPTH, PRICE_SCALE
from tickratio.replay.messages.rules import read_trade_id


def side_of(name: Any, sides: dict[Any, int]) -> int:
    try:
        return sides[name]
    except (KeyError, TypeError):
        raise InputError(f"the side is {name!r}: use {' or '.join(map(repr, sides))}") from None


def trade_number(trade_id: Any) -> int:
    if not isinstance(trade_id, str | int | np.integer):
        raise InputError(f"the trade_id is {trade_id!r}: give a whole number or a text, or leave it out")
    return read_trade_id(trade_id if isinstance(trade_id, str) else int(trade_id))


def levels_of(pairs: Any, name: str, direction: int) -> list[tuple[int, float]]:
    try:
        levels = [(round(price * PRICE_SCALE), size + 0.0) for price, size in pairs if size != 0][:MAX_DEPTH]
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be pairs of a finite price and a size, and is {pairs!r}") from None
    if not all(abs(price) < HIGHEST_PRICE * PRICE_SCALE and 0 < size < math.inf for price, size in levels):
        raise InputError(f"{name} must have finite prices and sizes that are not negative, and is {pairs!r}")
    if any(direction * (later[0] - level[0]) <= 0 for level, later in pairwise(levels)):
        raise InputError(f"{name} must have the best price first and each price once, and is {pairs!r}")
    return levels


def refusal(time: Any, received: Any, prices: Sequence[Any], sizes: Sequence[Any]) -> InputError:
    for name, instant in (("time", time), ("received", received or time)):
        if not (isinstance(instant, int | np.integer) and EARLIEST < instant < LATEST):
            return InputError(
                f"{name} is {instant!r}: give integer nanoseconds since 1970, as from time.time_ns()"
            )
    for price in prices:
        if not (isinstance(price, int | float | np.number) and abs(float(price)) < HIGHEST_PRICE):
            return InputError(f"a price is {price!r}: give a finite float, in currency units")
    wrong = next(
        (size for size in sizes if not (isinstance(size, int | float | np.number) and 0 <= size < math.inf)),
        0,
    )
    return InputError(
        f"a size is {wrong!r}: give a finite number that is not negative, and above 0 for a trade"
    )


def horizon_of(horizon: Any) -> int:
    if isinstance(horizon, str):
        return duration("the horizon", horizon)
    if isinstance(horizon, int | np.integer) and horizon > 0:
        return int(horizon)
    raise InputError(f'the horizon is {horizon!r}: give a time such as "1s", or integer nanoseconds')


def later_time(time: Any, latest: int) -> int:
    if not (isinstance(time, int | np.integer) and EARLIEST < time < LATEST):
        raise refusal(time, 0, (), ())
    if time < latest:
        raise InputError(
            f"the time {iso_time(int(time))} is before the latest tick, at {iso_time(latest)}, which the "
            "forecast already knows: give that time or a later one, on the clock of the ticks' `time`"
        )
    return int(time)


def missing_horizon(fit: Fit, horizon: int) -> InputError:
    held = ", ".join(map(duration_text, fit.horizons.horizons)) if fit.horizons else ""
    return InputError(
        f"the fit {fit.id} has no horizon of {duration_text(horizon)}{f', only {held}' * bool(held)}: "
        f"run `tickratio fit` with --horizon {duration_text(horizon)}"
    )
