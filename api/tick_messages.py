"""A tick message, as a dictionary, on its way to a forecaster."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from tickratio.engine.arguments import instant_of
from tickratio.engine.errors import InputError
from tickratio.engine.ticks import LEFT_OUT, REASONS
from tickratio.followed_stock import FollowedStock
from tickratio.forecasts import Forecast


def heading_of(tick: Mapping[str, Any]) -> tuple[str, int, int]:
    """Return its symbol, its time, and when it was received or else 0."""
    try:
        symbol, time, received = tick["symbol"], tick["time"], _field(tick, "received")
    except (LookupError, TypeError, AttributeError):
        raise InputError(
            f"the tick is {tick!r:.100}: give a dictionary with the keys of a tick message, such as a row of "
            "batch.to_pylist()"
        ) from None
    received = _instant("received", received)
    return symbol, _instant("time", time) or received, received


def give_message(stock: FollowedStock, time: int, received: int, tick: Mapping[str, Any]) -> Forecast | None:
    forecaster, kind = stock.forecaster, tick.get("type")
    field = partial(_field, tick)
    if kind == "quote":
        return forecaster.quote(
            time, field("bid"), field("bid_size"), field("ask"), field("ask_size"), received
        )
    if kind == "book":
        return forecaster.book(time, field("bids"), field("asks"), received)
    if kind == "level":
        return forecaster.level(time, field("side"), field("price"), field("size"), received)
    if kind != "trade":
        raise InputError(f"the tick's type is {kind!r:.60}: use trade, quote, level or book")
    if (reason := field("left_out")) is None:
        return forecaster.trade(
            time, field("price"), field("size"), field("side"), received, trade_id=field("trade_id")
        )
    if reason == "hidden":
        return forecaster.trade(time, field("price") or 0, field("size") or 0, received=received, hidden=True)
    if reason not in REASONS:
        raise InputError(f"the tick's left_out is {reason!r:.60}: use None, or one of {', '.join(REASONS)}")
    return stock.driver.tick(time, received, LEFT_OUT, REASONS.index(reason), 0.0, 0.0, 0.0, 0.0)


def _field(tick: Mapping[str, Any], key: str) -> Any:
    """pandas has NaN for a field that a row lacks."""
    value = tick.get(key)
    return None if type(value) is float and math.isnan(value) else value


def _instant(name: str, time: Any) -> int:
    return time if type(time) is int else 0 if time is None else instant_of(name, time)
