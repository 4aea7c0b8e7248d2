"""What a flow is asked to do."""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Any

from tickratio.engine.settings import Settings
from tickratio.store.inputs import Stamps
from tickratio.store.run_folder import RunFolder

FITTING_TABLES = ("orders", "views", "guesses", "quotes", "related")  # the last two only with --horizon
PREDICTED_TABLES = ("predictions", "published", "horizons")  # likewise the last
RUN_TABLES = (*FITTING_TABLES, *PREDICTED_TABLES)
# Under --scores-only, a stock that has no fit yet keeps its tables for fitting in this folder of the run.
WARM_UP = RunFolder(Path()).warm_up.name
SCORING_TABLES = ("orders", *PREDICTED_TABLES, *(f"{WARM_UP}/{name}" for name in FITTING_TABLES))


class Mode(Enum):
    FILES = "a replay"
    BACKLOG = "a topic to its end, with the results of a replay"
    REAL_TIME = "a topic as it fills, where no tick may wait for a fit or a table"


@dataclass(frozen=True)
class Plan:
    run: RunFolder
    settings: Settings
    params: Path  # the store of fits
    mode: Mode = Mode.FILES
    tables: tuple[str, ...] = RUN_TABLES  # to write
    refit: bool = False  # as each session closes
    snapshot_seconds: float | None = None  # None for no recovery
    renew_every: int = 0  # nanoseconds between two messages of a horizon during a silence; 0 for none
    every_stock: bool = True  # of the files: there is no --symbols
    price_factor: int = 1  # the --multiply-prices that the ticks were read with
    stamps: Stamps = field(default_factory=dict, compare=False)  # of the files, from before any was opened

    @property
    def live(self) -> bool:
        """Then a fit that cannot be made or used is reported and passed over, and is not an error."""
        return self.mode is not Mode.FILES

    @cached_property
    def real_time(self) -> bool:
        return self.mode is Mode.REAL_TIME

    @property
    def predicts(self) -> bool:
        return "predictions" in self.tables

    @property
    def keeps_for_refit(self) -> bool:
        return "views" in self.tables or not self.predicts

    @cached_property
    def recover(self) -> bool:
        return self.snapshot_seconds is not None


def price_factor_of(fixed: dict[str, Any]) -> int:
    """The --multiply-prices of a run, from the entry `fixed` of its manifest."""
    return fixed.get("reading", {}).get("multiply_prices") or 1
