"""One stock's ticks through the core from first to last, with nothing fitted or stored."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tickratio.engine.buffers import array_of
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core, Stretch
from tickratio.engine.core.fits import FitSource, GivenFits
from tickratio.engine.core.stock import Stock
from tickratio.engine.core.work import NEXT_SESSION, TO_SCORE
from tickratio.engine.market import Market
from tickratio.engine.orders.progress import Progress
from tickratio.engine.records import copied
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import in_pieces
from tickratio.engine.ticks import Ticks


@dataclass(frozen=True)
class Settled:
    """The next part of a session. Its instants are its orders, and then the forecasts that were asked for."""

    stock: Stock
    progress: Progress
    closes: bool  # the session's orders are all in
    orders: np.ndarray  # ORDER,
    books: np.ndarray  # with the BOOK_FEATURES at the beginning of each,
    met: np.ndarray  # and MET
    forecasts: np.ndarray  # ASKED,
    forecast_books: np.ndarray  # with their BOOK_FEATURES
    chances: np.ndarray  # by instant, model and PROBABILITIES; meaningless where there is no fit
    stretches: list[Stretch]  # under Duties.describes_all, the covariates of the instants that have a fit
    provisional_orders: np.ndarray  # EVENT
    tops: np.ndarray  # TOP, if the settings have a horizon


def settled(
    symbol: str,
    market: Market,
    batches: Iterable[Ticks],
    settings: Settings,
    fits: FitSource | None = None,
    duties: Duties | None = None,
) -> Iterator[Settled]:
    core = Core(settings, duties or Duties(), lambda _: (market, fits or GivenFits()))
    stock = core.stock(symbol)
    for ticks in batches:
        for piece in in_pieces(replace(ticks, symbol=symbol)):
            core.forecast(piece)
            yield from settle_and_score(core, stock)
    core.finish(stock)
    yield from settle_and_score(core, stock)


def settle_and_score(core: Core, stock: Stock) -> Iterator[Settled]:
    """For a core with one stock. Each part is scored before it is yielded."""
    core.settle()
    rows = core.take_rows()
    while core.has_unscored:
        stretches = core.predict()
        part = _pending(core, stock, stretches, rows) if core.arrays.due[0] & TO_SCORE else None
        if any(event.reason == NEXT_SESSION for event in core.score()):
            stock.end_first_session()
        if part:
            yield part


def _pending(core: Core, stock: Stock, stretches: list[Stretch], rows: dict[str, np.ndarray]) -> Settled:
    session = stock.sessions[0]
    pending = session["pending"]
    guesses, quotes = (rows[name][rows[name]["day"] == session["day"]] for name in ("guesses", "quotes"))
    lists = "orders", "books", "met", "forecasts", "forecast_books"
    return Settled(
        stock,
        stock.progress(),
        stock.take_close(0),
        **{name: copied(array_of(pending[name])) for name in lists},
        chances=array_of(core.work["chances"]).reshape(-1, len(core.settings.models), 3).copy(),
        stretches=stretches,
        provisional_orders=guesses["order"].copy(),
        tops=quotes["top"].copy(),
    )
