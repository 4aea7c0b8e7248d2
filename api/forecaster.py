"""The forecaster for a user's own loop: a tick in, a forecast out, with no broker, folder or Bytewax."""

import warnings
from collections.abc import Sequence
from typing import Any

from tickratio.driver import Driver
from tickratio.engine.arguments import checked
from tickratio.engine.errors import InputError
from tickratio.engine.forecast.single import BOTH_QUOTES, LOADED_BOOK
from tickratio.engine.market import Market, iso_time
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitted_feed import FittedFeed
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import (
    ASK,
    BID,
    BUY,
    LEFT_OUT,
    LEVEL,
    QUOTE,
    REASONS,
    RELATED,
    SELL,
    TRADE,
    UNSIGNED,
)
from tickratio.forecaster_status import status_of
from tickratio.forecasts import Forecast, HorizonForecast, Status
from tickratio.replay.venues import market_of
from tickratio.saved_state import decoded, encoded
from tickratio.tick_checks import load_side, related_key, side_of, trade_number

_TRADE_SIDES = {"buy": BUY, "sell": SELL, None: UNSIGNED}
_BOOK_SIDES = {"bid": BID, "ask": ASK}


class Forecaster:
    """Forecasts one stock's next market order, as `live` does.

    Times are integer nanoseconds since the epoch, and prices are in currency units. Each tick returns the
    forecast that then stands, or None: before the end of the fit's data, outside the hours, and while the
    book is one-sided, crossed or stale. `status` then says why. A bad value raises `InputError`, and
    changes nothing. Act on a forecast only once `status.ready`.

    `model` is one of the fit's, by default the first. The other options are those of `tickratio replay`,
    and default to what the fit's feed stated.

    >>> import tickratio
    >>> now = 1_420_540_200_000_000_000  # 6 January 2015, 10:30 UTC
    >>> forecaster = tickratio.Forecaster(tickratio.load_fit("runs/demo/fits", symbol="SIMA.PA", at=now))
    >>> forecast = forecaster.book(now, bids=[(51.75, 300), (51.74, 500)], asks=[(51.76, 100)])
    >>> forecast = forecaster.trade(now + 2_000, price=51.76, size=50, side="buy")
    >>> forecast = forecaster.level(now + 2_000, side="ask", price=51.76, size=50)
    >>> forecast = forecaster.quote(now + 9_000, bid=51.75, bid_size=400, ask=51.76, ask_size=50)
    >>> forecast == forecaster.latest, forecaster.status.ready, forecaster.within("1s")  # too soon to act
    (True, False, None)
    >>> forecaster.use(tickratio.load_fit("runs/demo/fits", symbol="SIMA.PA"))
    >>> forecaster.restore(forecaster.save())
    """

    @checked
    def __init__(
        self,
        fit: Fit,
        model: str | None = None,
        *,
        timezone: str | None = None,
        hours: str | None = None,
        signing: str | None = None,
        calendar: str | None = None,
    ) -> None:
        fit = Fit(_document_of(fit), (model,) if model else ())
        feed = FittedFeed.of(fit)
        stated = feed.market.over(market_of(fit.symbol))
        settings = Settings(fit.names, Market(timezone, hours, signing, calendar), **feed.settings)
        self._driver = Driver(fit.symbol, stated, settings, feed.price_factor)
        self._driver.offer([fit])

    def quote(
        self,
        time: int,
        bid: float | None,
        bid_size: float | None,
        ask: float | None,
        ask_size: float | None,
        received: int = 0,
    ) -> Forecast | None:
        """The best quotes. A side given as None is unchanged, and a size of 0 empties it."""
        if bid is None and bid_size is None:
            return self._driver.tick(time, received, QUOTE, ASK, ask, ask_size, 0.0, 0.0)
        if ask is None and ask_size is None:
            return self._driver.tick(time, received, QUOTE, BID, bid, bid_size, 0.0, 0.0)
        return self._driver.tick(time, received, BOTH_QUOTES, 0, bid, bid_size, ask, ask_size)

    def trade(
        self,
        time: int,
        price: float,
        size: float,
        side: str | None = None,
        received: int = 0,
        hidden: bool = False,
        trade_id: int | str | None = None,
    ) -> Forecast | None:
        """`side` is that of the market order: "buy", "sell", or None if the feed does not say.

        With a `trade_id`, a trade that comes again is left out.
        """
        if hidden:
            return self._driver.tick(time, received, LEFT_OUT, REASONS.index("hidden"), price, size, 0.0, 0.0)
        self._driver.log_faults()
        number = 0 if trade_id is None else trade_number(trade_id)
        return self._driver.tick(
            time, received, TRADE, side_of(side, _TRADE_SIDES), price, size, 0.0, 0.0, number
        )

    def level(self, time: int, side: str, price: float, size: float, received: int = 0) -> Forecast | None:
        """The new total at one price of the "bid" or the "ask". A size of 0 removes the level."""
        return self._driver.tick(time, received, LEVEL, side_of(side, _BOOK_SIDES), price, size, 0.0, 0.0)

    def book(
        self, time: int, bids: Sequence[Sequence[float]], asks: Sequence[Sequence[float]], received: int = 0
    ) -> Forecast | None:
        """The whole book: each side's (price, size) pairs, best first."""
        load_side(self._driver.work, BID, bids)
        load_side(self._driver.work, ASK, asks)
        return self._driver.tick(time, received, LOADED_BOOK, 0, 0.0, 0.0, 0.0, 0.0)

    def related(
        self,
        symbol: str,
        time: int,
        bid: float | None,
        bid_size: float | None,
        ask: float | None,
        ask_size: float | None,
        received: int | None = None,
    ) -> Forecast | None:
        """The best quotes of another book in the fit's group, as for `quote`. Give ticks as they come.

        They count from when they were `received`, which is `time` if the feed has only one clock.
        `Forecasters` does this by itself.
        """
        key = related_key(symbol, self._driver.related, self._driver.symbol)
        if bid is None and bid_size is None:
            return self._driver.tick(time, received, RELATED, ASK, 0.0, 0.0, ask, ask_size, key)
        if ask is None and ask_size is None:
            return self._driver.tick(time, received, RELATED, BID, bid, bid_size, 0.0, 0.0, key)
        return self._driver.tick(time, received, RELATED, UNSIGNED, bid, bid_size, ask, ask_size, key)

    def within(self, horizon: str | int, time: int | None = None) -> HorizonForecast | None:
        """The forecast for a horizon of the fit, such as "1s" or nanoseconds. It changes no state.

        It is as of the latest tick, or of a later `time`: the chance of an order decays in a silence.
        There is none until `status.ready`, nor after a silence so long that the feed must be dead.
        """
        return self._driver.within(horizon, time)

    @property
    def latest(self) -> Forecast | None:
        """The forecast that the latest tick returned, be it a related book's."""
        return self._driver.latest

    @property
    def status(self) -> Status:
        """Whether the forecast can be acted on, or why there is none."""
        return status_of(self._driver)

    @property
    def model(self) -> str | None:
        """The name of the model that it runs. None only for a stock of `Forecasters` that has no fit."""
        stepper = self._driver.stepper
        return (stepper.fit or stepper.fits[-1]).names[0] if stepper.fits else None

    def use(self, fit: Fit) -> None:
        """Takes up another fit, from the first tick after the end of its data."""
        driver, new = self._driver, Fit(_document_of(fit), (self.model,) if self.model else ())
        self._warn_unless_own(new.symbol, f"the fit {new.id}")
        if new.price_factor != driver.price_factor:
            raise InputError(
                f"the fit {new.id} was made with --multiply-prices {new.price_factor}, and this forecaster "
                f"began with {driver.price_factor}: make a new Forecaster for it"
            )
        # One whose data end after the new one's would never give way to it.
        kept = [old for old in driver.stepper.fits if old.serves_from < new.serves_from]
        current = int(in_force(first_uses(kept, for_forecasts=True), driver.clock))
        driver.offer([*kept[max(current, 0) :], new])

    def save(self) -> bytes:
        """The state, as JSON with a format version. It holds no fit."""
        return encoded(self._driver.saved())

    def restore(self, saved: bytes) -> None:
        """Goes on from what `save` gave, with this forecaster's fit."""
        restored = decoded(saved)
        self._warn_unless_own(restored.symbol, "the state")
        self._driver.go_on_from(restored)

    def __repr__(self) -> str:
        status, fits = self.status, self._driver.stepper.fits
        fit = f", {self.model}, fit {status.fit or fits[-1].id}" if fits else ""
        when = "" if status.time is None else f" at {iso_time(status.time)}"
        standing = status.reason or ("ready" if status.ready else "warming up")
        chance = f", P(buy) {self.latest.p_buy:.2f}" if self.latest else ""
        return f"<Forecaster of {self._driver.symbol}{fit}{when}: {standing}{chance}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._driver.stepper.fits, self._driver.stepper.settings, self.save())

    def _warn_unless_own(self, symbol: str, what: str) -> None:
        if symbol and symbol != (own := self._driver.symbol):
            warnings.warn(f"{what} is of {symbol}, but this forecaster began with {own}", stacklevel=3)


def forecaster_of(driver: Driver) -> Forecaster:
    forecaster = Forecaster.__new__(Forecaster)
    forecaster._driver = driver
    return forecaster


def _unpickled(fits: list[Fit], settings: Settings, saved: bytes) -> Forecaster:
    state = decoded(saved)
    symbol, price_factor = (fits[0].symbol, fits[0].price_factor) if fits else (state.symbol, 1)
    driver = Driver(symbol, state.stock.stated, settings, price_factor)
    driver.offer(fits)
    driver.go_on_from(state)
    return forecaster_of(driver)


def _document_of(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Fit):
        raise InputError(
            f"expected a fit, and got a {type(fit).__name__}: read one with tickratio.load_fit(path)"
        )
    return fit.document
