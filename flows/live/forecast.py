"""The step on the tick's path: it forecasts, and publishes at once. Everything else happens later."""

import heapq
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.forecast.step import Rows, Stepper, StockState
from tickratio.engine.market import SECOND
from tickratio.engine.packed import Packed
from tickratio.engine.records import NEVER
from tickratio.flows.live.publishers import Post, Publisher, Takeover
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.live.shards import Arrival, Passing
from tickratio.flows.live.turns import Turns, Waiting
from tickratio.flows.plan import Plan
from tickratio.flows.steps.step import Snapshot
from tickratio.replay.venues import market_of
from tickratio.store.fit_store import StockFits

FITS_AHEAD = 3600 * SECOND  # the fits that take over within this time are loaded beforehand


@dataclass
class Forecasting:
    stock: StockState
    throttled: bytes = b""  # the forecast that waits for the end of the throttle's interval,
    throttled_to: int = 0  # and its time


@dataclass
class Shard:
    stocks: dict[str, Forecasting] = field(default_factory=dict)
    waiting: dict[str, Waiting] = field(default_factory=dict)


class Stock:
    """What a stock needs beside its state. A silent one follows the ticks, as a later start may want them."""

    def __init__(self, symbol: str, state: Forecasting, plan: Plan, silent: bool) -> None:
        self.state, self.stepper = state, Stepper(state.stock, plan.settings)
        self.stored = None if silent else StockFits.of(plan, symbol, quiet=True)
        self.span, self.found = (0, 0), self.stepper.fits  # the fits of that span of time
        self.serving: str | None = None

    def look_for_fits(self) -> None:
        """For another thread to call every so often."""
        span, stored = self.span, self.stored
        if stored and span[1]:
            fits = stored(self.stepper.clock_or(span[0]), span[1])
            if fits != self.found and span is self.span:
                self.found = fits

    def offer_fits(self, ticks: Packed) -> None:
        if self.stored and ticks.newest >= self.span[1]:
            self.span = self.stepper.clock_or(int(ticks.words[0])), ticks.newest + FITS_AHEAD
            self.found = self.stored(*self.span)
        if self.found is not self.stepper.fits:
            self.stepper.offer(self.found)

    def fall_silent(self) -> None:
        self.stored, self.span, self.found = None, (0, 0), []


class PublishForecasts(Publisher):
    """A shard's arrivals in. Out come a stock's Ticks at its turn, and a Takeover when another fit serves."""

    State = Shard
    state: Shard

    def __init__(self, plan: Plan, post: Post, lanes: int, watched: list[Stock], snapshot: Snapshot) -> None:
        super().__init__(plan, post, snapshot)
        self.lanes, self.watched = lanes, watched

    def start(self) -> None:
        plan = self.plan
        self.state = self.state or Shard()
        self.rows, self.messages = Rows(len(plan.settings.models)), Messages(plan)
        self.turns = Turns(self.state.waiting, self.lanes)
        self.stocks: dict[str, Stock] = {}
        self.alarm_for = math.inf
        # When to send each throttled forecast, on the monotonic clock. Those of a snapshot are due at once.
        self.sends = sorted((0.0, each.throttled_to, symbol) for symbol, each in self.state.stocks.items())

    def process(self, items: list[list[Arrival]]) -> Iterable[Passing]:
        out: list[Passing] = []
        for arrivals in items:
            for arrival in arrivals:
                if isinstance(arrival, Packed):
                    self._forecast(arrival, out)
                    self.turns.add(arrival, out)
                else:
                    out += *self.turns.take(arrival.key), arrival
        self.post.print()
        if not self.plan.real_time:
            out += self.turns.take_all()
        self._set_alarm()
        return out

    def wake(self) -> Iterable[Passing]:
        now = time.monotonic() + 0.001
        self._send_throttled(now)
        out = self.turns.take_due(now)
        self._set_alarm()
        return out

    def end(self) -> Iterable[Passing]:
        self._send_throttled(math.inf)
        self.post.confirm()
        return self.turns.take_all()

    def _set_alarm(self) -> None:
        due = min(self.turns.due, self.sends[0][0]) if self.sends else self.turns.due
        if due < math.inf and (not self.alarm or due != self.alarm_for):
            self.alarm_for = due
            self.wake_in(max(due - time.monotonic(), 0))

    def _send_throttled(self, now: float) -> None:
        while self.sends and self.sends[0][0] <= now:
            _, issued, symbol = heapq.heappop(self.sends)
            if (state := self.state.stocks[symbol]).throttled and state.throttled_to == issued:
                self.post.hold("forecast", symbol, [state.throttled])
                state.throttled = b""
        self.post.print()

    def _take_up(self, symbol: str, out: list[Passing]) -> Stock:
        state = self.state.stocks.setdefault(symbol, Forecasting(StockState(market_of(symbol))))
        silent = not (self.plan.real_time and self.post.destinations.wants("forecast"))
        stock = self.stocks[symbol] = Stock(symbol, state, self.plan, silent)
        self.watched.append(stock)
        # After a resume, an earlier start's fit says nothing of what goes out now.
        issued = NEVER if state.stock.state is None else int(state.stock.state["tracker"]["issued"][0])
        out.append(Passing(symbol, Takeover(issued, "")))
        return stock

    def _forecast(self, ticks: Packed, out: list[Passing]) -> None:
        symbol, values = ticks.symbol, []
        stock = self.stocks.get(symbol) or self._take_up(symbol, out)
        state = stock.state
        if ticks.newest >= stock.span[1] or stock.found is not stock.stepper.fits:
            stock.offer_fits(ticks)
        try:
            for fit, issues, probabilities in stock.stepper.push(ticks, self.rows):
                if fit.id != stock.serving:
                    stock.serving = fit.id
                    out.append(Passing(symbol, Takeover(issues[0][0], fit.id)))
                for (issued, received, *quotes), row in zip(issues, probabilities, strict=False):
                    value = self.messages.forecast(symbol, issued, quotes, fit.id, row)
                    if state.throttled and state.throttled_to != issued:
                        values.append(state.throttled)
                        state.throttled = b""
                    if issued <= received:
                        values.append(value)
                        state.throttled = b""
                        continue
                    if not state.throttled:
                        send_at = time.monotonic() + (issued - received) / SECOND
                        heapq.heappush(self.sends, (send_at, issued, symbol))
                    state.throttled, state.throttled_to = value, issued
        except PluginError:  # the step that predicts the orders meets it too, and reports it
            stock.fall_silent()
        if values:
            self.post.hold("forecast", symbol, values)
