"""Timing an order: a buy and a sell start each second, and each must be done by a deadline.

Thresholds are tried when a horizon is fitted, so that the rules meet the test data with theirs already set.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.horizons.instants import Batch, SessionTicks
from tickratio.engine.horizons.intervals import BLOCK, ratio_interval
from tickratio.engine.horizons.looks import PLACEBO_DELAY, Looks, fill_signals
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.outcomes import basis_point
from tickratio.engine.horizons.sample import seconds_of
from tickratio.engine.horizons.thresholds import DEADLINES, Thresholds
from tickratio.engine.horizons.waiting import limit_savings, signal_savings
from tickratio.engine.records import joined

RULES = ("forecast", "imbalance", "limit-order", "placebo")
ENOUGH_SECONDS = 3 * 3600  # thresholds are tried on as many of the latest sessions as make this up
_EXCEEDED = np.geomspace(0.8, 0.001, 24)  # the thresholds tried: how often a signal is above each


class Rule(NamedTuple):
    horizon: int
    threshold_bp: float
    imbalance_threshold: float


def rule_of(fit: HorizonFit, deadline: int, among: Sequence[int] = ()) -> Rule:
    """The horizon and the thresholds that saved most on the fit's own data."""
    allowed = (each for each in fit.horizons if each in among or not among)
    horizon = max(allowed, key=lambda each: fit.thresholds[each].best("forecast", deadline).saved_bp)
    best = fit.thresholds[horizon].best
    return Rule(horizon, best("forecast", deadline).threshold, best("imbalance", deadline).threshold)


def fit_thresholds(
    sessions: Sequence[SessionTicks], models: Sequence[np.ndarray], x: np.ndarray
) -> list[Thresholds]:
    """For each model. `x` has the fitted covariates."""
    latency, deadlines, some = int(models[0]["latency"][0]), np.array(DEADLINES), x[:: len(x) // 10_000 + 1]
    signals = np.empty((len(some), len(models) + 1, 2))
    fill_signals(joined(models), some.astype(np.float64), signals)
    quantiles = np.quantile(signals, 1 - _EXCEEDED, axis=(0, 2)).T
    levels = np.array([[float(f"{level:.3g}") + 0.0 for level in row] for row in quantiles])
    saved, orders = np.zeros((len(levels), len(deadlines), len(_EXCEEDED))), np.zeros(len(deadlines))
    while len(sessions) > 1 and seconds_of(sessions[1:]) >= ENOUGH_SECONDS:
        sessions = sessions[1:]
    for session in sessions:
        looks = Looks(models, 2 * BLOCK, latency + DEADLINES[-1])
        for block in (block for batch in session.batches() for block in looks.blocks(batch, session.spans)):
            fits = block.room > deadlines[:, None] + latency
            orders += 2 * fits.sum(axis=1)
            for signal, own in enumerate(levels):
                savings = signal_savings(block, signal, own, deadlines, latency)
                saved[signal] += np.einsum("sdli,di->dl", savings, fits.astype(float))
    tried = max(np.count_nonzero(orders), 1)  # short data have no room for the longer deadlines
    means = (saved / np.maximum(orders, 1)[:, None])[:, :tried]
    return [Thresholds(deadlines[:tried], levels[[k, -1]], means[[k, -1]]) for k in range(len(models))]


class Timing:
    """One stock's savings by each of RULES. Give it each session's fit with `start`, and then its batches."""

    def __init__(self, deadline: int) -> None:
        self.deadline, self.rule, self.latency = deadline, Rule(0, 0.0, 0.0), 0
        self._looks: Looks | None = None
        # Each block gives its orders, then the sum of each rule's savings.
        self._blocks: list[np.ndarray] = []
        self._squares, self._half_spreads = np.zeros(len(RULES)), 0.0

    def start(self, fit: HorizonFit, among: Sequence[int] = (), latency: int | None = None) -> None:
        """A session, whose spans must not begin before the end of the fit's data."""
        self.rule, self.latency = (
            rule_of(fit, self.deadline, among),
            fit.latency if latency is None else latency,
        )
        # Neighbouring blocks would share the outcomes of a deadline that is not much shorter than they are.
        length = BLOCK * max(-(-5 * self.deadline // BLOCK), 1)
        self._looks = Looks([fit.models[self.rule.horizon]], length, self.latency + self.deadline)

    def add(self, batch: Batch, spans: np.ndarray) -> None:
        assert self._looks, "start a session first"
        waits = np.array([self.deadline]), self.latency
        threshold, imbalance = np.array([self.rule.threshold_bp]), np.array([self.rule.imbalance_threshold])
        for whole in self._looks.blocks(batch, spans):
            block = whole._replace(starts=whole.starts.compress(whole.room > self.deadline + self.latency))
            if not len(block.starts):
                continue
            by_rule = (
                signal_savings(block, 0, threshold, *waits),
                signal_savings(block, 1, imbalance, *waits),
                limit_savings(block, self.deadline, self.latency),
                signal_savings(block, 0, threshold, *waits, PLACEBO_DELAY),
            )
            saved, bid, ask = (
                np.stack([each.ravel() for each in by_rule]),
                block.starts["bid"],
                block.starts["ask"],
            )
            self._blocks.append(np.append(saved.shape[1], saved.sum(axis=1)))
            self._squares += (saved**2).sum(axis=1)
            self._half_spreads += float(((ask - bid) / basis_point(bid, ask)).sum())

    def describe(self) -> dict[str, Any] | None:
        """None if no order had room. The thresholds are the latest fit's. An interval needs five blocks."""
        if not self._blocks:
            return None
        blocks, one = np.array(self._blocks), np.eye(1 + len(RULES))
        sums, rules = blocks.sum(axis=0), dict[str, Any]()

        def mean(weights: np.ndarray) -> dict[str, Any]:
            value, interval = ratio_interval(weights, one[0], sums, blocks.T @ blocks, len(blocks))
            return dict(zip(("saved_bp", "low", "high"), (value, *(interval or (None, None))), strict=True))

        for k, rule in enumerate(RULES):
            variance = max(self._squares[k] / sums[0] - (sums[1 + k] / sums[0]) ** 2, 0.0)
            rules[rule] = mean(one[1 + k]) | {"deviation_bp": float(variance**0.5)}
        return {
            "orders": int(sums[0]),
            "half_spread_bp": float(self._half_spreads / sums[0]),
            "deadline_ns": self.deadline,
            "latency_ns": self.latency,
            "horizon_ns": self.rule.horizon,
            "threshold_bp": self.rule.threshold_bp,
            "imbalance_threshold": self.rule.imbalance_threshold,
            "rules": rules,
            # What the forecast saved beyond each other rule, on the same orders.
            "forecast_lead": {rule: mean(one[1] - one[1 + k]) for k, rule in enumerate(RULES) if k},
        }
