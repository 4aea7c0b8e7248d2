"""Takes one stock through the forecast step, and changes its session, hours and fit when they are due."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from tickratio.engine.book import TICK, UNBROKEN_FEED, columns_of
from tickratio.engine.compiled import direct
from tickratio.engine.covariates.book_memory import no_book_memory
from tickratio.engine.covariates.order_memory import no_order_memory, run_up
from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.covariates.table import Table
from tickratio.engine.forecast.log import ForecastLog, LogWriter
from tickratio.engine.forecast.step import (
    FORECAST_STATE,
    RECENT_ORDERS,
    Workspace,
    forecast_ticks,
    log_ticks,
    survey,
)
from tickratio.engine.forecast.tracker import new_tracker, resume_at
from tickratio.engine.guards.wrong_times import Clocks
from tickratio.engine.horizons.memory import no_horizon_memory
from tickratio.engine.market import Market, Session
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.linear import TERM
from tickratio.engine.packed import HEAD
from tickratio.engine.records import FOREVER, NEVER, copied
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import Ticks

NO_TERMS = np.empty(0, TERM)  # where there is no fit, or one that Python must evaluate
NO_STATE = np.zeros(1, FORECAST_STATE)  # from which every tick is a jump, so that it is never changed
NO_WORDS = np.empty(0, np.int64)
_read_issues = struct.Struct("4q2d").iter_unpack


@dataclass
class StockState:
    stated: Market  # by the source, or usual for such a symbol
    session: Session | None = None
    state: Annotated[np.ndarray, FORECAST_STATE] | None = None
    fit_id: str = ""  # whose decays the sums have

    def copy(self) -> "StockState":
        return replace(self, state=None if self.state is None else copied(self.state))

    @property
    def clocks(self) -> Clocks:
        tracker = None if self.state is None else self.state["tracker"]
        return Clocks() if tracker is None else Clocks(int(tracker["clock"][0]), int(tracker["received"][0]))


class Issued(NamedTuple):
    """Some forecasts by one fit."""

    fit: Fit
    issues: list[Any]  # the fields of ISSUE
    probabilities: list[Any]  # by forecast, model and PROBABILITIES


class Stepper:
    def __init__(self, stock: StockState, settings: Settings) -> None:
        self.stock, self.settings = stock, settings
        self.fit: Fit | None = None
        self.scales, self.terms = NO_SCALES, NO_TERMS
        self.offer([])

    def offer(self, fits: list[Fit]) -> None:
        """In the order in which their data end. Takes effect at the next tick."""
        self.fits, self.first_used = fits, first_uses(fits, for_forecasts=True)
        if self.stock.state is not None:
            self.stock.state["tracker"]["pause_at"] = NEVER

    def clock_or(self, instant: int) -> int:
        """The latest time seen, or this one if there has been no tick."""
        return instant if self.stock.state is None else int(self.stock.state["tracker"]["clock"][0])

    def resume_at(self, instant: int) -> np.ndarray:
        """Takes up the session, the hours and the fit of a tick at which the step has paused."""
        stock = self.stock
        if stock.session is None or instant >= stock.session.end:
            self._open_session(instant)
        assert stock.session
        assert stock.state is not None
        state, instant = stock.state[0], max(instant, self.clock_or(instant))
        place = int(in_force(self.first_used, instant))
        resume_at(state["tracker"], stock.session, instant, [*self.first_used, FOREVER][place + 1])
        if not state["has_horizons"] and (self.settings.horizons or any(f.horizons for f in self.fits)):
            stock.state["horizons"] = no_horizon_memory(stock.state["tracker"]["book"]["top"])
            state["has_horizons"] = True
        self._use(self.fits[place] if place >= 0 else None, stock.state)
        return stock.state

    def _open_session(self, instant: int) -> None:
        stock, earlier = self.stock, self.stock.state
        market, stock.session = self.settings.session_at(instant, stock.stated)
        state = stock.state = copied(_first_state(self.settings, market, stock.session))
        if earlier is None:
            return
        before = earlier[0]["tracker"]
        state["watchdog"]["ignored"] = earlier["watchdog"]["ignored"] + before["ignored"]
        # A market that never closes does not send its book again at midnight.
        if instant - before["clock"] < UNBROKEN_FEED:
            for name in ("book", "offset", "recent_trades", "equal_fills", "crossing"):
                state["tracker"][name] = earlier["tracker"][name]
            state["book"] = no_book_memory(state["tracker"]["book"]["top"])

    def _use(self, fit: Fit | None, state: np.ndarray) -> None:
        scales = fit.packed if fit else NO_SCALES
        # A fit that was only written and loaded again changes nothing.
        replaced = self.fit is not None and scales.tobytes() != self.scales.tobytes()
        self.fit, self.scales = fit, scales
        self.terms = fit.published.terms if fit and not fit.published.in_python else NO_TERMS
        if fit and (replaced or fit.id != self.stock.fit_id):
            count, memory = int(state["orders"]["events"][0]), no_order_memory()
            recent = np.arange(max(count - RECENT_ORDERS, 0), count) % RECENT_ORDERS
            run_up(memory, state["recent_orders"][0][recent], self.scales)
            state["orders"]["sums"] = memory["sums"]
        self.stock.fit_id = fit.id if fit else ""


class LoggingStepper(Stepper):
    """Also logs what each forecast knew. If it `publishes`, the log names the fit that was used."""

    def __init__(self, stock: StockState, settings: Settings, publishes: bool = False) -> None:
        super().__init__(stock, settings)
        self.log, self.publishes = LogWriter(), publishes
        self.failure = ""  # of a plugin, which ends the forecasts
        self._logged_fit: str | None = None
        if stock.state is not None and not publishes:
            stock.state["logged"]["fit"] = 0
        elif stock.state is not None and stock.state["logged"]["fit"][0]:
            self._logged_fit = stock.fit_id

    @property
    def lacks_fit(self) -> bool:
        """Whether the latest ticks were to be forecast at once, and found no fit."""
        return self._logged_fit == ""

    @property
    def forecast_at(self) -> int:
        """The exchange's time of the forecast that stands."""
        assert self.stock.state is not None
        tracker = self.stock.state["tracker"][0]
        return int(min(tracker["issued"] - tracker["offset"], tracker["clock"]))

    def follow(self, ticks: Ticks) -> Ticks:
        """Only logs. Returns the ticks as the guards left them."""
        self.stock.stated = ticks.market.over(self.stock.stated)
        columns, tick, row = columns_of(ticks), np.empty(1, TICK), 0
        kind, side = verdicts = np.empty_like(ticks.kind), np.empty_like(ticks.side)
        while row < len(ticks):
            state = self.resume_at(int(ticks.time[row]))
            log = self.log.make_room(len(ticks) - row)
            row = log_ticks(columns, verdicts, row, state, NO_SCALES, tick, log)
        return replace(ticks, kind=kind, side=side)

    def forecast(self, words: np.ndarray, work: Workspace) -> Iterator[Issued]:
        """After these packed ticks; or with NO_WORDS, the forecast that stands."""
        state, step, at = self.stock.state, _forecast_ticks(), 0
        if state is None or not len(words):
            state = self.resume_at(int(words[0]) if len(words) else NEVER)
        while True:
            log = self.log.make_room((len(words) - at) // HEAD + 1)
            at, count = step(words, at, state, self.scales, self.terms, work.arrays, log)
            if (
                count
                and (fit := self.fit)
                and (self.terms is not NO_TERMS or self._evaluate(fit, work, count))
            ):
                issues, probabilities = work.firsts[count]
                yield Issued(fit, [*_read_issues(issues)], probabilities.tolist())
            if at == len(words):
                return
            if count < len(work.issues):
                state = self.resume_at(int(words[at]))

    def survey(self, words: np.ndarray, work: Workspace) -> tuple[bool, int]:
        return _survey()(words, NO_STATE if self.stock.state is None else self.stock.state, work.tick)

    def take_logs(self) -> list[ForecastLog]:
        self._finish_log()
        logs, self.log.finished = self.log.finished, []
        return logs

    def _evaluate(self, fit: Fit, work: Workspace, count: int) -> bool:
        """In Python, for a fit with a plugin. Returns whether that worked."""
        try:
            table = Table(work.books, work.orders, work.named, fit.scales)
            fit.published.probabilities(table[:count], work.probabilities[:count])
        except PluginError as error:
            assert self.stock.state is not None
            self.log.disown(int(work.issues["issued"][0]), self.stock.state["logged"])
            self.failure, self._logged_fit, self.stock.fit_id = str(error), "", ""
            self.offer([])
        return not self.failure

    def _finish_log(self) -> None:
        if self.stock.session and self.stock.state is not None:
            self.log.finish(self.stock.session.name, self.stock.state, self.failure)

    def _open_session(self, instant: int) -> None:
        self._finish_log()
        super()._open_session(instant)
        assert self.stock.state is not None
        self.log.begin_session(self.stock.state["tracker"]["book"]["top"])
        self._logged_fit = None

    def _use(self, fit: Fit | None, state: np.ndarray) -> None:
        super()._use(fit, state)
        if self.publishes and self.stock.fit_id != self._logged_fit:
            self._logged_fit = self.stock.fit_id
            self.log.use_fit(state["logged"], self.stock.fit_id)


@lru_cache(16)
def _first_state(settings: Settings, market: Market, session: Session) -> np.ndarray:
    """To be copied. Filling it in takes ten times as long, and a market's stocks all open at once."""
    state = np.zeros(1, FORECAST_STATE)
    state["tracker"] = tracker = new_tracker(settings, market, session)
    state["book"], state["orders"] = no_book_memory(tracker["book"]["top"]), no_order_memory()
    state["logged"]["clock"] = NEVER
    return state


@cache
def _survey() -> Callable[..., tuple[bool, int]]:
    return direct(survey, NO_WORDS, np.empty(0, FORECAST_STATE), np.empty(0, TICK))


@cache
def _forecast_ticks() -> Callable[..., tuple[int, int]]:
    arrays = np.empty(0, FORECAST_STATE), NO_SCALES, NO_TERMS, Workspace(1, 1).arrays, LogWriter().arrays
    return direct(forecast_ticks, NO_WORDS, 0, *arrays)
