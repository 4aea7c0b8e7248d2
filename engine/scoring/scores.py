"""One stock's running scores: this session, all sessions, and the last N orders."""

import math

import numpy as np

from tickratio.engine.compiled import inline_kernel, kernel
from tickratio.engine.predictor import Predictions
from tickratio.engine.records import class_of
from tickratio.engine.scoring.tally import BINS, BLOCK, HITS, MEASURES, TALLY, UNIT, added
from tickratio.engine.settings import Settings

TREND_BLOCKS = 120
LEAST_PROBABILITY = 1e-15  # keeps the log loss finite


class Scores:
    def __init__(self, settings: Settings) -> None:
        self.rolling_orders, models = settings.rolling, len(settings.models)
        self.session_name = ""
        self.session, self.earlier = np.zeros(models, TALLY), np.zeros(models, TALLY)
        self.last_side = -1
        self.scored = 0
        # For the latest orders: the actual class, each model's prediction, and each one's as published.
        self.recent = np.empty((1 + 2 * models, 0), np.int8)
        self.trend_time = np.empty(0, np.int64)  # of the last order of each recent block
        self.trend_hits = np.empty((models, 0, len(MEASURES)), np.int64)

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

    def update(self, predictions: Predictions) -> None:
        batch = predictions.batch
        if batch.progress.session.name != self.session_name:
            self.session_name, self.last_side = batch.progress.session.name, -1
            self.earlier, self.session = self.cumulative, np.zeros_like(self.session)
        if not len(batch.orders):
            return
        self.session = self.session.view(np.int64).copy().view(TALLY)
        actual = class_of(batch.orders)
        has_fit = predictions.fit_of_view >= 0
        classes = _score(
            predictions.probabilities, has_fit, actual, batch.curve_orders, self.last_side, self.session
        )
        self.last_side = int(actual[-1]) // 2

        recent = np.concatenate((self.recent, classes), axis=1)
        unblocked = self.scored % BLOCK
        hits = _count_blocks(recent, self.recent.shape[1] - unblocked, self.session)
        if hits.shape[1]:
            ends = batch.orders["time"][has_fit[batch.at_order]][BLOCK - 1 - unblocked :: BLOCK]
            self.trend_time = np.concatenate((self.trend_time, ends))[-TREND_BLOCKS:]
            self.trend_hits = np.concatenate((self.trend_hits, hits), axis=1)[:, -TREND_BLOCKS:]
        self.recent = recent[:, -max(self.rolling_orders, BLOCK) :].copy()
        self.scored += classes.shape[1]


def class_probabilities(p_buy: float, if_buy: float, if_sell: float) -> tuple[float, float, float, float]:
    """Of a passive sell, an aggressive sell, a passive buy and an aggressive buy."""
    return (1 - p_buy) * (1 - if_sell), (1 - p_buy) * if_sell, p_buy * (1 - if_buy), p_buy * if_buy


_class_probabilities = inline_kernel(class_probabilities)


@inline_kernel
def _forecast(p: np.ndarray, model: int, view: int) -> tuple[int, tuple[float, float, float, float]]:
    """The most probable class, the first if several are, and the probabilities of all four."""
    four = _class_probabilities(p[model, 0, view], p[model, 1, view], p[model, 2, view])
    sell, buy = int(four[1] > four[0]), 2 + int(four[3] > four[2])
    return (buy if max(four[2], four[3]) > max(four[0], four[1]) else sell), four


@kernel
def _score(
    p: np.ndarray,
    has_fit: np.ndarray,
    actual: np.ndarray,
    curve_orders: np.ndarray,
    last_side: int,
    tallies: np.ndarray,
) -> np.ndarray:
    """Adds the predicted orders to the tallies, and returns their classes, laid out as `Scores.recent`."""
    orders, models = len(actual), len(tallies)
    classes = np.empty((1 + 2 * models, has_fit[:orders].sum()), np.int8)
    for model in range(models):
        tally, column = tallies[model], 0
        for i in range(orders):
            if not has_fit[i]:
                continue
            predicted, four = _forecast(p, model, i)
            classes[0, column], classes[1 + model, column] = actual[i], predicted
            classes[1 + models + model, column] = (
                _forecast(p, model, orders + i)[0] if has_fit[orders + i] else -1
            )
            column += 1
            _add_losses(tally, four, actual[i], predicted)
            if (actual[i - 1] // 2 if i else last_side) == 1 - actual[i] // 2:
                tally.side_changes[0] += 1
                tally.side_changes[1] += HITS[actual[i], predicted, 0]
        for point in range(len(tally.curve) * len(curve_orders)):
            rung, i = point // len(curve_orders), curve_orders[point % len(curve_orders)]
            if has_fit[i] and has_fit[2 * orders + point]:
                predicted = _forecast(p, model, 2 * orders + point)[0]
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
