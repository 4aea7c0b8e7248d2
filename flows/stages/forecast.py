"""The first stage: it follows the ticks as they arrive, and hands on what each forecast knew."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tickratio.engine.book import TOP
from tickratio.engine.covariates.order_memory import EVENT
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.forecast.log import ForecastLog
from tickratio.engine.forecast.step import catch_up
from tickratio.engine.forecast.stepper import LoggingStepper, StockState
from tickratio.engine.ticks import Ticks
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.flows.stages.stock import StockStage
from tickratio.replay.venues import market_of


@dataclass(frozen=True)
class Followed:
    """Some ticks, the log of their forecasts, and what came after them."""

    ticks: list[Ticks]
    logs: list[ForecastLog]
    silence: int | None = None
    finished: bool = False

    @classmethod
    def of(cls, ticks: list[Ticks], logs: list[ForecastLog], then: object = None) -> "Followed":
        return cls(ticks, logs, then.silence if isinstance(then, Idle) else None, isinstance(then, Finish))


@dataclass(frozen=True)
class Migrated:
    """What a run of an earlier format left to do: tops and orders to remember, then ticks to follow."""

    tops: Annotated[np.ndarray, TOP]
    provisional_orders: Annotated[np.ndarray, EVENT]
    ticks: list[Ticks]


@dataclass
class Forecasting:
    stock: StockState
    migrated: Migrated | None = None
    waiting: list[Followed] = field(default_factory=list)  # in `live`, for the stock's turn to settle
    held: Ticks | None = None  # in `live`, those whose times are in doubt
    throttled: bytes = b""  # in `live`, the message that waits for the end of the throttle's interval,
    throttled_to: int = 0  # and its time


class LogForecasts(StockStage):
    """Ticks, Idle or Finish in; Followed out."""

    name, State = "forecast", Forecasting
    state: Forecasting
    publishes = False

    def new_state(self) -> Forecasting:
        return Forecasting(StockState(market_of(self.symbol)))

    def start(self) -> None:
        self.stepper = LoggingStepper(self.state.stock, self.settings, self.publishes)
        if migrated := self.state.migrated:
            if (state := self.state.stock.state) is not None:
                catch_up(state, migrated.tops, migrated.provisional_orders, NO_SCALES)
            self.state.migrated = None
            for ticks in migrated.ticks:
                self.take(ticks)
        if self.state.waiting:
            self.alarm = self.stock.clock()

    def take(self, ticks: Ticks) -> None:
        self.state.waiting.append(Followed([self.stepper.follow(ticks)], self.stepper.take_logs()))

    def process(self, item: Ticks | Idle | Finish) -> Iterable[Followed]:
        if isinstance(item, Ticks):
            self.take(item)
        else:
            self.state.waiting.append(Followed.of([], [], item))
        return self.wake()

    def wake(self) -> Iterable[Followed]:
        waiting, self.state.waiting = self.state.waiting, []
        return waiting

    def end(self) -> Iterable[Followed]:
        return self.wake()
