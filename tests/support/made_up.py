"""Small made-up markets, and the engine's steps run over them without Bytewax."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from tickratio.engine.covariates import covariate
from tickratio.engine.fit import Fit
from tickratio.engine.fitting import SessionData, fit_sessions
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.model_names import expand_models
from tickratio.engine.order_stream import OrderStream
from tickratio.engine.predictor import Predictor, predict
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK, LEVEL, PRICE_SCALE, QUOTE, TRADE, UNSIGNED, Ticks

NOON = 1_420_459_200 * SECOND  # 2015-01-05 UTC
DAY = 86_400 * SECOND
CENT = PRICE_SCALE // 100


@covariate
def thin_book(context):
    return 1 / (context.bid_size + context.ask_size)


EVERY_MODEL = expand_models(
    ["marked-extended+thin_book", "marked-123456789-123456789-123456789", "marked-auto", "paper"]
)


def ticks_of(*rows, start=NOON):
    """Rows of (ms, "trade" | "quote" | "level", side, cents, size) or (ms, "book", bids, asks)."""
    depth = max((len(side) for row in rows if row[1] == "book" for side in row[2:]), default=0)
    ticks = Ticks.blank("X", Market(), len(rows), depth)
    for i, (milliseconds, kind, *rest) in enumerate(rows):
        ticks.time[i] = start + round(milliseconds * MILLISECOND)
        ticks.kind[i] = {"trade": TRADE, "quote": QUOTE, "level": LEVEL, "book": BOOK}[kind]
        if kind == "book":
            for side, levels in enumerate(rest):
                for level, (cents, size) in enumerate(levels):
                    ticks.book_price[i, side, level], ticks.book_size[i, side, level] = cents * CENT, size
        else:
            ticks.side[i], ticks.price[i], ticks.size[i] = rest[0], rest[1] * CENT, rest[2]
    return ticks


def random_market(seed, events=600, rule="feed", start=NOON):
    """Bursts, equal timestamps, sweeps, silences and hidden trades. `rule` shapes how trades are reported."""
    random = np.random.default_rng(seed)
    best, queue = [1000, 1002], [3.0, 3.0]
    rows, now, traded_at, side = [], 0, 0, 0

    def book():
        return now, "book", [(best[0], queue[0]), (best[0] - 1, 5)], [(best[1], queue[1]), (best[1] + 1, 5)]

    rows.append(book())
    for _ in range(events):
        now += int(random.choice([0, 1, 3, 20, 150, 2500], p=[0.15, 0.25, 0.2, 0.2, 0.15, 0.05]))
        side = side if random.random() < 0.7 else 1 - side
        action, size = random.random(), float(random.integers(1, 5))
        if action < 0.6:
            size = min(size, queue[side])
            if action < 0.45:
                traded_at = max(traded_at, now + int(random.integers(2, 15))) if rule == "match" else now
                reported = side if rule == "feed" else UNSIGNED
                rows.append((traded_at, "trade", reported, best[side], size if action > 0.03 else 77.0))
            queue[side] -= size
            if not queue[side]:
                best[side], queue[side] = best[side] + 2 * side - 1, 5.0
        elif action < 0.85 and best[1] - best[0] > 1:
            best[side], queue[side] = best[side] - 2 * side + 1, size
        else:
            queue[side] += size
        rows.append(book())
    return ticks_of(*sorted(rows, key=lambda row: row[0]), start=start)


def cut(ticks, points):
    edges = sorted({0, len(ticks), *(point % len(ticks) for point in points)})
    return [ticks[first:last] for first, last in pairwise(edges)]


def order_batches(pieces, settings=None):
    stream = OrderStream("X", settings or Settings(), Market(), every_forecast=True)
    return [batch for ticks in pieces for batch in stream.push(ticks)[0]] + stream.finish()


def session_data(batches):
    progress = batches[-1].progress
    orders = np.concatenate([batch.orders for batch in batches])
    views = np.concatenate([batch.views[batch.at_order] for batch in batches])
    return SessionData(progress.session.name, progress.window, orders, views)


@cache
def earlier_fit():
    data = session_data(order_batches([random_market(99, 3000, start=NOON - DAY)]))
    return Fit(fit_sessions("X", [data], Settings(EVERY_MODEL), "session"), EVERY_MODEL)


@dataclass
class Outcome:
    """Each table has a row for each instant: time, whether a fit applied, and every model's probabilities."""

    orders: np.ndarray
    at_order: np.ndarray
    as_published: np.ndarray
    forecasts: np.ndarray
    scores: Scores
    fates: list


def rows_of(made, part):
    fitted = made.fit_of_view[part] >= 0
    probabilities = made.probabilities[:, :, part].reshape(3 * len(made.probabilities), -1).T
    time = np.where(fitted, made.batch.views["time"][part] - NOON, 0)
    return np.column_stack((time, fitted, probabilities))


def predicted(batches, settings, fits):
    predictor, scores, made = Predictor("X", settings), Scores(settings), []
    for batch in batches:
        covariates = predictor.covariates(batch, lambda start, end: [fit for fit in fits if fit.end <= end])
        made.append(predict(covariates, len(settings.models)))
        scores.update(made[-1])
    tables = (
        np.concatenate([rows_of(m, getattr(m.batch, part)) for m in made])
        for part in ("at_order", "as_published", "forecasts")
    )
    fates = {batch.progress.session.name: batch.progress.fates.tolist() for batch in batches}
    return Outcome(np.concatenate([batch.orders for batch in batches]), *tables, scores, list(fates.values()))
