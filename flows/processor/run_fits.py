"""Each stock's fits in a run's store, which can be read before the stock's first tick."""

from collections.abc import Iterable

from tickratio.engine.records import FOREVER
from tickratio.flows.runtime.plan import Plan
from tickratio.store.fit_store import StockFits


class RunFits:
    def __init__(self, plan: Plan, expected: Iterable[str] = ()) -> None:
        """`expected` are the symbols whose fits are worth reading ahead."""
        self.plan, self.expected = plan, iter(expected)
        self.by_symbol: dict[str, StockFits] = {}

    def of(self, symbol: str) -> StockFits:
        plan = self.plan
        if symbol not in self.by_symbol:
            self.by_symbol[symbol] = StockFits(
                symbol, plan.params, plan.run.fits, plan.settings.models, plan.live
            )
        return self.by_symbol[symbol]

    def read_one_ahead(self) -> bool:
        """Read one more stock's newest fit, and return False if none is left. At an open, ticks would wait for it."""
        symbol = next((symbol for symbol in self.expected if symbol not in self.by_symbol), None)
        if symbol:
            self.of(symbol).between(FOREVER, FOREVER)
        return symbol is not None
