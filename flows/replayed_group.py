"""A replay's driver: gives a group's long batches to a processor, and stores each book's daily state.

A stock with no related books is a group of its own.
"""

import math
import time
from collections.abc import Iterable
from typing import Any

from tickratio.engine.core.arrays import Duties
from tickratio.engine.tick_batch import in_pieces
from tickratio.flows.group_feed import DayEnd
from tickratio.flows.processor.processor import Processor
from tickratio.flows.processor.run_fits import RunFits
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Finish, Stage
from tickratio.replay.streams.pacing import GroupTicks
from tickratio.replay.venues import market_of
from tickratio.store.migrations.format_3 import state_of_format_4
from tickratio.store.recovery import deflated, inflated

TEND_SECONDS = 0.1


class ReplayedGroup(Stage):
    def __init__(self, plan: Plan, background: Background, name: str, *snapshots: bytes | None) -> None:
        """It goes on from one snapshot of the whole group, or from one of each book."""
        self.plan = plan
        self.processor: Processor | None = Processor(
            RunFits(plan), background, name, Duties(), time.monotonic()
        )
        self.is_finished = self.day_has_ended = False
        self.last_snapshot = b""  # once the processor has been let go
        for snapshot in filter(None, snapshots):
            self.processor.restore(
                state_of_format_4(name, inflated(snapshot), plan.settings, market_of(name))
            )
        if any(snapshots):
            self.processor.start()
            self.processor.core.forecast()
            self.processor.settle()
            self.alarm = time.monotonic()

    def process(self, item: GroupTicks | DayEnd | Finish) -> Iterable[Any]:
        processor = self.processor
        assert processor
        if isinstance(item, DayEnd):
            self.day_has_ended = True
            processor.save_checkpoint(processor.core.stock(item.symbol), item.session)
        elif isinstance(item, Finish):
            self.is_finished = True
            for stock in processor.core.stocks:
                processor.core.finish(stock)
            processor.settle()
        else:
            # A day's first tick has the day before filed. Rows that went with it would be written twice.
            for ticks in (item[:1], item[1:]) if self.day_has_ended else (item,):
                self._take(processor, ticks)
            self.day_has_ended = False
        return self.wake()

    def wake(self) -> Iterable[Any]:
        self.alarm = math.inf
        if not self.processor:
            return ()
        self.processor.tend(time.monotonic())
        if not self.processor.is_idle:
            self.alarm = time.monotonic() + TEND_SECONDS
        elif self.is_finished:  # its buffers are large, and a replay may have thousands of stocks
            self.last_snapshot = self.snapshot() if self.plan.recover else b""
            self.processor = None
        return ()

    def end(self) -> Iterable[Any]:
        if self.processor:
            self.processor.wait_for_fits()
            self.processor.write_all()
        return ()

    def snapshot(self) -> bytes:
        return deflated(self.processor.snapshot()) if self.processor else self.last_snapshot

    @staticmethod
    def _take(processor: Processor, ticks: GroupTicks) -> None:
        for piece in in_pieces(ticks):
            processor.core.forecast(piece)
            processor.settle()
            if processor.is_full:
                processor.wait_for_fits()
