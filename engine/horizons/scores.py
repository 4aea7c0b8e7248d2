"""A horizon's scores as whole-number sums, which add up exactly across batches, sessions and stocks.

Skill is 1 less the log loss over that of a constant: the rate of the stock's scored session itself. AUC ranks
forecasts by their odds over the fitted rate's, so a pool of stocks gets no credit for telling a busy stock
from a quiet one.
"""

from typing import Any

import numpy as np

from tickratio.engine.horizons.intervals import ratio_interval
from tickratio.engine.records import copied, record

TARGETS = ("any", "aggressive", "up")  # buys and sells are pooled
RIVALS = ("model", "order-rate", "imbalance", "plain-logit")  # the model, then model.BASELINES
CONSTANT = len(RIVALS)  # the place of the constant rate, which follows them
CALIBRATION_BINS, RANK_BINS = 10, 40
UNIT = 10**6  # losses and probabilities are summed in these parts of one,
BLOCK_UNIT = 100  # a block's loss in these before it is squared,
MOVE_UNIT = 10**4  # and squared basis points in these

# The constant's loss has to wait for the session's rate. Until then, the rivals' losses are followed by the
# counts, in UNIT, of the windows with the outcome and of those without.
HAPPENED, NOT_HAPPENED = CONSTANT, CONSTANT + 1
_TERMS = NOT_HAPPENED + 1
# The block of five minutes that is under way is number `block`, and has `open_terms`.
OPEN_SESSION = record(
    block="i8",
    open_terms=("i8", (len(TARGETS), _TERMS)),
    terms=("i8", (len(TARGETS), _TERMS)),
    products=("i8", (len(TARGETS), _TERMS, _TERMS)),
)

# `losses` and `products` are those of the closed sessions.
HORIZON_SUMS = record(
    instants="i8",
    unscored="i8",  # forecasts whose window met the close, a break or a gap
    session=OPEN_SESSION,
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
    session = sums["session"]
    terms = session["open_terms"][0]
    coarse = (terms + UNIT // BLOCK_UNIT // 2) // (UNIT // BLOCK_UNIT)
    sums["blocks"] += terms[:, HAPPENED] + terms[:, NOT_HAPPENED] > 0
    session["terms"] += terms
    session["products"] += coarse[:, :, None] * coarse[:, None, :]
    session["block"] = session["open_terms"] = 0


def with_session_closed(sums: np.ndarray) -> np.ndarray:
    """Return a copy in which the open session's counts have become the losses of its own rate."""
    sums = copied(sums)
    if not (sums["session"]["open_terms"].any() or sums["session"]["terms"].any()):
        sums["session"]["block"] = 0
        return sums
    close_block(sums)
    session = sums["session"][0]
    for target, (terms, products) in enumerate(zip(session["terms"], session["products"], strict=True)):
        counts = terms[HAPPENED:]
        to_losses = np.eye(CONSTANT + 1, _TERMS)
        to_losses[CONSTANT, HAPPENED:] = np.log(max(counts.sum(), 1) / np.maximum(counts, 1))
        sums["losses"][0, target] += np.rint(to_losses @ terms).astype(np.int64)
        sums["products"][0, target] += np.rint(to_losses @ products @ to_losses.T).astype(np.int64)
    sums["session"] = np.zeros(1, OPEN_SESSION)
    return sums


def added(*parts: np.ndarray) -> np.ndarray:
    """The sums of several sessions or stocks. A session that is under way counts as it stands."""
    total = no_horizon_sums()
    for part in parts:
        total.view(np.int64)[:] += with_session_closed(part).view(np.int64)
    return total


def to_json(sums: np.ndarray) -> list[int]:
    """The fields of HORIZON_SUMS end to end."""
    return sums.view(np.int64).tolist()


def from_json(numbers: list[int]) -> np.ndarray:
    return np.array(numbers, np.int64).view(HORIZON_SUMS).reshape(1)


def describe(sums: np.ndarray) -> dict[str, Any]:
    """What has no forecasts behind it is None, as is an interval from fewer than five blocks.

    So are the scores of a baseline that some of the fits lacked, since it did not meet the same windows.
    """
    total = added(sums)[0]
    instants, errors = int(total["instants"]), (total["move_errors"] / MOVE_UNIT).tolist()
    met_all = (total["ranks"][0].sum(axis=(1, 2)) == 2 * instants).tolist()
    explained = [
        1 - errors[k] / errors[CONSTANT] if errors[CONSTANT] and met_all[k] else None for k in range(CONSTANT)
    ]
    targets = {target: _describe_target(total, k, met_all) for k, target in enumerate(TARGETS)}
    targets["up"]["moved"] = targets["up"]["count"] / instants if instants else None
    return {
        "instants": instants,
        "unscored": int(total["unscored"]),
        **targets,
        "moves": {
            "count": 2 * instants,
            "rms_bp": (errors[CONSTANT] / (2 * instants)) ** 0.5 if instants else None,
            "r_squared": explained[0],
            "baselines": {name: {"r_squared": explained[k]} for k, name in enumerate(RIVALS) if k},
        },
    }


def _describe_target(total: np.void, target: int, met_all: list[bool]) -> dict[str, Any]:
    bins, ranks, one = total["calibration"][target].tolist(), total["ranks"][target], np.eye(CONSTANT + 1)
    count, happened, forecast = map(sum, zip(*bins, strict=True))
    losses, products = total["losses"][target] / UNIT, total["products"][target] / BLOCK_UNIT**2

    def gain(name: str, rival: int, over: int) -> dict[str, Any]:
        value, interval = ratio_interval(
            one[over] - one[rival], one[CONSTANT], losses, products, int(total["blocks"][target])
        )
        return {name: value, f"{name}_interval": interval}

    def baseline(rival: int) -> dict[str, Any]:
        """`lead` is the model's skill less the baseline's."""
        scores = {**gain("skill", rival, CONSTANT), "auc": _auc(*ranks[rival]), **gain("lead", 0, rival)}
        return scores if met_all[rival] else dict.fromkeys(scores)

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
        "baselines": {name: baseline(k) for k, name in enumerate(RIVALS) if k},
    }


def best_baseline(score: dict[str, Any]) -> str | None:
    """Return the name of the baseline with the most skill at one of TARGETS, or None if none has a skill."""
    skills = {name: own["skill"] for name, own in score["baselines"].items() if own["skill"] is not None}
    return max(skills, key=skills.__getitem__, default=None)


def _auc(without: np.ndarray, with_it: np.ndarray) -> float | None:
    """The chance that a window with the outcome had a higher forecast than one without. Ties count half."""
    pairs = float(without.sum()) * float(with_it.sum())
    return float((without.cumsum() - without / 2) @ with_it) / pairs if pairs else None
