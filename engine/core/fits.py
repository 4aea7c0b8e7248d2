"""How the core gets a stock's fits, and the form in which the kernels read them."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Protocol

import numpy as np

from tickratio.engine.buffers import borrow
from tickratio.engine.core.work import FIT
from tickratio.engine.horizons.model import HORIZON_MODEL
from tickratio.engine.models.choice import first_uses
from tickratio.engine.models.fit import Fit
from tickratio.engine.records import FOREVER, joined
from tickratio.engine.scoring.jumps import typical_of


class FitSource(Protocol):
    def between(self, start: int, end: int) -> list[Fit]:
        """Return the latest fit that serves at `start`, and those after it that end up to `end`."""

    def by_id(self, fit_id: str) -> Fit | None: ...

    def next_end(self, after: int) -> int:
        """Return the end of the first fit that ends later, or FOREVER."""


class GivenFits:
    """A source with just these fits, in the order in which their data end."""

    def __init__(self, fits: Sequence[Fit] = ()) -> None:
        self.fits = list(fits)

    def between(self, start: int, end: int) -> list[Fit]:
        return [fit for fit in self.fits if fit.end <= end]

    def by_id(self, fit_id: str) -> Fit | None:
        return next((fit for fit in self.fits if fit.id == fit_id), None)

    def next_end(self, after: int) -> int:
        return next((fit.end for fit in self.fits if fit.end > after), FOREVER)


def key_of(fit_id: str) -> int:
    """Return the number by which the state names a fit. It is 0 for the empty id."""
    return int.from_bytes(blake2b(fit_id.encode(), digest_size=7).digest()) if fit_id else 0


class PackedFits:
    """`stored` are the fits to choose from. `retired` ones are kept for the forecasts that they have made."""

    def __init__(self, stored: list[Fit], retired: list[Fit], horizons: Sequence[int]) -> None:
        self.stored, self.retired = stored, retired
        fits = stored + retired
        self.by_key = {key_of(fit.id): fit for fit in fits}
        self.horizons = [_horizon_models(fit, horizons) for fit in fits]
        self.records = np.zeros(len(fits), FIT)
        never = [FOREVER] * len(retired)
        self.records["first_order"] = first_uses(stored, for_forecasts=False) + never
        self.records["first_forecast"] = first_uses(stored, for_forecasts=True) + never
        for record, fit, models in zip(self.records, fits, self.horizons, strict=True):
            record["key"] = key_of(fit.id)
            record["in_python"] = fit.at_order.in_python or fit.published.in_python
            if typical := fit.summary.get("typical"):
                record["typical"] = typical_of(typical, fit.scales.median_spread)
            borrow(record["scales"], fit.packed)
            borrow(record["at_order"], fit.at_order.terms)
            borrow(record["published"], fit.published.terms)
            borrow(record["horizons"], models)

    def used(self) -> list[Fit]:
        """Return those that the session being scored has used."""
        return [self.by_key[key] for key in self.records["key"][self.records["is_used"]].tolist()]


def _horizon_models(fit: Fit, horizons: Sequence[int]) -> np.ndarray:
    if not (fit.horizons and fit.horizons.models.keys() & horizons):
        return np.empty(0, HORIZON_MODEL)
    missing = np.zeros(1, HORIZON_MODEL)
    missing["scales"] = fit.horizons.scales
    models = [fit.horizons.models.get(horizon, missing) for horizon in horizons]
    return models[0] if len(models) == 1 else joined(models)
