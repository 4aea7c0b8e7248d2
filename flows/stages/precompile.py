"""Compiles the streaming and fitting kernels ahead of need, so that no live tick waits for the compiler."""

import numpy as np

from tickratio.engine.forecast.step import Workspace
from tickratio.engine.forecast.stepper import LoggingStepper, StockState
from tickratio.engine.forecast.within import within_kernel
from tickratio.engine.guards.wrong_times import Clocks, check_times
from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.market import SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import fit_users, parse_model
from tickratio.engine.models.sample import SessionData
from tickratio.engine.packed import clocks_of, packed
from tickratio.engine.records import joined
from tickratio.engine.scoring.jumps import Jumps
from tickratio.engine.scoring.labeller import labelled
from tickratio.engine.scoring.predictor import Predictor
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.scoring.targets import scores_after, targets_of
from tickratio.engine.settings import DEFAULT_MODELS, Settings
from tickratio.engine.ticks import BOOK, PRICE_SCALE, Ticks
from tickratio.replay.messages.codec import decode_messages, encode_ticks
from tickratio.store.horizon_tables import horizon_rows
from tickratio.store.order_tables import no_order_rows, views_table
from tickratio.store.published_table import published_rows

_ORDERS = 150


def precompile(models: tuple[str, ...] = DEFAULT_MODELS, horizons: bool = False) -> None:
    """Runs made-up ticks through every step, but no code of the user's. Kernels on disk are only loaded."""
    built_in = (parse_model(name) for name in models)
    settings = Settings(
        tuple(dict.fromkeys(model.base for model in built_in if model.fitter is not fit_users)),
        horizons=(SECOND,) * horizons,
    )
    messages = encode_ticks(_made_up_ticks())
    decode_messages(messages[:1])  # a few messages take another kernel
    (ticks,) = decode_messages(messages).batches
    check_times(ticks, Clocks())
    batches = list(labelled("", Market(), [ticks], settings))
    orders, books = (
        joined([getattr(batch, name) for batch in batches]) for name in ("orders", "book_features")
    )
    tops, provisional = (
        joined([getattr(b.forecasts, name) for b in batches]) for name in ("tops", "provisional_orders")
    )
    window = batches[-1].progress.window
    session = SessionData(
        "", window, orders, books, ticks=SessionTicks(lambda: [tops], provisional, orders, np.array([window]))
    )
    document = fit_sessions("", [session], settings, "session")
    fits, count = [Fit(document | {"end_ns": 0, "serves_from_ns": 0}, settings.models)], len(settings.models)
    predictor, scores = Predictor(), Scores.none(settings)
    for batch in batches:
        made = predictor.predict(batch, fits, settings)
        scores = scores_after(scores, made, targets_of(settings))
        published_rows(made)
        Jumps().after(made)
        if made.within:
            horizon_rows(made)
            within_kernel()
    (stepper := LoggingStepper(StockState(Market()), settings)).offer(fits)
    words, workspace = packed(ticks).words, Workspace(count)
    stepper.survey(words, workspace)
    clocks_of(words)
    assert list(stepper.forecast(words, workspace))
    assert len(scores.rolling) == count
    views_table([no_order_rows()])


def _made_up_ticks() -> Ticks:
    """For each order: a book, a trade, and the book without it."""
    random = np.random.default_rng(0)
    ticks = Ticks.blank("A", Market(), 3 * _ORDERS, depth=1)
    side, size = random.integers(2, size=_ORDERS), random.integers(1, 4, _ORDERS)
    gaps = np.where(random.random(_ORDERS) < 0.5, SECOND, SECOND // 100)
    ticks.time[:] = (1_600_000_000 * SECOND + gaps.cumsum()).repeat(3) - np.tile([1000, 0, 0], _ORDERS)
    ticks.side[1::3], ticks.price[1::3], ticks.size[1::3] = side, (10 + side) * PRICE_SCALE, size
    ticks.kind[0::3] = ticks.kind[2::3] = BOOK
    ticks.book_price[:, :, 0], ticks.book_size[:] = [10 * PRICE_SCALE, 11 * PRICE_SCALE], 3
    ticks.book_size[2::3][np.arange(_ORDERS), side, 0] -= size
    return ticks
