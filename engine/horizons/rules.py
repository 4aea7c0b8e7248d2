"""The rules by which an order can be timed. Each is told for a buy, which a sell mirrors."""

from typing import NamedTuple

from tickratio.engine.market import SECOND

PLACEBO_DELAY = 60 * SECOND


class Rule(NamedTuple):
    """Whatever is not done by the deadline then crosses the spread."""

    signal: str | None = None  # "forecast" or "imbalance": it crosses when that first exceeds a threshold
    rests: bool = False  # until it crosses, it is a limit order that has joined the best bid,
    pegged: bool = False  # and that follows the best bid up


RULES = {
    "forecast": Rule("forecast"),
    "imbalance": Rule("imbalance"),
    "limit-order": Rule(rests=True),
    "pegged-limit": Rule(rests=True, pegged=True),
    "rest-and-cross": Rule("forecast", rests=True),
    "rest-and-cross-imbalance": Rule("imbalance", rests=True),
}
WITH_THRESHOLD = tuple(name for name, rule in RULES.items() if rule.signal)
WITH_FORECAST = tuple(name for name, rule in RULES.items() if rule.signal == "forecast")
PLACEBO = "placebo"  # the rule `forecast`, on the forecast of PLACEBO_DELAY earlier
TIMED = (*RULES, PLACEBO)
