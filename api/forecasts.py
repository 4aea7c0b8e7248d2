"""What a `Forecaster` returns."""

from typing import NamedTuple


class Forecast(NamedTuple):
    """Of the stock's next market order."""

    p_buy: float
    p_aggressive_if_buy: float
    p_aggressive_if_sell: float

    @property
    def signal(self) -> float:
        """P(aggressive buy) less P(aggressive sell)."""
        return self.p_buy * self.p_aggressive_if_buy - (1 - self.p_buy) * self.p_aggressive_if_sell


class HorizonForecast(NamedTuple):
    """Of the window that begins after the fit's latency, and is one horizon long."""

    p_any_buy: float
    p_any_sell: float
    p_aggressive_buy: float
    p_aggressive_sell: float
    p_up: float  # given that the mid price moves
    ask_move_bp: float  # expected, in basis points of the mid price
    bid_move_bp: float


class Status(NamedTuple):
    time: int | None  # of the latest tick taken
    fit: str | None  # the id of the fit in use
    ready: bool  # there is a forecast, and the decayed sums have warmed up
    reason: str | None  # why there is no forecast
    ignored: int  # ticks left out so far: too late, wrongly timed, repeated or in doubt
    warnings: tuple[str, ...]  # recent faults of the feed, with their remedies
