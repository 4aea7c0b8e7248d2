"""Timing an order: a buy and a sell start each second, and each must be done by a deadline."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tickratio.engine.horizons.fees import Fees
from tickratio.engine.horizons.instants import Batch
from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.looks import Block, Looks
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.rules import PLACEBO, PLACEBO_DELAY, RULES, WITH_FORECAST
from tickratio.engine.horizons.waiting import Ends, Waiting


class Terms(NamedTuple):
    """What all the orders have in common."""

    deadline: int
    latency: int
    fees: Fees


class Trigger(NamedTuple):
    """When a rule crosses early."""

    horizon: int | None  # of the forecast. None for the imbalance
    threshold: float


class TimedBlock(NamedTuple):
    """The orders that start in some minutes, as each rule ended them. Arrays are shaped (sides, starts)."""

    waiting: Waiting
    triggers: dict[str, Trigger]
    ends: dict[str, Ends]
    saved_bp: dict[str, np.ndarray]  # after fees


def triggers_of(fit: HorizonFit, terms: Terms, among: Sequence[int] = ()) -> dict[str, Trigger]:
    """Return the horizon and threshold that saved most on the fit's data, for each rule that it tried."""
    horizons, triggers = [each for each in fit.horizons if each in among or not among], {}
    for rule in fit.thresholds[horizons[0]].rules:
        choices = {each: fit.thresholds[each].best(rule, terms.deadline, terms.fees) for each in horizons}
        horizon = max(choices, key=lambda each: choices[each].saved_bp)
        triggers[rule] = Trigger(horizon if rule in WITH_FORECAST else None, choices[horizon].threshold)
    return triggers


class Timing:
    """Times the orders of one session, whose spans must not begin before the end of the fit's data."""

    def __init__(self, fit: HorizonFit, terms: Terms, among: Sequence[int] = ()) -> None:
        self.terms, self.triggers = terms, triggers_of(fit, terms, among)
        # Neighbouring blocks would share the outcomes of a deadline that is not much shorter than they are.
        length = BLOCK * max(-(-5 * terms.deadline // BLOCK), 1)
        models = [fit.models[horizon] for horizon in _horizons_of(self.triggers)]
        self._looks = Looks(models, length, terms.latency + terms.deadline)

    def blocks(self, batch: Batch, spans: np.ndarray) -> Iterator[TimedBlock]:
        """Yield those that the session's next batch completes."""
        for block in self._looks.blocks(batch, spans):
            has_room = block.room > self.terms.deadline + self.terms.latency
            if has_room.any():
                with_room = block._replace(starts=block.starts.compress(has_room), room=block.room[has_room])
                yield timed_block(with_room, self.terms, self.triggers)


def timed_block(block: Block, terms: Terms, triggers: dict[str, Trigger]) -> TimedBlock:
    """End the block's orders by each rule that has a trigger, or needs none."""
    waiting, horizons = Waiting(block, terms.latency), _horizons_of(triggers)
    at_deadline = waiting.crossing_after(terms.deadline)
    filled = {pegged: waiting.resting(terms.deadline, pegged) for pegged in (False, True)}

    def crossing(trigger: Trigger, delay: int = 0) -> Ends:
        signal = horizons.index(trigger.horizon) if trigger.horizon else -1
        early = waiting.crossing_on(signal, np.array([trigger.threshold]), terms.deadline, delay)
        return at_deadline.unless_sooner(Ends(*(only for (only,) in early)))

    by_rule = {}
    for name, rule in RULES.items():
        if name in triggers or not rule.signal:
            crossed = crossing(triggers[name]) if rule.signal else at_deadline
            by_rule[name] = filled[rule.pegged].unless_sooner(crossed) if rule.rests else crossed
    by_rule[PLACEBO] = crossing(triggers["forecast"], PLACEBO_DELAY)
    saved = {name: waiting.saved_bp(ends, terms.fees) for name, ends in by_rule.items()}
    return TimedBlock(waiting, triggers, by_rule, saved)


def _horizons_of(triggers: dict[str, Trigger]) -> list[int]:
    """Return those whose forecasts are a block's signals, before the imbalance."""
    return sorted({each.horizon for each in triggers.values() if each.horizon})
