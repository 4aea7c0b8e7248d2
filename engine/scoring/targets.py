"""What a forecast is judged by. A target says which forecasts count, what came of each, and its score.

An outcome is known only some time after its forecast. So a target is asked again after each batch of settled
orders, and says how far back it will still have to look. To add one, define it and list it in `targets_of`.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from tickratio.engine.horizons.instants import Batch
from tickratio.engine.horizons.outcomes import Tape, rows_until
from tickratio.engine.horizons.scores import no_horizon_sums
from tickratio.engine.horizons.scoring import add_scores, clock_labels
from tickratio.engine.market import MILLISECOND
from tickratio.engine.orders.order import class_of
from tickratio.engine.orders.session import Settled
from tickratio.engine.records import NEVER, copied
from tickratio.engine.scoring.journal import Journal
from tickratio.engine.scoring.labelled import NEXT_ORDER, WITHIN, Outcomes, known_to, trading_spans
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.search import count_before
from tickratio.engine.settings import CURVE_LATENCIES, CURVE_STRIDE, Settings, duration_text

_CURVE = (np.array(CURVE_LATENCIES) * MILLISECOND).astype(np.int64)


class Target(Protocol):
    name: str

    def outcomes(self, journal: Journal, batch: Settled) -> Outcomes:
        """Those that have become known, with their forecasts as rows of `journal.entries`."""

    def first_needed(self, journal: Journal, batch: Settled) -> int:
        """The first row of `journal.entries` that a later batch may ask for."""

    def score(self, scores: Scores, made: Predictions, outcomes: Outcomes) -> Scores: ...


class NextOrder:
    """Each order's class, against the last forecast that had reached the user before the order began."""

    name = NEXT_ORDER

    def __init__(self, settings: Settings) -> None:
        self.latency, self.longest = settings.latency, max(settings.latency, int(_CURVE[-1]))
        self.after_close = self.longest + settings.throttle

    def outcomes(self, journal: Journal, batch: Settled) -> Outcomes:
        """A row of forecasts at the user's latency, then one for each of CURVE_LATENCIES."""
        orders, issued = batch.orders, journal.entries["issued"].copy()
        forecasts = np.full((1 + len(_CURVE), len(orders)), -1)
        if len(orders):
            begins = _received(journal, orders["begin"] - orders["began_ahead"])
            unseen = _received(journal, orders["begin"] - orders["shown_ahead"])
            forecasts[0] = count_before(issued, np.minimum(begins - self.latency, unseen)) - 1
            on_curve = slice(-batch.first_order % CURVE_STRIDE, None, CURVE_STRIDE)
            cuts = np.minimum(begins[on_curve] - _CURVE[:, None], unseen[on_curve])
            forecasts[1:, on_curve] = count_before(issued, cuts.ravel()).reshape(len(_CURVE), -1) - 1
        return Outcomes(forecasts, class_of(batch.orders))

    def first_needed(self, journal: Journal, batch: Settled) -> int:
        since, skews = batch.unsettled_from, journal.skews
        journal.skews = skews = copied(skews[max(int(skews["after"].searchsorted(since)) - 1, 0) :])
        # After the close no forecast replaces the last one, which would pin the evening's ticks.
        if since - self.after_close >= batch.progress.session.close:
            return len(journal.entries)
        return int(journal.entries["issued"].searchsorted(since - self.longest + skews["skew"].min())) - 1

    def score(self, scores: Scores, made: Predictions, outcomes: Outcomes) -> Scores:
        return scores.with_orders(made, outcomes)


class WithinHorizon:
    """The orders and moves within each horizon, against the forecast at every 250 ms on the clock."""

    name = WITHIN

    def __init__(self, settings: Settings) -> None:
        self.latency, self.horizons = settings.latency, settings.horizons

    def outcomes(self, journal: Journal, batch: Settled) -> Outcomes:
        """Its forecasts are made at the labels' own times, and so are not among the entries."""
        tape = journal.tape = journal.tape or Tape()
        since = journal.next_sample.get(self.name, NEVER)
        tape.add(
            Batch(journal.new_tops, journal.provisional_orders, batch.orders, journal.clock, known_to(batch))
        )
        until = tape.complete - self.latency - self.horizons[-1]
        if batch.closes:
            until = min(batch.progress.window[1], journal.clock)
        until = journal.next_sample[self.name] = max(until, since)
        labels = clock_labels(
            tape,
            since,
            until if len(tape.quotes) else since,
            trading_spans(batch),
            self.latency,
            self.horizons,
        )
        tape.forget(until)
        if labels.size and journal.fits:  # each keeps the fit of the forecast that had last gone out
            standing = journal.entries["time"].searchsorted(labels["time"][0], "right") - 1
            labels["fit"] = np.append(journal.entries["fit"], 1)[standing]
        return Outcomes(np.empty(0, np.int64), labels, until)

    def first_needed(self, journal: Journal, batch: Settled) -> int:
        until, entries = journal.next_sample[self.name], journal.entries
        return len(entries) if until >= batch.progress.session.close else rows_until(entries, until) - 1

    def score(self, scores: Scores, made: Predictions, outcomes: Outcomes) -> Scores:
        sums = dict(scores.sums)
        for scored in made.within:
            name = duration_text(scored.horizon)
            sums[name] = copied(sums[name]) if name in sums else no_horizon_sums()
            add_scores(sums[name], scored)
        return replace(scores, sums=sums)


def _received(journal: Journal, times: np.ndarray) -> np.ndarray:
    """Return when the first tick of each time, or a later one, was received."""
    return times + journal.skews["skew"][count_before(journal.skews["after"].copy(), times) - 1]


def targets_of(settings: Settings) -> list[Target]:
    return [NextOrder(settings), WithinHorizon(settings)] if settings.horizons else [NextOrder(settings)]


def scores_after(scores: Scores, made: Predictions, targets: list[Target]) -> Scores:
    scores = scores.in_session(made.batch.progress.session.name)
    for target in targets:
        if (outcomes := made.batch.outcomes[target.name]).values.size:
            scores = target.score(scores, made, outcomes)
    return scores
