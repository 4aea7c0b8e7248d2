"""`tickratio timing`: what waiting for a forecast would have saved on some ticks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.fits import GivenFits
from tickratio.engine.core.offline import Settled, settled_together
from tickratio.engine.errors import InputError
from tickratio.engine.horizons.instants import Batch
from tickratio.engine.horizons.outcomes import spans_between
from tickratio.engine.horizons.timing import Timing
from tickratio.engine.market import Market, Session
from tickratio.engine.models.fit import Fit
from tickratio.engine.orders.progress import Progress
from tickratio.engine.records import FOREVER
from tickratio.engine.settings import Settings, duration_text
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import read_group
from tickratio.replay.venues import market_of
from tickratio.store.fit_store import StockFits
from tickratio.store.session_summary import session_summary


class Timed(NamedTuple):
    figures: dict[str, Any] | None  # None if no order could be timed
    warnings: list[str]


def time_orders(group: Sequence[Stream], params: Path, settings: Settings, deadline: int) -> dict[str, Timed]:
    """Time the orders of each book in a group, by symbol."""
    stocks = {stream.symbol: _Stock(stream.symbol, params, settings, deadline) for stream in group}
    with_quotes = replace(settings, horizons=(deadline,))
    for batch in settled_together(read_group(group), with_quotes, Duties(), _unfitted_stock):
        stocks[batch.stock.symbol].add(batch)
    return {symbol: stock.timed() for symbol, stock in stocks.items()}


def _unfitted_stock(symbol: str) -> tuple[Market, GivenFits]:
    return market_of(symbol), GivenFits()


class _Stock:
    """Each session has the latest fit that ends before it, or else is timed from the end of one within it."""

    def __init__(self, symbol: str, params: Path, settings: Settings, deadline: int) -> None:
        self.symbol, self.params, self.settings = symbol, params, settings
        self.timing, self.fits = Timing(deadline), StockFits(symbol, params)
        self.warnings: list[str] = []
        self.used: list[str] = []  # the ids of fits
        self.session, self.is_closed = "", False
        self.fit: Fit | None = None

    def add(self, batch: Settled) -> None:
        progress, settings = batch.progress, self.settings
        if progress.session.name != self.session:
            self.session, self.is_closed = progress.session.name, False
            self.fit = _fit_for(self.fits, progress.session, settings.horizons)
            if self.fit and self.fit.horizons:
                self.timing.start(self.fit.horizons, settings.horizons, settings.latency)
        if batch.closes and progress.orders:
            self._note_session(progress)
        if self.fit and not self.is_closed:
            self.is_closed = batch.closes
            known_to = FOREVER if batch.closes else progress.known_to
            ticks = Batch(
                batch.tops, batch.provisional_orders, batch.orders, known_to, known_to, batch.related
            )
            start, end = progress.window  # the orders after the last tick are known only until it closes
            window = max(start, self.fit.end), end if batch.closes else progress.session.close
            self.timing.add(ticks, spans_between(window, progress.pauses))

    def timed(self) -> Timed:
        figures = self.timing.describe()
        return Timed(figures and figures | {"fits": list(dict.fromkeys(self.used))}, self.warnings)

    def _note_session(self, progress: Progress) -> None:
        name = f"{self.symbol} {self.session}"
        self.warnings += [f"{name}: {text}" for text in session_summary(progress, self.settings)["warnings"]]
        if not self.fit or self.fit.end >= progress.window[1]:
            self.warnings.append(f"{name} is left out: {self.params} has no earlier fit of it")
            return
        self.used.append(self.fit.id)
        if old_fit := self.fit.age_warning(progress.session.open):
            self.warnings.append(f"{name}: {old_fit}")


def _fit_for(fits: StockFits, session: Session, horizons: Sequence[int]) -> Fit | None:
    fit = next(iter(fits.between(session.open, session.close)), None)
    if fit and not (fit.horizons and (not horizons or {*horizons} & {*fit.horizons.horizons})):
        wanted = ",".join(map(duration_text, horizons))
        raise InputError(
            f"the fit {fit.id} has no horizon{f' of {wanted}' * bool(wanted)}, and timing needs one: "
            f"run `tickratio fit` again with --horizon {wanted or '1s,5s'}"
        )
    return fit
