"""`tickratio timing`: what each rule for timing an order would have saved on some ticks."""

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
from tickratio.engine.horizons.rules import TIMED
from tickratio.engine.horizons.savings import Savings
from tickratio.engine.horizons.timing import Terms, Timing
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
from tickratio.store.timed_orders import Write


class Timed(NamedTuple):
    figures: dict[str, Any] | None  # None if no order could be timed
    warnings: list[str]


def time_orders(
    group: Sequence[Stream], params: Path, settings: Settings, terms: Terms, write: Write | None = None
) -> dict[str, Timed]:
    """Time the orders of each book in a group, by symbol."""
    stocks = {stream.symbol: _Stock(stream.symbol, params, settings, terms, write) for stream in group}
    with_quotes = replace(settings, horizons=(terms.deadline,))
    for batch in settled_together(read_group(group), with_quotes, Duties(), _unfitted_stock):
        stocks[batch.stock.symbol].add(batch)
    return {symbol: stock.timed() for symbol, stock in stocks.items()}


def _unfitted_stock(symbol: str) -> tuple[Market, GivenFits]:
    return market_of(symbol), GivenFits()


class _Stock:
    """Each session has the latest fit that ends before it, or else is timed from the end of one within it."""

    def __init__(
        self, symbol: str, params: Path, settings: Settings, terms: Terms, write: Write | None
    ) -> None:
        self.symbol, self.params, self.settings, self.write = symbol, params, settings, write
        self.savings, self.fits = Savings(terms), StockFits(symbol, params)
        self.warnings: list[str] = []
        self.used: list[str] = []  # the ids of fits
        self.session = ""
        self.fit: Fit | None = None
        self.timing: Timing | None = None  # until the session closes

    def add(self, batch: Settled) -> None:
        progress, horizons = batch.progress, self.settings.horizons
        if progress.session.name != self.session:
            self.session = progress.session.name
            self.fit = _fit_for(self.fits, progress.session, horizons)
            fitted = self.fit and self.fit.horizons
            self.timing = Timing(fitted, self.savings.terms, horizons) if fitted else None
        if batch.closes and progress.orders:
            self._note_session(progress)
        if self.fit and self.timing:
            self._time(batch, self.fit, self.timing)
        if batch.closes:
            self.timing = None

    def timed(self) -> Timed:
        figures = self.savings.describe()
        return Timed(figures and figures | {"fits": self.used}, self.warnings)

    def _time(self, batch: Settled, fit: Fit, timing: Timing) -> None:
        progress = batch.progress
        known_to = FOREVER if batch.closes else progress.known_to
        ticks = Batch(batch.tops, batch.provisional_orders, batch.orders, known_to, known_to, batch.related)
        start, end = progress.window  # the orders after the last tick are known only until it closes
        window = max(start, fit.end), end if batch.closes else progress.session.close
        for block in timing.blocks(ticks, spans_between(window, progress.pauses)):
            if fit.id not in self.used:
                self.used.append(fit.id)
                self._note_fit(fit, [rule for rule in TIMED if rule not in block.ends])
            self.savings.add(block)
            if self.write:
                self.write(self.symbol, fit.id, block)

    def _note_session(self, progress: Progress) -> None:
        name = f"{self.symbol} {self.session}"
        self.warnings += [f"{name}: {text}" for text in session_summary(progress, self.settings)["warnings"]]
        if not self.fit or self.fit.end >= progress.window[1]:
            self.warnings.append(f"{name} is left out: {self.params} has no earlier fit of it")
        elif old_fit := self.fit.age_warning(progress.session.open):
            self.warnings.append(f"{name}: {old_fit}")

    def _note_fit(self, fit: Fit, lacking: list[str]) -> None:
        assert fit.horizons
        latency, horizons = self.settings.latency, ",".join(map(duration_text, fit.horizons.horizons))
        remedy = (
            f"run `tickratio fit` again on its ticks and hours, with --params {self.params} "
            f"--latency {duration_text(latency)} --horizon {horizons}"
        )
        if lacking:
            self.warnings.append(
                f"{self.symbol}: the fit {fit.id} is from before version 0.4.0, and has no thresholds for "
                f"{' and '.join(lacking)}. To get those rules, {remedy}"
            )
        elif fit.horizons.latency != latency:
            self.warnings.append(
                f"{self.symbol}: the fit {fit.id} chose its thresholds for a latency of "
                f"{duration_text(fit.horizons.latency)}. To choose them for yours, {remedy}"
            )


def _fit_for(fits: StockFits, session: Session, horizons: Sequence[int]) -> Fit | None:
    fit = next(iter(fits.between(session.open, session.close)), None)
    if fit and not (fit.horizons and (not horizons or {*horizons} & {*fit.horizons.horizons})):
        wanted = ",".join(map(duration_text, horizons))
        raise InputError(
            f"the fit {fit.id} has no horizon{f' of {wanted}' * bool(wanted)}, and timing needs one: "
            f"run `tickratio fit` again with --horizon {wanted or '1s,5s'}"
        )
    return fit
