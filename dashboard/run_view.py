"""A run folder as the dashboard sees it. It only reads, and rereads only the files that have changed."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tickratio.dashboard.alerts import Limits, alerts_of, flags_of
from tickratio.dashboard.history import history_of
from tickratio.dashboard.processor import ACTIVE, processor_status
from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.engine.scoring.tally import BLOCK, MEASURES
from tickratio.flows.runtime.monitor import read_health
from tickratio.flows.store.files import file_name
from tickratio.flows.store.run_folder import RunFolder
from tickratio.flows.store.summaries import scores_of

Document = dict[str, Any]
Stamp = tuple[int, int]

FRESH_SECONDS = 0.4  # for which one reading of the folder serves every client
SPARK_POINTS = 20
HISTORY_SESSIONS = 60


@dataclass
class Stock:
    stamp: Stamp
    document: Document  # of RUN/stocks
    scores: Document
    row: Document  # the part of its row in the overview that the wall clock does not change
    refit_stamp: Stamp | None = None
    refit: Document | None = None  # the latest outcome


class RunView:
    def __init__(self, path: Path, limits: Limits | None = None) -> None:
        self.run, self.limits, self.lock = RunFolder(path), limits or Limits(), threading.Lock()
        self.read_at = -FRESH_SECONDS
        self._forget(None)

    def overview(self) -> Document:
        with self.lock:
            self._refresh()
            return self.latest

    def stock(self, symbol: str) -> Document:
        """`stock` is None if the run has no such stock."""
        with self.lock:
            self._refresh()
            alerts = [a for a in self.latest["alerts"] if not a["symbols"] or symbol in a["symbols"]]
            head = {key: self.latest[key] for key in ("run", "state", "health")} | {"alerts": alerts}
            row = next((row for row in self.latest["stocks"] if row["symbol"] == symbol), None)
            if not row:
                return head | {"stock": None}
            stock = self.stocks[self.run.stock_file(symbol).name]
            shown = {key: value for key, value in stock.document.items() if key != "tallies"}
            return head | {"stock": row | shown | {"scores": stock.scores, "history": self._history(symbol)}}

    def _forget(self, stamp: Stamp | None) -> None:
        self.manifest_stamp = stamp
        self.about: Document | None = None
        self.stocks: dict[str, Stock] = {}
        self.overall: Document | None = None
        self.histories: dict[str, tuple[list[Stamp | None], Document]] = {}

    def _refresh(self) -> None:
        if time.monotonic() - self.read_at < FRESH_SECONDS:
            return
        self.problems: list[str] = []
        if (stamp := _stamp(self.run.manifest_file)) != self.manifest_stamp:
            self._forget(stamp)
        if stamp and not self.about:
            self.about = self._safely(self._about)
        # The heartbeat first: once it says `finished`, the stocks' files are final.
        now, processes = time.time(), self._safely(read_health, self.run) or []
        state, health = processor_status(processes, now)
        rows = self._rows(state, now) if self.about else []
        self.latest: Document = {
            "run": self.about or {"name": self.run.path.resolve().name, "models": None},
            "state": state,
            "health": health,
            "alerts": alerts_of(state, health, self.overall, rows, self.problems, self.limits),
            "overall": self.overall,
            "stocks": rows,
        }
        self.read_at = time.monotonic()

    def _about(self) -> Document:
        manifest, settings = self.run.manifest(), self.run.settings()
        return {
            "name": self.run.path.resolve().name,
            "command": manifest["command"],
            "topic": manifest["fixed"].get("topic"),
            "simulated": manifest["simulated"],
            "models": settings.models,
            "rolling_orders": settings.rolling,
            "warmup": settings.warmup,
            "latency_ms": settings.latency / MILLISECOND,
        }

    def _rows(self, state: str, now: float) -> list[Document]:
        assert self.about
        models, before = self.about["models"], self.stocks
        self.stocks = {}
        for path in self.run.stocks.glob("*.json"):
            stock, stamp = before.get(path.name), _stamp(path)
            if stamp and not (stock and stock.stamp == stamp):
                stock = self._safely(_read_stock, self.run, path, stamp, models)
                self.overall = None
            if stock:
                self.stocks[path.name] = stock
                self._safely(self._read_refit, stock)
        if self.overall is None or len(before) != len(self.stocks):
            self.overall = scores_of([stock.document for stock in self.stocks.values()], models)

        rows = []
        for stock in sorted(self.stocks.values(), key=lambda stock: stock.row["symbol"]):
            age = max(now - stock.stamp[0] / SECOND, 0) if state in ACTIVE else None
            silent = age if self.about["command"] == "live" and state == "running" else None
            flags = flags_of(self.run, stock.document, stock.scores, stock.refit, silent, now, self.limits)
            rows.append(stock.row | {"tick_age_seconds": age and round(age), "flags": flags})
        return rows

    def _read_refit(self, stock: Stock) -> None:
        folder = self.run.refits / file_name(stock.row["symbol"])
        if (stamp := _stamp(folder)) != stock.refit_stamp:
            newest = max(os.listdir(folder), default=None)
            stock.refit_stamp, stock.refit = stamp, self.run.read(folder / newest) if newest else None

    def _history(self, symbol: str) -> Document | None:
        assert self.about
        models = self.about["models"]
        stamps = [_stamp(folder / file_name(symbol)) for folder in (self.run.fits, self.run.scores)]
        if symbol not in self.histories or self.histories[symbol][0] != stamps:
            if not (history := self._safely(history_of, self.run, symbol, models, HISTORY_SESSIONS)):
                return None
            self.histories[symbol] = stamps, history
        return self.histories[symbol][1]

    def _safely(self, read: Callable[..., Any], *arguments: Any) -> Any:
        """A damaged file becomes an alert. One that has just gone, as under --overwrite, is no fault."""
        try:
            with suppress(FileNotFoundError):
                return read(*arguments)
        except (InputError, OSError) as error:
            self.problems.append(str(error))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            self.problems.append(f"A file in {self.run.path} is damaged ({type(error).__name__}: {error})")
        return None


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ino


def _read_stock(run: RunFolder, path: Path, stamp: Stamp, models: tuple[str, ...]) -> Stock:
    document = run.read(path)
    scores, current, fit = scores_of([document], models), document["current"], document["fit"]
    trend = zip(models, document["trend"]["hits"], strict=True)
    row = {
        "symbol": document["symbol"],
        "timezone": current["timezone"],
        "last_tick_ns": current["last_tick_ns"],
        "fit_age_seconds": fit and max(current["last_tick_ns"] - fit["end_ns"], 0) // SECOND,
        "matched_share": _rounded(current["matched_share"]),
        "orders": {span: by_model[models[-1]]["orders"] for span, by_model in scores.items()},
        "accuracy": {
            span: {name: [_rounded(score[m]) for m in MEASURES] for name, score in by_model.items()}
            for span, by_model in scores.items()
        },
        "sparkline": {name: [b[-1] * 100 // BLOCK for b in blocks[-SPARK_POINTS:]] for name, blocks in trend},
    }
    return Stock(stamp, document, scores, row)


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(share, 5)
