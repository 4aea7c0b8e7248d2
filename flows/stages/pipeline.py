"""A stock's stages, in the order in which a tick passes them: one path for files and for Kafka."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from tickratio.flows.runtime.stage import Stage
from tickratio.flows.stages.forecast import LogForecasts
from tickratio.flows.stages.learn import LearnFromOrders
from tickratio.flows.stages.predict import PredictOrders, RecordResults, ScorePredictions
from tickratio.flows.stages.settle import LabelForecasts, SettleOrders
from tickratio.flows.stages.stock import Stock, StockStage
from tickratio.store.migrations.format_3 import stages_of_format_4
from tickratio.store.recovery import deflated, inflated

TO_ORDERS = (
    LogForecasts,  # ticks -> what each forecast knew
    SettleOrders,  # -> the true orders, about a second later
    LabelForecasts,  # -> each forecast with its outcome
    LearnFromOrders,  # -> RUN/orders, warm-up fits and refits
)
TO_SCORES = (
    PredictOrders,  # -> probabilities, at the order and as published
    ScorePredictions,  # -> running scores, RUN/stocks
    RecordResults,  # -> RUN/predictions, forecasts and scores
)


class Pipeline(Stage):
    """Itself a stage, so that a stock has one timer and one snapshot."""

    def __init__(self, stock: Stock, kinds: Sequence[type[StockStage]], snapshot: bytes | None) -> None:
        self.clock = stock.clock
        states = stages_of_format_4(inflated(snapshot)) if snapshot else {}
        self.stages = [kind(stock, states.get(kind.name)) for kind in kinds]
        self.alarm = min(stage.alarm for stage in self.stages)

    def process(self, item: Any) -> Iterable[Any]:
        return _last(self._steps([item], lambda stage: ()))

    def wake(self) -> Iterable[Any]:
        return _last(self.waking())

    def waking(self) -> Iterator[list[Any]]:
        """`wake`, a stage at a time."""
        return self._steps([], partial(_woken, self.clock()))

    def end(self) -> Iterable[Any]:
        return _last(self._steps([], lambda stage: stage.end()))

    def snapshot(self) -> bytes:
        return deflated({stage.name: stage.snapshot() for stage in self.stages})

    def _steps(self, items: list[Any], then: Callable[[Stage], Iterable[Any]]) -> Iterator[list[Any]]:
        """What each stage passes on: for the items that reach it, and `then` of its own accord."""
        self.alarm = math.inf
        for stage in self.stages:
            items = [out for item in items for out in stage.process(item)]
            items += then(stage)
            yield items
        self.alarm = min([stage.alarm for stage in self.stages])


def _woken(now: float, stage: Stage) -> Iterable[Any]:
    if stage.alarm > now:
        return ()
    stage.alarm = math.inf
    return stage.wake()


def _last(steps: Iterator[list[Any]]) -> list[Any]:
    return deque(steps, maxlen=1)[0]
