"""The health of a run and of each of its stocks, from what the processor has recorded."""

import time
from contextlib import suppress
from typing import Any

from tickratio.dashboard.alerts import Limits, empty_topic_alerts, file_alerts, flags_of, processor_alerts
from tickratio.dashboard.processor import ACTIVE, processor_status
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]


class RunHealth:
    """One reading. Take it before the stocks' files: once it says `finished`, they are final."""

    def __init__(self, run: RunFolder, limits: Limits, is_live: bool) -> None:
        self.run, self.limits, self.is_live, self.now = run, limits, is_live, time.time()
        self.problems, processes = [], []
        try:
            processes = run.processes()
        except FileNotFoundError:
            pass
        except (InputError, OSError) as error:
            self.problems.append(str(error))
        self.state, self.gauges = processor_status(processes, self.now)

    def alerts(self, stated: Market, has_stocks: bool) -> list[Document]:
        """About the processor and its input. `stated` is the market in the run's settings."""
        alerts = processor_alerts(self.state, self.gauges) + file_alerts(self.problems)
        return alerts + ([] if has_stocks else empty_topic_alerts(self.gauges, stated, self.now, self.limits))

    def of_stock(self, stock: Document, scores: Document, refit: Document | None) -> Document:
        """The part of its row that changes with the wall clock."""
        written = self.now
        with suppress(OSError):
            written = self.run.stock_file(stock["symbol"]).stat().st_mtime
        age = max(self.now - written, 0) if self.state in ACTIVE else None
        silent = age if self.is_live and self.state == "running" else None
        flags = flags_of(self.run, stock, scores, refit, silent, self.now, self.limits)
        return {"tick_age_seconds": age and round(age), "flags": flags}
