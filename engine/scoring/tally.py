"""A model's scores as whole-number sums, which add up exactly across batches, sessions and stocks."""

import math
from typing import Any

import numpy as np

from tickratio.engine.horizons.intervals import LEAST_BLOCKS, margin_of_sum
from tickratio.engine.records import record
from tickratio.engine.settings import CURVE_LATENCIES

MEASURES = ("side", "aggressiveness", "global")
BLOCK = 100  # consecutive orders whose accuracy counts as one observation in an interval
BINS = 10  # of the predicted class's probability
UNIT = 10**9  # losses and probabilities are summed in these parts of one

# HITS[actual, predicted] says which of MEASURES are right. Classes are those of order.class_of.
HITS = np.array([[(a // 2 == p // 2, a % 2 == p % 2, a == p) for p in range(4)] for a in range(4)], np.int64)
_ORDERS_AND_HITS = np.insert(HITS.reshape(16, 3), 0, 1, axis=1)

_OF_A_FORECAST = {
    "calibration": ("i8", (BINS, 3)),  # orders, hits, summed probability
    "losses": ("i8", (3,)),  # orders, log loss, Brier score
    "side_changes": ("i8", (2,)),  # orders, hits
    "blocks": ("i8", (2, len(MEASURES), 3)),  # hits, then hits less the baseline's: count, sum, squares
}
TALLY = record(
    confusion=("i8", (4, 4)),  # by actual class, then predicted
    published=("i8", (4, 4)),
    curve=("i8", (len(CURVE_LATENCIES), 4)),  # orders, then the hits of each measure
    **_OF_A_FORECAST,
    **{f"published_{name}": kind for name, kind in _OF_A_FORECAST.items()},
    # Orders; each measure's hits less those at the user's latency; orders where the global hits differ.
    curve_changes=("i8", (len(CURVE_LATENCIES), 5)),
    curve_resolved=("i8", (len(CURVE_LATENCIES),)),  # of those orders, the ones on a clock that is as fine
)


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.view(np.int64) + second.view(np.int64)).view(TALLY)


def to_json(tallies: np.ndarray) -> list[list[int]]:
    """For each model, the fields of TALLY end to end."""
    return tallies.view(np.int64).reshape(len(tallies), -1).tolist()


def from_json(rows: list[list[int]]) -> np.ndarray:
    """Invert `to_json`. Raise ValueError if a row has the wrong length."""
    return np.array(rows, np.int64).view(TALLY).reshape(len(rows))


def describe(tallies: np.ndarray, models: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """The scores of each model; the last one is the baseline. What has no orders behind it is None."""
    at_order, published = _describe(tallies, "confusion", ""), _describe(tallies, "published", "published_")
    curves = zip(
        *(tallies[name].tolist() for name in ("curve", "curve_changes", "curve_resolved")), strict=True
    )
    return {
        name: own | {"as_published": as_published, "latency_curve": _curve(as_published, *curve)}
        for name, own, as_published, curve in zip(models, at_order, published, curves, strict=True)
    }


def _describe(tallies: np.ndarray, confusion: str, prefix: str) -> list[dict[str, Any]]:
    """For each model, at the order or as published."""
    described = accuracies_of_each(tallies[confusion])
    sums = (tallies[name].tolist() for name in (confusion, *(prefix + name for name in _OF_A_FORECAST)))
    for scores, counts, bins, losses, changes, (own, ahead) in zip(described, *sums, strict=True):
        orders, (scored, log_loss, brier) = scores["orders"], losses
        lead = {m: scores[m] - described[-1][m] if orders else None for m in MEASURES}
        scores |= {
            "interval": {m: _interval(scores[m], own[k], orders, 0) for k, m in enumerate(MEASURES)},
            "lead": lead,
            "lead_interval": {m: _interval(lead[m], ahead[k], orders, -1) for k, m in enumerate(MEASURES)},
            "log_loss": _share(log_loss / UNIT, scored),
            "brier": _share(brier / UNIT, scored),
            "calibration_error": _share(sum(abs(hits - summed / UNIT) for _, hits, summed in bins), scored),
            "side_changes": {"orders": changes[0], "side": _share(changes[1], changes[0])},
            "confusion": counts,
            "calibration": [
                {"orders": count, "predicted": summed / UNIT / count, "observed": hits / count}
                for count, hits, summed in bins
                if count
            ],
        }
    # The baseline is always certain, so one miss makes its log loss infinite.
    described[-1]["log_loss"] = None
    return described


def _curve(
    published: dict[str, Any], sampled: list[list[int]], changes: list[list[int]], resolved: list[int]
) -> list[dict[str, Any]]:
    """A point is the score as published, plus what its latency changed on the sampled orders.

    So the curve passes through that score, and the luck of the sample cancels.
    """
    points = []
    for latency, (count, *hits), (paired, *gains, differing), fine in zip(
        CURVE_LATENCIES, sampled, changes, resolved, strict=True
    ):
        point = {"latency_ms": latency, **_shares(count, hits), "interval": None}
        if paired:  # earlier formats have the sample's own shares only
            for measure, gain in zip(MEASURES, gains, strict=True):
                point[measure] = min(max(published[measure] + gain / paired, 0.0), 1.0)
            if own := published["interval"]["global"]:
                variance = max(differing - gains[-1] ** 2 / paired, 0) / paired**2
                margin = math.hypot((own[1] - own[0]) / 2, 1.96 * math.sqrt(variance))
                point["interval"] = [max(point["global"] - margin, 0.0), min(point["global"] + margin, 1.0)]
        if count:
            points.append(point | {"finer_than_clock": 2 * fine < paired})
    return points


def _share(part: float, whole: int) -> float | None:
    return part / whole if whole else None


def _shares(orders: int, hits: list[int]) -> dict[str, Any]:
    side, aggressiveness, both = [count / orders for count in hits] if orders else [None] * 3
    return {"orders": orders, "side": side, "aggressiveness": aggressiveness, "global": both}


def accuracies_of_each(confusions: np.ndarray) -> list[dict[str, Any]]:
    return [
        _shares(orders, hits) for orders, *hits in (confusions.reshape(-1, 16) @ _ORDERS_AND_HITS).tolist()
    ]


def _interval(value: float | None, blocks: list[int], orders: int, least: int) -> list[float] | None:
    """Return the 95% interval of a share of the orders, from the hits in whole blocks of them."""
    count, total, squares = blocks
    if value is None or count < LEAST_BLOCKS:
        return None
    in_blocks = count * BLOCK  # orders; the margin of their mean is then scaled to all the orders
    margin = margin_of_sum(squares - total**2 / count, count) / math.sqrt(in_blocks * orders)
    return [max(value - margin, least), min(value + margin, 1.0)]
