"""The stocks that one worker handles. Each is forecast at once, and then waits for its turn to be settled.

Settling costs about as much for few ticks as for many, so a stock gathers its ticks for a moment.
"""

import heapq
import math
from collections.abc import Callable, Iterable

from tickratio.engine.packed import Packed
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.arrivals import Arrival
from tickratio.flows.live.dead_letters import Rejected, late_key
from tickratio.flows.live.forecast import PublishForecasts
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.live.publishers import LiveStock, PublishResults
from tickratio.flows.runtime.stage import Clock, Keyed, Stage
from tickratio.flows.stages.learn import LearnFromOrders
from tickratio.flows.stages.pipeline import Pipeline
from tickratio.flows.stages.predict import PredictOrders, RecordResults, ScorePredictions
from tickratio.flows.stages.settle import LabelForecasts, SettleOrders

LARGE_BATCH = 1 << 15  # words of one stock's ticks, which do not wait for a turn
SHORTEST_WAIT, WAIT_A_STOCK, LONGEST_WAIT = 0.1, 0.002, 1.0  # seconds, for a turn
REST = 1.0  # after a turn, ticks have the worker to themselves for this many times as long


class SettleOrReject(SettleOrders):
    stock: LiveStock

    def reject(self, too_late: list[Ticks]) -> None:
        self.stock.unusable += [(late_key(self.symbol), ticks) for ticks in too_late]


STAGES = (
    PublishForecasts,
    SettleOrReject,
    LabelForecasts,
    LearnFromOrders,
    PredictOrders,
    ScorePredictions,
    PublishResults,
    RecordResults,
)


class LivePipeline(Pipeline):
    def __init__(self, stock: LiveStock, snapshot: bytes | None) -> None:
        super().__init__(stock, STAGES, snapshot)
        assert isinstance(self.stages[0], PublishForecasts)
        self.stock, self.forecasts = stock, self.stages[0]
        self.turn_at = self.send_at = math.inf  # as the shard has them queued


class Shard(Stage):
    """A list of arrivals in. Out come the messages and ticks that cannot be used, keyed by their file."""

    def __init__(
        self,
        new_stock: Callable[[str], LiveStock],
        sink: OutputSink,
        clock: Clock,
        snapshot: dict[str, bytes] | None,
    ) -> None:
        self.new_stock, self.sink, self.clock = new_stock, sink, clock
        self.stocks: dict[str, LivePipeline] = {}
        self.turns: list[tuple[float, str]] = []  # heaps: when each stock is next settled,
        self.sends: list[tuple[float, str]] = []  # and when it next has a forecast to send
        self.rested_at, self.unusable = -math.inf, list[Keyed]()
        for symbol, state in (snapshot or {}).items():
            self._take_up(symbol, state)
        self._done()

    def process(self, arrivals: list[Arrival]) -> Iterable[Keyed]:
        now, at_once = self.clock(), {}
        for arrival in arrivals:
            if not isinstance(arrival, Packed) and isinstance(arrival.item, Rejected):
                self.unusable.append(arrival)
                continue
            pipeline = self.stocks.get(arrival[0]) or self._take_up(arrival[0], None)
            forecasts = pipeline.forecasts
            if isinstance(arrival, Packed):
                forecasts.receive(arrival, now)
            else:
                forecasts.signal(arrival.item)
            if forecasts.words >= LARGE_BATCH or not forecasts.plan.real_time:
                at_once[arrival[0]] = pipeline
            elif forecasts.alarm == math.inf:
                wait = WAIT_A_STOCK * pipeline.stock.background.stocks
                forecasts.alarm = now + min(max(wait, SHORTEST_WAIT), LONGEST_WAIT)
            if forecasts.alarm < pipeline.turn_at or forecasts.send_at < pipeline.send_at:
                self._queue(pipeline)
        self.sink.print()
        for pipeline in at_once.values():
            self._turn(pipeline)
        return self._done()

    def wake(self) -> Iterable[Keyed]:
        now = self.clock()
        while self.sends and self.sends[0][0] <= now + 0.001:
            due, symbol = heapq.heappop(self.sends)
            if due == (pipeline := self.stocks[symbol]).send_at:
                pipeline.forecasts.send_due(now + 0.001)
                pipeline.send_at = math.inf
                self._queue(pipeline)
        while self.turns and max(self.turns[0][0], self.rested_at) <= now:
            due, symbol = heapq.heappop(self.turns)
            if due == self.stocks[symbol].turn_at:
                self._turn(self.stocks[symbol])
                self.rested_at = self.clock() + REST * (self.clock() - now)
        return self._done()

    def end(self) -> Iterable[Keyed]:
        for pipeline in self.stocks.values():
            pipeline.end()
            self.unusable += pipeline.stock.take_unusable()
        self.sink.confirm()
        return self._done()

    def snapshot(self) -> dict[str, bytes]:
        """None is taken before the broker has acknowledged all that was sent."""
        states = {symbol: pipeline.snapshot() for symbol, pipeline in self.stocks.items()}
        self.sink.confirm()
        return states

    def _take_up(self, symbol: str, snapshot: bytes | None) -> LivePipeline:
        pipeline = self.stocks[symbol] = LivePipeline(self.new_stock(symbol), snapshot)
        self._queue(pipeline)
        return pipeline

    def _turn(self, pipeline: LivePipeline) -> None:
        pipeline.forecasts.alarm, pipeline.turn_at = -math.inf, math.inf
        pipeline.wake()
        pipeline.forecasts.look_for_fits(self.clock())
        self.unusable += pipeline.stock.take_unusable()
        self._queue(pipeline)

    def _queue(self, pipeline: LivePipeline) -> None:
        """An entry that an earlier one has replaced stays in its heap, and is passed over."""
        symbol, forecasts = pipeline.stock.symbol, pipeline.forecasts
        if (due := min(pipeline.alarm, forecasts.alarm)) < pipeline.turn_at:
            pipeline.turn_at = due
            heapq.heappush(self.turns, (due, symbol))
        if forecasts.send_at < pipeline.send_at:
            pipeline.send_at = forecasts.send_at
            heapq.heappush(self.sends, (forecasts.send_at, symbol))

    def _done(self) -> list[Keyed]:
        self.sink.print()
        self.alarm = min(
            max(self.turns[0][0], self.rested_at) if self.turns else math.inf,
            self.sends[0][0] if self.sends else math.inf,
        )
        unusable, self.unusable = self.unusable, []
        return unusable
