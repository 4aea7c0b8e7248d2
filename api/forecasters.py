"""Many stocks behind one object, for a user's own loop."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from time import monotonic
from typing import Any

from tickratio.engine.arguments import checked
from tickratio.engine.forecast.single import news_reader
from tickratio.engine.groups import Groups
from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.fitted_feed import FittedFeed
from tickratio.engine.records import FOREVER, NEVER
from tickratio.flows.python_options import params_of
from tickratio.followed_stock import FollowedStock
from tickratio.forecaster import Forecaster
from tickratio.forecasts import Forecast
from tickratio.saved_state import SavedStocks, compressed, decompressed
from tickratio.tick_checks import checked_symbol, later_time
from tickratio.tick_messages import give_message, heading_of


class Forecasters:
    """A `Forecaster` for each symbol, with the fit that `store` has in force at each tick.

    `store` is a folder of fits, a run folder, or what `tickratio.fit` returned. A fit that is added to the
    folder is taken up within a second. The best quotes of related books reach each other. A stock with no fit
    gives None, and `forecasters[symbol].status.reason` says so. The options are those of `Forecaster`.

    >>> import tickratio
    >>> forecasters = tickratio.Forecasters("runs/demo/fits")
    >>> now = 1_420_540_200_000_000_000  # 6 January 2015, 10:30 UTC
    >>> forecast = forecasters.book("SIMA.PA", now, bids=[(51.75, 300)], asks=[(51.76, 100)])
    >>> forecast = forecasters.trade("SIMA.PA", now + 2_000, price=51.76, size=50, side="buy")
    >>> forecast = forecasters.level("SIMA.PA", now + 2_000, side="ask", price=51.76, size=50)
    >>> forecasters["SIMA.PA"].latest == forecast
    True
    >>> print(forecasters.quote("ABC", now, bid=9.99, bid_size=300, ask=10.0, ask_size=100))
    None
    >>> forecasters["ABC"].status.reason
    'there is no fit of ABC in runs/demo/fits: run `tickratio fit` on earlier ticks'
    >>> forecasters.take({"symbol": "ABC", "time": now, "type": "trade", "price": 10.0, "size": 50})
    >>> forecasters.restore(forecasters.save())
    >>> list(forecasters)
    ['SIMA.PA', 'ABC']
    """

    @checked
    def __init__(
        self,
        store: str | Path | Fit | Sequence[Fit],
        model: str | None = None,
        *,
        timezone: str | None = None,
        hours: str | None = None,
        signing: str | None = None,
        calendar: str | None = None,
    ) -> None:
        self._params = params_of("store", store, model, lenient=True)
        self._market = Market(timezone, hours, signing, calendar)
        self._groups = Groups(self._params.groups())
        self._stocks: dict[str, FollowedStock] = {}
        self._news = news_reader()

    def quote(
        self,
        symbol: str,
        time: int,
        bid: float | None,
        bid_size: float | None,
        ask: float | None,
        ask_size: float | None,
        received: int = 0,
    ) -> Forecast | None:
        """Give a stock its best quotes, as `Forecaster.quote` takes them."""
        stock = self._stock_at(symbol, time)
        forecast = stock.forecaster.quote(time, bid, bid_size, ask, ask_size, received)
        if stock.listeners:
            self._relay(stock, time, received)
        return forecast

    def trade(
        self,
        symbol: str,
        time: int,
        price: float,
        size: float,
        side: str | None = None,
        received: int = 0,
        hidden: bool = False,
        trade_id: int | str | None = None,
    ) -> Forecast | None:
        """Give a stock a fill, as `Forecaster.trade` takes it."""
        stock = self._stock_at(symbol, time)
        forecast = stock.forecaster.trade(time, price, size, side, received, hidden, trade_id)
        if stock.listeners:
            self._relay(stock, time, received)
        return forecast

    def level(
        self, symbol: str, time: int, side: str, price: float, size: float, received: int = 0
    ) -> Forecast | None:
        """Give a stock the new total at one price, as `Forecaster.level` takes it."""
        stock = self._stock_at(symbol, time)
        forecast = stock.forecaster.level(time, side, price, size, received)
        if stock.listeners:
            self._relay(stock, time, received)
        return forecast

    def book(
        self,
        symbol: str,
        time: int,
        bids: Sequence[Sequence[float]],
        asks: Sequence[Sequence[float]],
        received: int = 0,
    ) -> Forecast | None:
        """Give a stock its whole book, as `Forecaster.book` takes it."""
        stock = self._stock_at(symbol, time)
        forecast = stock.forecaster.book(time, bids, asks, received)
        if stock.listeners:
            self._relay(stock, time, received)
        return forecast

    def take(self, tick: Mapping[str, Any]) -> Forecast | None:
        """Give a tick message to its stock, such as a row of `read_ticks`."""
        symbol, time, received = heading_of(tick)
        stock = self._stock_at(symbol, time)
        forecast = give_message(stock, time, received, tick)
        if stock.listeners:
            self._relay(stock, time, received)
        return forecast

    def save(self) -> bytes:
        """The state of all the stocks, as compressed JSON with a format version. It holds no fit."""
        return compressed(SavedStocks([stock.saved() for stock in self._stocks.values()]))

    def restore(self, saved: bytes) -> None:
        """Go on from what `save` gave, in place of all the present stocks, with this store's fits."""
        stocks = {}
        for stored in decompressed(saved).stocks:
            stock = FollowedStock(stored.saved.symbol, self._params, self._market, stored.feed)
            stock.restore(stored)
            stocks[stock.symbol] = stock
        self._stocks = stocks
        for stock in list(stocks.values()):
            self._listen(stock)

    def __getitem__(self, symbol: str) -> Forecaster:
        """A stock's forecaster, for `within`, `status` and `latest`. Give its ticks to `Forecasters`."""
        return self._stock(symbol).forecaster

    def __contains__(self, symbol: object) -> bool:
        return symbol in self._stocks

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._stocks))

    def __len__(self) -> int:
        return len(self._stocks)

    def __repr__(self) -> str:
        ready = sum(stock.forecaster.status.ready for stock in self._stocks.values())
        unfitted = sum(not stock.driver.stepper.fits for stock in self._stocks.values())
        return f"<Forecasters on {self._params}: stocks {len(self):,}, ready {ready:,}, no fit {unfitted:,}>"

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._params.given
        store = given if isinstance(given, list) else given.resolve()
        return partial(Forecasters, store, *self._params.models, **vars(self._market)), (), self.save()

    def __setstate__(self, saved: bytes) -> None:
        self.restore(saved)

    @cached_property
    def _usual_feed(self) -> FittedFeed:
        """What a stock's first fit is likely to say, so that the ticks before it are not lost."""
        newest = self._params.newest()
        return FittedFeed.of(newest) if newest else FittedFeed()

    def _stock_at(self, symbol: str, time: int) -> FollowedStock:
        """Return a stock that has the fits for a tick of this time."""
        try:
            stock = self._stocks[symbol]
            if stock.since <= time < stock.until and monotonic() < stock.look_by:
                return stock
        except (KeyError, TypeError):
            pass  # a new stock, or a bad value that the checks below will name
        time = later_time(time, NEVER)
        stock = self._stock(symbol, time)
        stock.look(time)
        self._listen(stock)
        return stock

    def _stock(self, symbol: str, time: int = FOREVER - 1) -> FollowedStock:
        """Return a stock, which is added if it is new, and so are its related books."""
        if checked_symbol(symbol) not in self._stocks:
            stock = self._stocks[symbol] = FollowedStock(symbol, self._params, self._market, self._usual_feed)
            stock.look(time)
            self._listen(stock)
            for other in self._groups.others(symbol):
                self._stock(other, time)
        return self._stocks[symbol]

    def _listen(self, stock: FollowedStock) -> None:
        for other in stock.driver.related:
            self._stock(other).relay_to(stock)

    def _relay(self, stock: FollowedStock, time: int, received: int | None) -> None:
        has_news, bid, bid_size, ask, ask_size = self._news(stock.driver.work)
        for listener in stock.listeners if has_news else ():
            if stock.symbol in self._stock_at(listener.symbol, time).driver.related:
                listener.forecaster.related(stock.symbol, time, bid, bid_size, ask, ask_size, received)
