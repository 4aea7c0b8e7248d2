"""The forecaster for a user's own loop: a tick in, a forecast out, with no broker, folder or Bytewax."""

import logging
import operator
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tickratio.engine.arguments import checked
from tickratio.engine.covariates.table import COLUMNS, Table
from tickratio.engine.errors import InputError
from tickratio.engine.forecast import single
from tickratio.engine.forecast.faults import faults_of
from tickratio.engine.forecast.single import (
    BELIEVED,
    BOTH_QUOTES,
    JUMPED,
    LOADED_BOOK,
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
from tickratio.engine.market import Market, session_at
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import joined
from tickratio.engine.settings import BASELINE, Settings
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
from tickratio.held_ticks import bare, leave_out_strays
from tickratio.replay.venues import market_of
from tickratio.saved_state import Saved, decoded, encoded
from tickratio.tick_checks import (
    horizon_of,
    later_time,
    load_side,
    missing_horizon,
    refusal,
    related_key,
    related_keys,
    side_of,
    trade_number,
)

log = logging.getLogger("tickratio")

LOOK_EVERY = 100  # trades, or ticks with no forecast, between two looks for a fault to log
_TRADE_SIDES = {"buy": BUY, "sell": SELL, None: UNSIGNED}
_BOOK_SIDES = {"bid": BID, "ask": ASK}
_new = tuple.__new__


class Forecaster:
    """Forecasts one stock's next market order, as `live` does.

    Times are integer nanoseconds since the epoch, and prices are in currency units. Each tick returns the
    forecast that then stands, or None: before the end of the fit's data, outside the hours, and while the
    book is one-sided, crossed or stale. `status` then says why. A bad value raises `InputError`, and
    changes nothing.

    `model` is one of the fit's, by default the first. The other options are those of `tickratio replay`,
    and default to what the fit's feed stated.
    """

    _within: Callable[..., Any]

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
        document = _document_of(fit)
        self.model = model or next(iter(document["models"]), BASELINE)
        feed = dict(document.get("feed", {"market": {}}))
        stated = Market(**feed.pop("market")).over(market_of(document["symbol"]))
        settings = Settings((self.model,), Market(timezone, hours, signing, calendar), **feed)
        session_at(fit.end, settings.market.over(stated))  # loads its calendar now, not at the first tick
        self._step, self._work = single.single_step(), np.zeros(1, single.WORK)
        single.side_loader()  # now, and not at the first book
        self._work["price_factor"] = self._price_factor = fit.price_factor
        self._x = self._work["x"].view(np.float64).reshape(1, len(COLUMNS))
        self._horizon_work = np.zeros(1, HORIZON_WORK)
        self._symbol, self._until_look, self._told = document["symbol"], LOOK_EVERY, set[str]()
        self._stepper, self._looked_at = Stepper(StockState(stated), settings), 0
        self._go_on_from(Saved(self._stepper.stock, []))
        self.use(fit)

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
            return self._tick(time, received, QUOTE, ASK, ask, ask_size, 0.0, 0.0)
        if ask is None and ask_size is None:
            return self._tick(time, received, QUOTE, BID, bid, bid_size, 0.0, 0.0)
        return self._tick(time, received, BOTH_QUOTES, 0, bid, bid_size, ask, ask_size)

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
            return self._tick(time, received, LEFT_OUT, REASONS.index("hidden"), price, size, 0.0, 0.0)
        self._log_faults()
        number = 0 if trade_id is None else trade_number(trade_id)
        return self._tick(time, received, TRADE, side_of(side, _TRADE_SIDES), price, size, 0.0, 0.0, number)

    def level(self, time: int, side: str, price: float, size: float, received: int = 0) -> Forecast | None:
        """The new total at one price of the "bid" or the "ask". A size of 0 removes the level."""
        return self._tick(time, received, LEVEL, side_of(side, _BOOK_SIDES), price, size, 0.0, 0.0)

    def book(
        self, time: int, bids: Sequence[Sequence[float]], asks: Sequence[Sequence[float]], received: int = 0
    ) -> Forecast | None:
        """The whole book: each side's (price, size) pairs, best first."""
        load_side(self._work, BID, bids)
        load_side(self._work, ASK, asks)
        return self._tick(time, received, LOADED_BOOK, 0, 0.0, 0.0, 0.0, 0.0)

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
        """
        key = related_key(symbol, self._related, self._symbol)
        if bid is None and bid_size is None:
            return self._tick(time, received, RELATED, ASK, 0.0, 0.0, ask, ask_size, key)
        if ask is None and ask_size is None:
            return self._tick(time, received, RELATED, BID, bid, bid_size, 0.0, 0.0, key)
        return self._tick(time, received, RELATED, UNSIGNED, bid, bid_size, ask, ask_size, key)

    def within(self, horizon: str | int, time: int | None = None) -> HorizonForecast | None:
        """The forecast for a horizon of the fit, such as "1s" or nanoseconds. It changes no state.

        It is as of the latest tick, or of a later `time`: the chance of an order decays in a silence.
        There is none until `status.ready`, nor after a silence so long that the feed must be dead.
        """
        try:
            model, when = self._horizons[horizon], AT_LAST_TICK if time is None else time
            if (
                type(when) is int
                and self._latest
                and (fields := self._within(self._state, model, self._horizon_work, when))[0] >= 0
            ):
                return _new(HorizonForecast, fields)
        except (KeyError, TypeError, OverflowError):
            pass  # the way below takes longer, and says what is wrong
        stepper, length = self._stepper, horizon_of(horizon)
        latest = 0 if stepper.stock.state is None else int(last_tick_time(stepper.stock.state[0]))
        when = latest if time is None else later_time(time, stepper.clock_or(0))
        then = as_of(stepper, when)
        fit = (then and then.fit) or stepper.fits[-1]
        if not (fit.horizons and length in fit.horizons.models):
            raise missing_horizon(fit, length)
        if fit is stepper.fit:
            self._within, self._horizons[horizon] = within_kernel(), fit.horizons.models[length]
        fields = then and self._latest and forecasts_within(then, when, self._horizon_work).get(length)
        return HorizonForecast(*fields) if fields else None

    @property
    def status(self) -> Status:
        """Whether the forecast can be acted on, or why there is none."""
        return status_of(self._stepper, self._related, self._latest is not None)

    def use(self, fit: Fit) -> None:
        """Takes up another fit, from the first tick after the end of its data."""
        stepper, new = self._stepper, Fit(_document_of(fit), (self.model,))
        self._warn_unless_own(new.document["symbol"], f"the fit {new.id}")
        if new.price_factor != self._price_factor:
            raise InputError(
                f"the fit {new.id} was made with --multiply-prices {new.price_factor}, and this forecaster "
                f"began with {self._price_factor}: make a new Forecaster for it"
            )
        clock = (self._believed.stock if self._believed else stepper.stock).clocks.time
        # One whose data end after the new one's would never give way to it.
        kept = [old for old in stepper.fits if old.serves_from < new.serves_from]
        current = int(in_force(first_uses(kept, for_forecasts=True), clock))
        if new.horizons:
            within_kernel()  # loads it now, not at the first call
        stepper.offer([*kept[max(current, 0) :], new])
        self._related = related_keys(stepper.fits)

    def save(self) -> bytes:
        """The state, as JSON with a format version. It holds no fit."""
        return encoded(self._believed or self._saved())

    def restore(self, saved: bytes) -> None:
        """Goes on from what `save` gave, with this forecaster's fit."""
        restored = decoded(saved)
        self._warn_unless_own(restored.symbol, "the state")
        self._go_on_from(restored)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._stepper.fits, self._stepper.settings, self.save())

    def _saved(self) -> Saved:
        return Saved(self._stepper.stock.copy(), list(self._latest or ()), self._symbol)

    def _warn_unless_own(self, symbol: str, what: str) -> None:
        if symbol and symbol != self._symbol:
            warnings.warn(
                f"{what} is of {symbol}, but this forecaster began with {self._symbol}", stacklevel=3
            )

    def _go_on_from(self, saved: Saved) -> None:
        """Takes up a state, and then those of its held ticks that can be judged.

        A true jump must cost no forecast. So the ticks still in doubt are taken as well, but `_believed`
        keeps the state from before them, to which each further tick goes back.
        """
        fits, self._stepper = self._stepper.fits, Stepper(saved.stock, self._stepper.settings)
        self._stepper.offer(fits)
        self._latest = Forecast(*saved.latest) if saved.latest else None
        self._in_python: Callable[[], Sequence[float]] | None = None
        self._horizons: dict[str | int, np.ndarray] = {}  # the fit's models, as they were asked for
        self._believed: Saved | None = None
        self._state = NO_STATE if saved.stock.state is None else saved.stock.state
        self._arrays: tuple[np.ndarray, ...] = (
            self._state,
            self._work,
            self._stepper.scales,
            NO_TERM,
            self._x,
        )
        held = saved.held
        decided = leave_out_strays(held, saved.stock.clocks, self._symbol)
        self._take(held, range(decided))
        if decided < len(held):
            believed = replace(self._saved(), held=held[decided:])
            try:
                self._take(held, decided + np.flatnonzero(likely_right(held[decided:])))
            finally:
                self._believed, self._arrays = believed, (NO_STATE, *self._arrays[1:])

    def _take(self, ticks: np.ndarray, rows: Iterable[int]) -> None:
        for row in rows:
            self._work["tick"] = ticks[row]
            if ticks["kind"][row] == RELATED and self._state is NO_STATE:
                single.take_loaded(self._stepper.stock.before_opening(), self._work, self._stepper.scales)
            else:
                self._tick(0, 0, BELIEVED, 0, 0.0, 0.0, 0.0, 0.0)

    def _tick(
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
            raise refusal(time, received, (price, ask), (size, ask_size), self._price_factor) from None
        outcome = result[0]
        if outcome >= 0:
            if self._in_python:
                self._latest = None  # in case the plugin raises
                result = self._in_python()
            self._latest = _new(Forecast, result)
        elif outcome == UNCHANGED:
            pass
        elif outcome == NO_FORECAST:
            self._latest = None
            self._log_faults()
        elif outcome == PAUSED:
            is_related = work["tick"]["kind"][0] == RELATED
            self._resume_at(self._stepper.clock_or(0) if is_related else int(work["tick"]["time"][0]))
            self._tick(0, 0, BELIEVED, 0, 0.0, 0.0, 0.0, 0.0)
        elif outcome == JUMPED:
            believed = self._believed or self._saved()
            self._go_on_from(replace(believed, held=joined([believed.held, bare(work["tick"])])))
        elif outcome == REFUSED:
            raise refusal(time, received, (price, ask), (size, ask_size), self._price_factor)
        else:
            self._latest = None
            raise InputError("the forecast is not a number, so the state is damaged: make a new Forecaster")
        return self._latest

    def _log_faults(self) -> None:
        self._until_look -= 1
        if self._until_look <= 0:
            faults = faults_of(self._stepper, self._related, self._looked_at)
            self._looked_at = self._stepper.clock_or(0)
            for kind in faults.keys() - self._told:
                log.warning("%s: %s", self._symbol, faults[kind])
            self._until_look, self._told = LOOK_EVERY, set(faults)

    def _resume_at(self, time: int) -> None:
        stepper, session = self._stepper, self._stepper.stock.session
        state, fit, work = stepper.resume_at(time), stepper.fit, self._work
        terms, self._in_python, self._horizons = NO_TERM, None, {}
        if not fit or stepper.stock.session is not session:
            self._latest = None
        if fit and fit.published.in_python:
            self._in_python = self._evaluation_of(fit)
        elif fit:
            terms = fit.published.terms
        self._state, self._arrays = state, (state, work, stepper.scales, terms, self._x)
        if fit and fit.age_warning(time):
            self._until_look = 0  # so that the next trade logs it

    def _evaluation_of(self, fit: Fit) -> Callable[[], Sequence[float]]:
        """For a model that is not linear, or has a plugin's covariate."""
        models, row = fit.published, (self._work["book"], self._work["orders"], self._work["x"])
        custom = models.custom.get(0)
        if custom and custom.name == "marked-boosted" and COLUMNS.keys() >= set(custom.covariates):
            return custom.model.bound_to(self._x[0])
        return lambda: models.probabilities(Table(*row, fit.scales))[0, 0].tolist()


def _unpickled(fits: list[Fit], settings: Settings, saved: bytes) -> Forecaster:
    forecaster = Forecaster(fits[0], settings.models[0])
    forecaster._stepper.settings, forecaster._stepper.fits = settings, fits
    forecaster._related = related_keys(fits)
    forecaster._go_on_from(decoded(saved))
    return forecaster


def _document_of(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Fit):
        raise InputError(
            f"expected a fit, and got a {type(fit).__name__}: read one with tickratio.load_fit(path)"
        )
    return fit.document
