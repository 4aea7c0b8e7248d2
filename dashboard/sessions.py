"""A run's sessions and their warnings, as the closing table, the report and the dashboard all give them."""

import re
from collections.abc import Iterable
from statistics import median
from typing import Any, NamedTuple

from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]

_FIGURE = re.compile(r"\S*\d\S*")


class Warned(NamedTuple):
    symbol: str
    session: str
    text: str  # with its remedy

    def __str__(self) -> str:
        return f"{self.symbol} {self.session}: {self.text}"


def stocks_of(run: RunFolder) -> list[Document]:
    return sorted(map(run.read, run.stocks.glob("*.json")), key=lambda stock: stock["symbol"])


def sessions_of(run: RunFolder, stocks: list[Document]) -> list[Document]:
    """By stock and date. A session under way has no file of its own yet, only its stock's `current`."""
    days = [*run.days(run.sessions), *(stock["current"] for stock in stocks)]
    latest = {(day["symbol"], day["session"]): day for day in days}
    return [latest[key] for key in sorted(latest)]


def middle_lag(days: Iterable[Document]) -> str | None:
    """The median of the sessions' lags, in milliseconds. A lag of a microsecond still shows."""
    if not (lags := [day["lag_ms"] for day in days if day["lag_ms"] is not None]):
        return None
    lag = median(lags)
    return "0" if not lag else f"{lag:+.0f}" if abs(lag) >= 10 else f"{lag:+.2g}"


def warnings_in(days: Iterable[Document]) -> list[Warned]:
    """Those of documents from `sessions`, `scores` or `refits`. Scores of earlier releases have none."""
    return [Warned(day["symbol"], day["session"], text) for day in days for text in day.get("warnings", ())]


def current_warnings(stock: Document) -> list[Warned]:
    """Those of a stock's latest session: about its data, then about its fit and plugins."""
    current = stock["current"]
    return warnings_in([current, current | {"warnings": stock.get("warnings", ())}])


def stored_warnings(run: RunFolder, symbol: str | None = None, latest: int | None = None) -> list[Warned]:
    """Those of closed sessions and their refits."""
    folders = run.sessions, run.scores, run.refits
    return [warned for folder in folders for warned in warnings_in(run.days(folder, symbol, latest))]


def all_warnings(run: RunFolder, stocks: list[Document]) -> list[Warned]:
    found = stored_warnings(run) + [warned for stock in stocks for warned in current_warnings(stock)]
    return sorted(dict.fromkeys(found), key=lambda warned: warned[:2])


def by_kind(warnings: Iterable[Warned]) -> list[list[Warned]]:
    """Groups those that differ only in their figures, so that a common kind cannot crowd out a rare one."""
    kinds: dict[str, list[Warned]] = {}
    for warned in warnings:
        kinds.setdefault(_FIGURE.sub("#", warned.text), []).append(warned)
    return list(kinds.values())


def kind_summary(kind: list[Warned]) -> Document:
    """The latest warning of a kind stands for all."""
    example = max(kind, key=lambda warned: warned.session)
    return {
        "text": str(example),
        "more": len(kind) - 1,
        "symbols": list(dict.fromkeys(warned.symbol for warned in kind)),
    }
