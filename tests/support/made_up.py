"""Small made-up markets, and the engine's steps run over them without Bytewax."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from tickratio.engine import covariate
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core
from tickratio.engine.core.fits import GivenFits
from tickratio.engine.core.offline import settled
from tickratio.engine.core.work import NEXT_SESSION
from tickratio.engine.covariates.book_memory import BOOK_FEATURES
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import expand_models
from tickratio.engine.models.sample import SessionData
from tickratio.engine.records import joined
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch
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


def jostled(ticks, seed):
    """The same ticks, each timestamp arriving up to 150 ms late."""
    stamps, index = np.unique(ticks.time, return_inverse=True)
    delay = np.random.default_rng(seed).integers(0, 150 * MILLISECOND, len(stamps))
    return ticks[np.argsort(ticks.time + delay[index], kind="stable")]


def order_batches(pieces, settings=None, fits=()):
    duties = Duties(lists_forecasts=True)
    return list(settled("X", Market(), pieces, settings or Settings(), GivenFits(fits), duties))


def session_data(batches):
    progress, no_book = batches[-1].progress, np.zeros(1, BOOK_FEATURES)
    orders, views, guesses = (
        joined([getattr(batch, name) for batch in batches])
        for name in ("orders", "books", "provisional_orders")
    )
    standing = joined([joined([b.forecast_books, no_book])[b.met["forecasts"][:, 0]] for b in batches])
    return SessionData(progress.session.name, progress.window, orders, views, standing, guesses)


def new_core(settings, fits=(), **duties):
    source = fits if isinstance(fits, GivenFits) else GivenFits(fits)
    return Core(settings, Duties(**duties), lambda symbol: (Market(), source))


def table_rows(core, pieces):
    """Take one stock's ticks through a core to their end, and return its rows for the tables."""
    rows = []
    for piece in [*pieces, None]:
        core.forecast(TickBatch.of(piece)) if piece else core.finish(core.stocks[0])
        core.settle()
        while core.has_unscored:
            core.predict()
            if any(event.reason == NEXT_SESSION for event in core.score()):
                core.stocks[0].end_first_session()
        rows.append(core.take_rows())
    return {name: joined([each[name] for each in rows]) for name in rows[0]}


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


def rows_of(time, fit, chances, rows):
    """Row -1 is for no forecast."""
    probabilities = np.where((fit != 0)[:, None], chances.reshape(len(time), 3 * chances.shape[1]), 0)
    table = np.column_stack(((time - NOON) * (fit != 0), fit != 0, probabilities))
    return np.vstack((table, np.zeros(table.shape[1])))[rows]


def predicted(pieces, settings, fits):
    return outcome_of(order_batches(pieces, settings, fits))


def outcome_of(batches):
    tables = []
    for batch in batches:
        count, forecasts = len(batch.orders), batch.forecasts
        at_order = rows_of(batch.books["time"], batch.met["fit"], batch.chances[:count], np.arange(count))
        asked = batch.met["forecasts"][:, 0], np.flatnonzero(forecasts["is_for_table"])
        looked_up = (
            rows_of(forecasts["issued"], forecasts["fit"], batch.chances[count:], rows) for rows in asked
        )
        tables.append((at_order, *looked_up))
    trade_outcomes = {
        batch.progress.session.name: batch.progress.signer["trade_outcomes"].tolist() for batch in batches
    }
    orders, scores = joined([batch.orders for batch in batches]), batches[-1].stock.scores
    return Outcome(
        orders, *map(np.concatenate, zip(*tables, strict=True)), scores, list(trade_outcomes.values())
    )
