"""What a `Forecaster` returns."""

from typing import NamedTuple


class Forecast(NamedTuple):
    """The chances for the stock's next market order. An aggressive one moves the best price.

    >>> import tickratio
    >>> tickratio.Forecast(p_buy=0.75, p_aggressive_if_buy=0.5, p_aggressive_if_sell=0.5).signal
    0.25
    """

    p_buy: float
    p_aggressive_if_buy: float
    p_aggressive_if_sell: float

    @property
    def signal(self) -> float:
        """P(aggressive buy) less P(aggressive sell)."""
        return self.p_buy * self.p_aggressive_if_buy - (1 - self.p_buy) * self.p_aggressive_if_sell


class HorizonForecast(NamedTuple):
    """The forecast for the window that begins after the fit's latency, and is one horizon long.

    >>> import tickratio
    >>> forecasters = tickratio.Forecasters("runs/demo/fits")
    >>> ticks = tickratio.read_ticks("runs/demo-ticks/SIMA.PA-2015-01-06*").read_all()
    >>> for tick in ticks[:1000].to_pylist():
    ...     forecast = forecasters.take(tick)
    >>> within = forecasters["SIMA.PA"].within("1s")
    >>> 0 < within.p_aggressive_buy < within.p_any_buy < 1
    True
    """

    p_any_buy: float
    p_any_sell: float
    p_aggressive_buy: float
    p_aggressive_sell: float
    p_up: float  # given that the mid price moves
    ask_move_bp: float  # expected, in basis points of the mid price
    bid_move_bp: float


class Status(NamedTuple):
    """Whether a `Forecaster` can be acted on, or why it has no forecast."""

    time: int | None  # of the latest tick taken
    fit: str | None  # the id of the fit in use
    ready: bool  # there is a forecast, and the decayed sums have warmed up
    reason: str | None  # why there is no forecast
    ignored: int  # ticks left out so far: too late, wrongly timed, repeated or in doubt
    warnings: tuple[str, ...]  # recent faults of the feed, with their remedies
