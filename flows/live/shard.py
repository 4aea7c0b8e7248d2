"""`live`'s driver: the stocks of one worker. Each batch is forecast at once, and settled a moment later."""

import math
import threading
import time
from collections.abc import Iterable
from typing import Any

from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import NO_TICKS
from tickratio.engine.core.stock import Stock
from tickratio.engine.horizons.instants import CLOCK_STEP
from tickratio.engine.market import SECOND
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.arrivals import Arrival, Notice
from tickratio.flows.live.dead_letters import Rejected, late_key, stray_letters
from tickratio.flows.live.fault_log import FaultLog
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.live.result_messages import Messages
from tickratio.flows.live.throttle import Outgoing, Throttle
from tickratio.flows.processor.processor import Processor
from tickratio.flows.processor.rounds import Rounds
from tickratio.flows.processor.run_fits import RunFits
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Clock, Idle, Keyed, Retire, Stage
from tickratio.replay.venues import market_of
from tickratio.store.migrations.format_3 import shard_of_format_4
from tickratio.store.recovery import deflated
from tickratio.store.row_files import Rows

SETTLE_SECONDS = 0.02  # between two settlings, whose cost in Python is the same for one tick as for many
# A large market outgrows the processor's cache. Its stocks take turns, and so settle several ticks at once.
TURN_SECONDS_A_STOCK, MOST_TURN_SECONDS = 0.0001, 0.3
EARLY_SECONDS = 0.001  # by which a throttled forecast may go out before its time
STOP_SECONDS = 2.0  # for which a stop waits for warm-up fits, and then again for the tables


def duties_of(plan: Plan, wants_forecasts: bool) -> Duties:
    """Under --until-end, forecasts wait for their fits as in a replay, and go out once scored."""
    return Duties(
        is_live=True,
        publishes=plan.real_time and wants_forecasts,
        believes_clock=plan.real_time,
        renew_every=plan.renew_every,
        clock_every=(plan.renew_every or CLOCK_STEP) if wants_forecasts and not plan.real_time else 0,
    )


class Shard(Stage):
    """A list of arrivals in. Out come the messages and ticks that cannot be used, keyed by their file."""

    def __init__(
        self,
        fits: RunFits,
        background: Background,
        sink: OutputSink,
        clock: Clock,
        stop: threading.Event,
        name: str,
        snapshot: Any,
    ) -> None:
        plan = self.plan = fits.plan
        self.background, self.sink, self.clock, self.stop = background, sink, clock, stop
        duties = duties_of(plan, sink.destinations.wants("forecast"))
        self.processor = Processor(fits, background, name, duties, clock(), self._send_scored)
        self.core = self.processor.core
        self.messages = Messages(plan, self.core.stocks)
        self.throttle, self.fault_log = Throttle(), FaultLog()
        self.fit_rounds = Rounds(0.5, seconds_a_stock=0.01, most_seconds=5.0)
        self.accuracy_rounds = Rounds(1.0, seconds_a_stock=0.02)
        self.accuracy_sent: dict[str, int] = {}  # by symbol: the count of orders in the last such message
        self.unusable: list[Keyed] = []
        self.in_doubt: list[Stock] = []  # at the end of the input
        self.last_snapshot: bytes | None = None  # one that stands, whatever happens next
        self.settle_every = min(SETTLE_SECONDS, plan.renew_every / SECOND or math.inf)
        self.settle_rounds = Rounds(self.settle_every / 2, TURN_SECONDS_A_STOCK, MOST_TURN_SECONDS)
        self.settle_at = self.alarm = clock()
        self._restore(snapshot)

    def process(self, arrivals: list[Arrival]) -> Iterable[Keyed]:
        now, has_notices = self.clock(), False
        for arrival in arrivals:
            if isinstance(arrival, Notice):
                has_notices |= self._note(arrival)
                continue
            if has_notices:  # they concern the ticks before these
                self._settle(now)
                has_notices = False
            self._forecast(arrival, now)
        if has_notices or now >= self.settle_at or not self.plan.real_time:
            self._settle(now)
        return self._done()

    def wake(self) -> Iterable[Keyed]:
        now = self.clock()
        self._send_throttled(self.throttle.due(now + EARLY_SECONDS), now)
        if now >= self.settle_at:
            self._settle(now)
        return self._done()

    def end(self) -> Iterable[Keyed]:
        self._settle(self.clock(), takes_turns=False)
        if self.in_doubt:
            # The end of the input forces a verdict on these ticks. A resume judges them by later ones.
            self._write_all()
            self.last_snapshot = self.snapshot()
            for stock in self.in_doubt:
                self.core.finish(stock)
            self._settle(self.clock(), takes_turns=False)
        self._write_all()
        return self._done()

    def snapshot(self) -> bytes:
        """None is taken before the broker has acknowledged all that was sent."""
        self.sink.confirm()
        if self.last_snapshot:
            return self.last_snapshot
        own = {"throttled": self.throttle.snapshot(), "accuracy_sent": self.accuracy_sent}
        return deflated(own | {"processors": [self.processor.snapshot()]})

    def _restore(self, snapshot: Any) -> None:
        if snapshot:
            state = shard_of_format_4(snapshot, self.plan.run.recovery, self.plan.settings, market_of)
            for plain in state["processors"]:
                self.processor.restore(plain)
            for symbol, (message, issued) in state["throttled"].items():
                self.throttle.hold(symbol, message, issued, self.clock())
            self.accuracy_sent = state["accuracy_sent"]
        self.processor.start()
        self._forecast(NO_TICKS, self.clock())

    def _forecast(self, batch: TickBatch, now: float) -> None:
        rows, chances = self.core.forecast(batch, now, time.time_ns())
        if rows:
            messages = self.messages.forecasts(rows, chances)
            if self.plan.settings.throttle:
                messages = self.throttle.passed(messages, [row[3:5] for row in rows if row[2]], now)
            self.sink.send("forecast", messages)
        self.sink.send("forecast", self.messages.horizons(self.core.renew(now)))
        self.sink.print()

    def _note(self, notice: Notice) -> bool:
        """Return whether the notice calls for settling."""
        if isinstance(notice.item, Rejected):
            self.unusable.append((notice.key, notice.item))
            return False
        stock = self.core.stock(notice.key)
        if isinstance(notice.item, Idle):
            self.core.note_silence(stock, notice.item.silence, time.time_ns())
        elif isinstance(notice.item, Retire) or not stock.has_ticks_in_doubt:
            self.core.finish(stock)
        else:
            self.in_doubt.append(stock)
        return True

    def _settle(self, now: float, takes_turns: bool = True) -> None:
        """Do all that need not be done for every batch."""
        self.settle_at = now + self.settle_every
        self._forecast(NO_TICKS, now)  # what a silence has decided, or a first fit allows
        self.sink.send("forecast", self.messages.horizons(self.core.renew(now, sweeps=True)))
        stocks, all_stocks = self.core.stocks, self.background.stocks
        places = self.settle_rounds.places(now, len(stocks), all_stocks)
        self.processor.settle(places if takes_turns and self.plan.real_time else None)
        self.processor.tend(now)
        for place in self.fit_rounds.places(now, len(stocks), all_stocks):
            if self.processor.fits.has_changed(stocks[place].symbol):
                stocks[place].look_for_fits()
            self.fault_log.look_at(stocks[place])
        places = self.accuracy_rounds.places(now, len(stocks), all_stocks)
        self._send_accuracies([stocks[place] for place in places])
        while self.processor.is_full and not self.stop.wait(SETTLE_SECONDS):  # the backlog stays in Kafka
            self.processor.tend(self.clock())

    def _send_throttled(self, messages: Outgoing, now: float) -> None:
        self.sink.send("forecast", messages)
        if messages and self.plan.settings.horizons:
            for symbol, _ in messages:
                self.core.renew_soon(self.core.stock(symbol))
            self.sink.send("forecast", self.messages.horizons(self.core.renew(now)))

    def _send_scored(self, rows: Rows) -> None:
        if self.core.duties.clock_every:
            forecasts = self.messages.forecasts(rows["forecasts"].tolist(), rows["forecast_chances"].tolist())
            self.sink.send("forecast", forecasts + self.messages.horizons(self.core.take_within()))
        if len(rows["predictions"]) and self.sink.destinations.wants("prediction"):
            self.sink.send(
                "prediction", self.messages.predictions(rows["predictions"], rows["prediction_chances"])
            )

    def _send_accuracies(self, stocks: list[Stock]) -> None:
        for stock in stocks if self.sink.destinations.wants("accuracy") else ():
            scores = stock.row["scores"]
            if scores["last_time"] and scores["scored"] != self.accuracy_sent.get(stock.symbol):
                self.accuracy_sent[stock.symbol] = int(scores["scored"])
                self.sink.send("accuracy", [self.messages.accuracy(stock)])

    def _write_all(self) -> None:
        """Write everything. A stop has only seconds, and leaves the rest to its snapshot."""
        began = self.background.stop_began if self.stop.is_set() else math.inf
        self.processor.wait_for_fits(began + STOP_SECONDS)
        if self.plan.real_time:
            self.background.stop()
        deadline = min(max(began, time.monotonic()) + STOP_SECONDS, began + 2 * STOP_SECONDS)
        self.processor.write_all(deadline if self.plan.recover else math.inf)
        self.sink.send("forecast", self.throttle.due(math.inf))
        self._send_accuracies(self.core.stocks)
        for stock in self.core.stocks:
            self.fault_log.look_at(stock)
        self.sink.confirm()

    def _done(self) -> list[Keyed]:
        self.sink.print()
        self.alarm = min(self.settle_at, self.throttle.next_due)
        if unusable := self.core.take_unusable():
            strays, late = unusable
            self.unusable += [letter for ticks in strays.by_stock() for letter in stray_letters(ticks)]
            self.unusable += [(late_key(ticks.symbol), ticks) for ticks in late.by_stock()]
        letters, self.unusable = self.unusable, []
        return letters
