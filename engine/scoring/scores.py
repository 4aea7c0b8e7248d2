"""One stock's running scores: this session, all sessions, and the last N orders."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel
from tickratio.engine.records import copied
from tickratio.engine.scoring.labelled import Outcomes
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.scoring.tally import BINS, BLOCK, HITS, MEASURES, TALLY, UNIT, added
from tickratio.engine.settings import Settings

TREND_BLOCKS = 120
LEAST_PROBABILITY = 1e-15  # keeps the log loss finite


@dataclass(frozen=True)
class Scores:
    rolling_orders: int
    session: Annotated[np.ndarray, TALLY]  # for each model
    earlier: Annotated[np.ndarray, TALLY]
    # For the latest orders: the actual class, each model's prediction, and each one's as published.
    recent: np.ndarray
    trend_time: np.ndarray  # of the last order of each recent block
    trend_hits: np.ndarray
    sums: dict[str, np.ndarray] = field(default_factory=dict)  # of the other targets, by name
    session_name: str = ""
    last_side: int = -1
    scored: int = 0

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
        _count_blocks(recent, recent.shape[1] % BLOCK, tallies)
        return tallies

    def in_session(self, name: str) -> "Scores":
        if name == self.session_name:
            return self
        fresh = np.zeros_like(self.session)
        return replace(self, session_name=name, last_side=-1, earlier=self.cumulative, session=fresh)

    def plus(self, target: str, sums: np.ndarray) -> "Scores":
        return replace(self, sums=self.sums | {target: self.sums.get(target, 0) + sums})

    def with_orders(self, made: Predictions, outcomes: Outcomes) -> "Scores":
        batch, session, actual = made.batch, copied(self.session), outcomes.values
        classes = _score(*made.at_order, *made.forecasts, actual, outcomes.forecasts, self.last_side, session)
        recent, unblocked = np.concatenate((self.recent, classes), axis=1), self.scored % BLOCK
        hits = _count_blocks(recent, self.recent.shape[1] - unblocked, session)
        ends = batch.orders["time"][made.at_order.fit >= 0][BLOCK - 1 - unblocked :: BLOCK]
        return replace(
            self,
            session=session,
            recent=recent[:, -max(self.rolling_orders, BLOCK) :].copy(),
            trend_time=np.concatenate((self.trend_time, ends))[-TREND_BLOCKS:],
            trend_hits=np.concatenate((self.trend_hits, hits), axis=1)[:, -TREND_BLOCKS:],
            last_side=int(actual[-1]) // 2,
            scored=self.scored + classes.shape[1],
        )


def class_probabilities(p_buy: float, if_buy: float, if_sell: float) -> tuple[float, float, float, float]:
    """Of a passive sell, an aggressive sell, a passive buy and an aggressive buy."""
    return (1 - p_buy) * (1 - if_sell), (1 - p_buy) * if_sell, p_buy * (1 - if_buy), p_buy * if_buy


_class_probabilities = inline_kernel(class_probabilities)


@inline_kernel
def _forecast(p: np.ndarray, model: int, row: int) -> tuple[int, tuple[float, float, float, float]]:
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
    asked: np.ndarray,
    last_side: int,
    tallies: np.ndarray,
) -> np.ndarray:
    """Adds the predicted orders to the tallies, and returns their classes, laid out as `Scores.recent`."""
    models, count, standing, curve = len(tallies), 0, asked[0], asked[1:]
    for index in fit:  # a kernel with an array's sum() takes a fifth of a second to load
        count += index >= 0
    classes = np.empty((1 + 2 * models, count), np.int8)
    for model in range(models):
        tally, column = tallies[model], 0
        for i in range(len(actual)):
            if fit[i] < 0:
                continue
            predicted, four = _forecast(p, model, i)
            classes[0, column], classes[1 + model, column] = actual[i], predicted
            met = standing[i] >= 0 and forecast_fit[standing[i]] >= 0
            classes[1 + models + model, column] = _forecast(forecast_p, model, standing[i])[0] if met else -1
            column += 1
            _add_losses(tally, four, actual[i], predicted)
            if (actual[i - 1] // 2 if i else last_side) == 1 - actual[i] // 2:
                tally.side_changes[0] += 1
                tally.side_changes[1] += HITS[actual[i], predicted, 0]
        for rung in range(len(curve)):
            for i in range(len(actual)):
                if fit[i] >= 0 and curve[rung, i] >= 0 and forecast_fit[curve[rung, i]] >= 0:
                    predicted = _forecast(forecast_p, model, curve[rung, i])[0]
                    tally.curve[rung, 0] += 1
                    for measure in range(3):
                        tally.curve[rung, 1 + measure] += HITS[actual[i], predicted, measure]
    _count_classes(classes, tallies)
    return classes


@inline_kernel
def _add_losses(
    tally: np.record, four: tuple[float, float, float, float], actual: int, predicted: int
) -> None:
    brier = four[0] ** 2 + four[1] ** 2 + four[2] ** 2 + four[3] ** 2 - 2 * four[actual] + 1
    tally.losses[0] += 1
    tally.losses[1] += int(-UNIT * math.log(max(four[actual], LEAST_PROBABILITY)) + 0.5)
    tally.losses[2] += int(UNIT * brier + 0.5)
    confidence = max(min(int(BINS * four[predicted]), BINS - 1), 0)
    tally.calibration[confidence, 0] += 1
    tally.calibration[confidence, 1] += actual == predicted
    tally.calibration[confidence, 2] += int(UNIT * four[predicted] + 0.5)


@kernel
def _count_classes(classes: np.ndarray, tallies: np.ndarray) -> None:
    for model in range(len(tallies)):
        confusion, published = tallies[model].confusion, tallies[model].published
        for i in range(classes.shape[1]):
            confusion[classes[0, i], classes[1 + model, i]] += 1
            if classes[1 + len(tallies) + model, i] >= 0:
                published[classes[0, i], classes[1 + len(tallies) + model, i]] += 1


@kernel
def _count_blocks(classes: np.ndarray, first: int, tallies: np.ndarray) -> np.ndarray:
    """Adds the whole blocks from column `first` on, and returns their hits by model, block and measure."""
    models = len(tallies)
    hits = np.zeros((models, (classes.shape[1] - first) // BLOCK, 3), np.int64)
    for model in range(models - 1, -1, -1):  # the baseline first
        for block in range(hits.shape[1]):
            for measure in range(3):
                own = 0
                for i in range(first + block * BLOCK, first + (block + 1) * BLOCK):
                    own += HITS[classes[0, i], classes[1 + model, i], measure]
                hits[model, block, measure] = own
                for kind, value in enumerate((own, own - hits[models - 1, block, measure])):
                    for power in range(3):
                        tallies[model].blocks[kind, measure, power] += value**power
    return hits
