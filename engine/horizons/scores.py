"""A horizon's scores as whole-number sums, which add up exactly across batches, sessions and stocks.

Skill is 1 less the log loss over that of the fitted data's constant rate. AUC ranks forecasts by their odds
over that rate's, so a pool of stocks gets no credit for telling a busy stock from a quiet one.
"""

from typing import Any

import numpy as np

from tickratio.engine.horizons.intervals import ratio_interval
from tickratio.engine.records import record

TARGETS = ("any", "aggressive", "up")  # buys and sells are pooled
RIVALS = ("model", "order-rate", "imbalance")  # the model, then model.BASELINES
CONSTANT = len(RIVALS)  # the place of the constant rate, which follows them
CALIBRATION_BINS, RANK_BINS = 10, 40
UNIT = 10**6  # losses and probabilities are summed in these parts of one,
BLOCK_UNIT = 100  # a block's loss in these before it is squared,
MOVE_UNIT = 10**4  # and squared basis points in these

# The losses of the block of five minutes that is under way, number `block`, are `open_losses`.
HORIZON_SUMS = record(
    instants="i8",
    unscored="i8",  # forecasts whose window met the close, a break or a gap
    block="i8",
    open_losses=("i8", (len(TARGETS), CONSTANT + 1)),
    blocks=("i8", len(TARGETS)),
    losses=("i8", (len(TARGETS), CONSTANT + 1)),
    products=("i8", (len(TARGETS), CONSTANT + 1, CONSTANT + 1)),
    calibration=("i8", (len(TARGETS), CALIBRATION_BINS, 3)),  # forecasts, outcomes, summed probability
    ranks=("i8", (len(TARGETS), len(RIVALS), 2, RANK_BINS)),  # by outcome
    move_errors=("i8", CONSTANT + 1),  # squared, of the ask and the bid. The constant is no move
)


def no_horizon_sums() -> np.ndarray:
    return np.zeros(1, HORIZON_SUMS)


def close_block(sums: np.ndarray) -> None:
    losses = sums["open_losses"][0]
    coarse = (losses + UNIT // BLOCK_UNIT // 2) // (UNIT // BLOCK_UNIT)
    sums["blocks"] += losses[:, CONSTANT] > 0
    sums["losses"] += losses
    sums["products"] += coarse[:, :, None] * coarse[:, None, :]
    sums["block"] = sums["open_losses"] = 0


def added(*parts: np.ndarray) -> np.ndarray:
    """The sums of several sessions or stocks. A block that is under way counts as it stands."""
    total = no_horizon_sums()
    for part in map(np.copy, parts):
        close_block(part)
        total.view(np.int64)[:] += part.view(np.int64)
    return total


def to_json(sums: np.ndarray) -> list[int]:
    """The fields of HORIZON_SUMS end to end."""
    return sums.view(np.int64).tolist()


def from_json(numbers: list[int]) -> np.ndarray:
    return np.array(numbers, np.int64).view(HORIZON_SUMS).reshape(1)


def describe(sums: np.ndarray) -> dict[str, Any]:
    """What has no forecasts behind it is None, as is an interval from fewer than five blocks."""
    total = added(sums)[0]
    count, errors = 2 * int(total["instants"]), (total["move_errors"] / MOVE_UNIT).tolist()
    explained = [1 - error / errors[CONSTANT] if errors[CONSTANT] else None for error in errors]
    return {
        "instants": int(total["instants"]),
        "unscored": int(total["unscored"]),
        **{target: _describe_target(total, k) for k, target in enumerate(TARGETS)},
        "moves": {
            "count": count,
            "rms_bp": (errors[CONSTANT] / count) ** 0.5 if count else None,
            "r_squared": explained[0],
            "baselines": {name: {"r_squared": explained[k]} for k, name in enumerate(RIVALS) if k},
        },
    }


def _describe_target(total: np.void, target: int) -> dict[str, Any]:
    bins, ranks, one = total["calibration"][target].tolist(), total["ranks"][target], np.eye(CONSTANT + 1)
    count, happened, forecast = map(sum, zip(*bins, strict=True))
    losses, products = total["losses"][target] / UNIT, total["products"][target] / BLOCK_UNIT**2

    def gain(name: str, rival: int, over: int) -> dict[str, Any]:
        value, interval = ratio_interval(
            one[over] - one[rival], one[CONSTANT], losses, products, int(total["blocks"][target])
        )
        return {name: value, f"{name}_interval": interval}

    def share(part: float) -> float | None:
        return float(part) / count if count else None

    return {
        "count": count,
        "rate": share(happened),
        "mean_forecast": share(forecast / UNIT),
        "log_loss": share(losses[0]),
        **gain("skill", 0, CONSTANT),
        "auc": _auc(*ranks[0]),
        "calibration_error": share(sum(abs(hits - summed / UNIT) for _, hits, summed in bins)),
        "calibration": [
            {"count": rows, "predicted": summed / UNIT / rows, "observed": hits / rows}
            for rows, hits, summed in bins
            if rows
        ],
        # `lead` is the model's skill less the baseline's.
        "baselines": {
            name: {**gain("skill", k, CONSTANT), "auc": _auc(*ranks[k]), **gain("lead", 0, k)}
            for k, name in enumerate(RIVALS)
            if k
        },
    }


def _auc(without: np.ndarray, with_it: np.ndarray) -> float | None:
    """The chance that a window with the outcome had a higher forecast than one without. Ties count half."""
    pairs = float(without.sum()) * float(with_it.sum())
    return float((without.cumsum() - without / 2) @ with_it) / pairs if pairs else None
