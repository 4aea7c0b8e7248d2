"""The step that settles ticks into market orders."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from tickratio.engine.orders.session import Settled
from tickratio.engine.orders.stream import OrderStream, Unsettled
from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Finish, Idle
from tickratio.flows.steps.step import Step
from tickratio.replay.venues import market_of


@dataclass
class Settling:
    stream: Unsettled
    waiting: list[Ticks] = field(default_factory=list)  # what a run of format 1 had not yet put in order


class SettleOrders(Step):
    """Ticks in; batches of orders out, and as Ticks those that came too late."""

    State = Settling
    state: Settling

    def start(self) -> None:
        self.state = self.state or Settling(Unsettled(self.symbol, market_of(self.symbol)))
        self.stream = OrderStream(self.state.stream, self.plan.settings, self.plan.forecasts)

    def process(self, items: list[Ticks | Idle | Finish]) -> Iterable[Settled | Ticks]:
        waiting, self.state.waiting = self.state.waiting, []
        for item in (*waiting, *items):
            if isinstance(item, Ticks):
                batches, too_late = self.stream.push(item)
                yield from batches
                yield from too_late
            else:
                yield from self.stream.idle(item.silence) if isinstance(item, Idle) else self.stream.finish()

    def wake(self) -> Iterable[Settled | Ticks]:
        return self.process([])
