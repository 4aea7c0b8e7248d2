"""Takes one stock through the forecast step, a tick at a time. A `Forecaster` is its public face."""

import logging
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tickratio.engine.covariates.table import COLUMNS, Table
from tickratio.engine.errors import InputError
from tickratio.engine.forecast import single
from tickratio.engine.forecast.faults import faults_of
from tickratio.engine.forecast.single import (
    BELIEVED,
    JUMPED,
    NO_FORECAST,
    NO_TERM,
    PAUSED,
    REFUSED,
    UNCHANGED,
)
from tickratio.engine.forecast.stepper import NO_STATE, Stepper, StockState
from tickratio.engine.forecast.within import (
    AT_LAST_TICK,
    as_of,
    forecasts_within,
    last_tick_time,
    within_kernel,
)
from tickratio.engine.guards.wrong_times import likely_right
from tickratio.engine.horizons.model import HORIZON_WORK
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import joined
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import RELATED
from tickratio.forecasts import Forecast, HorizonForecast
from tickratio.held_ticks import bare, leave_out_strays
from tickratio.saved_state import Saved
from tickratio.tick_checks import horizon_of, later_time, refusal, related_keys

log = logging.getLogger("tickratio")

LOOK_EVERY = 100  # trades, or ticks with no forecast, between two looks for a fault to log
_new = tuple.__new__


class Driver:
    """With no fit it follows the ticks all the same, so that it is ready when one comes."""

    _within: Callable[..., Any]

    def __init__(self, symbol: str, stated: Market, settings: Settings, price_factor: int) -> None:
        self.symbol = symbol
        self.why_no_fit = "it has no fit"
        self._step = single.single_step()
        single.side_loader()  # now, and not at the first book
        self._horizon_work = np.zeros(1, HORIZON_WORK)
        self.begin(stated, settings, price_factor)

    def begin(self, stated: Market, settings: Settings, price_factor: int) -> None:
        """Start with no tick and no fit."""
        self.price_factor = price_factor
        self.related: dict[str, int] = {}  # the key of each book that its fits relate it to
        self.work = np.zeros(1, single.WORK)
        self.work["price_factor"], self.work["match_window"] = price_factor, settings.match_window
        self._x = self.work["x"].view(np.float64).reshape(1, len(COLUMNS))
        self._until_look, self._looked_at, self._told = LOOK_EVERY, 0, set[str]()
        self.stepper = Stepper(StockState(stated), settings)
        self.go_on_from(Saved(self.stepper.stock, []))

    @property
    def clock(self) -> int:
        """The time of the latest tick that is not in doubt, or NEVER."""
        return (self._believed.stock if self._believed else self.stepper.stock).clocks.time

    def offer(self, fits: list[Fit]) -> None:
        """Choose among these from the next tick on. They are in the order in which their data end."""
        # The calendar and the kernel load now, and not at the first tick or call.
        if fits:
            self.stepper.settings.session_at(fits[-1].end, self.stepper.stock.stated)
        if any(fit.horizons for fit in fits):
            within_kernel()
        self.stepper.offer(fits)
        self.related = related_keys(fits)

    def saved(self) -> Saved:
        return self._believed or self._present()

    def tick(
        self,
        time: Any,
        received: Any,
        kind: int,
        side: int,
        price: Any,
        size: Any,
        ask: Any,
        ask_size: Any,
        trade_id: int = 0,
    ) -> Forecast | None:
        """Take in a tick, as `single_step` has it, and return the forecast that then stands."""
        try:
            if type(time) is not int or type(received) is not int:
                time, received = operator.index(time), 0 if received is None else operator.index(received)
            state, work, scales, terms, x = self._arrays
            # Adding refuses a text, which the kernel would read as a number.
            result = self._step(
                state,
                work,
                scales,
                terms,
                x,
                time,
                received,
                kind,
                side,
                price + 0.0,
                size + 0.0,
                ask + 0.0,
                ask_size + 0.0,
                trade_id,
            )
        except (TypeError, ValueError, OverflowError):
            raise refusal(time, received, (price, ask), (size, ask_size), self.price_factor) from None
        outcome = result[0]
        if outcome >= 0:
            if self._in_python:
                self.latest = None  # in case the plugin raises
                result = self._in_python()
            self.latest = _new(Forecast, result)
        elif outcome == UNCHANGED:
            pass
        elif outcome == NO_FORECAST:
            self.latest = None
            self.log_faults()
        elif outcome == PAUSED:
            is_related = work["tick"]["kind"][0] == RELATED
            self._resume_at(self.stepper.clock_or(0) if is_related else int(work["tick"]["time"][0]))
            self.tick(0, 0, BELIEVED, 0, 0.0, 0.0, 0.0, 0.0)
        elif outcome == JUMPED:
            believed = self.saved()
            self.go_on_from(replace(believed, held=joined([believed.held, bare(work["tick"])])))
        elif outcome == REFUSED:
            raise refusal(time, received, (price, ask), (size, ask_size), self.price_factor)
        else:
            self.latest = None
            raise InputError("the forecast is not a number, so the state is damaged: make a new Forecaster")
        return self.latest

    def within(self, horizon: str | int, time: int | None) -> HorizonForecast | None:
        try:
            model, when = self._horizons[horizon], AT_LAST_TICK if time is None else time
            if (
                type(when) is int
                and self.latest
                and (fields := self._within(self._state, model, self._horizon_work, when))[0] >= 0
            ):
                return _new(HorizonForecast, fields)
        except (KeyError, TypeError, OverflowError):
            pass  # the way below takes longer, and says what is wrong
        stepper, length = self.stepper, horizon_of(horizon)
        if not stepper.fits:
            return None
        latest = 0 if stepper.stock.state is None else int(last_tick_time(stepper.stock.state[0]))
        when = latest if time is None else later_time(time, stepper.clock_or(0))
        then = as_of(stepper, when)
        fit = (then and then.fit) or stepper.fits[-1]
        if not (fit.horizons and fit.has_horizon(length)):
            raise InputError(fit.missing_horizon(length))
        if fit is stepper.fit:
            self._within, self._horizons[horizon] = within_kernel(), fit.horizons.models[length]
        fields = then and self.latest and forecasts_within(then, when, self._horizon_work).get(length)
        return HorizonForecast(*fields) if fields else None

    def go_on_from(self, saved: Saved) -> None:
        """Takes up a state, and then those of its held ticks that can be judged.

        A true jump must cost no forecast. So the ticks still in doubt are taken as well, but `_believed`
        keeps the state from before them, to which each further tick goes back.
        """
        fits, self.stepper = self.stepper.fits, Stepper(saved.stock, self.stepper.settings)
        self.stepper.offer(fits)
        self.latest = Forecast(*saved.latest) if saved.latest else None
        self._in_python: Callable[[], Sequence[float]] | None = None
        self._horizons: dict[str | int, np.ndarray] = {}  # the fit's models, as they were asked for
        self._believed: Saved | None = None
        self._state = NO_STATE if saved.stock.state is None else saved.stock.state
        self._arrays: tuple[np.ndarray, ...] = (
            self._state,
            self.work,
            self.stepper.scales,
            NO_TERM,
            self._x,
        )
        held = saved.held
        decided = leave_out_strays(held, saved.stock.clocks, self.symbol)
        self._take(held, range(decided))
        if decided < len(held):
            believed = replace(self._present(), held=held[decided:])
            try:
                self._take(held, decided + np.flatnonzero(likely_right(held[decided:])))
            finally:
                self._believed, self._arrays = believed, (NO_STATE, *self._arrays[1:])

    def log_faults(self) -> None:
        """Log each fault once while it lasts."""
        self._until_look -= 1
        if self._until_look <= 0:
            faults = faults_of(self.stepper, self.related, self._looked_at) if self.stepper.fits else {}
            self._looked_at = self.stepper.clock_or(0)
            for kind in faults.keys() - self._told:
                log.warning("%s: %s", self.symbol, faults[kind])
            self._until_look, self._told = LOOK_EVERY, set(faults)

    def _present(self) -> Saved:
        return Saved(self.stepper.stock.copy(), list(self.latest or ()), self.symbol)

    def _take(self, ticks: np.ndarray, rows: Iterable[int]) -> None:
        for row in rows:
            self.work["tick"] = ticks[row]
            if ticks["kind"][row] == RELATED and self._state is NO_STATE:
                single.take_loaded(self.stepper.stock.before_opening(), self.work, self.stepper.scales)
            else:
                self.tick(0, 0, BELIEVED, 0, 0.0, 0.0, 0.0, 0.0)

    def _resume_at(self, time: int) -> None:
        stepper, work = self.stepper, self.work
        session, fit_id = stepper.stock.session, stepper.stock.fit_id
        state, fit = stepper.resume_at(time), stepper.fit
        terms, self._in_python, self._horizons = NO_TERM, None, {}
        if not fit or stepper.stock.session is not session:
            self.latest = None
        work["has_new_fit"] = self.latest is not None and stepper.stock.fit_id != fit_id
        if fit and fit.published.in_python:
            self._in_python = self._evaluation_of(fit)
        elif fit:
            terms = fit.published.terms
        self._state, self._arrays = state, (state, work, stepper.scales, terms, self._x)
        if fit and fit.age_warning(time):
            self._until_look = 0  # so that the next trade logs it

    def _evaluation_of(self, fit: Fit) -> Callable[[], Sequence[float]]:
        """For a model that is not linear, or has a plugin's covariate."""
        models, row = fit.published, (self.work["book"], self.work["orders"], self.work["x"])
        custom = models.custom.get(0)
        if custom and custom.name == "marked-boosted" and COLUMNS.keys() >= set(custom.covariates):
            return custom.model.bound_to(self._x[0])
        return lambda: models.probabilities(Table(*row, fit.scales))[0, 0].tolist()
