"""Fits every requested model on a stock's past orders, and writes the fit's document."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from tickratio.engine.market import MILLISECOND, SECOND, Market, iso_time
from tickratio.engine.models.fit import FIT_FORMAT, fingerprints
from tickratio.engine.models.fit_checks import STORED_SETTINGS
from tickratio.engine.models.kinds import Fitter, parse_model
from tickratio.engine.models.prior import prior_for
from tickratio.engine.models.sample import RATIOS, Design, Sample, SessionData
from tickratio.engine.models.tick_size import tick_size
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import PRICE_SCALE

# A warm-up fit cannot exist until its last order is settled and the fit has run. Forecasts wait this long
# for it, by the exchange's clock, so that a replay does not score what a live run could not have published.
FITTING_TIME = 2 * SECOND


def fit_sessions(
    symbol: str, sessions: Sequence[SessionData], settings: Settings, kind: str, market: Market | None = None
) -> dict[str, Any]:
    """The document of a fit on these sessions, oldest first. `kind` is "session" or "warmup"."""
    sample = Sample(sessions, prior_for(settings, sessions[-1].window[1]))
    return fit_document(symbol, sample, settings, kind, market, *fit_models(sample, settings.models))


def fit_models(
    sample: Sample, models: Sequence[str], pooled: Sequence[Mapping[str, Fitter]] = ({}, {})
) -> tuple[dict[str, Any], dict[str, Any]]:
    """For the instant of the order, and as published. For each, `pooled` may replace some models' fitters."""
    at_order, published = _fitted(sample.at_order(), models, pooled[0]), {}
    if design := sample.as_published():
        # The Hawkes process is fitted on the orders' times alone, so it is the same for both.
        published = _fitted(design, [name for name in models if name != "hawkes"], pooled[1])
    return at_order, published


def _fitted(design: Design, models: Sequence[str], pooled: Mapping[str, Fitter]) -> dict[str, Any]:
    parsed = {name: parse_model(name) for name in models}
    return {
        name: pooled.get(name, model.fitter)(design, model) for name, model in parsed.items() if model.fitter
    }


def fit_document(
    symbol: str,
    sample: Sample,
    settings: Settings,
    kind: str,
    market: Market | None,
    at_order: dict[str, Any],
    published: dict[str, Any],
    end: int | None = None,
) -> dict[str, Any]:
    warnings = [
        f"{name}: the Hawkes fit did not converge on {hawkes['events']} events."
        for name, hawkes in sample.hawkes.items()
        if not hawkes["converged"]
    ]
    for name, model in (*at_order.items(), *published.items()):
        for ratio in (*RATIOS, "classes"):
            warnings += [f"{name}, {ratio}: {text}" for text in model.get(ratio, {}).pop("warnings", ())]
    sessions, orders = sample.sessions, sample.orders
    horizons: dict[str, Any] = {}
    if settings.horizons:
        from tickratio.engine.horizons.fitting import fit_horizons  # most runs need not wait for its import

        ticks = [session.ticks for session in sessions if session.ticks]
        horizons["horizons"], too_few = fit_horizons(
            ticks, sample.scales, settings.horizons, settings.latency
        )
        warnings += too_few
    start, end = sessions[0].window[0], end or sessions[-1].window[1]
    wait = max(FITTING_TIME, settings.settling_time) if kind == "warmup" else 0
    return {
        "format": FIT_FORMAT,
        "id": f"{symbol}@{iso_time(end)}" + ("-warmup" if kind == "warmup" else ""),
        "symbol": symbol,
        "kind": kind,
        "sessions": [session.name for session in sessions],
        "start": iso_time(start),
        "end": iso_time(end),
        "end_ns": end,
        "serves_from_ns": end + wait,
        "orders": len(orders),
        "fitted_for_latency_ms": settings.latency / MILLISECOND if published else None,
        "settings": {name: getattr(settings, name) for name in (*STORED_SETTINGS, "prior")},
        "prior": sample.prior.name if sample.prior and sample.latest_fits else None,
        "feed": {
            "market": asdict(market or Market()),
            **{key: getattr(settings, key) for key in ("match_window", "lateness", "quote_size_unit")},
        },
        "typical": {
            "price": float(np.median(orders["bid"][-100:])) / PRICE_SCALE,
            "size": float(np.exp(np.log(orders["size"]).mean())),
            "queue": float(np.exp(np.log(orders["bid_size"] * orders["ask_size"]).mean() / 2)),
            **({"tick": tick / PRICE_SCALE} if (tick := tick_size(orders)) else {}),
        },
        "plugins": fingerprints(settings.models),
        "warnings": list(dict.fromkeys(warnings)),
        "hawkes": sample.hawkes,
        "models": at_order,
        "published": published,
        **horizons,
        **sample.scales.to_json(),
    }
