"""The stocks that one worker handles. Each is forecast at once, and then waits for its turn to be settled.

Settling costs about as much for few ticks as for many, so a stock gathers its ticks for a moment.
A turn goes a few stages at a time, and the ticks that have come meanwhile are forecast in between.
"""

import gc
import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from zlib import crc32

from tickratio.engine.packed import NO_MARKET, Packed
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.arrivals import Arrival
from tickratio.flows.live.checkpoints import Checkpoint
from tickratio.flows.live.dead_letters import Rejected, late_key
from tickratio.flows.live.forecast import PublishForecasts
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.live.publishers import LiveStock, PublishResults
from tickratio.flows.runtime.priorities import let_others_run
from tickratio.flows.runtime.stage import Clock, Finish, Idle, Keyed, Retire, Stage
from tickratio.flows.stages.learn import LearnFromOrders
from tickratio.flows.stages.pipeline import Pipeline
from tickratio.flows.stages.predict import PredictOrders, RecordResults, ScorePredictions
from tickratio.flows.stages.settle import LabelForecasts, SettleOrders
from tickratio.store.files import file_name

LARGE_BATCH = 1 << 15  # words of one stock's ticks, which do not wait for a turn
# Seconds for which a stock waits for its turn: at least, for each stock, and at most with a trade to settle
# and with none.
SHORTEST_WAIT, WAIT_A_STOCK, TRADE_WAIT, LONGEST_WAIT = 0.1, 0.02, 0.25, 3.0
SLICE = 0.0003  # seconds, after which a turn gives way to ticks at the end of its next stage
LEAD_A_STOCK = 0.02  # seconds before a snapshot, over which the stocks' checkpoints are spread
SAVED_AT_ONCE = 10  # so few stocks need no checkpoints: a snapshot itself saves them
# Turns replace objects and so never prompt the collector, which would then find all the stocks' at once.
SWEEP_SECONDS = 0.05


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
    def __init__(self, stock: LiveStock, plain: Any) -> None:
        checkpoint = Checkpoint(
            stock.plan.run.recovery / "stocks" / file_name(stock.symbol), plain, stock.clock()
        )
        super().__init__(stock, STAGES, checkpoint.state)
        assert isinstance(self.stages[0], PublishForecasts)
        self.stock, self.plan, self.forecasts = stock, stock.plan, self.stages[0]
        self.turn_at = self.send_at = math.inf  # as the shard has them queued
        self.checkpoint, self.lead = checkpoint, (1 + crc32(stock.symbol.encode()) % 100) / 100
        if checkpoint.state:  # before any tick, since the run that was killed may have had its first fit
            self.forecasts.look_for_fits(self.clock())
        for ticks in checkpoint.ticks(stock.symbol):
            self.forecasts.receive(ticks, self.clock())
            self.forecasts.alarm = self.clock()

    def receive(self, ticks: Packed, now: float) -> None:
        if self.plan.real_time and self.plan.recover:
            self.checkpoint.words += ticks.words.data
        if ticks.market is not NO_MARKET and ticks.market != self.forecasts.market:
            self.checkpoint.is_whole = False
        self.forecasts.receive(ticks, now)

    def signal(self, signal: Idle | Finish) -> None:
        # The end of the input forces a verdict on held ticks. A resumed run has later ticks to judge them by.
        if isinstance(signal, Finish) and self.forecasts.held:
            self.save()
            self.checkpoint.is_final = True
        self.forecasts.signal(signal)

    def save(self, to_file: bool = False) -> None:
        self.checkpoint.renew(self.snapshot(), self.clock(), self.stock.background.saver if to_file else None)

    def save_ahead(self, snapshot_at: float, interval: float, stocks: int) -> None:
        lead = min(LEAD_A_STOCK * stocks, interval / 2) * self.lead + LONGEST_WAIT
        saved_at, due, now = self.checkpoint.at, snapshot_at + interval - lead, self.clock()
        if not self.checkpoint.is_whole or saved_at < due <= now or now - saved_at > 2 * interval:
            self.save(to_file=True)


class Shard(Stage):
    """A list of arrivals in. Out come the messages and ticks that cannot be used, keyed by their file."""

    def __init__(
        self,
        new_stock: Callable[[str], LiveStock],
        sink: OutputSink,
        clock: Clock,
        snapshot: dict[str, Any] | None,
    ) -> None:
        self.new_stock, self.sink, self.clock = new_stock, sink, clock
        self.stocks: dict[str, LivePipeline] = {}
        self.turns: list[tuple[float, str]] = []  # heaps: when each stock is next settled,
        self.sends: list[tuple[float, str]] = []  # and when it next has a forecast to send
        self.turn: Iterator[bool] | None = None  # the one under way
        self.sweep_at, self.unusable = -math.inf, list[Keyed]()
        self.retired: dict[str, bytes | None] = {}  # the states of stocks that have long been silent
        self.snapshot_at, self.has_ended = clock(), False
        for symbol, plain in (snapshot or {}).items():
            if isinstance(plain, dict) and "retired" in plain:
                self.retired[symbol] = plain["retired"]
            else:
                self._take_up(symbol, plain)
        self._done()

    def process(self, arrivals: list[Arrival]) -> Iterable[Keyed]:
        now, at_once = self.clock(), dict[str, LivePipeline]()
        for arrival in arrivals:
            if not isinstance(arrival, Packed) and isinstance(arrival.item, Rejected):
                self.unusable.append(arrival)
                continue
            pipeline = self.stocks.get(symbol := arrival[0]) or self._take_up(
                symbol, self.retired.pop(symbol, None)
            )
            forecasts = pipeline.forecasts
            if isinstance(arrival, Packed):
                pipeline.receive(arrival, now)
            elif isinstance(arrival.item, Retire):
                self._retire(pipeline)
                at_once.pop(symbol, None)
                continue
            else:
                if isinstance(arrival.item, Finish):  # which may save the stock
                    self._finish_turn()
                pipeline.signal(arrival.item)
            if forecasts.words >= LARGE_BATCH or pipeline.stock.unusable or not forecasts.plan.real_time:
                at_once[symbol] = pipeline
            elif forecasts.alarm == math.inf or forecasts.can_settle:
                wait = max(WAIT_A_STOCK * pipeline.stock.background.stocks, SHORTEST_WAIT)
                longest = TRADE_WAIT if forecasts.can_settle else LONGEST_WAIT
                forecasts.alarm = min(forecasts.alarm, now + min(wait, longest))
            if forecasts.alarm < pipeline.turn_at or forecasts.send_at < pipeline.send_at:
                self._queue(pipeline)
        self.sink.print()
        for pipeline in at_once.values():
            self._finish_turn()
            self.turn = self._turn(pipeline)
            self._finish_turn()
        return self._done()

    def wake(self) -> Iterable[Keyed]:
        now = self.clock()
        while self.sends and self.sends[0][0] <= now + 0.001:
            due, symbol = heapq.heappop(self.sends)
            if (pipeline := self.stocks.get(symbol)) and due == pipeline.send_at:
                pipeline.forecasts.send_due(now + 0.001)
                pipeline.send_at = math.inf
                self._queue(pipeline)
        if self._turn_at <= now:
            let_others_run()
            until = self.clock() + SLICE
            while self._step(now) and self.clock() < until:
                pass
        return self._done()

    def end(self) -> Iterable[Keyed]:
        self._finish_turn()
        for pipeline in self.stocks.values():
            pipeline.end()
            self._collect(pipeline)
        self.has_ended = True
        self.sink.confirm()
        return self._done()

    def snapshot(self) -> dict[str, Any]:
        """None is taken before the broker has acknowledged all that was sent."""
        self._finish_turn()
        self.snapshot_at = self.clock()
        are_saved = len(self.stocks) > SAVED_AT_ONCE and not self.has_ended
        for pipeline in self.stocks.values():
            if not (are_saved and pipeline.checkpoint.is_whole and pipeline.plan.real_time):
                pipeline.save()
        self.sink.confirm()
        retired = {symbol: {"retired": state} for symbol, state in self.retired.items()}
        return retired | {symbol: pipeline.checkpoint.plain() for symbol, pipeline in self.stocks.items()}

    def _take_up(self, symbol: str, plain: Any) -> LivePipeline:
        pipeline = self.stocks[symbol] = LivePipeline(self.new_stock(symbol), plain)
        self._queue(pipeline)
        return pipeline

    @property
    def _turn_at(self) -> float:
        return -math.inf if self.turn else self.turns[0][0] if self.turns else math.inf

    def _step(self, now: float) -> bool:
        """Of the turn under way, or of the next that is due. False if there is none."""
        while not self.turn:
            if self._turn_at > now:
                return False
            due, symbol = heapq.heappop(self.turns)
            if (pipeline := self.stocks.get(symbol)) and due == pipeline.turn_at:
                self.turn = self._turn(pipeline)
        if not next(self.turn, False):
            self.turn = None
        return True

    def _finish_turn(self) -> None:
        while self.turn:
            self._step(-math.inf)

    def _turn(self, pipeline: LivePipeline) -> Iterator[bool]:
        pipeline.forecasts.alarm, pipeline.turn_at = -math.inf, math.inf
        steps = pipeline.waking()
        # No pause until settling has rejected what it will: a snapshot ends a turn, but cannot pass that on.
        for _ in range(STAGES.index(SettleOrReject) + 1):
            next(steps)
        self._collect(pipeline)
        yield True
        for _ in steps:
            yield True
        pipeline.forecasts.look_for_fits(self.clock())
        if (plan := pipeline.plan).real_time and plan.snapshot_seconds and len(self.stocks) > SAVED_AT_ONCE:
            pipeline.save_ahead(self.snapshot_at, plan.snapshot_seconds, len(self.stocks))
        self._queue(pipeline)
        if (now := self.clock()) >= self.sweep_at:
            self.sweep_at = now + SWEEP_SECONDS
            gc.collect(1)

    def _collect(self, pipeline: LivePipeline) -> None:
        if unusable := pipeline.stock.take_unusable():
            self.unusable += unusable
            pipeline.checkpoint.is_whole = False  # or a resumed run would record them twice

    def _retire(self, pipeline: LivePipeline) -> None:
        self._finish_turn()
        pipeline.end()
        self._collect(pipeline)
        self.retired[pipeline.stock.symbol] = self.stocks.pop(pipeline.stock.symbol).snapshot()
        pipeline.stock.background.stocks -= 1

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
        self.alarm = min(self._turn_at, self.sends[0][0] if self.sends else math.inf)
        unusable, self.unusable = self.unusable, []
        return unusable
