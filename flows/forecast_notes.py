"""The warnings that come with one stock's table of forecasts."""

from collections.abc import Iterator

import numpy as np

from tickratio.engine.core.stock import Stock
from tickratio.engine.forecast.faults import faults_of, ignored_ticks
from tickratio.engine.guards.watchdog import longest_outage
from tickratio.engine.records import NEVER


class StockNotes:
    def __init__(self, stock: Stock) -> None:
        self.stock = stock
        self.rows = 0
        self.forecasts = 0
        self.before_fits = 0  # rows
        self.first_fit_end = NEVER
        self.looked_at = 0
        self.faults: dict[str, str] = {}  # the first of each kind

    def add(self, times: np.ndarray, samples: np.ndarray) -> None:
        if not self.rows:
            self.first_fit_end = self.stock.source.next_end(NEVER)
        self.rows += len(times)
        self.forecasts += int(np.count_nonzero(samples["fit"]))
        self.before_fits += int(np.count_nonzero(times < self.first_fit_end))

    def look(self) -> None:
        """Note the faults since the last look. A session's are forgotten when the next begins."""
        stepper = self.stock.stepper
        if stepper.stock.state is None or not stepper.fit:
            return
        found = faults_of(stepper, (), self.looked_at)
        if outage := longest_outage(stepper.stock.state["watchdog"]):
            self.faults.setdefault(outage.reason, str(outage))
        for horizon in self.stock.settings.horizons:
            if not stepper.fit.has_horizon(horizon):
                found["horizon"] = f"some fields are null, since {stepper.fit.missing_horizon(horizon)}"
        for kind, text in found.items():
            self.faults.setdefault(kind, f"on {stepper.stock.session and stepper.stock.session.name}, {text}")
        self.looked_at = self.stock.clock

    def notes(self, params: str) -> list[str]:
        return [f"{self.stock.symbol}: {text}" for text in self._texts(params)]

    def _texts(self, params: str) -> Iterator[str]:
        if self.before_fits:
            yield (
                f"{self.before_fits:,} of its {self.rows:,} rows are null, with no earlier fit in {params}. "
                "For those, run `tickratio fit` on earlier ticks"
            )
        if self.rows > self.before_fits and not self.forecasts:
            yield "no row has a forecast. Check that the times lie among the ticks, and in the stock's hours"
        yield from self.faults.values()
        if (state := self.stock.stepper.stock.state) is not None and (ignored := ignored_ticks(state)):
            yield f"{ignored:,} ticks were left out, as too late, wrongly timed, repeated or in doubt"
