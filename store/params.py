"""The fits that a user gives as `params`: a store's folder, a run folder, one fit's file, or fits."""

from pathlib import Path

from tickratio.engine.core.fits import GivenFits
from tickratio.engine.groups import Group
from tickratio.engine.models.fit import Fit
from tickratio.engine.settings import BASELINE
from tickratio.store.fit_store import FitStore, StockFits, load_fit, settings_of, store_in


class Params:
    """Its fits are ready to run the `models`, or with none each its own first.

    If `lenient`, a fit that cannot be used is logged and passed over.
    """

    def __init__(
        self, given: Path | list[Fit], models: tuple[str, ...] = (BASELINE,), lenient: bool = False
    ) -> None:
        if not isinstance(given, list):
            given = [load_fit(given)] if given.is_file() else store_in(given)
        self.given = given
        self.models, self.lenient = models, lenient

    def __str__(self) -> str:
        return "the given fits" if isinstance(self.given, list) else str(self.given)

    def of(self, symbol: str) -> StockFits | GivenFits:
        if not isinstance(self.given, list):
            return StockFits(symbol, self.given, models=self.models, lenient=self.lenient)
        documents = [fit.copy_of_document() for fit in self.given if fit.symbol == symbol]
        documents.sort(key=lambda document: (document["end_ns"], document["kind"] != "warmup"))
        return GivenFits([Fit(document, self.models) for document in documents])

    def newest(self) -> Fit | None:
        """Return the latest fit of any stock."""
        if isinstance(self.given, list):
            return max(self.given, key=lambda fit: fit.end)
        return FitStore(self.given).newest(self.lenient)

    def groups(self) -> list[Group]:
        """Return those of each stock's newest fit."""
        return (
            settings_of(self.given)["related"]
            if isinstance(self.given, list)
            else FitStore(self.given).groups()
        )
