"""The JSON documents that describe a stock and a whole run."""

from collections import Counter
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from tickratio.engine.horizons import scores as horizon_scores
from tickratio.engine.market import iso_time
from tickratio.engine.scoring import tally
from tickratio.engine.settings import BASELINE

SPANS = ("session", "cumulative", "rolling")


def sessions_together(days: list[dict[str, Any]]) -> dict[str, Any]:
    """The sums over some session summaries, with the commonest reason for leaving out first."""
    orders, trades, signed = (sum(day[key] for day in days) for key in ("orders", "trades", "signed"))
    return {
        "orders": orders,
        "trades": trades,
        "matched": signed / trades if trades else None,
        "left_out": sum((Counter(day["left_out"]) for day in days), Counter[str]()).most_common(),
    }


def total_tallies(stocks: Iterable[dict[str, Any]], span: str, model_count: int) -> np.ndarray:
    """The sum over documents of RUN/stocks, for one of SPANS."""
    tallies = (tally.from_json(stock["tallies"][span]) for stock in stocks)
    return reduce(tally.added, tallies, np.zeros(model_count, tally.TALLY))


def scores_of(stocks: list[dict[str, Any]], models: tuple[str, ...]) -> dict[str, Any]:
    """The scores of these stocks together, by span and then model."""
    return {span: tally.describe(total_tallies(stocks, span, len(models)), models) for span in SPANS}


def best_model(scores: dict[str, Any]) -> str:
    """Which has the highest global accuracy as published, and by how much. Empty if none is scored."""
    published = {model: score["as_published"] for model, score in scores.items()}
    if len(published) < 2 or not published[BASELINE]["orders"]:
        return ""
    best, *others = sorted((m for m in published if m != BASELINE), key=lambda m: -published[m]["global"])
    own, baseline = published[best], published[BASELINE]
    lead, interval = own["lead"]["global"], own["lead_interval"]["global"]
    gap = f"{100 * abs(lead):.1f}" + (f" ±{50 * (interval[1] - interval[0]):.1f}" if interval else "")
    if lead > 0:
        text = f"{best} is best as published, at {own['global']:.1%}: {gap} points ahead of {BASELINE}"
        if others:
            text += f", and {100 * (own['global'] - published[others[0]]['global']):.1f} ahead of {others[0]}"
    else:
        text = f"{BASELINE} is best as published, at {baseline['global']:.1%}: {gap} points ahead of {best}"
    if not interval:  # too few orders, or a run of an earlier format
        return f"{text}. There is no interval, so that may be chance."
    return f"{text}. The gap to {BASELINE} may be chance." if interval[0] <= 0 <= interval[1] else f"{text}."


def horizons_of(stocks: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The scores of these stocks' forecasts on the clock, by horizon. Empty for a run without horizons."""
    sums: dict[str, list[np.ndarray]] = {}
    for stock in stocks:
        for name, horizon in stock.get("horizons", {}).items():
            sums.setdefault(name, []).append(horizon_scores.from_json(horizon["sums"]))
    return {name: horizon_scores.describe(horizon_scores.added(*parts)) for name, parts in sums.items()}


def stock_accuracy(stock: dict[str, Any], models: tuple[str, ...]) -> dict[str, Any]:
    """A stock's entry in accuracy.json, without the detail that `overall` has."""
    scores = {
        span: {name: _brief(score) for name, score in by_model.items()}
        for span, by_model in scores_of([stock], models).items()
    }
    return {
        "current_session": stock["current"]["session"],
        "last_tick": iso_time(stock["current"]["last_tick_ns"]),
        "fit": stock["fit"] and stock["fit"]["id"],
        **scores,
        **({"horizons": horizons_of([stock])} if "horizons" in stock else {}),
    }


def _brief(score: dict[str, Any]) -> dict[str, Any]:
    detail = ("confusion", "calibration", "latency_curve")
    return {k: _brief(v) if k == "as_published" else v for k, v in score.items() if k not in detail}
