"""The stages that find out what happened: the true orders, and with them each forecast's outcome."""

from collections.abc import Iterable

from tickratio.engine.forecast.log import ForecastLog
from tickratio.engine.orders.session import Settled
from tickratio.engine.orders.stream import OrderStream, Unsettled
from tickratio.engine.scoring.labelled import Labelled
from tickratio.engine.scoring.labeller import Journals, Labeller
from tickratio.engine.ticks import Ticks
from tickratio.flows.stages.forecast import Followed
from tickratio.flows.stages.stock import StockStage
from tickratio.replay.venues import market_of


class SettleOrders(StockStage):
    name, State = "settle", Unsettled

    def new_state(self) -> Unsettled:
        return Unsettled(self.symbol, market_of(self.symbol))

    def start(self) -> None:
        self.stream = OrderStream(self.state, self.settings)

    def process(self, item: Followed) -> Iterable[ForecastLog | Settled]:
        yield from item.logs
        for ticks in item.ticks:
            batches, too_late = self.stream.push(ticks)
            yield from batches
            self.reject(too_late)
        if item.silence is not None:
            yield from self.stream.idle(item.silence)
        if item.finished:
            yield from self.stream.finish()

    def reject(self, too_late: list[Ticks]) -> None:
        """A replay only counts them, since its files still hold them."""


class LabelForecasts(StockStage):
    name, State = "label", Journals

    def start(self) -> None:
        self.labeller = Labeller(self.state, self.settings, "forecasts" in self.plan.tables)

    def process(self, item: ForecastLog | Settled) -> Iterable[Labelled]:
        if isinstance(item, Settled):
            return [self.labeller.label(item)]
        self.labeller.add(item)
        return ()
