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
        self.listed: dict[str, object] = {}  # by symbol: its files, when `has_changed` last asked

    def of(self, symbol: str) -> StockFits:
        plan = self.plan
        if symbol not in self.by_symbol:
            self.by_symbol[symbol] = StockFits(
                symbol, plan.params, plan.run.fits, plan.settings.models, plan.live
            )
        return self.by_symbol[symbol]

    def has_changed(self, symbol: str) -> bool:
        """Return whether a stock's stored fits have changed since this was last asked."""
        before = self.listed.get(symbol)
        self.listed[symbol] = self.of(symbol).look()
        return self.listed[symbol] != before

    def read_one_ahead(self) -> bool:
        """Read one more stock's newest fit, so that no tick waits for it. Return False if none is left."""
        symbol = next((symbol for symbol in self.expected if symbol not in self.by_symbol), None)
        if symbol:
            self.of(symbol).between(FOREVER, FOREVER)
        return symbol is not None
