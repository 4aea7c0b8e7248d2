"""What each rule gained on a fit's own data, by deadline and threshold. Only this chooses a threshold."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.horizons.fees import Fees
from tickratio.engine.horizons.rules import RULES, WITH_THRESHOLD


class Trials(NamedTuple):
    """One rule's means, shaped (deadlines, thresholds). The passive share makes them serve any fees."""

    thresholds: np.ndarray  # the forecast's are in basis points
    saved_bp: np.ndarray  # before fees
    passive_share: np.ndarray


class Choice(NamedTuple):
    threshold: float
    saved_bp: float  # on the fitted data, after fees


@dataclass(frozen=True)
class Thresholds:
    deadlines: np.ndarray  # ascending, in nanoseconds
    rules: dict[str, Trials]  # a fit of format 3 has none that rests
    price: float  # the mean of the fitted data, in currency. It turns a fee for a share into basis points

    def best(self, rule: str, deadline: int, fees: Fees) -> Choice:
        """Savings are interpolated between the deadlines tried. Beyond them, the nearest serves."""
        trials, tried = self.rules[rule], np.log(self.deadlines)
        after_fees = trials.saved_bp + trials.passive_share * fees.passive_gain_bp(self.price)
        saved = np.array([np.interp(np.log(deadline), tried, level) for level in after_fees.T])
        # Chance makes a level stand out from its neighbours; the best threshold lies on a broad peak.
        best = np.convolve(np.pad(saved, 1, "edge"), [1, 2, 1], "valid").argmax()
        return Choice(float(trials.thresholds[best]), float(saved[best]))

    def to_json(self) -> dict[str, Any]:
        timing: dict[str, Any] = {"deadlines_ns": self.deadlines.tolist(), "price": self.price}
        for rule, trials in self.rules.items():
            timing[rule] = {
                "thresholds": trials.thresholds.tolist(),
                "saved_bp": trials.saved_bp.round(5).tolist(),
            }
            if RULES[rule].rests:
                timing[rule]["passive_share"] = trials.passive_share.round(5).tolist()
        return timing

    @classmethod
    def from_json(cls, timing: dict[str, Any]) -> "Thresholds":
        deadlines = _numbers(timing["deadlines_ns"], 1)
        if (np.diff(deadlines, prepend=0) <= 0).any():
            raise ValueError("a horizon's deadlines are out of order")
        is_format_3 = "rest-and-cross" not in timing and "price" not in timing
        price = 1.0 if is_format_3 else float(_numbers(timing["price"], 0))
        if price <= 0:
            raise ValueError("a horizon's price is not positive")
        tried = (rule for rule in WITH_THRESHOLD if not (is_format_3 and RULES[rule].rests))
        rules = {rule: _trials(timing[rule], RULES[rule].rests, deadlines) for rule in tried}
        return cls(deadlines, rules, price)


def _trials(stored: dict[str, Any], rests: bool, deadlines: np.ndarray) -> Trials:
    thresholds, saved = _numbers(stored["thresholds"], 1), _numbers(stored["saved_bp"], 2)
    passive = _numbers(stored["passive_share"], 2) if rests else np.broadcast_to(0.0, saved.shape)
    if not saved.shape == passive.shape == (len(deadlines), len(thresholds)):
        raise ValueError("a horizon's savings do not match its thresholds and deadlines")
    return Trials(thresholds, saved, passive)


def _numbers(stored: Any, dimensions: int) -> np.ndarray:
    array = np.array(stored)
    are_numbers = array.dtype.kind in "if" and np.isfinite(array).all()
    if not are_numbers or array.ndim != dimensions or not array.size:
        raise ValueError("a horizon's thresholds or savings are missing, or not all numbers")
    return array
