"""Checks the values that a `Forecaster` is given, and says what is wrong with one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.forecast.single import (
    EARLIEST,
    HIGHEST_PRICE,
    LATEST,
    NO_LEVEL,
    TOO_COARSE,
    UNSORTED,
    decimal_level,
    side_loader,
)
from tickratio.engine.groups import book_key
from tickratio.engine.market import iso_time
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import duration
from tickratio.replay.limits import check_symbol
from tickratio.replay.messages.rules import read_trade_id

_WHOLE = int | np.integer
_NUMBER = int | float | np.integer | np.floating


def side_of(name: Any, sides: dict[Any, int]) -> int:
    try:
        return sides[name]
    except (KeyError, TypeError):
        raise InputError(f"the side is {_shown(name)}: use {' or '.join(map(repr, sides))}") from None


def trade_number(trade_id: Any) -> int:
    if not isinstance(trade_id, str | int | np.integer):
        raise InputError(f"the trade_id is {trade_id!r}: give a whole number or a text, or leave it out")
    return read_trade_id(trade_id if isinstance(trade_id, str) else int(trade_id))


def related_keys(fits: Sequence[Fit]) -> dict[str, int]:
    """Return the key of each book that is related in any of these fits."""
    return {book: book_key(book) for fit in fits for book in fit.group if book != fit.symbol}


def related_key(symbol: Any, keys: dict[str, int], own: str) -> int:
    try:
        return keys[symbol]
    except (KeyError, TypeError):
        pass
    if symbol == own:
        raise InputError(f"{own} is this forecaster's own book: give its best quotes to `quote`")
    known = f"only {', '.join(keys)}" if keys else "and has none"
    raise InputError(
        f"the fit of {own} does not have the related book {_shown(symbol)}, {known}: check the symbol, or "
        "fit with --related"
    )


def load_side(work: np.ndarray, side: int, pairs: Any) -> None:
    """Put one side of a whole book into the tick of a forecaster's `work`."""
    name = ("bids", "asks")[side]
    try:
        # Adding refuses a text, which numpy would read as a number.
        numbers = [number + 0.0 for price, size in pairs if size != 0 for number in (price, size)]
        levels = np.array(numbers, np.float64).reshape(-1, 2)
    except (TypeError, ValueError, OverflowError):
        raise _wrong_levels(name, "be pairs of a finite price and a size", pairs) from None
    fault = side_loader()(work, side, levels)
    if fault == TOO_COARSE:
        raise _too_coarse(next(price for price in levels[:, 0] if decimal_level()(price, 0.0)[2]))
    if fault == NO_LEVEL:
        raise _wrong_levels(name, "have finite prices and sizes that are not negative", pairs)
    if fault == UNSORTED:
        raise _wrong_levels(name, "have the best price first and each price once", pairs)


def refusal(
    time: Any, received: Any, prices: Sequence[Any] = (), sizes: Sequence[Any] = (), price_factor: int = 1
) -> InputError:
    """Find the value that the forecast's step has refused."""
    has_received = received is not None and not (isinstance(received, _WHOLE) and received == 0)
    for name, instant in (("time", time), ("received", received if has_received else time)):
        if not (isinstance(instant, _WHOLE) and EARLIEST < int(instant) < LATEST):
            return InputError(
                f"{name} is {_shown(instant)}: give integer nanoseconds since 1970, as from time.time_ns()"
            )
    highest = HIGHEST_PRICE / price_factor
    for price in prices:
        if not (isinstance(price, _NUMBER) and -highest < price < highest):
            return InputError(f"a price is {_shown(price)}: give a finite float, in currency units")
        if decimal_level()(float(price), 0.0)[2]:
            return _too_coarse(price)
    wrong = next((size for size in sizes if not (isinstance(size, _NUMBER) and 0 <= size < 1e38)), 0)
    return InputError(
        f"a size is {_shown(wrong)}: give a finite number that is not negative, and above 0 for a trade"
    )


def _wrong_levels(name: str, rule: str, pairs: Any) -> InputError:
    return InputError(f"{name} must {rule}, and is {_shown(pairs)}")


def _too_coarse(price: Any) -> InputError:
    return InputError(
        f"a price is {float(price)!r}, which has been through float32 and lost its last digits: read the "
        "prices as float64 from their source"
    )


def _shown(value: Any) -> str:
    try:
        return repr(value)[:200]
    except ValueError:  # Python will not write an integer of thousands of digits
        return "too large"


def horizon_of(horizon: Any) -> int:
    if isinstance(horizon, str):
        return duration("the horizon", horizon)
    if isinstance(horizon, int | np.integer) and 0 < horizon < LATEST:
        return int(horizon)
    raise InputError(f'the horizon is {_shown(horizon)}: give a time such as "1s", or integer nanoseconds')


def later_time(time: Any, latest: int) -> int:
    if not (isinstance(time, int | np.integer) and EARLIEST < time < LATEST):
        raise refusal(time, 0)
    if time < latest:
        raise InputError(
            f"the time {iso_time(int(time))} is before the latest tick, at {iso_time(latest)}, which the "
            "forecast already knows: give that time or a later one, on the clock of the ticks' `time`"
        )
    return int(time)


def checked_symbol(symbol: Any) -> str:
    try:
        return check_symbol(symbol)
    except ValueError as error:
        raise InputError(f'{error}: give the stock\'s symbol first, such as "ABC"') from None
