"""One stock's running scores: this session, all sessions, and the last N orders."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickratio.engine.buffers import array_of, buffer_of, extend, rows, set_rows, skip
from tickratio.engine.compiled import helper, inline_helper, plain_kernel, small_kernel
from tickratio.engine.horizons.scores import HORIZON_SUMS, with_session_closed
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import copied, record
from tickratio.engine.scoring.tally import BINS, BLOCK, HITS, MEASURES, TALLY, UNIT, added
from tickratio.engine.settings import CURVE_LATENCIES, Settings

TREND_BLOCKS = 120
LEAST_PROBABILITY = 1e-15  # keeps the log loss finite
_MEASURES = len(MEASURES)

# A clock is as fine as a point of the curve if its times are no multiples of ten times that latency.
_COARSER = tuple(round(10 * latency * MILLISECOND) for latency in CURVE_LATENCIES)

SCORES = record(
    session=buffer_of(TALLY),  # for each model
    earlier=buffer_of(TALLY),
    # For each of the latest orders: its class, each model's prediction, and each one's as published or -1.
    recent=buffer_of("i1"),
    trend_time=buffer_of("i8"),  # of the last order of each recent block,
    trend_hits=buffer_of("i8", _MEASURES),  # and each model's hits in it
    refits=buffer_of("i8"),  # the times of the latest orders at which another fit came into use
    horizons=buffer_of(HORIZON_SUMS),
    last_side="i8",  # -1 before the session's first order
    scored="i8",
    last_time="i8",  # of the last order that was predicted,
    fit="i8",  # and the key of its fit
)


@dataclass(frozen=True)
class Scores:
    """A copy of a stock's SCORES."""

    rolling_orders: int
    session: np.ndarray
    earlier: np.ndarray
    recent: np.ndarray
    trend_time: np.ndarray
    trend_hits: np.ndarray
    refits: np.ndarray
    horizons: np.ndarray
    scored: int

    @classmethod
    def of(cls, scores: np.void, settings: Settings) -> "Scores":
        names = "session", "earlier", "recent", "trend_time", "trend_hits", "refits", "horizons"
        lists = {name: copied(array_of(scores[name])) for name in names}
        return cls(rolling_orders=settings.rolling, scored=int(scores["scored"]), **lists)

    @property
    def cumulative(self) -> np.ndarray:
        return added(self.earlier, self.session)

    @property
    def rolling(self) -> np.ndarray:
        tallies = np.zeros_like(self.session)
        _count_recent(self.recent[-self.rolling_orders * (1 + 2 * len(tallies)) :], tallies)
        return tallies

    @property
    def trend(self) -> dict[str, list]:
        by_model = self.trend_hits.reshape(-1, len(self.session), _MEASURES).swapaxes(0, 1)
        return {
            "time_ns": self.trend_time.tolist(),
            "hits": by_model.tolist(),
            "refit_ns": self.refits.tolist(),
        }


def begin_scores(scores: np.ndarray, settings: Settings) -> None:
    """Set up an array of one SCORES."""
    for span in ("session", "earlier"):
        set_rows(scores[span], np.zeros(len(settings.models), TALLY))
    set_rows(scores["horizons"], np.zeros(len(settings.horizons), HORIZON_SUMS))
    scores["last_side"] = -1


def end_session(scores: np.void) -> None:
    session, earlier, horizons = (array_of(scores[name]) for name in ("session", "earlier", "horizons"))
    earlier.view(np.int64)[:] += session.view(np.int64)
    session.view(np.int64)[:] = 0
    for at in range(len(horizons)):
        horizons[at : at + 1] = with_session_closed(horizons[at : at + 1])
    scores["last_side"] = -1


@inline_helper
def class_probabilities(p_buy: float, if_buy: float, if_sell: float) -> tuple[float, float, float, float]:
    """Of a passive sell, an aggressive sell, a passive buy and an aggressive buy."""
    return (1 - p_buy) * (1 - if_sell), (1 - p_buy) * if_sell, p_buy * (1 - if_buy), p_buy * if_buy


@inline_helper
def most_probable(chances: np.ndarray, row: int) -> tuple[int, tuple[float, float, float, float]]:
    """Return the most probable class, the first if several are, and the probabilities of all four."""
    four = class_probabilities(chances[row, 0], chances[row, 1], chances[row, 2])
    sell = int(four[1] > four[0])
    buy = 2 + int(four[3] > four[2])
    return (buy if max(four[2], four[3]) > max(four[0], four[1]) else sell), four


@small_kernel
def add_order(
    scores: Any, order: Any, fit: int, chances: np.ndarray, own: int, met: int, rolling: int
) -> None:
    """Score a predicted order. The models' chances begin at row `own`, and as published at `met` or -1."""
    tallies, actual = rows(scores.session), 2 * order.side + order.aggressive
    models, changes_side = len(tallies), scores.last_side == 1 - order.side
    width = 1 + 2 * models
    skip(scores.recent, max(scores.recent.count - width * (max(rolling, BLOCK) - 1), 0))
    first = extend(scores.recent, width)
    classes = rows(scores.recent)[first:]
    classes[0] = actual
    for model in range(models):
        tally = tallies[model]
        predicted = _add_losses(tally.losses, tally.calibration, chances, own + model, actual)
        tally.side_changes[0] += changes_side
        tally.side_changes[1] += changes_side * HITS[actual, predicted, 0]
        published = -1
        if met >= 0:
            published = _add_losses(
                tally.published_losses, tally.published_calibration, chances, met + model, actual
            )
            tally.published_side_changes[0] += changes_side
            tally.published_side_changes[1] += changes_side * HITS[actual, published, 0]
        classes[1 + model] = predicted
        classes[1 + models + model] = published
    _count_classes(classes, tallies)

    if scores.fit and scores.fit != fit:
        _add_time(scores.refits, order.time)
    scores.fit = fit
    scores.last_time = order.time
    scores.scored += 1
    if scores.scored % BLOCK == 0 and scores.recent.count >= BLOCK * width:
        _end_block(scores, rows(scores.recent)[-BLOCK * width :], order.time)


@small_kernel
def add_to_curve(
    scores: Any, rung: int, order: Any, issued: int, chances: np.ndarray, delayed: int, met: int
) -> None:
    """Score the forecast that an order met at one of CURVE_LATENCIES, against that at the user's latency."""
    actual, step = 2 * order.side + order.aggressive, _COARSER[rung]
    for model in range(scores.session.count):
        tally = rows(scores.session)[model]
        predicted = most_probable(chances, delayed + model)[0]
        tally.curve[rung, 0] += 1
        for measure in range(_MEASURES):
            tally.curve[rung, 1 + measure] += HITS[actual, predicted, measure]
        if met < 0:
            continue
        published, change = most_probable(chances, met + model)[0], 0
        for measure in range(_MEASURES):
            change = HITS[actual, predicted, measure] - HITS[actual, published, measure]
            tally.curve_changes[rung, 1 + measure] += change
        tally.curve_changes[rung, 0] += 1
        tally.curve_changes[rung, 4] += change != 0
        tally.curve_resolved[rung] += step == 0 or order.time % step != 0 or issued % step != 0


@helper
def _add_losses(losses: np.ndarray, bins: np.ndarray, chances: np.ndarray, row: int, actual: int) -> int:
    """Add one model's losses and calibration, and return the class that it predicted."""
    predicted, four = most_probable(chances, row)
    brier = four[0] ** 2 + four[1] ** 2 + four[2] ** 2 + four[3] ** 2 - 2 * four[actual] + 1
    losses[0] += 1
    losses[1] += int(-UNIT * math.log(max(four[actual], LEAST_PROBABILITY)) + 0.5)
    losses[2] += int(UNIT * brier + 0.5)
    confidence = max(min(int(BINS * four[predicted]), BINS - 1), 0)
    bins[confidence, 0] += 1
    bins[confidence, 1] += actual == predicted
    bins[confidence, 2] += int(UNIT * four[predicted] + 0.5)
    return predicted


@helper
def _add_time(times: Any, time: int) -> None:
    skip(times, int(times.count == TREND_BLOCKS))
    at = extend(times, 1)
    rows(times)[at] = time


@small_kernel
def _end_block(scores: Any, block: np.ndarray, time: int) -> None:
    tallies, in_session = rows(scores.session), 0
    for count in tallies[0].confusion.flat:
        in_session += count
    # As published, a block that began in an earlier session counts there. Otherwise a session's scores
    # would depend on whether a live run had its fit in time the day before.
    _count_block(block, tallies, rows(scores.earlier) if in_session < BLOCK else tallies)
    skip(scores.trend_hits, len(tallies) * (scores.trend_time.count == TREND_BLOCKS))
    _add_time(scores.trend_time, time)
    first = extend(scores.trend_hits, len(tallies))
    for model in range(len(tallies)):
        for measure in range(_MEASURES):
            rows(scores.trend_hits)[first + model, measure] = _hits(block, 1 + model, measure)


@helper
def _count_classes(classes: np.ndarray, tallies: np.ndarray) -> None:
    """Add one order of `SCORES.recent` to the confusion matrices."""
    for model in range(len(tallies)):
        tallies[model].confusion[classes[0], classes[1 + model]] += 1
        published = classes[1 + len(tallies) + model]
        if published >= 0:
            tallies[model].published[classes[0], published] += 1


@helper
def _count_block(block: np.ndarray, at_order: np.ndarray, as_published: np.ndarray) -> None:
    """Add a block of `SCORES.recent` to the sums behind the intervals. The last model is the baseline."""
    models = len(at_order)
    for column in range(2 * models):
        model, is_published = column % models, column >= models
        sums = as_published[model].published_blocks if is_published else at_order[model].blocks
        for measure in range(_MEASURES):
            hits = _hits(block, 1 + column, measure)
            if hits < 0:
                break
            lead = hits - _hits(block, models * (1 + is_published), measure)
            for kind, value in enumerate((hits, lead)):
                sums[kind, measure, 0] += 1
                sums[kind, measure, 1] += value
                sums[kind, measure, 2] += value * value


@helper
def _hits(block: np.ndarray, column: int, measure: int) -> int:
    """Return the hits of one column of predictions in a block, or -1 if some orders met no forecast."""
    hits = 0
    for first in range(0, len(block), len(block) // BLOCK):
        if block[first + column] < 0:
            return -1
        hits += HITS[block[first], block[first + column], measure]
    return hits


@plain_kernel
def _count_recent(recent: np.ndarray, tallies: np.ndarray) -> None:
    width = 1 + 2 * len(tallies)
    for first in range(0, len(recent), width):
        _count_classes(recent[first:], tallies)
    for first in range(len(recent) % (BLOCK * width), len(recent), BLOCK * width):
        _count_block(recent[first : first + BLOCK * width], tallies, tallies)
