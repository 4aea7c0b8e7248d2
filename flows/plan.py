"""What a flow is asked to do, and the signals that its source sends beside ticks."""

from dataclasses import dataclass
from pathlib import Path

from tickratio.engine.settings import Settings
from tickratio.store.run_folder import RunFolder

REPLAY_PART_ROWS = 1 << 18
LIVE_PART_ROWS = 1 << 15  # smaller, because the last part is written again every few seconds


@dataclass(frozen=True)
class Plan:
    run: RunFolder
    settings: Settings
    params: Path  # the store of fits
    predict: bool = True
    refit: bool = False  # within this flow, as each session closes
    keep_orders: bool = True
    forecasts: bool = False  # every one goes to RUN/forecasts
    real_time: bool = False  # ticks come in real time, so none should wait for a fit or a table
    recover: bool = False
    resumed: bool = False
    live: bool = False  # an unusable fit is reported and passed over, not an error
    simulated: bool = False
    snapshot_seconds: float = 5

    @property
    def table_seconds(self) -> float:
        """Between two writes of a table."""
        return min(self.snapshot_seconds, 5)

    @property
    def part_rows(self) -> int:
        return LIVE_PART_ROWS if self.live else REPLAY_PART_ROWS


@dataclass(frozen=True)
class Idle:
    """The stock has been silent for this many nanoseconds, and the source has nothing waiting."""

    silence: int


@dataclass(frozen=True)
class Finish:
    """The stock's input is at its end. A mere stop sends none, so that a resumed run carries on."""
