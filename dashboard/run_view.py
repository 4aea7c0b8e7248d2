"""A run folder as the dashboard sees it. It only reads, and rereads only the files that have changed."""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tickratio.dashboard.alerts import Limits, file_alerts, overall_alerts, stock_alerts
from tickratio.dashboard.history import history_of
from tickratio.dashboard.measured_delay import at_measured_delay
from tickratio.dashboard.run_health import RunHealth
from tickratio.engine.errors import InputError
from tickratio.engine.horizons.scores import TARGETS
from tickratio.engine.market import MILLISECOND, SECOND, Market
from tickratio.engine.scoring.tally import BLOCK, MEASURES
from tickratio.store.files import file_name
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import (
    Warned,
    current_warnings,
    in_order,
    run_warnings,
    stored_warnings,
    summaries,
)
from tickratio.store.summaries import best_model, horizons_of, scores_of

Document = dict[str, Any]
Stamp = tuple[int, int]

FRESH_SECONDS = 0.4  # for which one reading of the folder serves every client
SPARK_POINTS = 20
HISTORY_SESSIONS = 60
PAST_SECONDS = 0.1  # spent on closed sessions in one reading, so that a long run opens at once


@dataclass
class Stock:
    stamp: Stamp
    document: Document  # of RUN/stocks
    scores: Document
    row: Document  # the part of its row in the overview that the wall clock does not change
    warnings: list[Warned]
    refit_stamp: Stamp | None = None
    refit: Document | None = None  # the latest outcome


@dataclass
class Past:
    """A stock's closed sessions."""

    stamps: list[Stamp | None] = field(default_factory=list)
    warnings: list[Warned] = field(default_factory=list)
    is_read: bool = False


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
        """`stock` is None if the run has no such stock, in any letter case."""
        with self.lock:
            self._refresh()
            head = {key: self.latest[key] for key in ("run", "state", "health")}
            symbols = [row["symbol"] for row in self.latest["stocks"]]
            if symbol not in symbols:
                symbol = next((own for own in symbols if own.casefold() == symbol.strip().casefold()), symbol)
            rows = [row for row in self.latest["stocks"] if row["symbol"] == symbol]
            stock = self.stocks[self.run.stock_file(symbol).name] if rows else None
            detail = stock and rows[0] | self._detail(stock)
            warnings = self._warnings([stock] if stock else [])
            problems = [text for name, text in self.problems if name in (None, file_name(symbol))]
            alerts = [a for a in self.shared_alerts if not a["symbols"] or symbol in a["symbols"]]
            alerts += self._file_alerts(problems)
            alerts += stock_alerts(rows, stock.warnings if stock else [], self.limits)
            return head | {"alerts": alerts, "warnings": warnings, "symbols": symbols, "stock": detail}

    def _detail(self, stock: Stock) -> Document:
        return {key: value for key, value in stock.document.items() if key != "tallies"} | {
            "scores": stock.scores,
            "best_model": _best_models(stock.scores),
            "horizon_scores": horizons_of([stock.document]),
            "measured_delay": self._measured_delay(self.latest["health"], stock.scores),
            "history": self._history(stock.row["symbol"]),
            "earlier_warnings": summaries(self._earlier_warnings(stock)),
        }

    def _measured_delay(self, health: Document, scores: Document | None) -> Document | None:
        return self.about and at_measured_delay(health["last_latency_ms"], self.about["latency_ms"], scores)

    def _forget(self, stamp: Stamp | None) -> None:
        self.manifest_stamp = stamp
        self.about: Document | None = None
        self.stated = Market()  # in the settings
        self.stocks: dict[str, Stock] = {}
        self.overall: Document | None = None
        self.horizons: Document = {}
        self.pasts: dict[str, Past] = {}
        self.histories: dict[str, tuple[list[Stamp | None], Document]] = {}

    def _refresh(self) -> None:
        if time.monotonic() - self.read_at < FRESH_SECONDS:
            return
        self.problems: list[tuple[str | None, str]] = []  # with the file name of the stock concerned
        if (stamp := _stamp(self.run.manifest_file)) != self.manifest_stamp:
            self._forget(stamp)
        if stamp and not self.about:
            self.about = self._safely(None, self._about)
        health = RunHealth(self.run, self.limits, bool(self.about and self.about["command"] == "live"))
        rows = self._rows(health) if self.about else []
        stocks = sorted(self.stocks.values(), key=lambda stock: stock.row["symbol"])
        deadline = time.monotonic() + PAST_SECONDS
        earlier = [warned for stock in stocks for warned in self._earlier_warnings(stock, deadline)]
        warnings = self._warnings(stocks)
        self.shared_alerts = health.alerts(self.stated, bool(rows))
        alerts = self.shared_alerts + self._file_alerts([text for _, text in self.problems])
        alerts += overall_alerts(self.overall) if self.overall and len(rows) > 1 else []
        alerts += stock_alerts(rows, [warned for stock in stocks for warned in stock.warnings], self.limits)
        self.latest: Document = {
            "run": self.about or {"name": self.run.path.resolve().name, "models": None},
            "state": health.state,
            "health": health.gauges,
            "alerts": alerts,
            "warnings": warnings,
            "earlier_warnings": summaries(earlier),
            "unread_stocks": sum(not self.pasts[stock.row["symbol"]].is_read for stock in stocks),
            "overall": self.overall,
            "best_model": _best_models(self.overall or {}),
            "horizons": self.horizons,
            "measured_delay": self._measured_delay(health.gauges, self.overall),
            "stocks": rows,
        }
        self.read_at = time.monotonic()

    def _about(self) -> Document:
        manifest, settings = self.run.manifest(), self.run.settings()
        self.stated = settings.market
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

    def _rows(self, health: RunHealth) -> list[Document]:
        assert self.about
        models, before = self.about["models"], self.stocks
        self.stocks = {}
        for path in self.run.stocks.glob("*.json"):
            stock, stamp = before.get(path.name), _stamp(path)
            if stamp and not (stock and stock.stamp == stamp):
                stock = self._safely(path.stem, _read_stock, self.run, path, stamp, models)
                self.overall = None
            if stock:
                self.stocks[path.name] = stock
                self._safely(path.stem, self._read_refit, stock)
        if self.overall is None or len(before) != len(self.stocks):
            documents = [stock.document for stock in self.stocks.values()]
            self.overall, self.horizons = scores_of(documents, models), horizons_of(documents)

        rows = []
        for stock in sorted(self.stocks.values(), key=lambda stock: stock.row["symbol"]):
            rows.append(stock.row | health.of_stock(stock.document, stock.scores, stock.refit))
        return rows

    def _read_refit(self, stock: Stock) -> None:
        folder = self.run.refits / file_name(stock.row["symbol"])
        if (stamp := _stamp(folder)) != stock.refit_stamp:
            newest = max(os.listdir(folder), default=None)
            stock.refit_stamp, stock.refit = stamp, self.run.read(folder / newest) if newest else None

    def _warnings(self, stocks: list[Stock]) -> list[Document]:
        """As `all_warnings` gives them, from the files as last read."""
        documents = [stock.document for stock in stocks]
        general = self.about and self._safely(None, run_warnings, self.run, documents)
        own = (each for s in stocks for each in self.pasts[s.row["symbol"]].warnings + s.warnings)
        return summaries([*(general or ()), *in_order(own)])

    def _file_alerts(self, problems: list[str]) -> list[Document]:
        """But for a damaged heartbeat, which has its alert already."""
        told = [alert["text"] for alert in self.shared_alerts]
        return file_alerts([text for text in problems if not any(text in each for each in told)])

    def _earlier_warnings(self, stock: Stock, deadline: float = math.inf) -> list[Warned]:
        """Those of closed sessions and refits that are no alerts. After the deadline, as last read."""
        symbol, run = stock.row["symbol"], self.run
        name, past = file_name(symbol), self.pasts.setdefault(symbol, Past())
        stamps = [_stamp(folder / name) for folder in (run.sessions, run.scores, run.refits)]
        if stamps != past.stamps and time.monotonic() < deadline:
            found, past.is_read = self._safely(name, stored_warnings, run, symbol), True
            if found is not None:
                past.stamps, past.warnings = stamps, found
        return [warned for warned in past.warnings if warned not in stock.warnings]

    def _history(self, symbol: str) -> Document | None:
        assert self.about
        models = self.about["models"]
        stamps = [_stamp(folder / file_name(symbol)) for folder in (self.run.fits, self.run.scores)]
        if symbol not in self.histories or self.histories[symbol][0] != stamps:
            history = self._safely(file_name(symbol), history_of, self.run, symbol, models, HISTORY_SESSIONS)
            if not history:
                return None
            self.histories[symbol] = stamps, history
        return self.histories[symbol][1]

    def _safely(self, name: str | None, read: Callable[..., Any], *arguments: Any) -> Any:
        """A damaged file becomes an alert. One that has just gone, as under --overwrite, is no fault."""
        try:
            with suppress(FileNotFoundError):
                return read(*arguments)
        except (InputError, OSError) as error:
            self.problems.append((name, str(error)))
        except (KeyError, TypeError, ValueError, IndexError) as error:
            text = f"A file in {self.run.path} is damaged ({type(error).__name__}: {error})"
            self.problems.append((name, text))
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
    trend, totals = zip(models, document["trend"]["hits"], strict=True), document["totals"]
    row = {
        "symbol": document["symbol"],
        "timezone": current["timezone"],
        "last_tick_ns": current["last_tick_ns"],
        "fit_age_seconds": fit and max(current["last_tick_ns"] - fit["end_ns"], 0) // SECOND,
        "matched_share": _rounded(current["matched_share"]),
        "cumulative_matched_share": _rounded(totals["signed"] / totals["trades"])
        if totals["trades"]
        else None,
        "horizon_skills": {
            name: {target: [own[target]["skill"], own[target]["skill_interval"]] for target in TARGETS}
            for name, own in horizons_of([document]).items()
        },
        "orders": {span: by_model[models[-1]]["orders"] for span, by_model in scores.items()},
        "accuracy": {
            span: {name: [_rounded(score[m]) for m in MEASURES] for name, score in by_model.items()}
            for span, by_model in scores.items()
        },
        "published": {
            span: {
                name: [_rounded(score["as_published"][m]) for m in MEASURES]
                for name, score in by_model.items()
            }
            for span, by_model in scores.items()
        },
        "sparkline": {name: [b[-1] * 100 // BLOCK for b in blocks[-SPARK_POINTS:]] for name, blocks in trend},
    }
    return Stock(stamp, document, scores, row, current_warnings(document))


def _best_models(scores: Document) -> dict[str, str]:
    return {span: best_model(by_model) for span, by_model in scores.items()}


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(share, 5)
