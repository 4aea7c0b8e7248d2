"""The fitted quantities that covariates are built from."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.records import record
from tickratio.engine.ticks import PRICE_SCALE

# The classes of order that make up the stream behind each Hawkes covariate.
HAWKES_STREAMS = {"Z4": (1,), "Z5": (0,), "Z6": (3,), "Z7": (2,), "Z8": (0, 1), "Z9": (2, 3)}
MOST_STREAMS = len(HAWKES_STREAMS) + 16  # the `hawkes` model has one for each pair of classes
SIZE_KNOTS = 256

# Scales, for the kernels. `sizes` is padded with infinity, and `odds` is the logit of `share_at_least`.
SCALES = record(
    median_spread="f8",
    lot="f8",
    streams="i8",
    mu=("f8", len(HAWKES_STREAMS)),
    alpha=("f8", len(HAWKES_STREAMS)),
    beta=("f8", MOST_STREAMS),
    members=("u1", (MOST_STREAMS, 4)),
    sizes=("f8", SIZE_KNOTS),
    odds=("f8", SIZE_KNOTS + 1),
)
NO_SCALES = np.zeros(1, SCALES)  # before there is a fit: no streams


class Hawkes(NamedTuple):
    mu: float
    alpha: float
    beta: float


@dataclass(frozen=True)
class Scales:
    median_spread: float  # in integer price units
    lot: float  # the most frequent order size
    sizes: np.ndarray  # ascending order sizes,
    share_at_least: np.ndarray  # and the share of orders at least that large, then that beyond the last
    hawkes: dict[str, Hawkes] = field(default_factory=dict)

    @classmethod
    def learn(cls, spreads: np.ndarray, sizes: np.ndarray, hawkes: dict[str, Hawkes]) -> "Scales":
        sizes = np.sort(sizes)
        distinct, counts = np.unique(sizes, return_counts=True)
        knots = np.unique(sizes[np.linspace(0, len(sizes) - 1, SIZE_KNOTS).astype(int)])
        at_least = np.append(len(sizes) - sizes.searchsorted(knots), 0)
        # Half an order on either side keeps the logit of the share finite.
        shares = (at_least + 0.5) / (len(sizes) + 1)
        return cls(float(np.median(spreads)), float(distinct[counts.argmax()]), knots, shares, hawkes)

    def packed(self, pair_decays: np.ndarray | None = None) -> np.ndarray:
        """As one SCALES record. `pair_decays` adds the 16 streams of the `hawkes` model."""
        packed = np.zeros(1, SCALES)
        scales, count = packed[0], len(HAWKES_STREAMS)
        scales["median_spread"], scales["lot"] = self.median_spread, self.lot
        scales["mu"], scales["alpha"], scales["beta"][:count] = np.array(
            [self.hawkes[z] for z in HAWKES_STREAMS]
        ).T
        scales["members"][:count] = [
            [kind in kinds for kind in range(4)] for kinds in HAWKES_STREAMS.values()
        ]
        scales["streams"] = count if pair_decays is None else MOST_STREAMS
        if pair_decays is not None:
            scales["beta"][count:], scales["members"][count:] = pair_decays, np.tile(np.eye(4), (4, 1))
        scales["sizes"], scales["sizes"][: len(self.sizes)] = np.inf, self.sizes
        scales["odds"][: len(self.sizes) + 1] = np.log(self.share_at_least / (1 - self.share_at_least))
        return packed

    def to_json(self) -> dict[str, Any]:
        return {
            "median_spread": self.median_spread / PRICE_SCALE,
            "lot": self.lot,
            "order_sizes": {"size": self.sizes.tolist(), "share_at_least": self.share_at_least.tolist()},
        }

    @classmethod
    def from_json(cls, fit: dict[str, Any]) -> "Scales":
        sizes, shares = (np.array(fit["order_sizes"][key], float) for key in ("size", "share_at_least"))
        hawkes = {
            name: Hawkes(*(float(h[key]) for key in Hawkes._fields)) for name, h in fit["hawkes"].items()
        }
        if set(hawkes) != set(HAWKES_STREAMS):
            raise ValueError("it lacks one of the six Hawkes processes")
        if len(shares) != len(sizes) + 1 or not ((shares > 0) & (shares < 1)).all() or not fit["lot"] > 0:
            raise ValueError("its order sizes are inconsistent")
        if not all(h.mu > 0 and h.alpha >= 0 and h.beta > 0 for h in hawkes.values()):
            raise ValueError("a Hawkes parameter is out of range")
        # A median of whole price units is a whole number of halves.
        median_spread = round(2 * PRICE_SCALE * float(fit["median_spread"])) / 2
        if not median_spread > 0:
            raise ValueError("its median spread is not positive")
        return cls(median_spread, float(fit["lot"]), sizes, shares, hawkes)
