"""A replay's pipeline, which stores a stock's state after each day, so that later days can be added.

Batches may be waiting for a refit when the day ends. Rather than wait too, it notes the first stages' state
at once, and the last stages' when those batches have passed.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from tickratio.engine.scoring.labelled import Labelled
from tickratio.engine.state import to_plain
from tickratio.flows.feed import DayEnd
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Clock, Stage
from tickratio.flows.stages.learn import LearnFromOrders
from tickratio.flows.stages.pipeline import TO_ORDERS, TO_SCORES, Pipeline
from tickratio.flows.stages.predict import RecordResults
from tickratio.flows.stages.record import Recorded, Recorder
from tickratio.flows.stages.stock import Stock, StockStage
from tickratio.store.dataset import LAST_SESSION
from tickratio.store.inputs import save_checkpoint
from tickratio.store.recovery import deflated


class _Begun(NamedTuple):
    session: str
    states: dict[str, Any]
    last_batch: Labelled


class Checkpointed(Stage):
    def __init__(self, stock: Stock, snapshot: bytes | None) -> None:
        self.stock, self.begun = stock, deque[_Begun]()
        self.first, self.last = Pipeline(stock, TO_ORDERS, snapshot), Pipeline(stock, TO_SCORES, snapshot)
        self.learn = next(stage for stage in self.first.stages if isinstance(stage, LearnFromOrders))
        self._pass_on(())

    def process(self, item: Any) -> Iterable[Any]:
        if not isinstance(item, DayEnd):
            return self._pass_on(self.first.process(item))
        if held := [batch for due in self.learn.state.due for batch in due.held]:
            self.begun.append(_Begun(item.session, _states(self.first), held[-1]))
        else:
            self._save(item.session, _states(self.first))
        return ()

    def wake(self) -> Iterable[Any]:
        self.last.wake()
        return self._pass_on(self.first.wake())

    def end(self) -> Iterable[Any]:
        self._pass_on(self.first.end())
        return self.last.end()

    def snapshot(self) -> bytes:
        if self.begun:  # it would be lost in a crash
            self._pass_on(self.first.end())
        return deflated({stage.name: stage.snapshot() for stage in (*self.first.stages, *self.last.stages)})

    def _pass_on(self, batches: Iterable[Labelled]) -> Iterable[Any]:
        for batch in batches:
            self.last.process(batch)
            while self.begun and self.begun[0].last_batch is batch:
                self._save(*self.begun.popleft()[:2])
        self.alarm = min(self.first.alarm, self.last.alarm)
        return ()

    def _save(self, session: str, states: dict[str, Any]) -> None:
        save_checkpoint(self.stock.plan.run, self.stock.symbol, session, states | _states(self.last))


def replay_stages(plan: Plan, background: Background, clock: Clock, symbol: str, snapshot: Any) -> Stage:
    stock = Stock(symbol, plan, background, clock)
    return Checkpointed(stock, snapshot) if plan.predicts else Pipeline(stock, TO_ORDERS, snapshot)


def _states(pipeline: Pipeline) -> dict[str, Any]:
    return {stage.name: _state(stage) for stage in pipeline.stages}


def _state(stage: StockStage) -> dict[str, Any] | None:
    """As it will be once its rows are written and its fits made, which they are when the run has ended."""
    if isinstance(stage, LearnFromOrders):
        return to_plain(replace(stage.state, recorded=_written(stage.recorder), due=[]))
    return to_plain(_written(stage.recorder)) if isinstance(stage, RecordResults) else stage.snapshot()


def _written(recorder: Recorder) -> Recorded:
    positions = {name: at.split(LAST_SESSION)[1] for name, at in recorder.unwritten.positions.items()}
    return Recorded(positions, recorder.unwritten.closed)
