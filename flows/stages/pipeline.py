"""A stock's stages, in the order in which a tick passes them: one path for files and for Kafka."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tickratio.flows.runtime.stage import Stage
from tickratio.flows.stages.forecast import LogForecasts
from tickratio.flows.stages.learn import LearnFromOrders
from tickratio.flows.stages.predict import PredictOrders, RecordResults, ScorePredictions
from tickratio.flows.stages.settle import LabelForecasts, SettleOrders
from tickratio.flows.stages.stock import Stock, StockStage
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
        states, self.clock = inflated(snapshot) if snapshot else {}, stock.clock
        self.stages = [kind(stock, states.get(kind.name)) for kind in kinds]
        self.alarm = min(stage.alarm for stage in self.stages)

    def process(self, item: Any) -> Iterable[Any]:
        return self._passed([(0, [item])])

    def wake(self) -> Iterable[Any]:
        return self._passed(self._woken(self.clock()))

    def end(self) -> Iterable[Any]:
        return self._passed((place, stage.end()) for place, stage in enumerate(self.stages, 1))

    def snapshot(self) -> bytes:
        return deflated({stage.name: stage.snapshot() for stage in self.stages})

    def _woken(self, now: float) -> Iterator[tuple[int, Iterable[Any]]]:
        for place, stage in enumerate(self.stages, 1):
            if stage.alarm <= now:
                stage.alarm = math.inf
                yield place, stage.wake()

    def _passed(self, entering: Iterable[tuple[int, Iterable[Any]]]) -> list[Any]:
        """Takes items from the place at which they enter to the end."""
        outputs = [out for place, items in entering for out in self._through(place, items)]
        self.alarm = min(stage.alarm for stage in self.stages)
        return outputs

    def _through(self, place: int, items: Iterable[Any]) -> Iterable[Any]:
        for stage in self.stages[place:]:
            items = _fed(stage, items)
        return items


def _fed(stage: Stage, items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        yield from stage.process(item)
