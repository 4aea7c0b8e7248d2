"""The fitted quantities that covariates are built from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.memory import Streams
from tickratio.engine.ticks import PRICE_SCALE

# The classes of order that make up the stream behind each Hawkes covariate.
HAWKES_STREAMS = {"Z4": (1,), "Z5": (0,), "Z6": (3,), "Z7": (2,), "Z8": (0, 1), "Z9": (2, 3)}
SIZE_KNOTS = 256


class Hawkes(NamedTuple):
    mu: float
    alpha: float
    beta: float


@dataclass(frozen=True)
class Calibration:
    median_spread: float  # in integer price units
    lot: float  # the most frequent order size
    sizes: np.ndarray  # ascending order sizes,
    share_at_least: np.ndarray  # and the share of orders at least that large, then that beyond the last
    hawkes: dict[str, Hawkes] = field(default_factory=dict)

    @classmethod
    def learn(cls, spreads: np.ndarray, sizes: np.ndarray, hawkes: dict[str, Hawkes]) -> "Calibration":
        sizes = np.sort(sizes)
        distinct, counts = np.unique(sizes, return_counts=True)
        knots = np.unique(sizes[np.linspace(0, len(sizes) - 1, SIZE_KNOTS).astype(int)])
        at_least = np.append(len(sizes) - sizes.searchsorted(knots), 0)
        # Half an order on either side keeps the logit of the share finite.
        shares = (at_least + 0.5) / (len(sizes) + 1)
        return cls(float(np.median(spreads)), float(distinct[counts.argmax()]), knots, shares, hawkes)

    @cached_property
    def streams(self) -> Streams:
        members = [[kind in HAWKES_STREAMS[name] for kind in range(4)] for name in self.hawkes]
        return Streams(
            np.array(members, bool).reshape(-1, 4), np.array([h.beta for h in self.hawkes.values()])
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "median_spread": self.median_spread / PRICE_SCALE,
            "lot": self.lot,
            "order_sizes": {"size": self.sizes.tolist(), "share_at_least": self.share_at_least.tolist()},
        }

    @classmethod
    def from_json(cls, fit: dict[str, Any]) -> "Calibration":
        sizes, shares = (np.array(fit["order_sizes"][key], float) for key in ("size", "share_at_least"))
        hawkes = {
            name: Hawkes(*(float(h[key]) for key in Hawkes._fields)) for name, h in fit["hawkes"].items()
        }
        if len(shares) != len(sizes) + 1 or not ((shares > 0) & (shares < 1)).all() or not fit["lot"] > 0:
            raise ValueError("its order sizes are inconsistent")
        if not all(h.mu > 0 and h.alpha >= 0 and h.beta > 0 for h in hawkes.values()):
            raise ValueError("a Hawkes parameter is out of range")
        # A median of whole price units is a whole number of halves.
        median_spread = round(2 * PRICE_SCALE * float(fit["median_spread"])) / 2
        if not median_spread > 0:
            raise ValueError("its median spread is not positive")
        return cls(median_spread, float(fit["lot"]), sizes, shares, hawkes)
