"""What a plugin's covariate may see."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from tickratio.engine.covariates.book_memory import FLOW_EVENTS, FLOW_SCALES
from tickratio.engine.covariates.order_memory import COUNT_SCALES
from tickratio.engine.covariates.scales import HAWKES_STREAMS, Scales
from tickratio.engine.ticks import ASK, BID, PRICE_SCALE


class Context:
    """Arrays with one entry for each instant at which a model is asked, using only what was known then.

    Prices are in currency units and times in seconds. Before a session's first order, the last order's
    sign, mark and size are 0.

    >>> import tickratio
    >>> from tickratio.engine import Context, covariate
    >>> @covariate
    ... def spread_in_cents(context: Context):
    ...     return 100 * (context.ask - context.bid)
    >>> day, models = "runs/demo-ticks/SIMA.PA-2015-01-06*", "marked-extended+spread_in_cents"
    >>> table = tickratio.features(day, params="runs/demo/fits", models=models)
    >>> round(min(table["spread_in_cents"].drop_null().to_pylist()))
    1
    """

    def __init__(self, books: np.ndarray, orders: np.ndarray, calibration: Scales) -> None:
        self._books, self._orders, self.calibration = books, orders, calibration
        self._computed: dict[Callable[[Context], np.ndarray], np.ndarray] = {}
        self.time = books["time"].copy()  # nanoseconds since the epoch
        self.bid, self.ask = books["bid"] / PRICE_SCALE, books["ask"] / PRICE_SCALE
        self.bid_size, self.ask_size = books["bid_size"].copy(), books["ask_size"].copy()
        self.relative_spread = (books["ask"] - books["bid"]) / calibration.median_spread
        self.last_sign = orders["signs"][:, 0].copy()  # +1 after a buy, -1 after a sell
        self.last_aggressive = orders["marks"][:, 0].astype(np.int64)
        self.last_size = orders["sizes"][:, 0].copy()
        self.last_price = orders["price"] / PRICE_SCALE  # the best price that the last order hit
        self.last_age = orders["age"].copy()  # since the last order of an earlier timestamp

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def intensities(self) -> dict[str, np.ndarray]:
        """The Hawkes intensities behind Z4 to Z9, in orders per second."""
        hawkes, sums = self.calibration.hawkes, self._orders["sums"]
        return {z: hawkes[z].mu + hawkes[z].alpha * sums[:, k] for k, z in enumerate(HAWKES_STREAMS)}

    @cached_property
    def order_counts(self) -> np.ndarray:
        """Decayed counts of orders, shaped (COUNT_SCALES, 4 classes, instants)."""
        return self._orders["counts"].T.copy().reshape(len(COUNT_SCALES), 4, -1)

    @cached_property
    def book_flow(self) -> np.ndarray:
        """Decayed counts of changes at the best quotes, shaped (FLOW_SCALES, FLOW_EVENTS, instants)."""
        return self._books["flow"].T.copy().reshape(len(FLOW_SCALES), len(FLOW_EVENTS), -1)

    @cached_property
    def bid_sizes(self) -> np.ndarray:
        """Of five levels, shaped (levels, instants), best first. 0 where the feed shows no such level."""
        return np.vstack((self.bid_size, self._books["sizes"][:, BID].T))

    @cached_property
    def ask_sizes(self) -> np.ndarray:
        """Shaped like `bid_sizes`."""
        return np.vstack((self.ask_size, self._books["sizes"][:, ASK].T))

    @cached_property
    def bid_prices(self) -> np.ndarray:
        """Shaped like `bid_sizes`. A missing level repeats the best price."""
        return np.vstack((self.bid, self.bid - self._books["gaps"][:, BID].T.astype(float) / PRICE_SCALE))

    @cached_property
    def ask_prices(self) -> np.ndarray:
        """Shaped like `bid_sizes`. A missing level repeats the best price."""
        return np.vstack((self.ask, self.ask + self._books["gaps"][:, ASK].T.astype(float) / PRICE_SCALE))

    def computed(self, function: Callable[["Context"], np.ndarray]) -> np.ndarray:
        """`function(self)`, worked out once however many models ask."""
        if function not in self._computed:
            self._computed[function] = function(self)
        return self._computed[function]
