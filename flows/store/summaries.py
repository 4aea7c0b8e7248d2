"""The JSON documents that describe a session, a stock and a whole run."""

from collections import Counter
from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from tickratio.engine.market import ALL_DAY, iso_time
from tickratio.engine.records import FATES
from tickratio.engine.scoring import tally
from tickratio.engine.ticks import REASONS

if TYPE_CHECKING:  # the dashboard uses this module, and should not wait for numba
    from tickratio.engine.session_orders import Progress

SPANS = ("session", "cumulative", "rolling")
LOW_MATCH = 0.5  # hidden executions alone can be a third of a feed's trades

_REMEDIES = {
    "unmatched": "If the quotes are consolidated, use --signing quote; if the clocks of trades and book are "
    "further apart than --match-window, widen it; check that both files use the same price units",
    "inside_spread": "The quotes may be stale or another venue's; for one venue's book use --signing match",
    "no_side": "The trades have no side: use --signing match or --signing quote",
    "no_book": "The book has no bid or no ask: check that the quotes cover the same times as the trades",
    "crossed_book": "The book is locked or crossed: check --hours, which should leave out the auctions",
}


def has_low_match(signed: int, trades: int) -> bool:
    return trades >= 20 and signed < LOW_MATCH * trades


def session_summary(progress: "Progress") -> dict[str, Any]:
    """What became of a session's ticks."""
    fates = dict(zip(FATES, progress.fates.tolist(), strict=True))
    left_out = dict(zip(REASONS, progress.left_out.tolist(), strict=False)) | fates
    signed = left_out.pop("signed")
    trades = signed + sum(fates[reason] for reason in _REMEDIES)
    warnings = []
    if has_low_match(signed, trades):
        remedy = _REMEDIES[max(_REMEDIES, key=fates.__getitem__)]
        warnings.append(f"only {signed / trades:.0%} of {trades:,} trades became orders. {remedy}")
    if not trades and fates["outside_hours"]:
        warnings.append("every trade is outside the hours. Check --hours and --timezone")
    if fates["late"]:
        warnings.append(
            f"{fates['late']:,} ticks came too late to be put in order. Raise --lateness, or sort them"
        )
    return {
        "symbol": progress.symbol,
        "session": progress.session.name,
        "timezone": progress.market.timezone or "UTC",
        "hours": progress.market.hours or ALL_DAY,
        "signing": progress.market.signing,
        "window_ns": list(progress.window),
        "last_tick_ns": progress.last_tick,
        "ticks": progress.ticks,
        "trades": trades,
        "signed": signed,
        "matched_share": signed / trades if trades else None,
        "orders": progress.orders,
        "lag_ms": progress.lag,
        "left_out": {reason: count for reason, count in left_out.items() if count},
        "warnings": warnings,
    }


def sessions_together(days: list[dict[str, Any]]) -> dict[str, Any]:
    """The sums over some session summaries, with the commonest reason for leaving out first."""
    orders, trades, signed = (sum(day[key] for day in days) for key in ("orders", "trades", "signed"))
    return {
        "orders": orders,
        "trades": trades,
        "matched": signed / trades if trades else None,
        "lags_ms": sorted(day["lag_ms"] for day in days if day["lag_ms"] is not None),
        "left_out": sum((Counter(day["left_out"]) for day in days), Counter[str]()).most_common(),
    }


def warnings_of(days: Iterable[dict[str, Any]]) -> list[str]:
    """Those of session summaries or refits' outcomes, each led by its stock and session."""
    return [f"{day['symbol']} {day['session']}: {text}" for day in days for text in day["warnings"]]


def total_tallies(stocks: Iterable[dict[str, Any]], span: str, model_count: int) -> np.ndarray:
    """The sum over documents of RUN/stocks, for one of SPANS."""
    tallies = (tally.from_json(stock["tallies"][span]) for stock in stocks)
    return reduce(tally.added, tallies, np.zeros(model_count, tally.TALLY))


def scores_of(stocks: list[dict[str, Any]], models: tuple[str, ...]) -> dict[str, Any]:
    """The scores of these stocks together, by span and then model."""
    return {span: tally.describe(total_tallies(stocks, span, len(models)), models) for span in SPANS}


def stock_accuracy(stock: dict[str, Any], models: tuple[str, ...]) -> dict[str, Any]:
    """A stock's entry in accuracy.json, without the detail that `overall` has."""
    detail = ("confusion", "calibration", "latency_curve")
    scores = {
        span: {name: {k: v for k, v in score.items() if k not in detail} for name, score in by_model.items()}
        for span, by_model in scores_of([stock], models).items()
    }
    return {
        "current_session": stock["current"]["session"],
        "last_tick": iso_time(stock["current"]["last_tick_ns"]),
        "fit": stock["fit"] and stock["fit"]["id"],
        **scores,
    }
