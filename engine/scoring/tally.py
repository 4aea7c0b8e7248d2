"""A model's scores as whole-number sums, which add up exactly across batches, sessions and stocks."""

import math
from typing import Any

import numpy as np

from tickratio.engine.records import record
from tickratio.engine.settings import CURVE_LATENCIES

MEASURES = ("side", "aggressiveness", "global")
BLOCK = 100  # consecutive orders whose accuracy counts as one observation in an interval
BINS = 10  # of the predicted class's probability
UNIT = 10**9  # losses and probabilities are summed in these parts of one

# HITS[actual, predicted] says which of MEASURES are right. Classes are those of order.class_of.
HITS = np.array([[(a // 2 == p // 2, a % 2 == p % 2, a == p) for p in range(4)] for a in range(4)], np.int64)
_ORDERS_AND_HITS = np.insert(HITS.reshape(16, 3), 0, 1, axis=1)

TALLY = record(
    confusion=("i8", (4, 4)),  # by actual class, then predicted
    published=("i8", (4, 4)),
    curve=("i8", (len(CURVE_LATENCIES), 4)),  # orders, then the hits of each measure
    calibration=("i8", (BINS, 3)),  # orders, hits, summed probability
    losses=("i8", (3,)),  # orders, log loss, Brier score
    side_changes=("i8", (2,)),  # orders, hits
    blocks=("i8", (2, len(MEASURES), 3)),  # hits, then hits less the baseline's: count, sum, squares
)


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.view(np.int64) + second.view(np.int64)).view(TALLY)


def to_json(tallies: np.ndarray) -> list[list[int]]:
    """For each model, the fields of TALLY end to end."""
    return tallies.view(np.int64).reshape(len(tallies), -1).tolist()


def from_json(rows: list[list[int]]) -> np.ndarray:
    numbers = np.array(rows, np.int64)
    if numbers[0].nbytes < TALLY.itemsize:  # format 1 had no point at 0.1 ms on the curve
        numbers = np.insert(numbers, [TALLY.fields["curve"][1] // 8 + 4] * 4, 0, axis=1)  # type: ignore[index]
    return np.ascontiguousarray(numbers).view(TALLY).reshape(len(rows))


def describe(tallies: np.ndarray, models: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    """The scores of each model; the last one is the baseline. What has no orders behind it is None."""
    baseline = accuracies(tallies[-1]["confusion"])
    described = {name: _describe(tally, baseline) for name, tally in zip(models, tallies, strict=True)}
    # The baseline is always certain, so one miss makes its log loss infinite.
    described[models[-1]]["log_loss"] = None
    return described


def _describe(tally: np.void, baseline: dict[str, Any]) -> dict[str, Any]:
    scores = accuracies(tally["confusion"])
    orders = scores["orders"]
    lead = {m: scores[m] - baseline[m] if orders else None for m in MEASURES}
    own_blocks, lead_blocks = tally["blocks"].tolist()
    scored, log_loss, brier = tally["losses"].tolist()
    bins = tally["calibration"].tolist()
    changes, changes_hit = tally["side_changes"].tolist()
    return {
        **scores,
        "interval": {m: _interval(scores[m], own_blocks[k], orders, 0) for k, m in enumerate(MEASURES)},
        "lead": lead,
        "lead_interval": {m: _interval(lead[m], lead_blocks[k], orders, -1) for k, m in enumerate(MEASURES)},
        "as_published": accuracies(tally["published"]),
        "log_loss": _share(log_loss / UNIT, scored),
        "brier": _share(brier / UNIT, scored),
        "calibration_error": _share(sum(abs(hits - summed / UNIT) for _, hits, summed in bins), scored),
        "side_changes": {"orders": changes, "side": _share(changes_hit, changes)},
        "confusion": tally["confusion"].tolist(),
        "calibration": [
            {"orders": count, "predicted": summed / UNIT / count, "observed": hits / count}
            for count, hits, summed in bins
            if count
        ],
        "latency_curve": [
            {"latency_ms": latency, **_shares(count, hits)}
            for latency, (count, *hits) in zip(CURVE_LATENCIES, tally["curve"].tolist(), strict=True)
            if count
        ],
    }


def _share(part: float, whole: int) -> float | None:
    return part / whole if whole else None


def _shares(orders: int, hits: list[int]) -> dict[str, Any]:
    side, aggressiveness, both = [count / orders for count in hits] if orders else [None] * 3
    return {"orders": orders, "side": side, "aggressiveness": aggressiveness, "global": both}


def accuracies(confusion: np.ndarray) -> dict[str, Any]:
    return accuracies_of_each(confusion)[0]


def accuracies_of_each(confusions: np.ndarray) -> list[dict[str, Any]]:
    return [
        _shares(orders, hits) for orders, *hits in (confusions.reshape(-1, 16) @ _ORDERS_AND_HITS).tolist()
    ]


def _interval(value: float | None, blocks: list[int], orders: int, least: int) -> list[float] | None:
    """95%, by batch means: hits come in runs, so blocks of orders are the observations, not orders."""
    count, total, squares = blocks
    if value is None or count < 5:
        return None
    variance = (squares - total**2 / count) / (count - 1) / BLOCK  # for one order, dependence included
    student = 1.96 + 2.372 / (count - 1) + 3.5 / (count - 1) ** 2  # Student's quantile, to 0.01
    margin = student * math.sqrt(max(variance, 0) / orders)
    return [max(value - margin, least), min(value + margin, 1.0)]
