"""The JSON documents that describe a session, a stock and a whole run."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tickratio.engine.market import SIGNING_RULES, describe_hours, iso_time
from tickratio.engine.orders.order import FATES
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.worth import describe_worth
from tickratio.engine.settings import BASELINE, Settings
from tickratio.engine.ticks import REASONS
from tickratio.store.feed_warnings import DISTRUSTED, UNSIGNED_REMEDIES, feed_warnings

if TYPE_CHECKING:  # the dashboard uses this module, and should not wait for numba
    from tickratio.engine.orders.session import Progress

SPANS = ("session", "cumulative", "rolling")


def session_summary(progress: "Progress", settings: Settings) -> dict[str, Any]:
    """What became of a session's ticks."""
    fates = dict(zip(FATES, progress.signer["fates"][0].tolist(), strict=True))
    left_out = Counter(dict(zip(REASONS, progress.left_out.tolist(), strict=False))) + Counter(fates)
    signed, hours = left_out.pop("signed", 0), describe_hours(progress.market, progress.session)
    trades = signed + sum(fates[reason] for reason in (*UNSIGNED_REMEDIES, *DISTRUSTED))
    signed_by = dict(zip(SIGNING_RULES, progress.signer["signed_by"][0].tolist(), strict=True))
    used = [rule for rule, orders in signed_by.items() if 100 * orders > progress.orders]
    # The user's hours are often only a part of the day, to fit on.
    usual = replace(settings.market, hours=None).over(progress.stated)
    return {
        "symbol": progress.symbol,
        "session": progress.session.name,
        **hours,
        "breaks_ns": [list(pause) for pause in progress.session.breaks],
        "usual_market": asdict(usual),
        "signing": progress.market.rule or "+".join(used) or None,
        "signed_by": {rule: orders for rule, orders in signed_by.items() if orders},
        "window_ns": list(progress.window),
        "last_tick_ns": progress.last_tick,
        "ticks": progress.ticks,
        "trades": trades,
        "signed": signed,
        "matched_share": signed / trades if trades else None,
        "orders": progress.orders,
        "lag_ms": progress.lag,
        "left_out": dict(left_out),
        "warnings": feed_warnings(progress, fates, hours, settings),
    }


def sessions_together(days: list[dict[str, Any]]) -> dict[str, Any]:
    """The sums over some session summaries, with the commonest reason for leaving out first."""
    orders, trades, signed = (sum(day[key] for day in days) for key in ("orders", "trades", "signed"))
    return {
        "orders": orders,
        "trades": trades,
        "matched": signed / trades if trades else None,
        "left_out": sum((Counter(day["left_out"]) for day in days), Counter[str]()).most_common(),
    }


def prediction_warnings(accuracy: dict[str, Any], params: Path | None) -> list[str]:
    """Of the stocks in an accuracy.json that had no fit, or none in `params`."""
    stocks, warnings = accuracy["stocks"], []
    if unscored := [
        symbol for symbol, stock in stocks.items() if not stock["cumulative"][BASELINE]["orders"]
    ]:
        warnings.append(
            f"no order of {', '.join(unscored[:10])} was predicted, for want of an earlier fit: "
            "give more sessions, or lower --warmup and --min-orders"
        )
    if params and (
        warmed := [symbol for symbol, stock in stocks.items() if str(stock["fit"]).endswith("-warmup")]
    ):
        warnings.append(
            f"{params} has no earlier fit of {', '.join(warmed[:10])}: it was fitted on its first orders"
        )
    return warnings


def total_tallies(stocks: Iterable[dict[str, Any]], span: str, model_count: int) -> np.ndarray:
    """The sum over documents of RUN/stocks, for one of SPANS."""
    tallies = (tally.from_json(stock["tallies"][span]) for stock in stocks)
    return reduce(tally.added, tallies, np.zeros(model_count, tally.TALLY))


def scores_of(stocks: list[dict[str, Any]], models: tuple[str, ...]) -> dict[str, Any]:
    """The scores of these stocks together, by span and then model."""
    return {span: tally.describe(total_tallies(stocks, span, len(models)), models) for span in SPANS}


def worth_of(stocks: Iterable[dict[str, Any]]) -> dict[str, Any] | None:
    """What the forecasts of these stocks were worth. None if there are none, as in format 1."""
    found = [stock["worth"] for stock in stocks if stock.get("worth")]
    return (
        describe_worth(np.sum([each["sums"] for each in found], axis=0), found[0]["model"]) if found else None
    )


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
