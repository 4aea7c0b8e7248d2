"""A run's sessions, as the closing tables and the report give them."""

from collections.abc import Iterable
from statistics import median
from typing import Any

from tickratio.store.run_folder import RunFolder

Document = dict[str, Any]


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
