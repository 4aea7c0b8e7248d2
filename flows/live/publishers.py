"""The stage that sends predictions and accuracy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tickratio.engine.forecast.step import Workspace
from tickratio.engine.horizons.instants import CLOCK_STEP
from tickratio.engine.scoring.scores import Scores
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.runtime.stage import Keyed
from tickratio.flows.stages.predict import Scored
from tickratio.flows.stages.stock import Stock, StockStage

ACCURACY_SECONDS, SECONDS_A_STOCK = 1.0, 0.02  # between two accuracy messages: at least, and for each stock


@dataclass
class LiveStock(Stock):
    sink: OutputSink
    messages: Messages
    workspace: Workspace
    unusable: list[Keyed] = field(default_factory=list)  # ticks for the dead letters

    def take_unusable(self) -> list[Keyed]:
        unusable, self.unusable = self.unusable, []
        return unusable


class PublishResults(StockStage):
    """Under --until-end it sends the forecasts too, which have then waited for their fits as in a replay."""

    name = "publish"
    stock: LiveStock

    def start(self) -> None:
        self.sink, self.messages, self.next_accuracy = self.stock.sink, self.stock.messages, -math.inf
        self.unsent: tuple[Scores, int, str] | None = None  # with the time and fit of their last order

    def process(self, item: Scored) -> Iterable[Scored]:
        made, wants = item.predictions, self.sink.destinations.wants
        if wants("forecast") and not self.plan.real_time:
            self.sink.hold("forecast", self.symbol, self.messages.forecasts(made))
            every = self.plan.renew_every or CLOCK_STEP
            self.sink.hold("forecast", self.symbol, self.messages.on_the_clock(made, every))
        if len(rows := np.flatnonzero(made.at_order.fit >= 0)):
            if wants("prediction"):
                self.sink.hold("prediction", self.symbol, list(self.messages.predictions(made, rows)))
            fit = made.fits[made.at_order.fit[rows[-1]]]
            self.unsent = item.scores, int(made.batch.orders["time"][rows[-1]]), fit.id
        if made.batch.complete or self.stock.clock() >= self.next_accuracy:
            self.end()
        return [item]

    def end(self) -> Iterable[Any]:
        if self.unsent and self.sink.destinations.wants("accuracy"):
            self.sink.hold("accuracy", self.symbol, [self.messages.accuracy(self.symbol, *self.unsent)])
            pause = max(ACCURACY_SECONDS, SECONDS_A_STOCK * self.stock.background.stocks)
            self.unsent, self.next_accuracy = None, self.stock.clock() + pause
        return ()

    def snapshot(self) -> None:
        self.end()
