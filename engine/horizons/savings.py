"""One stock's savings by each rule, with paired intervals: every rule met the same orders."""

from typing import Any

import numpy as np

from tickratio.engine.horizons.intervals import ratio_interval
from tickratio.engine.horizons.rules import PLACEBO, TIMED, WITH_FORECAST
from tickratio.engine.horizons.timing import Terms, TimedBlock, Trigger

# Of the spread. One passive fill more in a hundred is worth as much, and simulated fills are not so sure.
LEAST_LEAD = 0.01
_ORDERS = "orders"
_COLUMNS = (_ORDERS, *TIMED)


class Savings:
    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.rules = list(TIMED)  # those that every block has had
        self._triggers: dict[str, Trigger] = {}
        self._blocks: list[list[float]] = []  # _COLUMNS: each block's orders, and each rule's summed saving
        self._squares, self._passive = dict.fromkeys(TIMED, 0.0), dict.fromkeys(TIMED, 0)
        self._spreads = self._taker_fees = 0.0

    def add(self, block: TimedBlock) -> None:
        self.rules = [rule for rule in self.rules if rule in block.ends]
        self._triggers = block.triggers
        waiting, saved = block.waiting, block.saved_bp
        self._blocks.append([2 * len(waiting.starts), *(np.sum(saved.get(rule, 0.0)) for rule in TIMED)])
        for rule in self.rules:
            self._squares[rule] += float((saved[rule] ** 2).sum())
            self._passive[rule] += int(block.ends[rule].passive.sum())
        quotes = waiting.block.starts
        self._spreads += float(((quotes["ask"] - quotes["bid"]) / waiting.bp).sum())
        self._taker_fees += float((waiting.at_once.fees(self.terms.fees) / waiting.bp).sum())

    def describe(self) -> dict[str, Any] | None:
        """None if no order had room. The thresholds are the latest fit's. An interval needs five blocks."""
        if not self._blocks:
            return None
        orders = sum(block[0] for block in self._blocks)
        rules = {rule: self._describe_rule(rule, orders) for rule in self.rules}

        def best(among: list[str]) -> str:
            return max(among, key=lambda rule: rules[rule]["saved_bp"])

        usable = [rule for rule in rules if rule != PLACEBO]
        with_forecast = best([rule for rule in usable if rule in WITH_FORECAST])
        without = best([rule for rule in usable if rule not in WITH_FORECAST])
        half_spread, lead = self._spreads / orders, self._mean(with_forecast, less=without)
        leads = {rule: self._mean("forecast", less=rule) for rule in rules if rule != "forecast"}
        return {
            "orders": orders,
            "half_spread_bp": half_spread,
            "taker_fee_bp": self._taker_fees / orders,
            "deadline_ns": self.terms.deadline,
            "latency_ns": self.terms.latency,
            "best": best([without, with_forecast]),
            "best_with_forecast": with_forecast,
            "best_without_forecast": without,
            "lead": lead,
            "forecast_helps": lead_counts(lead, half_spread),
            "rules": rules,
            # For a desk that can only take liquidity: the rule `forecast`, and what it is not shown to beat.
            **_describe_trigger(self._triggers["forecast"]),
            "forecast_lead": leads,
            "as_good": [rule for rule, over in leads.items() if not (over["low"] or 0) > 0],
        }

    def _describe_rule(self, rule: str, orders: float) -> dict[str, Any]:
        mean = self._mean(rule)
        variance = max(self._squares[rule] / orders - mean["saved_bp"] ** 2, 0.0)
        return {
            **mean,
            "deviation_bp": variance**0.5,
            "passive_share": self._passive[rule] / orders,
            **(_describe_trigger(self._triggers[rule]) if rule in self._triggers else {}),
        }

    def _mean(self, rule: str, less: str | None = None) -> dict[str, Any]:
        blocks, columns = np.array(self._blocks), np.array(_COLUMNS)
        weights = 1.0 * (columns == rule) - (columns == less)
        value, interval = ratio_interval(
            weights, 1.0 * (columns == _ORDERS), blocks.sum(axis=0), blocks.T @ blocks, len(blocks)
        )
        low, high = interval or (None, None)
        return {"saved_bp": value, "low": low, "high": high}


def lead_counts(lead: dict[str, Any], half_spread: float) -> bool | None:
    """Whether a lead is both sure and large enough to act on. None if the data cannot tell."""
    if lead["low"] is None:
        return None
    least = LEAST_LEAD * 2 * half_spread
    if lead["low"] > 0:
        return lead["saved_bp"] >= least
    return False if lead["high"] < least else None


def _describe_trigger(trigger: Trigger) -> dict[str, Any]:
    if trigger.horizon is None:
        return {"imbalance_threshold": trigger.threshold}
    return {"horizon_ns": trigger.horizon, "threshold_bp": trigger.threshold}
