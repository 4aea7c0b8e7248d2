"""The arrays that hold a row for each stock, and the one record through which the kernels find them."""

import weakref
from dataclasses import asdict, dataclass

import numpy as np

from tickratio.engine.buffers import borrow, release, set_rows
from tickratio.engine.core.rows import STOCK
from tickratio.engine.core.work import TRANSIENT, WORK
from tickratio.engine.forecast.step import FORECAST_STATE
from tickratio.engine.records import NEVER
from tickratio.engine.settings import Settings

_KINDS = {"stocks": STOCK, "states": FORECAST_STATE, "transients": TRANSIENT, "due": np.dtype(np.uint8)}


@dataclass(frozen=True)
class Duties:
    """What a driver asks of the core. The defaults are a replay's."""

    is_live: bool = False  # judge the ticks' times, keep the decayed sums ready, and hand back unusable ticks
    publishes: bool = False  # work out each forecast at once
    believes_clock: bool = False  # a jump in time is true if the driver's clock has moved as far
    lists_forecasts: bool = False  # give every forecast for the table, and not only those that are scored
    keeps_for_refit: bool = True  # give the provisional orders and the quotes for the tables
    describes_all: bool = False  # hand Python the covariates of every instant
    renew_every: int = 0  # nanoseconds between two forecasts of the horizons in a silence; 0 for none
    clock_every: int = 0  # also give the scored horizons' forecasts at multiples of this; 0 for none


class Arrays:
    """They are replaced as they grow, so a view of one must not be kept."""

    stocks: np.ndarray
    states: np.ndarray
    transients: np.ndarray
    due: np.ndarray

    def __init__(self, settings: Settings, duties: Duties) -> None:
        self.works = np.zeros(1, WORK)
        self.work = self.works[0]
        self.count = 0
        self._room = {name: np.zeros(0, kind) for name, kind in _KINDS.items()}
        self.add(0)
        options = self.works["options"]
        for name in ("match_window", "lateness", "latency", "throttle", "settling_time", "rolling"):
            options[name] = getattr(settings, name)
        for name, value in asdict(duties).items():
            options[name] = value
        options["size_unit"] = settings.quote_size_unit
        options["models"] = len(settings.models)
        set_rows(options["horizons"], np.array(settings.horizons, np.int64))
        set_rows(self.works["scratch"]["span"], np.zeros((1, 2), np.int64))
        weakref.finalize(self, _release, self.works, self._room).atexit = False

    def add(self, count: int) -> bool:
        """Add so many empty rows, and return whether the arrays have moved."""
        first, self.count = self.count, self.count + count
        has_moved = self.count > len(self._room["due"])
        for name, old in self._room.items():
            if has_moved:
                self._room[name] = np.zeros(max(2 * len(old), self.count), old.dtype)
                self._room[name].view(np.uint8)[: old.nbytes] = old.view(np.uint8)
            setattr(self, name, self._room[name][: self.count])
            borrow(self.work[name], getattr(self, name))
        transients = self.transients[first:]
        transients["current_fit"] = transients["taken_at"] = -1
        transients["believed_until"] = NEVER
        return has_moved


def _release(works: np.ndarray, room: dict[str, np.ndarray]) -> None:
    works["stocks"]["count"] = works["transients"]["count"] = 0  # they are borrowed
    release(works)
    release(room["stocks"])
