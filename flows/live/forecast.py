"""The step on the tick's path: it forecasts, and publishes at once. Everything else happens later."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.forecast.step import Rows, Stepper, StockState
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.publishers import Post, Publisher, Takeover
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.live.turns import LARGE_BATCH, Turns, gathered
from tickratio.flows.plan import Plan
from tickratio.flows.steps.step import Snapshot
from tickratio.flows.store.fit_store import StockFits
from tickratio.replay.venues import market_of

FITS_AHEAD = 3600 * SECOND  # the fits that take over within this time are loaded beforehand
PRINT = "print"  # an item that has the next step print the lines of all the stocks of a batch together


class Desk(NamedTuple):
    """What the stocks of one flow share."""

    rows: Rows
    turns: Turns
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
    waiting: list[Ticks] = field(default_factory=list)  # for the stock's turn to settle


class PublishForecasts(Publisher):
    """Hands the ticks on when it is the stock's turn to settle, with a `Takeover` when another fit serves.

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
        self.waiting_rows = sum(map(len, self.state.waiting))
        # On the monotonic clock. Whatever a snapshot held is due at once.
        self.turn_at = 0.0 if self.state.waiting else math.inf
        self.send_at = 0.0 if self.state.throttled else math.inf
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

    def process(self, items: list[Any]) -> Iterable[Any]:
        out: list[Any] = []
        if self.serving is None:
            # After a resume, an earlier start's fit says nothing of what goes out now.
            self.serving, state = "", self.state.stock.state
            out.append(Takeover(NEVER if state is None else int(state["tracker"]["issued"][0]), ""))
        for item in items:
            if type(item) is not Ticks:
                out += [*self._hand_on(), item]
                continue
            try:
                self._forecast(item, out)
            except PluginError:  # the step that predicts the orders meets it too, and reports it
                self.desk.steps.remove(self)
                self.silent, self.span, self.found = True, (0, 0), []
            self.state.waiting.append(item)
            self.waiting_rows += len(item.time)
            if self.waiting_rows >= LARGE_BATCH or not self.plan.real_time:
                out += self._hand_on()
            elif self.turn_at == math.inf:
                self.turn_at = self.desk.turns.book()
                self._set_alarm()
        return out

    def wake(self) -> Iterable[Any]:
        now, out = time.monotonic() + 0.001, []
        if self.send_at <= now:
            self._send_throttled()
        if self.turn_at <= now:
            if self.desk.turns.take():
                out, self.turn_at = self._hand_on(), math.inf
            else:
                self.turn_at = self.desk.turns.book()
        self._set_alarm()
        return out

    def end(self) -> Iterable[Any]:
        self._send_throttled()
        self.post.confirm()
        return self._hand_on()

    def snapshot(self) -> Snapshot:
        if self.plan.recover:
            self.state.waiting = gathered(self.state.waiting)
        return super().snapshot()

    def _set_alarm(self) -> None:
        if (due := min(self.turn_at, self.send_at)) < math.inf:
            self.wake_in(max(due - time.monotonic(), 0))

    def _hand_on(self) -> list[Ticks]:
        waiting, self.state.waiting, self.waiting_rows = self.state.waiting, [], 0
        return gathered(waiting)

    def _send_throttled(self) -> None:
        if self.state.throttled:
            self.post.send("forecast", self.symbol, [self.state.throttled])
        self.state.throttled, self.send_at = b"", math.inf

    def _forecast(self, ticks: Ticks, out: list[Any]) -> None:
        stepper, state, values = self.stepper, self.state, []
        if ticks.time[-1] >= self.span[1] and not self.silent:
            self.span = stepper.clock_or(int(ticks.time[0])), int(ticks.time.max()) + FITS_AHEAD
            self.found = self.stored(*self.span)
        if self.found is not stepper.fits:
            stepper.offer(self.found)
        for fit, issues, probabilities in stepper.push(ticks, self.desk.rows):
            if fit.id != self.serving:
                self.serving = fit.id
                out.append(Takeover(issues[0][0], fit.id))
            for (issued, received, *quotes), row in zip(issues, probabilities, strict=False):
                if state.throttled and state.throttled_to != issued:
                    values.append(state.throttled)
                value, state.throttled = self.messages.forecast(issued, quotes, fit.id, row), b""
                if issued <= received:
                    values.append(value)
                else:
                    if self.send_at == math.inf or state.throttled_to != issued:
                        self.send_at = time.monotonic() + (issued - received) / SECOND
                        self._set_alarm()
                    state.throttled, state.throttled_to = value, issued
        if values and self.post.hold("forecast", self.symbol, values):
            out.append(PRINT)
