"""What the stages of one stock share."""

from dataclasses import dataclass
from typing import Any, ClassVar

from tickratio.engine.state import from_plain, to_plain
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Clock, Stage
from tickratio.store.fit_store import StockFits


@dataclass
class Stock:
    symbol: str
    plan: Plan
    background: Background
    clock: Clock

    def __post_init__(self) -> None:
        plan = self.plan
        self.fits = StockFits(self.symbol, plan.params, plan.run.fits, plan.settings.models, plan.live)
        self.background.stocks += 1


class StockStage(Stage):
    name: ClassVar[str]  # under which its state is stored
    State: ClassVar[Any] = None  # the dataclass that `state` is, if it keeps any

    def __init__(self, stock: Stock, snapshot: dict[str, Any] | None) -> None:
        self.stock, self.symbol = stock, stock.symbol
        self.plan, self.settings = stock.plan, stock.plan.settings
        self.state = from_plain(self.State, snapshot) if snapshot else self.new_state()
        self.start()

    def new_state(self) -> Any:
        return self.State and self.State()

    def start(self) -> None:
        """Sets up what is not in the state."""

    def snapshot(self) -> dict[str, Any] | None:
        return self.State and to_plain(self.state)
