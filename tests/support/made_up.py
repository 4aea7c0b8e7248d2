"""Small made-up markets, and the engine's steps run over them without Bytewax."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from tickratio.engine import covariate
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import expand_models
from tickratio.engine.models.sample import SessionData
from tickratio.engine.records import joined
from tickratio.engine.scoring.labeller import labelled
from tickratio.engine.scoring.predictor import Predictor
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.scoring.targets import scores_after, targets_of
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import BOOK, LEVEL, PRICE_SCALE, QUOTE, TRADE, UNSIGNED, Ticks
from tickratio.store.order_tables import order_rows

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


def jostled(ticks, seed):
    """The same ticks, each timestamp arriving up to 150 ms late."""
    stamps, index = np.unique(ticks.time, return_inverse=True)
    delay = np.random.default_rng(seed).integers(0, 150 * MILLISECOND, len(stamps))
    return ticks[np.argsort(ticks.time + delay[index], kind="stable")]


def order_batches(pieces, settings=None):
    return list(labelled("X", Market(), pieces, settings or Settings(), lists_all=True))


def session_data(batches):
    progress, rows = batches[-1].progress, [order_rows(batch).arrays for batch in batches]
    orders, views, standing = (joined([row[name] for row in rows]) for name in rows[0])
    guesses = joined([batch.forecasts.provisional_orders for batch in batches])
    return SessionData(progress.session.name, progress.window, orders, views, standing, guesses)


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
    trade_outcomes: list


def rows_of(time, evaluated, rows):
    """Row -1 is for no forecast."""
    probabilities = evaluated.probabilities.reshape(len(time), 3 * evaluated.probabilities.shape[1])
    table = np.column_stack((time - NOON, np.ones(len(time)), probabilities)) * (evaluated.fit >= 0)[:, None]
    return np.vstack((table, np.zeros(table.shape[1])))[rows]


def predicted(batches, settings, fits):
    predictor, scores, tables = Predictor(), Scores.none(settings), []
    for batch in batches:
        made = predictor.predict(batch, [f for f in fits if f.end <= batch.progress.last_tick], settings)
        scores, issued = scores_after(scores, made, targets_of(settings)), batch.forecasts.entries["issued"]
        at_order = rows_of(batch.book_features["time"], made.at_order, np.arange(len(batch.orders)))
        looked_up = (rows_of(issued, made.forecasts, rows) for rows in (batch.standing, batch.fresh))
        tables.append((at_order, *looked_up))
    trade_outcomes = {
        batch.progress.session.name: batch.progress.signer["trade_outcomes"].tolist() for batch in batches
    }
    orders = joined([batch.orders for batch in batches])
    return Outcome(
        orders, *map(np.concatenate, zip(*tables, strict=True)), scores, list(trade_outcomes.values())
    )
