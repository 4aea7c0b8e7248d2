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
    """

    def __init__(self, views: np.ndarray, recalls: np.ndarray, calibration: Scales) -> None:
        self._views, self._recalls, self.calibration = views, recalls, calibration
        self._computed: dict[Callable[[Context], np.ndarray], np.ndarray] = {}
        self.time = views["time"].copy()  # nanoseconds since the epoch
        self.bid, self.ask = views["bid"] / PRICE_SCALE, views["ask"] / PRICE_SCALE
        self.bid_size, self.ask_size = views["bid_size"].copy(), views["ask_size"].copy()
        self.relative_spread = (views["ask"] - views["bid"]) / calibration.median_spread
        self.last_sign = recalls["signs"][:, 0].copy()  # +1 after a buy, -1 after a sell
        self.last_aggressive = recalls["marks"][:, 0].astype(np.int64)
        self.last_size = recalls["sizes"][:, 0].copy()
        self.last_price = recalls["price"] / PRICE_SCALE  # the best price that the last order hit
        self.last_age = recalls["age"].copy()  # since the last order of an earlier timestamp

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def intensities(self) -> dict[str, np.ndarray]:
        """The Hawkes intensities behind Z4 to Z9, in orders per second."""
        hawkes, sums = self.calibration.hawkes, self._recalls["sums"]
        return {z: hawkes[z].mu + hawkes[z].alpha * sums[:, k] for k, z in enumerate(HAWKES_STREAMS)}

    @cached_property
    def order_counts(self) -> np.ndarray:
        """Decayed counts of orders, shaped (COUNT_SCALES, 4 classes, instants)."""
        return self._recalls["counts"].T.copy().reshape(len(COUNT_SCALES), 4, -1)

    @cached_property
    def book_flow(self) -> np.ndarray:
        """Decayed counts of changes at the best quotes, shaped (FLOW_SCALES, FLOW_EVENTS, instants)."""
        return self._views["flow"].T.copy().reshape(len(FLOW_SCALES), len(FLOW_EVENTS), -1)

    @cached_property
    def bid_sizes(self) -> np.ndarray:
        """Of five levels, shaped (levels, instants), best first. 0 where the feed shows no such level."""
        return np.vstack((self.bid_size, self._views["sizes"][:, BID].T))

    @cached_property
    def ask_sizes(self) -> np.ndarray:
        return np.vstack((self.ask_size, self._views["sizes"][:, ASK].T))

    @cached_property
    def bid_prices(self) -> np.ndarray:
        """Shaped like `bid_sizes`. A missing level repeats the best price."""
        return np.vstack((self.bid, self.bid - self._views["gaps"][:, BID].T.astype(float) / PRICE_SCALE))

    @cached_property
    def ask_prices(self) -> np.ndarray:
        return np.vstack((self.ask, self.ask + self._views["gaps"][:, ASK].T.astype(float) / PRICE_SCALE))

    def computed(self, function: Callable[["Context"], np.ndarray]) -> np.ndarray:
        """`function(self)`, worked out once however many models ask."""
        if function not in self._computed:
            self._computed[function] = function(self)
        return self._computed[function]
