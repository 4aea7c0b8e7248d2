"""Logs what is wrong with each live stock's feed or fit, once while it lasts."""

import logging

from tickratio.engine.core.stock import Stock
from tickratio.engine.forecast.faults import faults_of
from tickratio.engine.records import FOREVER
from tickratio.store.stock_status import no_fit_reason

log = logging.getLogger("tickratio")

_NO_FIT = "no fit"


class FaultLog:
    def __init__(self) -> None:
        self.told: dict[str, set[str]] = {}  # by symbol: the faults that the log has named,
        self.looked_at: dict[str, int] = {}  # and the exchange's time then

    def look_at(self, stock: Stock) -> None:
        symbol = stock.symbol
        faults = faults_of(stock.stepper, stock.related, self.looked_at.get(symbol, FOREVER))
        if stock.lacks_fit and stock.arrays.states[stock.place]["watchdog"]["forecasts"]:
            faults[_NO_FIT] = f"no forecast: {no_fit_reason(stock.settings)}"
        for kind in faults.keys() - self.told.get(symbol, ()):
            log.log(logging.INFO if kind == _NO_FIT else logging.WARNING, "%s: %s", symbol, faults[kind])
        self.told[symbol] = set(faults)
        self.looked_at[symbol] = stock.stepper.clock_or(0)
