"""Takes one stock through the forecast step, and changes its session, hours and fit when they are due."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated

import numpy as np

from tickratio.engine.book import UNBROKEN_FEED
from tickratio.engine.covariates.book_memory import no_book_memory
from tickratio.engine.covariates.order_memory import no_order_memory, run_up
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.forecast.step import FORECAST_STATE, RECENT_ORDERS
from tickratio.engine.forecast.tracker import new_tracker, resume_at
from tickratio.engine.guards.wrong_times import Clocks
from tickratio.engine.horizons.memory import no_horizon_memory
from tickratio.engine.market import Market, Session
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import FOREVER, NEVER, copied
from tickratio.engine.settings import Settings

NO_STATE = np.zeros(1, FORECAST_STATE)  # from which every tick is a jump, so that it is never changed


@dataclass
class StockState:
    stated: Market  # by the source, or usual for such a symbol
    session: Session | None = None
    state: Annotated[np.ndarray, FORECAST_STATE] | None = None
    fit_id: str = ""  # whose decays the sums have
    # Until the stock's own first tick, this takes the place of `state` for the quotes of related books.
    unopened: Annotated[np.ndarray, FORECAST_STATE] | None = None

    def copy(self) -> "StockState":
        state, unopened = (None if each is None else copied(each) for each in (self.state, self.unopened))
        return replace(self, state=state, unopened=unopened)

    def before_opening(self) -> np.ndarray:
        if self.unopened is None:
            self.unopened = np.zeros(1, FORECAST_STATE)
        return self.unopened

    @property
    def clocks(self) -> Clocks:
        tracker = None if self.state is None else self.state["tracker"]
        return Clocks() if tracker is None else Clocks(int(tracker["clock"][0]), int(tracker["received"][0]))


class Stepper:
    def __init__(self, stock: StockState, settings: Settings) -> None:
        self.stock, self.settings = stock, settings
        self.fit: Fit | None = None
        self.scales = NO_SCALES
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
        heard, stock.unopened = stock.unopened if earlier is None else earlier, None
        if heard is not None and heard["related"]["count"][0]:
            for name in ("count", "books"):
                state["related"][name] = heard["related"][name]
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
        if fit and (replaced or fit.id != self.stock.fit_id):
            count, memory = int(state["orders"]["events"][0]), no_order_memory()
            recent = np.arange(max(count - RECENT_ORDERS, 0), count) % RECENT_ORDERS
            run_up(memory, state["recent_orders"][0][recent], self.scales)
            state["orders"]["sums"] = memory["sums"]
        self.stock.fit_id = fit.id if fit else ""


@lru_cache(16)
def _first_state(settings: Settings, market: Market, session: Session) -> np.ndarray:
    """To be copied. Filling it in takes ten times as long, and a market's stocks all open at once."""
    state = np.zeros(1, FORECAST_STATE)
    state["tracker"] = tracker = new_tracker(settings, market, session)
    state["book"], state["orders"] = no_book_memory(tracker["book"]["top"]), no_order_memory()
    state["logged"]["clock"] = NEVER
    return state
