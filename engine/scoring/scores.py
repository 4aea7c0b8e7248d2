"""One stock's running scores: this session, all sessions, and the last N orders."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel, plain_kernel
from tickratio.engine.horizons.scores import HORIZON_SUMS, with_session_closed
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import copied
from tickratio.engine.scoring.labelled import Outcomes
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.scoring.tally import BINS, BLOCK, HITS, MEASURES, TALLY, UNIT, added
from tickratio.engine.settings import CURVE_LATENCIES, Settings

TREND_BLOCKS = 120
LEAST_PROBABILITY = 1e-15  # keeps the log loss finite
# A clock is as fine as a point of the curve if its times are no multiples of ten times that latency.
_COARSER = np.array([round(10 * latency * MILLISECOND) for latency in CURVE_LATENCIES])


@dataclass(frozen=True)
class Scores:
    rolling_orders: int
    session: Annotated[np.ndarray, TALLY]  # for each model
    earlier: Annotated[np.ndarray, TALLY]
    # For the latest orders: the actual class, each model's prediction, and each one's as published.
    recent: np.ndarray
    trend_time: np.ndarray  # of the last order of each recent block
    trend_hits: np.ndarray
    sums: dict[str, Annotated[np.ndarray, HORIZON_SUMS]] = field(default_factory=dict)  # by horizon
    session_name: str = ""
    last_side: int = -1
    scored: int = 0
    fit: str = ""  # the id of the one that predicted the last order
    refits: tuple[int, ...] = ()  # the times of the latest orders at which another fit came into use

    @classmethod
    def none(cls, settings: Settings) -> "Scores":
        models = len(settings.models)
        recent, hits = np.empty((1 + 2 * models, 0), np.int8), np.empty((models, 0, len(MEASURES)), np.int64)
        return cls(
            settings.rolling,
            np.zeros(models, TALLY),
            np.zeros(models, TALLY),
            recent,
            np.empty(0, np.int64),
            hits,
        )

    @property
    def cumulative(self) -> np.ndarray:
        return added(self.earlier, self.session)

    @property
    def rolling(self) -> np.ndarray:
        tallies = np.zeros_like(self.session)
        recent = np.ascontiguousarray(self.recent[:, -self.rolling_orders :])
        _count_classes(recent, tallies)
        _count_blocks(recent, recent.shape[1] % BLOCK, tallies, tallies)
        return tallies

    @property
    def trend(self) -> dict[str, list]:
        return {
            "time_ns": self.trend_time.tolist(),
            "hits": self.trend_hits.tolist(),
            "refit_ns": [*self.refits],
        }

    def in_session(self, name: str) -> "Scores":
        if name == self.session_name:
            return self
        fresh = np.zeros_like(self.session)
        sums = {horizon: with_session_closed(own) for horizon, own in self.sums.items()}
        return replace(
            self, session_name=name, last_side=-1, earlier=self.cumulative, session=fresh, sums=sums
        )

    def with_orders(self, made: Predictions, outcomes: Outcomes) -> "Scores":
        batch, session, actual = made.batch, copied(self.session), outcomes.values
        classes = _score(
            *made.at_order, *made.forecasts, actual, outcomes.forecasts[0], self.last_side, session
        )
        _add_curve(
            *made.forecasts,
            batch.forecasts.entries,
            batch.orders,
            made.at_order.fit,
            actual,
            outcomes.forecasts,
            session,
        )
        recent, unblocked = np.concatenate((self.recent, classes), axis=1), self.scored % BLOCK
        # As published, a block that began in an earlier session counts there. Otherwise a session's scores
        # would depend on whether a live run had its fit in time the day before.
        began_earlier = self.session["confusion"][0].sum() < unblocked
        earlier = copied(self.earlier) if began_earlier else self.earlier
        hits = _count_blocks(
            recent, self.recent.shape[1] - unblocked, session, earlier if began_earlier else session
        )
        predicted = made.at_order.fit >= 0
        times, places, fit, refits = (
            batch.orders["time"][predicted],
            made.at_order.fit[predicted],
            self.fit,
            [],
        )
        for row in [0, *((places[1:] != places[:-1]).nonzero()[0] + 1)][: len(places)]:
            if fit and fit != made.fits[places[row]].id:
                refits.append(int(times[row]))
            fit = made.fits[places[row]].id
        return replace(
            self,
            session=session,
            earlier=earlier,
            recent=recent[:, -max(self.rolling_orders, BLOCK) :].copy(),
            trend_time=np.concatenate((self.trend_time, times[BLOCK - 1 - unblocked :: BLOCK]))[
                -TREND_BLOCKS:
            ],
            trend_hits=np.concatenate((self.trend_hits, hits), axis=1)[:, -TREND_BLOCKS:],
            last_side=int(actual[-1]) // 2,
            scored=self.scored + classes.shape[1],
            fit=fit,
            refits=(*self.refits, *refits)[-TREND_BLOCKS:],
        )


def class_probabilities(p_buy: float, if_buy: float, if_sell: float) -> tuple[float, float, float, float]:
    """Of a passive sell, an aggressive sell, a passive buy and an aggressive buy."""
    return (1 - p_buy) * (1 - if_sell), (1 - p_buy) * if_sell, p_buy * (1 - if_buy), p_buy * if_buy


_class_probabilities = inline_kernel(class_probabilities)


@inline_kernel
def most_probable(p: np.ndarray, model: int, row: int) -> tuple[int, tuple[float, float, float, float]]:
    """The most probable class, the first if several are, and the probabilities of all four."""
    four = _class_probabilities(p[row, model, 0], p[row, model, 1], p[row, model, 2])
    sell, buy = int(four[1] > four[0]), 2 + int(four[3] > four[2])
    return (buy if max(four[2], four[3]) > max(four[0], four[1]) else sell), four


@kernel
def _score(
    fit: np.ndarray,
    p: np.ndarray,
    forecast_fit: np.ndarray,
    forecast_p: np.ndarray,
    actual: np.ndarray,
    standing: np.ndarray,
    last_side: int,
    tallies: np.ndarray,
) -> np.ndarray:
    """Adds the predicted orders to the tallies, and returns their classes, laid out as `Scores.recent`."""
    models, count = len(tallies), 0
    for index in fit:  # a kernel with an array's sum() takes a fifth of a second to load
        count += index >= 0
    classes = np.empty((1 + 2 * models, count), np.int8)
    for model in range(models):
        tally, column = tallies[model], 0
        for i in range(len(actual)):
            if fit[i] < 0:
                continue
            changes_side = (actual[i - 1] // 2 if i else last_side) == 1 - actual[i] // 2
            predicted, four = most_probable(p, model, i)
            _add_losses(tally.losses, tally.calibration, four, actual[i], predicted)
            tally.side_changes[0] += changes_side
            tally.side_changes[1] += changes_side * HITS[actual[i], predicted, 0]
            published = -1
            if standing[i] >= 0 and forecast_fit[standing[i]] >= 0:
                published, four = most_probable(forecast_p, model, standing[i])
                _add_losses(tally.published_losses, tally.published_calibration, four, actual[i], published)
                tally.published_side_changes[0] += changes_side
                tally.published_side_changes[1] += changes_side * HITS[actual[i], published, 0]
            classes[0, column], classes[1 + model, column] = actual[i], predicted
            classes[1 + models + model, column] = published
            column += 1
    _count_classes(classes, tallies)
    return classes


@inline_kernel
def _add_losses(
    losses: np.ndarray, bins: np.ndarray, four: tuple[float, float, float, float], actual: int, predicted: int
) -> None:
    brier = four[0] ** 2 + four[1] ** 2 + four[2] ** 2 + four[3] ** 2 - 2 * four[actual] + 1
    losses[0] += 1
    losses[1] += int(-UNIT * math.log(max(four[actual], LEAST_PROBABILITY)) + 0.5)
    losses[2] += int(UNIT * brier + 0.5)
    confidence = max(min(int(BINS * four[predicted]), BINS - 1), 0)
    bins[confidence, 0] += 1
    bins[confidence, 1] += actual == predicted
    bins[confidence, 2] += int(UNIT * four[predicted] + 0.5)


@plain_kernel
def _add_curve(
    forecast_fit: np.ndarray,
    p: np.ndarray,
    entries: np.ndarray,
    orders: np.ndarray,
    fit: np.ndarray,
    actual: np.ndarray,
    asked: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """`asked` has the forecasts at the user's latency, then those at each of CURVE_LATENCIES."""
    for i in range(len(actual)):
        if fit[i] < 0 or asked[1, i] < 0:  # not sampled
            continue
        is_met = asked[0, i] >= 0 and forecast_fit[asked[0, i]] >= 0
        for model in range(len(tallies)):
            tally, published = tallies[model], most_probable(p, model, asked[0, i])[0] if is_met else 0
            for rung in range(len(_COARSER)):
                row, step = asked[1 + rung, i], _COARSER[rung]
                if row < 0 or forecast_fit[row] < 0:
                    continue
                predicted, change = most_probable(p, model, row)[0], 0
                tally.curve[rung, 0] += 1
                for measure in range(3):
                    hit = HITS[actual[i], predicted, measure]
                    change = is_met * (hit - HITS[actual[i], published, measure])
                    tally.curve[rung, 1 + measure] += hit
                    tally.curve_changes[rung, 1 + measure] += change
                if is_met:
                    tally.curve_changes[rung, 0] += 1
                    tally.curve_changes[rung, 4] += change != 0
                    is_fine = step == 0 or orders[i].time % step != 0 or entries[row].issued % step != 0
                    tally.curve_resolved[rung] += is_fine


@kernel
def _count_classes(classes: np.ndarray, tallies: np.ndarray) -> None:
    for model in range(len(tallies)):
        confusion, published = tallies[model].confusion, tallies[model].published
        for i in range(classes.shape[1]):
            confusion[classes[0, i], classes[1 + model, i]] += 1
            if classes[1 + len(tallies) + model, i] >= 0:
                published[classes[0, i], classes[1 + len(tallies) + model, i]] += 1


@kernel
def _count_blocks(classes: np.ndarray, first: int, tallies: np.ndarray, opening: np.ndarray) -> np.ndarray:
    """Adds the whole blocks from column `first` on. Returns their hits at the order, by model and block.

    The first block's sums as published go to `opening`.
    """
    models = len(tallies)
    hits = np.zeros((2 * models, (classes.shape[1] - first) // BLOCK, 3), np.int64)
    for row in range(2 * models - 1, -1, -1):  # the baseline first
        model, baseline = row % models, row - row % models + models - 1
        for block in range(hits.shape[1]):
            met, side, mark, both = 0, 0, 0, 0
            for i in range(first + block * BLOCK, first + (block + 1) * BLOCK):
                wrong = classes[0, i] ^ classes[1 + row, i]  # the side is the higher of two bits
                met += classes[1 + row, i] >= 0
                side, mark, both = side + (wrong < 2), mark + (wrong & 1 == 0), both + (wrong == 0)
            if met < BLOCK:  # some of its orders met no forecast
                continue
            sums = (
                tallies[model].blocks
                if row < models
                else (tallies if block else opening)[model].published_blocks
            )
            for measure, own in enumerate((side, mark, both)):
                hits[row, block, measure] = own
                for kind, value in enumerate((own, own - hits[baseline, block, measure])):
                    for power, term in enumerate((1, value, value * value)):
                        sums[kind, measure, power] += term
    return hits[:models]
