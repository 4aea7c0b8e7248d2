"""The state of one stock, as RUN/stocks shows it. Its size does not grow with the run."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tickratio.engine.buffers import array_of
from tickratio.engine.core.stock import Stock
from tickratio.engine.covariates.scales import HAWKES_STREAMS
from tickratio.engine.guards.watchdog import lasting_outage, longest_outage
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.horizons.scores import to_json
from tickratio.engine.market import MILLISECOND
from tickratio.engine.models.fit import Fit
from tickratio.engine.orders.progress import Progress
from tickratio.engine.records import copied
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.jumps import jump_warnings
from tickratio.engine.scoring.scores import Scores, class_probabilities
from tickratio.engine.settings import Settings, duration_text
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.store.run_folder import RunFolder
from tickratio.store.session_summary import counts_of, session_summary
from tickratio.store.summaries import SPANS

TOTALS = ("ticks", "trades", "signed", "orders")


@dataclass(frozen=True)
class Standing:
    """What a stock's status remembers beside the core's numbers."""

    earlier: dict[str, int] = field(default_factory=lambda: dict.fromkeys(("sessions", *TOTALS), 0))
    fit: dict[str, Any] | None = None  # the newest in use
    unsuited: str = ""  # what it lacks for the run's horizons, latency or related books
    old_fit: str = ""  # a warning, if the session has used a fit of long ago

    def totals_with(self, progress: Progress) -> dict[str, int]:
        session = {"sessions": 1, **counts_of(progress)}
        return {key: count + session[key] for key, count in self.earlier.items()}

    def with_newest_fit(self, stock: Stock) -> "Standing":
        used = stock.fits.used()
        if not used:
            return self
        fit = max(used, key=lambda fit: (fit.end, fit.summary["kind"] != "warmup"))
        summary = {key: fit.summary[key] for key in ("id", "kind", "end_ns", "sessions")}
        return replace(self, fit=summary, unsuited=_unsuited(fit, stock.settings) or _other_group(fit, stock))


@dataclass(frozen=True)
class StockStatus:
    """A copy of what the core has of a stock, so that it can be written in the background."""

    settings: Settings
    standing: Standing
    progress: Progress
    scores: Scores
    forecast: dict[str, Any] | None
    latest_orders: list[tuple]  # time, class, size, and whether it was predicted
    latest_chances: np.ndarray
    within: np.ndarray  # by horizon: the last forecast on the clock
    warnings: list[str]
    watchdog: np.ndarray
    left_out: int  # the session's ticks that the guards kept from the forecast
    unfitted_since: int  # when forecasts began to lack a fit
    failure: str

    @classmethod
    def of(cls, stock: Stock, standing: Standing) -> "StockStatus":
        latest, logs = stock.row["latest"], stock.sessions["log"][:1]
        return cls(
            settings=stock.settings,
            standing=standing,
            progress=stock.progress(),
            scores=stock.scores,
            forecast=_forecast(latest, stock.settings),
            latest_orders=array_of(latest["orders"]).tolist(),
            latest_chances=array_of(latest["order_chances"]).copy(),
            within=copied(array_of(latest["within"])),
            warnings=warnings_of(stock, standing),
            watchdog=copied(logs["watchdog"]),
            left_out=int(logs["left_out"][0]),
            unfitted_since=int(latest["unfitted_since"]),
            failure=stock.failure,
        )

    def document(self) -> dict[str, Any]:
        chances = self.latest_chances.reshape(-1, len(self.settings.models), 3).tolist()
        latest_orders = [
            {
                "time_ns": time,
                "class": actual,
                "size": size,
                "probabilities": _by_model(own, self.settings) if is_predicted else None,
            }
            for (time, actual, size, is_predicted), own in zip(self.latest_orders, chances, strict=True)
        ]
        horizons = {
            duration_text(horizon): {
                "forecast": _within(self.within[at]),
                "sums": to_json(self.scores.horizons[at : at + 1]),
            }
            for at, horizon in enumerate(self.settings.horizons)
        }
        return {
            "symbol": self.progress.symbol,
            "current": session_summary(self.progress, self.settings),
            "totals": self.standing.totals_with(self.progress),
            "fit": self.standing.fit,
            "forecast": self.forecast,
            "warnings": self.warnings,
            "not_forecasting": self._not_forecasting(),
            "ignored_ticks": int(self.watchdog["ignored"][0]) + self.left_out,
            "latest_orders": latest_orders,
            "trend": self.scores.trend,
            "tallies": {span: tally.to_json(getattr(self.scores, span)) for span in SPANS},
            **({"horizons": horizons} if horizons else {}),
        }

    def _not_forecasting(self) -> dict[str, Any] | None:
        """Return why the stock's ticks bring no forecast, and since when by the exchange's clock."""
        last_tick = self.progress.last_tick
        if self.failure:
            return {"reason": self.failure, "since_ns": self.unfitted_since or last_tick}
        if outage := lasting_outage(self.watchdog):
            return {"reason": outage.reason, "since_ns": outage.since}
        if self.unfitted_since and self.progress.session.is_open_at(last_tick):
            return {"reason": no_fit_reason(self.settings), "since_ns": self.unfitted_since}
        return None


def warnings_of(stock: Stock, standing: Standing) -> list[str]:
    """Return those of the session that is being scored."""
    outage = longest_outage(stock.sessions["log"]["watchdog"][:1])
    others = stock.failure, standing.unsuited, standing.old_fit, outage
    return [*jump_warnings(stock.row["latest"]["jumps"]), *map(str, filter(None, others))]


def write_statuses(run: RunFolder, statuses: Iterable[StockStatus]) -> None:
    for status in statuses:
        run.write(run.stock_file(status.progress.symbol), status.document(), indent=False)


def no_fit_reason(settings: Settings) -> str:
    own = f"after {max(settings.warmup, settings.min_orders):,} orders" if settings.warmup else "at the close"
    return f"it has no fit yet. One is made {own}, or add one of earlier data to --params"


def _forecast(latest: np.void, settings: Settings) -> dict[str, Any] | None:
    issued, bid, ask, bid_size, ask_size, has_fit, intensities = latest["forecast"].item()
    if not issued:
        return None
    return {
        "time_ns": issued,
        "bid": bid / PRICE_SCALE,
        "ask": ask / PRICE_SCALE,
        "bid_size": bid_size,
        "ask_size": ask_size,
        "probabilities": _by_model(array_of(latest["forecast_chances"]).tolist(), settings)
        if has_fit
        else None,
        "intensities": dict(zip(HAWKES_STREAMS, intensities.tolist(), strict=True)) if has_fit else {},
    }


def _within(forecast: np.void) -> dict[str, Any] | None:
    if not forecast["time"]:
        return None
    return {"time_ns": int(forecast["time"]), **dict(zip(FIELDS, forecast["fields"].tolist(), strict=True))}


def _by_model(chances: list[list[float]], settings: Settings) -> dict[str, tuple[float, ...]]:
    return {name: class_probabilities(*row) for name, row in zip(settings.models, chances, strict=True)}


def _unsuited(fit: Fit, settings: Settings) -> str:
    own, wanted = fit.horizons, ",".join(map(duration_text, settings.horizons))
    if missing := [duration_text(each) for each in settings.horizons if not (own and each in own.models)]:
        return (
            f"the fit {fit.id} has no horizon of {', '.join(missing)}, so that is not forecast. "
            f"Fit with --horizon {wanted}, on enough data"
        )
    if own and settings.horizons and own.latency != settings.latency:
        return (
            f"the horizons of the fit {fit.id} are for a latency of {duration_text(own.latency)}, "
            f"and are scored at {duration_text(settings.latency)}. Fit with the same --latency"
        )
    fitted_for = fit.summary.get("fitted_for_latency_ms")
    if fitted_for is not None and (latency := round(fitted_for * MILLISECOND)) != settings.latency:
        return (
            f"the fit {fit.id} is for a latency of {duration_text(latency)}, and is scored at "
            f"{duration_text(settings.latency)}. Leave out --latency, or fit with the same"
        )
    return ""


def _other_group(fit: Fit, stock: Stock) -> str:
    group = stock.settings.groups.named.get(stock.symbol)
    if not group or group == fit.group:
        return ""
    remedy = f"Fit with --related {','.join(group)}"
    if len(fit.group) == 1:
        return f"the fit {fit.id} was made without related books, so it does not use them. {remedy}"
    return f"the fit {fit.id} is for the related books {','.join(fit.group)}, and is given others. {remedy}"
