"""The step that settles ticks into market orders."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from tickratio.engine.orders.session import Settled
from tickratio.engine.orders.stream import OrderStream, Unsettled
from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Finish, Idle, Plan
from tickratio.flows.steps.step import Snapshot, Step
from tickratio.replay.venues import market_of

LARGE_BATCH = 4096  # ticks
SHORTEST_WAIT, BETWEEN_TURNS = 0.1, 0.016  # seconds. A turn takes a millisecond or two


class Turns:
    """Gives the stocks their times to settle, far enough apart that forecasts get through in between."""

    def __init__(self) -> None:
        self.free_at = self.taken_at = 0.0

    def book(self) -> float:
        """The seconds until a free turn."""
        now = time.monotonic()
        self.free_at = max(self.free_at + BETWEEN_TURNS, now + SHORTEST_WAIT)
        return self.free_at - now

    def take(self) -> bool:
        """Not if one has only just been taken: after a delay, many are due at once."""
        now = time.monotonic()
        if free := now - self.taken_at > BETWEEN_TURNS / 4:
            self.taken_at = now
        return free


@dataclass
class Settling:
    stream: Unsettled
    waiting: list[Ticks] = field(default_factory=list)  # for the stock's turn


class SettleOrders(Step):
    """Ticks in; batches of orders out, and as Ticks those that came too late.

    A batch costs much the same whatever its size, so in real time ticks are gathered first.
    """

    State = Settling
    state: Settling

    def __init__(self, plan: Plan, turns: Turns, snapshot: Snapshot) -> None:
        super().__init__(plan, snapshot)
        self.turns = turns

    def start(self) -> None:
        self.state = self.state or Settling(Unsettled(self.symbol, market_of(self.symbol)))
        self.stream = OrderStream(self.state.stream, self.plan.settings, self.plan.forecasts)
        self.rows = sum(map(len, self.state.waiting))

    def process(self, items: list[Ticks | Idle | Finish]) -> Iterable[Settled | Ticks]:
        for item in items:
            if isinstance(item, Ticks):
                self.state.waiting.append(item)
                self.rows += len(item.time)
                if self.rows >= LARGE_BATCH or not self.plan.real_time:
                    yield from self._settle()
                elif not self.alarm:
                    self.wake_in(self.turns.book())
            else:
                yield from self._settle()
                yield from self.stream.idle(item.silence) if isinstance(item, Idle) else self.stream.finish()

    def wake(self) -> Iterable[Settled | Ticks]:
        if self.rows and self.plan.real_time and not self.turns.take():
            self.wake_in(self.turns.book())
            return ()
        return self._settle()

    def end(self) -> Iterable[Settled | Ticks]:
        return self._settle()

    def _settle(self) -> Iterable[Settled | Ticks]:
        waiting, self.state.waiting, self.rows = self.state.waiting, [], 0
        for ticks in _gathered(waiting):
            batches, too_late = self.stream.push(ticks)
            yield from batches
            yield from too_late

    def snapshot(self) -> Snapshot:
        if self.plan.recover:
            self.state.waiting = _gathered(self.state.waiting)
        return super().snapshot()


def _gathered(batches: list[Ticks]) -> list[Ticks]:
    """Joined, except where the stated market changes."""
    groups: list[list[Ticks]] = []
    for ticks in batches:
        if groups and (ticks.market is groups[-1][0].market or ticks.market == groups[-1][0].market):
            groups[-1].append(ticks)
        else:
            groups.append([ticks])
    return [group[0] if len(group) == 1 else Ticks.join(group) for group in groups]
