"""The step on the tick's path: it forecasts, and publishes at once. Everything else happens later."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.forecast.step import Rows, Stepper, StockState
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.publishers import Post, Publisher, Takeover
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.plan import Plan
from tickratio.flows.steps.step import Snapshot
from tickratio.flows.store.fit_store import StockFits
from tickratio.replay.venues import market_of

FITS_AHEAD = 3600 * SECOND  # the fits that take over within this time are loaded beforehand


class Desk(NamedTuple):
    """What the stocks of one flow share."""

    rows: Rows
    steps: list["PublishForecasts"]

    def look_for_fits(self) -> None:
        """For another thread to call every so often."""
        for step in list(self.steps):
            step.look_for_fits()


@dataclass
class Forecasting:
    stock: StockState
    throttled: bytes = b""  # the forecast that waits for the end of the throttle's interval,
    throttled_to: int = 0  # and its time


class PublishForecasts(Publisher):
    """Ticks in. Out comes only a `Takeover`, when another fit starts to serve.

    Where no forecast is to go out at once, it still follows the ticks, since a later start may want them.
    """

    State = Forecasting
    state: Forecasting

    def __init__(self, plan: Plan, post: Post, desk: Desk, snapshot: Snapshot) -> None:
        super().__init__(plan, post, snapshot)
        self.desk = desk

    def start(self) -> None:
        plan = self.plan
        self.state = self.state or Forecasting(StockState(market_of(self.symbol)))
        self.stepper = Stepper(self.state.stock, plan.settings)
        self.messages = Messages(self.symbol, plan.settings.models, plan.simulated)
        self.stored = StockFits.of(plan, self.symbol, quiet=True)
        self.silent = not (plan.real_time and self.post.destinations.wants("forecast"))
        self.span, self.found = (0, 0), self.stepper.fits  # the fits of that span of time
        self.serving: str | None = None
        if not self.silent:
            self.desk.steps.append(self)

    def look_for_fits(self) -> None:
        span = self.span
        if (
            span[1]
            and (fits := self.stored(self.stepper.clock_or(span[0]), span[1])) != self.found
            and span is self.span
        ):
            self.found = fits

    def process(self, items: list[Any]) -> Iterable[Takeover]:
        takeovers: list[Takeover] = []
        if self.serving is None:
            # After a resume, an earlier start's fit says nothing of what goes out now.
            self.serving, state = "", self.state.stock.state
            takeovers.append(Takeover(NEVER if state is None else int(state["tracker"]["issued"][0]), ""))
        for ticks in items:
            if type(ticks) is Ticks:
                try:
                    self._forecast(ticks, takeovers)
                except PluginError:  # the step that predicts the orders meets it too, and reports it
                    self.desk.steps.remove(self)
                    self.silent, self.span, self.found = True, (0, 0), []
        return takeovers

    def wake(self) -> Iterable[Takeover]:
        if self.state.throttled:
            self.post.send("forecast", self.symbol, [self.state.throttled])
            self.state.throttled = b""
        return ()

    def _forecast(self, ticks: Ticks, takeovers: list[Takeover]) -> None:
        stepper, state, values = self.stepper, self.state, []
        if ticks.time[-1] >= self.span[1] and not self.silent:
            self.span = stepper.clock_or(int(ticks.time[0])), int(ticks.time.max()) + FITS_AHEAD
            self.found = self.stored(*self.span)
        if self.found is not stepper.fits:
            stepper.offer(self.found)
        for fit, issues, probabilities in stepper.push(ticks, self.desk.rows):
            if fit.id != self.serving:
                self.serving = fit.id
                takeovers.append(Takeover(issues[0][0], fit.id))
            for (issued, received, *quotes), row in zip(issues, probabilities, strict=False):
                if state.throttled and state.throttled_to != issued:
                    values.append(state.throttled)
                value, state.throttled = self.messages.forecast(issued, quotes, fit.id, row), b""
                if issued <= received:
                    values.append(value)
                else:
                    if not self.alarm or state.throttled_to != issued:
                        self.wake_in((issued - received) / SECOND)
                    state.throttled, state.throttled_to = value, issued
        if values:
            self.post.send("forecast", self.symbol, values)
