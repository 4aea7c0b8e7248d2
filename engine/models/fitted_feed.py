"""What a fit says of the feed that it was made on. Its forecasts need their ticks taken in the same way."""

from dataclasses import dataclass, field
from typing import Any

from tickratio.engine.market import Market
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import Settings


@dataclass(frozen=True)
class FittedFeed:
    market: Market = field(default_factory=Market)
    match_window: int = Settings.match_window
    lateness: int = Settings.lateness
    quote_size_unit: float = Settings.quote_size_unit
    price_factor: int = 1

    @classmethod
    def of(cls, fit: Fit) -> "FittedFeed":
        stated = fit.copy_of_document().get("feed", {"market": {}})
        return cls(Market(**stated.pop("market")), **stated, price_factor=fit.price_factor)

    @property
    def settings(self) -> dict[str, Any]:
        """Return those that are fields of `Settings`."""
        return {name: getattr(self, name) for name in ("match_window", "lateness", "quote_size_unit")}
