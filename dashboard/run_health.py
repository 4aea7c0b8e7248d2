"""The health of a run and of each of its stocks, from what the processor has recorded."""

import time
from contextlib import suppress
from typing import Any

from tickratio.dashboard.alerts import (
    Limits,
    Silence,
    empty_topic_alerts,
    file_alerts,
    flags_of,
    processor_alerts,
)
from tickratio.dashboard.processor import ACTIVE, processor_status
from tickratio.engine.errors import InputError
from tickratio.engine.market import Market
from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]


class RunHealth:
    """One reading. Take it before the stocks' files: once it says `finished`, they are final."""

    def __init__(self, run: RunFolder, limits: Limits, is_live: bool) -> None:
        self.run, self.limits, self.is_live, self.now = run, limits, is_live, time.time()
        self.problems: list[str] = []
        self.taken = 0  # ticks, by the stocks' own files
        try:
            self._read(run.processes())
        except FileNotFoundError:
            self._read([])
        except (InputError, OSError, KeyError, TypeError, ValueError, AttributeError) as error:
            self._read([])
            is_worded = isinstance(error, InputError | OSError)
            self.problems.append(
                str(error) if is_worded else f"A file in {run.health} is damaged ({error!r})"
            )
            self.state = "unresponsive"

    def alerts(self, stated: Market, has_stocks: bool) -> list[Document]:
        """About the processor and its input. `stated` is the market in the run's settings."""
        if self.problems:
            return file_alerts(self.problems)
        alerts = processor_alerts(self.state, self.gauges)
        if self.is_reading and not has_stocks:
            alerts += empty_topic_alerts(self.gauges, stated, self.now, self.limits)
        return alerts

    def of_stock(self, stock: Document, scores: Document, refit: Document | None) -> Document:
        """The part of its row that is about its health."""
        symbol = stock["symbol"]
        # A resumed replay, and a run of an earlier release, count only the ticks since their last start.
        self.taken += stock["totals"]["ticks"]
        self.gauges["ticks"] = max(self.gauges["ticks"] or 0, self.taken)
        if self.state not in ACTIVE and not stock["fit"]:  # the run's warnings then say why
            stock = stock | {"not_forecasting": None}
        heard, read_until = self._last_tick(symbol)
        silence = (
            Silence(read_until - heard, self.rejections.get(symbol)) if heard and self.is_reading else None
        )
        return {
            "tick_age_seconds": round(max(self.now - heard, 0)) if heard and self.state in ACTIVE else None,
            "not_forecasting": stock.get("not_forecasting"),
            "ignored_ticks": stock.get("ignored_ticks"),
            "flags": flags_of(self.run, stock, scores, refit, silence, self.now, self.limits),
        }

    def _read(self, processes: list[Document]) -> None:
        self.state, gauges = processor_status(processes, self.now)
        self.gauges, is_cut_off = gauges, gauges["broker_up"] is False or gauges["topic_error"]
        # Otherwise a silence is the processor's or the broker's, which have their own alerts.
        self.is_reading = self.is_live and self.state == "running" and not is_cut_off
        self.has_last_ticks = any("last_ticks" in process for process in processes)
        self.last_ticks: dict[str, tuple[float, float]] = {}
        self.rejections = {s: reason for p in processes for s, reason in p.get("rejections", {}).items()}
        for process in processes:
            for symbol, (sent, partition) in process.get("last_ticks", {}).items():
                found = float(sent), float(process["read_until"].get(str(partition), 0))
                self.last_ticks[symbol] = max(found, self.last_ticks.get(symbol, found))

    def _last_tick(self, symbol: str) -> tuple[float, float]:
        """Its wall time, and the one up to which no other has come. Zeros if they are not known."""
        if not self.has_last_ticks:  # as in a replay, which writes a stock's file as it goes
            with suppress(OSError):
                return self.run.stock_file(symbol).stat().st_mtime, self.now
        return self.last_ticks.get(symbol, (0, 0))
