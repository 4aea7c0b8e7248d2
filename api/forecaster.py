"""The forecaster for a user's own loop: a tick in, a forecast out, with no broker, folder or Bytewax."""

import base64
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from tickratio.engine.covariates.table import COLUMNS, Table
from tickratio.engine.errors import InputError
from tickratio.engine.forecast import single
from tickratio.engine.forecast.single import BOTH_QUOTES, LOADED_BOOK, NO_FORECAST, PAUSED, UNCHANGED
from tickratio.engine.forecast.step import FORECAST_STATE
from tickratio.engine.forecast.stepper import Stepper, StockState
from tickratio.engine.forecast.within import AT_LAST_TICK, as_of, forecasts_within, within_kernel
from tickratio.engine.horizons.model import HORIZON_WORK
from tickratio.engine.market import Market, session_at
from tickratio.engine.models.choice import first_uses, in_force
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.linear import TERM
from tickratio.engine.settings import BASELINE, Settings
from tickratio.engine.state import STATE_FORMAT, from_plain, to_plain
from tickratio.engine.ticks import ASK, BID, BUY, LEFT_OUT, LEVEL, QUOTE, REASONS, SELL, TRADE, UNSIGNED
from tickratio.replay.venues import market_of
from tickratio.store import fit_store
from tickratio.store.migrations.format_2 import renamed
from tickratio.tick_checks import horizon_of, later_time, levels_of, missing_horizon, refusal, side_of

_TRADE_SIDES = {"buy": BUY, "sell": SELL, None: UNSIGNED}
_BOOK_SIDES = {"bid": BID, "ask": ASK}
_new = tuple.__new__


class Forecast(NamedTuple):
    """Of the stock's next market order."""

    p_buy: float
    p_aggressive_if_buy: float
    p_aggressive_if_sell: float

    @property
    def signal(self) -> float:
        """P(aggressive buy) less P(aggressive sell)."""
        return self.p_buy * self.p_aggressive_if_buy - (1 - self.p_buy) * self.p_aggressive_if_sell


class HorizonForecast(NamedTuple):
    """Of the window that begins after the fit's latency, and is one horizon long."""

    p_any_buy: float
    p_any_sell: float
    p_aggressive_buy: float
    p_aggressive_sell: float
    p_up: float  # given that the mid price moves
    ask_move_bp: float  # expected, in basis points of the mid price
    bid_move_bp: float


def load_fit(path: str | Path) -> Fit:
    """One fit's JSON file, from a store of fits or a run folder. `.document` is its content."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}: give one fit's JSON file, such as FITS/STOCK/END.json")
    return fit_store.load_fit(Path(path))


@dataclass
class _Saved:
    stock: StockState
    latest: list[float]


class Forecaster:
    """Forecasts one stock's next market order, as `live` does.

    Times are integer nanoseconds since the epoch, and prices are in currency units. Each tick returns the
    forecast that then stands, or None: before the end of the fit's data, outside the hours, and while the
    book is one-sided, crossed or stale. A bad value raises `InputError`, and changes nothing.

    `model` is one of the fit's, by default the first. The other options are those of `tickratio replay`,
    and default to what the fit's feed stated.
    """

    _within: Callable[..., Any]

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
        self._x = self._work["x"].view(np.float64).reshape(1, len(COLUMNS))
        self._horizon_work = np.zeros(1, HORIZON_WORK)
        self._start(Stepper(StockState(stated), settings), None)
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
    ) -> Forecast | None:
        """`side` is that of the market order: "buy", "sell", or None if the feed does not say."""
        if hidden:
            return self._tick(time, received, LEFT_OUT, REASONS.index("hidden"), price, size, 0.0, 0.0)
        return self._tick(time, received, TRADE, side_of(side, _TRADE_SIDES), price, size, 0.0, 0.0)

    def level(self, time: int, side: str, price: float, size: float, received: int = 0) -> Forecast | None:
        """The new total at one price of the "bid" or the "ask". A size of 0 removes the level."""
        return self._tick(time, received, LEVEL, side_of(side, _BOOK_SIDES), price, size, 0.0, 0.0)

    def book(
        self, time: int, bids: Sequence[Sequence[float]], asks: Sequence[Sequence[float]], received: int = 0
    ) -> Forecast | None:
        """The whole book: each side's (price, size) pairs, best first."""
        tick = self._work["tick"]
        for side, levels in enumerate((levels_of(bids, "bids", -1), levels_of(asks, "asks", 1))):
            tick["depth"][0, side] = len(levels)
            if levels:
                tick["prices"][0, side, : len(levels)], tick["sizes"][0, side, : len(levels)] = zip(
                    *levels, strict=True
                )
        return self._tick(time, received, LOADED_BOOK, 0, 0.0, 0.0, 0.0, 0.0)

    def within(self, horizon: str | int, time: int | None = None) -> HorizonForecast | None:
        """The forecast for a horizon of the fit, such as "1s" or nanoseconds. It changes no state.

        It is as of the latest tick, or of a later `time`: the chance of an order decays in a silence.
        """
        try:
            model, when = self._horizons[horizon], AT_LAST_TICK if time is None else time
            if (
                type(when) is int
                and (fields := self._within(self._arrays[0], model, self._horizon_work, when))[0] >= 0
            ):
                return _new(HorizonForecast, fields)
        except (KeyError, TypeError, OverflowError):
            pass  # the way below takes longer, and says what is wrong
        stepper, length = self._stepper, horizon_of(horizon)
        when = stepper.clock_or(0) if time is None else later_time(time, stepper.clock_or(0))
        then = as_of(stepper, when)
        fit = (then and then.fit) or stepper.fits[-1]
        if not (fit.horizons and length in fit.horizons.models):
            raise missing_horizon(fit, length)
        if fit is stepper.fit:
            self._within, self._horizons[horizon] = within_kernel(), fit.horizons.models[length]
        fields = then and forecasts_within(then, when, self._horizon_work).get(length)
        return HorizonForecast(*fields) if fields else None

    def use(self, fit: Fit) -> None:
        """Takes up another fit, from the first tick after the end of its data."""
        stepper, new = self._stepper, Fit(_document_of(fit), (self.model,))
        # One whose data end after the new one's would never give way to it.
        kept = [old for old in stepper.fits if old.serves_from < new.serves_from]
        current = int(in_force(first_uses(kept, for_forecasts=True), stepper.clock_or(0)))
        if new.horizons:
            within_kernel()  # loads it now, not at the first call
        stepper.offer([*kept[max(current, 0) :], new])

    def save(self) -> bytes:
        """The state, as JSON with a format version. It holds no fit."""
        saved = {
            "format": STATE_FORMAT,
            "state": to_plain(_Saved(self._stepper.stock, list(self._latest or ()))),
        }
        return orjson.dumps(saved, default=lambda data: {"base64": base64.b64encode(data).decode()})

    def restore(self, saved: bytes) -> None:
        """Goes on from what `save` gave, with this forecaster's fit."""
        try:
            document = _with_bytes(orjson.loads(saved))
            if document["format"] not in (2, STATE_FORMAT):
                raise ValueError(
                    f"it has format {document['format']}, and this tickratio reads {STATE_FORMAT}"
                )
            plain = renamed(document["state"]) if document["format"] == 2 else document["state"]
            restored = from_plain(_Saved, plain)
            if restored.stock.state is not None and restored.stock.state.shape != (1,):
                raise ValueError("its layout is not this release's")
            latest = Forecast(*restored.latest) if restored.latest else None
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"cannot restore this state ({error}): give the bytes that `save` returned"
            ) from None
        stepper = Stepper(restored.stock, self._stepper.settings)
        stepper.offer(self._stepper.fits)
        self._start(stepper, latest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._stepper.fits, self._stepper.settings, self.save())

    def _start(self, stepper: Stepper, latest: Forecast | None) -> None:
        self._stepper, self._latest = stepper, latest
        self._in_python: Callable[[], Forecast] | None = None  # for a model with a plugin
        self._horizons: dict[str | int, np.ndarray] = {}  # the fit's models, as they were asked for
        # With no time at which to pause yet, the first tick does.
        self._arrays: tuple[np.ndarray, ...] = (
            np.zeros(1, FORECAST_STATE),
            self._work,
            stepper.scales,
            np.zeros(1, TERM),
            self._x,
        )

    def _tick(
        self, time: Any, received: Any, kind: int, side: int, price: Any, size: Any, ask: Any, ask_size: Any
    ) -> Forecast | None:
        try:
            if type(time) is not int or type(received) is not int:
                time, received = operator.index(time), operator.index(received or 0)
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
            )
        except (TypeError, OverflowError):
            raise refusal(time, received, (price, ask), (size, ask_size)) from None
        outcome = result[0]
        if outcome >= 0:
            self._latest = self._in_python() if self._in_python else _new(Forecast, result)
        elif outcome == PAUSED:
            self._resume_at(time)
            return self._tick(time, received, kind, side, price, size, ask, ask_size)
        elif outcome == NO_FORECAST:
            self._latest = None
        elif outcome != UNCHANGED:
            raise refusal(time, received, (price, ask), (size, ask_size))
        return self._latest

    def _resume_at(self, time: int) -> None:
        stepper, session = self._stepper, self._stepper.stock.session
        state, fit, work = stepper.resume_at(time), stepper.fit, self._work
        terms, self._in_python, self._horizons = np.zeros(1, TERM), None, {}
        if not fit or stepper.stock.session is not session:
            self._latest = None
        if fit and fit.published.in_python:
            row = work["book"], work["orders"], work["x"]
            self._in_python = lambda: Forecast(
                *fit.published.probabilities(Table(*row, fit.scales))[0, 0].tolist()
            )
        elif fit:
            terms = fit.published.terms
        self._arrays = state, work, stepper.scales, terms, self._x


def _unpickled(fits: list[Fit], settings: Settings, saved: bytes) -> Forecaster:
    forecaster = Forecaster(fits[0], settings.models[0])
    forecaster._stepper.settings, forecaster._stepper.fits = settings, fits
    forecaster.restore(saved)
    return forecaster


def _document_of(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Fit):
        raise InputError(
            f"expected a fit, and got a {type(fit).__name__}: read one with tickratio.load_fit(path)"
        )
    return fit.document


def _with_bytes(plain: Any) -> Any:
    if isinstance(plain, dict):
        return (
            base64.b64decode(plain["base64"])
            if "base64" in plain
            else {key: _with_bytes(value) for key, value in plain.items()}
        )
    return plain
