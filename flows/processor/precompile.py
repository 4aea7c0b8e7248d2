"""Compiles the streaming and fitting kernels ahead of need, so that no live tick waits for the compiler."""

import numpy as np

from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core
from tickratio.engine.core.fits import GivenFits
from tickratio.engine.core.offline import settle_and_score, settled
from tickratio.engine.forecast.within import within_kernel
from tickratio.engine.horizons.instants import SessionTicks
from tickratio.engine.market import SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitting import fit_sessions
from tickratio.engine.models.kinds import fit_users, parse_model
from tickratio.engine.models.sample import SessionData
from tickratio.engine.records import joined
from tickratio.engine.settings import DEFAULT_MODELS, Settings
from tickratio.engine.ticks import BOOK, PRICE_SCALE, Ticks
from tickratio.replay.messages.codec import decode_messages, encode_ticks
from tickratio.store.order_tables import no_order_rows, views_table
from tickratio.store.published_table import judged

_ORDERS = 150


def precompile(models: tuple[str, ...] = DEFAULT_MODELS, horizons: bool = False) -> None:
    """Run made-up ticks through every step, but no code of the user's. Kernels on disk are only loaded."""
    built_in = (parse_model(name) for name in models)
    bases = tuple(dict.fromkeys(model.base for model in built_in if model.fitter is not fit_users))
    settings = Settings(bases, horizons=(SECOND,) * horizons)
    batch = decode_messages(encode_ticks(_made_up_ticks())).batch
    fit = _fit_on(batch.by_stock(), settings)

    duties = Duties(is_live=True, publishes=True)
    core = Core(settings, duties, lambda _: (Market(), GivenFits([fit])))
    core.forecast(batch.select(np.arange(1)), wall=int(batch.ticks["time"][0]))  # a first tick is in doubt
    assert core.forecast(batch.select(np.arange(1, len(batch)))).forecasts
    core.renew(0.0)
    for part in settle_and_score(core):
        judged(part.chances, np.ones(len(part.chances), bool), np.zeros(len(part.chances)))
    assert len(core.stocks[0].scores.rolling) == len(bases)
    views_table([no_order_rows()])
    if horizons:
        within_kernel()


def _fit_on(ticks: list[Ticks], settings: Settings) -> Fit:
    """Return a fit that serves at any time."""
    parts = list(settled("A", Market(), ticks, settings))
    orders, books, tops, provisional = (
        joined([getattr(part, name) for part in parts])
        for name in ("orders", "books", "tops", "provisional_orders")
    )
    window = parts[-1].progress.window
    session_ticks = SessionTicks(lambda: [tops], provisional, orders, np.array([window]))
    document = fit_sessions(
        "", [SessionData("", window, orders, books, ticks=session_ticks)], settings, "session"
    )
    return Fit(document | {"end_ns": 0, "serves_from_ns": 0}, settings.models)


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
