"""One stock of `Forecasters`: its forecaster, kept up with its fits in the store."""

from time import monotonic

import numpy as np

from tickratio.driver import Driver
from tickratio.engine.book import empty_book
from tickratio.engine.market import SECOND, Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitted_feed import FittedFeed
from tickratio.engine.records import FOREVER, NEVER, copied
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.forecaster import forecaster_of
from tickratio.replay.venues import market_of
from tickratio.saved_state import SavedStock
from tickratio.store.fit_store import StockFits
from tickratio.store.params import Params

LOOK_SECONDS = 1  # between two looks at the store, by the ticks' clock and by the wall's


class FollowedStock:
    def __init__(self, symbol: str, params: Params, market: Market, feed: FittedFeed) -> None:
        """`market` is the user's. `feed` is how its ticks are taken until a fit of its own says otherwise."""
        self.symbol, self.params, self.market, self.feed = symbol, params, market, feed
        self.source = params.of(symbol)
        self.driver = Driver(symbol, *self._terms())
        self.forecaster = forecaster_of(self.driver)
        self.listeners: list[FollowedStock] = []  # the books whose fits may want its best quotes
        # A tick in [since, until) needs no look at the store, before `look_by` on the monotonic clock.
        self.since = self.until = NEVER
        self.look_by = 0.0
        self._listed: object = None  # the store's files at the last look,
        self._chosen_for = range(0)  # and the times for which its fits were chosen among them

    def look(self, time: int) -> None:
        """Offer the driver the fit in force at this time, and the next."""
        listed = self.source.look() if isinstance(self.source, StockFits) else ()
        if listed != self._listed or time not in self._chosen_for:
            self._listed = listed
            self._choose(time)
        self.since = time - LOOK_SECONDS * SECOND
        self.until = min(time + LOOK_SECONDS * SECOND, self._chosen_for.stop)
        self.look_by = monotonic() + LOOK_SECONDS

    def relay_to(self, listener: "FollowedStock") -> None:
        if listener in self.listeners:
            return
        self.listeners.append(listener)
        work, state = self.driver.work, self.driver.stepper.stock.state
        if not work["relays"][0]:
            work["relays"] = True
            work["relayed"]["book"] = empty_book() if state is None else state["tracker"]["book"]
            work["relayed"]["book"]["sizes"] /= self.feed.quote_size_unit

    def saved(self) -> SavedStock:
        work = self.driver.work
        return SavedStock(
            self.driver.saved(), self.feed, copied(work["relayed"]) if work["relays"][0] else None
        )

    def restore(self, stored: SavedStock) -> None:
        """Go on from a state, with the fits that the store now has. Its `feed` must be this stock's."""
        times = [*stored.saved.held["time"].tolist(), stored.saved.stock.clocks.time]
        times = [time for time in times if time != NEVER] or [FOREVER - 1]
        self.driver.offer(self._fits_between(min(times), max(times)))
        self.driver.go_on_from(stored.saved)
        if stored.relayed is not None:
            self.driver.work["relays"], self.driver.work["relayed"] = True, stored.relayed

    def _choose(self, time: int) -> None:
        clock = self.driver.clock
        fits = self._fits_between(time if clock == NEVER else min(clock, time), time)
        self._chosen_for = range(time - LOOK_SECONDS * SECOND, self.source.next_end(time))
        in_force = [fit for fit in fits if fit.end <= time][-1:] or fits[:1]
        if in_force and (feed := FittedFeed.of(in_force[0])) != self.feed:
            self._begin_anew(feed)
        if fits != self.driver.stepper.fits:
            self.driver.offer(fits)

    def _fits_between(self, start: int, end: int) -> list[Fit]:
        fits = self.source.between(start, end)
        if (following := self.source.next_end(end)) < FOREVER:
            fits = self.source.between(start, following)
        damage = self.source.unusable.values() if isinstance(self.source, StockFits) else ()
        absence = f"there is no fit of {self.symbol} in {self.params}: run `tickratio fit` on earlier ticks"
        self.driver.why_no_fit = next(reversed([*damage]), absence)
        return fits

    def _begin_anew(self, feed: FittedFeed) -> None:
        """Keep only the book, since the rest was gathered under other hours or units."""
        state, relays = self.driver.stepper.stock.state, bool(self.driver.work["relays"][0])
        units = np.array([PRICE_SCALE * self.feed.price_factor, self.feed.quote_size_unit])
        self.feed = feed
        self.driver.begin(*self._terms())
        self.driver.work["relays"], self.driver.work["relayed"]["book"] = relays, empty_book()
        if state is not None:
            tracker = state["tracker"][0]
            book = tracker["book"]
            levels = np.stack((book["prices"], book["sizes"]), axis=-1) / units
            bids, asks = (side[:depth].tolist() for side, depth in zip(levels, book["depth"], strict=True))
            self.forecaster.book(int(tracker["clock"]), bids, asks)

    def _terms(self) -> tuple[Market, Settings, int]:
        stated = self.feed.market.over(market_of(self.symbol))
        # With any horizon, the sums are kept that a later fit's horizons may need.
        settings = Settings(market=self.market, horizons=(SECOND,), **self.feed.settings)
        return stated, settings, self.feed.price_factor
