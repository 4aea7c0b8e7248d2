"""What waiting saved on a fit's own data, by threshold and deadline. A threshold is chosen only from this."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.market import SECOND

SIGNALS = ("forecast", "imbalance")
DEADLINES = tuple(seconds * SECOND for seconds in (1, 3, 10, 30, 100))


class Choice(NamedTuple):
    threshold: float
    saved_bp: float  # on the fitted data


@dataclass(frozen=True)
class Thresholds:
    deadlines: np.ndarray  # ascending, in nanoseconds
    levels: np.ndarray  # the thresholds tried, shaped (SIGNALS, levels). The forecast's are in basis points
    saved_bp: np.ndarray  # shaped (SIGNALS, deadlines, levels)

    def best(self, signal: str, deadline: int) -> Choice:
        """Savings are interpolated between the deadlines tried. Beyond them, the nearest serves."""
        row, tried = SIGNALS.index(signal), np.log(self.deadlines)
        saved = np.array([np.interp(np.log(deadline), tried, level) for level in self.saved_bp[row].T])
        # Chance makes a level stand out from its neighbours; the best threshold lies on a broad peak.
        best = np.convolve(np.pad(saved, 1, "edge"), [1, 2, 1], "valid").argmax()
        return Choice(float(self.levels[row, best]), float(saved[best]))

    def to_json(self) -> dict[str, Any]:
        return {"deadlines_ns": self.deadlines.tolist()} | {
            signal: {"thresholds": levels.tolist(), "saved_bp": saved.round(5).tolist()}
            for signal, levels, saved in zip(SIGNALS, self.levels, self.saved_bp, strict=True)
        }

    @classmethod
    def from_json(cls, timing: dict[str, Any]) -> "Thresholds":
        deadlines = np.array(timing["deadlines_ns"])
        levels, saved = (np.array([timing[s][key] for s in SIGNALS]) for key in ("thresholds", "saved_bp"))
        arrays = deadlines, levels, saved
        if any(array.dtype.kind not in "if" or not np.isfinite(array).all() for array in arrays):
            raise ValueError("a horizon's savings are not all numbers")
        if [array.ndim for array in arrays] != [1, 2, 3] or saved.shape[1:] != (
            len(deadlines),
            len(levels[0]),
        ):
            raise ValueError("a horizon's savings do not match its thresholds and deadlines")
        if not saved.size or (np.diff(deadlines, prepend=0) <= 0).any():
            raise ValueError("a horizon's deadlines or thresholds are missing or out of order")
        return cls(deadlines, levels, saved)
