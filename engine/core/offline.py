"""The ticks of one stock, or of one group, through the core to their end, with nothing fitted or stored."""

from collections.abc import Callable, Iterable, Iterator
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
from tickratio.engine.records import copied, field_of
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch, in_pieces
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
    tops: np.ndarray  # TOP, if the settings have a horizon,
    related: np.ndarray  # and each CONSOLIDATED


def settled(
    symbol: str,
    market: Market,
    batches: Iterable[Ticks],
    settings: Settings,
    fits: FitSource | None = None,
    duties: Duties | None = None,
) -> Iterator[Settled]:
    named = (replace(ticks, symbol=symbol) for ticks in batches)
    return settled_together(named, settings, duties or Duties(), lambda _: (market, fits or GivenFits()))


def settled_together(
    batches: Iterable[Ticks | TickBatch],
    settings: Settings,
    duties: Duties,
    new_stock: Callable[[str], tuple[Market, FitSource]],
) -> Iterator[Settled]:
    """Yield the parts of several stocks, each stock's in order. `new_stock` is as for a `Core`."""
    core = Core(settings, duties, new_stock)
    for ticks in batches:
        for piece in in_pieces(ticks):
            core.forecast(piece)
            yield from settle_and_score(core)
    for stock in core.stocks:
        core.finish(stock)
    yield from settle_and_score(core)


def settle_and_score(core: Core) -> Iterator[Settled]:
    """Each part is scored before it is yielded."""
    core.settle()
    rows = core.take_rows()
    while core.has_unscored:
        stretches = core.predict()
        due = (stock for stock in core.stocks if core.arrays.due[stock.place] & TO_SCORE)
        parts = [_pending(core, stock, stretches, rows) for stock in due]
        for event in core.score():
            if event.reason == NEXT_SESSION:
                event.stock.end_first_session()
        yield from parts


def _pending(core: Core, stock: Stock, stretches: list[Stretch], rows: dict[str, np.ndarray]) -> Settled:
    session, models = stock.sessions[0], len(core.settings.models)
    pending = session["pending"]
    first = int(stock.transient["first_chance"])
    end = first + models * int(pending["orders"]["count"] + pending["forecasts"]["count"])
    guesses, quotes, related = (
        own.compress((own["stock"] == stock.place) & (own["day"] == session["day"]))
        for own in (rows["guesses"], rows["quotes"], rows["related"])
    )
    lists = "orders", "books", "met", "forecasts", "forecast_books"
    return Settled(
        stock,
        stock.progress(),
        stock.take_close(0),
        **{name: copied(array_of(pending[name])) for name in lists},
        chances=array_of(core.work["chances"])[first:end].reshape(-1, models, 3).copy(),
        stretches=[each._replace(chances=each.chances - first) for each in stretches if each.stock is stock],
        provisional_orders=field_of(guesses, "order"),
        tops=field_of(quotes, "top"),
        related=field_of(related, "quotes"),
    )
