"""What a forecast is worth: how well its signal ranks the mid price's next move.

The signal is P(aggressive buy) less P(aggressive sell). Its rival is the imbalance of the best queues.
Both are counted in narrow bins, so that the sums are whole numbers and add up across stocks.
"""

import math
from typing import Any

import numpy as np

from tickratio.engine.compiled import kernel, small_kernel
from tickratio.engine.settings import WORTH_HORIZONS

BINS = 128
UNIT = 10**6  # signals and moves are summed in these parts of one
_COUNT, _SIGNAL, _PER_HORIZON = 0, 1, 5  # then for each horizon: the moves, and the falls and rises by both
SHAPE = 2 + _PER_HORIZON * len(WORTH_HORIZONS), BINS


def signal_of(probabilities: np.ndarray) -> np.ndarray:
    buy, if_buy, if_sell = probabilities.T
    return buy * if_buy - (1 - buy) * if_sell


@kernel
def worth_sums(signal: np.ndarray, imbalance: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """`moves` has a row for each forecast, and a column for each horizon."""
    sums = np.zeros(SHAPE, np.int64)
    for row, value in enumerate(signal):
        # Most signals are small, so their bins are narrowest near zero.
        by_signal, by_imbalance = _bin(math.copysign(math.sqrt(abs(value)), value)), _bin(imbalance[row])
        sums[_COUNT, by_signal] += 1
        sums[_SIGNAL, by_signal] += int(np.rint(UNIT * value))
        for horizon in range(moves.shape[1]):
            move, first = moves[row, horizon], 2 + _PER_HORIZON * horizon
            sums[first, by_signal] += int(np.rint(UNIT * move))
            sums[first + 1 + (move > 0), by_signal] += move != 0
            sums[first + 3 + (move > 0), by_imbalance] += move != 0
    return sums


@small_kernel
def _bin(value: float) -> int:
    return min(max(int((value + 1) * (BINS / 2)), 0), BINS - 1)


def describe_worth(sums: np.ndarray, model: str) -> dict[str, Any] | None:
    counts = sums[_COUNT]
    if not counts.any():
        return None
    # A bin that straddles two deciles is shared between them.
    passed, edges = np.append(0, counts.cumsum()), np.linspace(0, counts.sum(), 11)

    def by_decile(row: np.ndarray) -> list[float]:
        return (
            np.diff(np.interp(edges, passed, np.append(0, row.cumsum()))) / np.diff(edges) / UNIT
        ).tolist()

    horizons, sizes = [], np.diff(edges.round()).astype(int).tolist()
    for horizon, (moves, *went) in zip(WORTH_HORIZONS, sums[2:].reshape(-1, _PER_HORIZON, BINS), strict=True):
        deciles = zip(sizes, by_decile(sums[_SIGNAL]), by_decile(moves), strict=True)
        horizons.append(
            {
                "horizon_ms": horizon,
                "forecasts": int(counts.sum()),
                "moved": int(went[0].sum() + went[1].sum()),
                "auc": _auc(*went[:2]),
                "imbalance_auc": _auc(*went[2:]),
                "deciles": [{"forecasts": n, "signal": signal, "move": move} for n, signal, move in deciles],
            }
        )
    return {"model": model, "horizons": horizons}


def _auc(falls: np.ndarray, rises: np.ndarray) -> float | None:
    """The chance that a rise had a higher value than a fall. Ties count half."""
    pairs = float(falls.sum()) * float(rises.sum())
    return float((falls.cumsum() - falls / 2) @ rises) / pairs if pairs else None
