"""The core's steps, as a driver calls them. Each is one compiled call for all the stocks that are due for it.

    issued = core.forecast(batch)     at once, for every batch
    events = core.settle()            as often as the driver likes: the results are the same
    while core.has_unscored:
        core.predict()
        events = core.score()
    rows = core.take_rows()

A step returns early for what is rare. `Stock` then deals with it, and the step is called again.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.buffers import array_of, restored, saved, taken
from tickratio.engine.compiled import direct
from tickratio.engine.core import work as why
from tickratio.engine.core.arrays import Arrays, Duties
from tickratio.engine.core.fits import FitSource, key_of
from tickratio.engine.core.forecast import forecast
from tickratio.engine.core.label import label
from tickratio.engine.core.on_the_clock import label_instants, score_instants
from tickratio.engine.core.predict import predict
from tickratio.engine.core.preview import previews
from tickratio.engine.core.renew import renew
from tickratio.engine.core.rows import STOCK, begin_stock
from tickratio.engine.core.score import score
from tickratio.engine.core.settle import settle
from tickratio.engine.core.stock import Stock, StockFacts
from tickratio.engine.core.work import TABLE_ROWS, TO_FORECAST, TO_RENEW, TO_SCORE, TO_SETTLE, WORK
from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.covariates.table import Table
from tickratio.engine.forecast.step import FORECAST_STATE
from tickratio.engine.forecast.within import NO_FORECAST, as_of, forecasts_within
from tickratio.engine.guards.wrong_times import JUMP
from tickratio.engine.horizons.model import HORIZON_WORK
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import FOREVER, NEVER, PRICE_LEVEL, copied
from tickratio.engine.settings import Settings
from tickratio.engine.state import array_from, compressed_array, from_plain, recast
from tickratio.engine.tick_batch import TICK_ROW, TickBatch
from tickratio.engine.ticks import RELATED

NO_TICKS = TickBatch([], np.empty(0, TICK_ROW), np.empty(0, PRICE_LEVEL))
_SAVED_TOGETHER = 128  # stocks, so that the copies stay in the processor's cache
_NO_PLACES = np.empty(0, np.int64)


class Issued(NamedTuple):
    """Forecasts that are to go out."""

    forecasts: list[tuple]  # the fields of FORECAST_ROW
    chances: list[list[float]]  # PROBABILITIES, for each forecast and model


class Event(NamedTuple):
    """What a driver may have to act on. See work.REQUEST."""

    stock: Stock
    reason: int
    value: int


class Stretch(NamedTuple):
    """The covariates of some of a stock's orders, or forecasts, that have one fit."""

    stock: Stock
    fit: Fit
    of_forecasts: bool
    chances: np.ndarray  # for each: its first row among the chances
    table: Table


class Core:
    def __init__(
        self, settings: Settings, duties: Duties, new_stock: Callable[[str], tuple[Market, FitSource]]
    ) -> None:
        """`new_stock` gives a symbol's usual market and the source of its fits."""
        self.settings, self.duties, self.new_stock = settings, duties, new_stock
        self.groups = settings.groups
        self.arrays = Arrays(settings, duties)
        self.works, self.work = self.arrays.works, self.arrays.work
        self.stocks: list[Stock] = []
        self.places: dict[str, int] = {}
        self._renews = duties.publishes and bool(settings.horizons)
        self._issued, self._chances = self.work["issued"], self.work["chances"]

    def stock(self, symbol: str) -> Stock:
        """Return a stock, which is added if it is new, and so are its related books."""
        if symbol in self.places:
            return self.stocks[self.places[symbol]]
        for book in [each for each in self.groups.of(symbol) if each not in self.places]:
            market, source = self.new_stock(book)
            self._add([(StockFacts(book, market), source)])
            self._relate(book)
            begin_stock(self.arrays.stocks[-1:], self.arrays.states[-1:], self.settings)
        return self.stocks[self.places[symbol]]

    def places_of(self, batch: TickBatch) -> np.ndarray:
        """Return the place of each of a batch's stocks, and take note of the markets that it states."""
        try:
            places = np.array([*map(self.places.__getitem__, batch.symbols)], np.int64)
        except KeyError:
            places = np.array([self.stock(symbol).place for symbol in batch.symbols])
        for symbol in batch.markets:
            self.stock(symbol).state_market(batch.markets[symbol])
        return places

    def forecast(self, batch: TickBatch = NO_TICKS, now: float = 0.0, wall: int = 0) -> Issued:
        """Take in some ticks. `now` is in seconds on the driver's clock, and `wall` is the time of day."""
        step, places = _forecast_kernel(), self.places_of(batch)
        early = Issued([], [])
        needs_python = step(self.works, batch.ticks, batch.levels, places, now, wall)
        while needs_python:
            self._attend_to_forecasts(early, wall)
            needs_python = step(self.works, NO_TICKS.ticks, NO_TICKS.levels, _NO_PLACES, now, wall)
        issued = Issued(array_of(self._issued).tolist(), array_of(self._chances).tolist())
        self._issued["count"] = self._chances["count"] = 0
        return Issued(issued.forecasts + early.forecasts, issued.chances + early.chances)

    def renew(self, now: float, sweeps: bool = False) -> list[tuple]:
        """Return the WITHIN_ROWs of the stocks just forecast, and with `sweeps` those of due renewals."""
        if not (self._renews and _renew_kernel()(self.works, now, sweeps)):
            return []
        rows = self.take_within()
        for event in self.events():
            rows += self._within_later(event.stock, event.value)
        return rows

    def renew_soon(self, stock: Stock) -> None:
        stock.make_due(TO_RENEW)

    def note_silence(self, stock: Stock, silence: int, wall: int) -> None:
        """Have a stock's last trades settled. Call `forecast` and `settle` before it gets further ticks."""
        stock.transient["silence"] = silence + 1
        stock.make_due(TO_SETTLE)
        if stock.has_ticks_in_doubt:
            # Only one lone timestamp stays in doubt over a silence, and not a stock's very first.
            held = array_of(stock.row["arrived"])[stock.row["followed"] :]
            times = held["time"][held["kind"] != RELATED]
            is_lone = stock.days and len(times) and times[0] == times[-1]
            # A recorded feed may stop just after a true jump. Nothing is believed that is still to come.
            in_the_past = wall if silence >= JUMP else NEVER
            stock.transient["believed_until"] = in_the_past if is_lone else FOREVER
            stock.make_due(TO_FORECAST)

    def finish(self, stock: Stock) -> None:
        """Have everything settled, as at the end of the input. If more ticks come, the session goes on."""
        stock.transient["finishes"] = True
        stock.make_due(TO_SETTLE)
        if stock.has_ticks_in_doubt:
            stock.transient["believed_until"] = FOREVER
            stock.make_due(TO_FORECAST)

    def settle(self, places: range | None = None) -> list[Event]:
        """Settle and label the orders that the ticks so far decide: of these stocks, or of all."""
        self.work["turn"] = (0, len(self.stocks)) if places is None else (places.start, places.stop)
        while _kernel(settle)(self.works):
            for event in self.events():
                event.stock.add_earlier_session(event.value)
        if self.settings.horizons:
            _kernel(label_instants)(self.works)
        _kernel(label)(self.works)
        return self.events()

    @property
    def has_unscored(self) -> bool:
        return bool((self.arrays.due & TO_SCORE).any())

    def predict(self) -> list[Stretch]:
        """Evaluate the models for one session of each stock. Returns what Python had to evaluate."""
        _kernel(predict)(self.works)
        stretches = list(self.stretches())
        for stretch in stretches:
            try:
                self.evaluate(stretch)
            except PluginError as error:
                if not self.duties.is_live:
                    raise
                stretch.stock.stop_predicting(str(error))
        return stretches

    def score(self) -> list[Event]:
        """Score what `predict` has evaluated. On NEXT_SESSION the driver must call `end_first_session`."""
        if self.settings.horizons:
            _kernel(score_instants)(self.works)
        _kernel(score)(self.works)
        return self.events()

    def take_rows(self) -> dict[str, np.ndarray]:
        """Return the new TABLE_ROWS, by name."""
        tables = self.work["tables"]
        return {name: taken(tables[name]) for name in TABLE_ROWS.names or ()}

    def take_within(self) -> list[tuple]:
        rows = array_of(self.work["within"]).tolist()
        self.work["within"]["count"] = 0
        return rows

    def take_unusable(self) -> tuple[TickBatch, TickBatch] | None:
        """Return the ticks that had wrong times, and those that came too late, if there are any."""
        if not (self.work["strays"]["count"] or self.work["late"]["count"]):
            return None
        symbols, levels = list(self.places), taken(self.work["unused_levels"])
        strays = TickBatch(symbols, taken(self.work["strays"]), levels)
        return strays, TickBatch(symbols, taken(self.work["late"]), levels)

    def saved(self, places: range | None = None) -> dict[str, Any]:
        """Return the state of these stocks, or of all, as plain data."""
        parts, places = [], places or range(len(self.stocks))
        for first in places[::_SAVED_TOGETHER]:
            own = slice(first, min(first + _SAVED_TOGETHER, places.stop))
            parts.append(
                {
                    "states": compressed_array(self.arrays.states[own]),
                    "stocks": saved(copied(self.arrays.stocks[own])),
                }
            )
        return {"facts": [self.stocks[place].facts() for place in places], "parts": parts}

    def restore(self, plain: dict[str, Any]) -> None:
        """Add the stocks that were `saved`. `look_for_fits`, or their next tick, loads their fits."""
        first, facts = len(self.stocks), [from_plain(StockFacts, each) for each in plain["facts"]]
        self._add([(each, self.new_stock(each.symbol)[1]) for each in facts])
        for part in plain["parts"]:
            states = recast(array_from(part["states"]), FORECAST_STATE)
            stocks = restored(part["stocks"], STOCK)
            states["tracker"]["pause_at"] = NEVER
            own = slice(first, first + len(stocks))
            self.arrays.states[own].view(np.uint8)[:] = states.view(np.uint8)
            self.arrays.stocks[own].view(np.uint8)[:] = stocks.view(np.uint8)
            self.arrays.due[own] = TO_FORECAST | TO_SCORE | TO_SETTLE * (stocks["followed"] > 0)
            first += len(stocks)
        for each in facts:
            self._relate(each.symbol)

    def _add(self, stocks: Sequence[tuple[StockFacts, FitSource]]) -> None:
        for stock in self.stocks if self.arrays.add(len(stocks)) else ():
            stock.find_state()
        for facts, source in stocks:
            place = self.places[facts.symbol] = len(self.stocks)
            self.stocks.append(Stock(self.arrays, place, facts, source, self.settings, self.duties.publishes))

    def _relate(self, symbol: str) -> None:
        """Join a stock to the other books of its group."""
        group = self.groups.of(symbol)
        stocks = [self.stocks[self.places[book]] for book in group if book in self.places]
        for stock in stocks if len(group) > 1 else ():
            stock.relate([other for other in stocks if other is not stock])

    def events(self) -> list[Event]:
        """Take what the last step has asked of Python."""
        requests = taken(self.work["requests"]).tolist()
        return [Event(self.stocks[place], reason, value) for place, reason, value in requests]

    def _attend_to_forecasts(self, early: Issued, wall: int) -> None:
        """Do what the forecast step has left to Python. Previews are added to `early`."""
        for stretch in self.stretches():
            try:
                self.evaluate(stretch)
            except PluginError as error:
                self._withdraw(stretch.stock, stretch.chances[0] // len(self.settings.models), str(error))
        for stock, reason, time in self.events():
            if reason == why.PAUSED:
                stock.resume_at(time)
                stock.make_due(TO_FORECAST)
            elif self.duties.publishes:
                for row, chances in previews(stock, wall):
                    early.forecasts.append(row)
                    early.chances.extend(chances)

    def _withdraw(self, stock: Stock, first: int, failure: str) -> None:
        """Keep a stock's forecasts from this row on from going out. Their `fit` becomes 0."""
        issued = array_of(self._issued)[first:]
        stock.stop_forecasting(failure, int(issued["issued"][0]))
        issued["fit"][issued["stock"] == stock.place] = 0

    def stretches(self) -> Iterator[Stretch]:
        """Take the covariates that the last step has left for Python to evaluate."""
        waiting = self.work["for_python"]
        if not waiting["instants"]["count"]:
            return
        instants, books, orders, x = (taken(waiting[name]) for name in ("instants", "books", "orders", "x"))
        kinds = instants[["stock", "fit", "is_forecast"]]
        changes = np.flatnonzero(kinds[1:] != kinds[:-1]) + 1
        for first, end in pairwise([0, *changes.tolist(), len(instants)]):
            place, key, is_forecast = kinds[first].item()
            stock = self.stocks[place]
            fit = stock.fits.by_key[key]
            table = Table(books[first:end], orders[first:end], x[first:end], fit.scales)
            yield Stretch(stock, fit, bool(is_forecast), instants["chances"][first:end], table)

    def evaluate(self, stretch: Stretch) -> None:
        models = stretch.fit.published if stretch.of_forecasts else stretch.fit.at_order
        rows = stretch.chances[:, None] + np.arange(models.count)
        array_of(self._chances)[rows] = models.probabilities(stretch.table)

    def _within_later(self, stock: Stock, time: int) -> list[tuple]:
        """Return the WITHIN_ROWs of a time at which the hours or the fit have changed since the last tick."""
        if stock.load_fits(time):
            stock.take_up(stock.clock)
        then = as_of(stock.stepper, time)
        if not (then and then.fit and (found := forecasts_within(then, time, np.zeros(1, HORIZON_WORK)))):
            stock.transient["renew_at"] = 0
            return []
        key = key_of(then.fit.id)
        return [(stock.place, time, key, *found.get(each, NO_FORECAST)) for each in self.settings.horizons]


def compile_later_steps() -> None:
    """Compile steps 2 to 5, for another process that is busy with the first."""
    for step in (settle, label_instants, label, predict, score_instants, score):
        _kernel(step)


@cache
def _kernel(step: Any) -> Callable[[np.ndarray], int]:
    return direct(step, np.empty(0, WORK))


@cache
def _forecast_kernel() -> Callable[..., int]:
    return direct(forecast, np.empty(0, WORK), NO_TICKS.ticks, NO_TICKS.levels, _NO_PLACES, 0.0, 0)


@cache
def _renew_kernel() -> Callable[..., int]:
    return direct(renew, np.empty(0, WORK), 0.0, False)
