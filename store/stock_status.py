"""The state of one stock, as RUN/stocks shows it. Its size does not grow with the run."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tickratio.engine.forecast.log import Watched
from tickratio.engine.guards.watchdog import lasting_outage, longest_outage
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.horizons.scores import no_horizon_sums, to_json
from tickratio.engine.market import MILLISECOND
from tickratio.engine.models.fit import Fit
from tickratio.engine.orders.order import class_of
from tickratio.engine.orders.session import Progress
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.jumps import Jumps
from tickratio.engine.scoring.predictor import Predictions
from tickratio.engine.scoring.scores import Scores, class_probabilities
from tickratio.engine.settings import Settings, duration_text
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.store.run_folder import RunFolder
from tickratio.store.session_summary import session_summary
from tickratio.store.summaries import SPANS

LATEST_ORDERS = 20
TOTALS = ("ticks", "trades", "signed", "orders")


@dataclass(frozen=True)
class StockStatus:
    progress: Progress | None = None
    earlier: dict[str, int] = field(default_factory=lambda: dict.fromkeys(("sessions", *TOTALS), 0))
    fit: dict[str, Any] | None = None
    forecast: dict[str, Any] | None = None
    latest: list[Any] = field(default_factory=list)  # orders: time, class, size, each model's PROBABILITIES
    jumps: Jumps = field(default_factory=Jumps)
    failure: str = ""
    within: dict[str, Any] = field(default_factory=dict)  # the last forecast on the clock, by horizon
    unsuited: str = ""  # what the fit lacks for the run's horizons
    watched: Watched = field(default_factory=Watched)
    old_fit: str = ""  # a warning, if the session has used a fit of long ago
    unfitted_since: int = 0  # when forecasts began to lack a fit

    @property
    def warnings(self) -> list[str]:
        failure = self.failure or self.watched.failure
        others = failure, self.unsuited, self.old_fit, longest_outage(self.watched.watchdog)
        return [*self.jumps.warnings(), *map(str, filter(None, others))]

    def after(self, made: Predictions, settings: Settings) -> "StockStatus":
        batch, changes = made.batch, dict[str, Any](watched=made.batch.forecasts.watched)
        jumps = self.jumps
        if self.progress and self.progress.session.name != batch.progress.session.name:
            changes["earlier"], jumps = self._totals(session_summary(self.progress, settings)), Jumps()
            changes["old_fit"] = ""
        if (row := batch.latest) >= 0:
            forecast = changes["forecast"] = _forecast(made, row, settings)
            is_fitted = forecast["probabilities"] is not None
            since = forecast["time_ns"] if self.fit else batch.progress.window[0]
            changes["unfitted_since"] = 0 if is_fitted else self.unfitted_since or since
        if made.fits:
            newest = max(made.fits, key=lambda fit: (fit.end, fit.summary["kind"] != "warmup"))
            changes["fit"] = {key: newest.summary[key] for key in ("id", "kind", "end_ns", "sessions")}
            changes["unsuited"] = _unsuited(newest, settings)
            oldest = min(made.fits, key=lambda fit: fit.end)
            if old_fit := oldest.age_warning(batch.progress.session.open):
                changes["old_fit"] = old_fit
        if latest := {
            duration_text(s.horizon): _within(s.forecasts[-1]) for s in made.within if len(s.forecasts)
        }:
            changes["within"] = latest
        if len(orders := batch.orders[-LATEST_ORDERS:]):
            fit, probabilities = (array[-LATEST_ORDERS:].tolist() for array in made.at_order)
            predicted = (rows if index >= 0 else None for index, rows in zip(fit, probabilities, strict=True))
            columns = (column.tolist() for column in (orders["time"], class_of(orders), orders["size"]))
            changes["latest"] = [*self.latest, *zip(*columns, predicted, strict=True)][-LATEST_ORDERS:]
            jumps = jumps.after(made)
        return replace(self, progress=batch.progress, jumps=jumps, failure=made.failure, **changes)

    def write(self, run: RunFolder, settings: Settings, scores: Scores) -> None:
        if self.progress:
            run.write(
                run.stock_file(self.progress.symbol),
                self._document(self.progress, settings, scores),
                indent=False,
            )

    def _document(self, progress: Progress, settings: Settings, scores: Scores) -> dict[str, Any]:
        current = session_summary(progress, settings)
        horizons = {
            name: {
                "forecast": self.within.get(name),
                "sums": to_json(scores.sums.get(name, no_horizon_sums())),
            }
            for name in map(duration_text, settings.horizons)
        }
        return {
            "symbol": progress.symbol,
            "current": current,
            "totals": self._totals(current),
            "fit": self.fit,
            "forecast": self.forecast,
            "warnings": self.warnings,
            "not_forecasting": self._not_forecasting(progress, settings),
            "ignored_ticks": int(self.watched.watchdog["ignored"][0]) + self.watched.left_out,
            "latest_orders": [
                {"time_ns": time, "class": actual, "size": size, "probabilities": _by_model(rows, settings)}
                for time, actual, size, rows in self.latest
            ],
            "trend": scores.trend,
            "tallies": {span: tally.to_json(getattr(scores, span)) for span in SPANS},
            **({"horizons": horizons} if horizons else {}),
        }

    def _not_forecasting(self, progress: Progress, settings: Settings) -> dict[str, Any] | None:
        """Why the stock's ticks bring no forecast, and since when by the exchange's clock."""
        if failure := self.watched.failure or self.failure:
            return {"reason": failure, "since_ns": self.unfitted_since or progress.last_tick}
        if outage := lasting_outage(self.watched.watchdog):
            return {"reason": outage.reason, "since_ns": outage.since}
        if self.unfitted_since and progress.session.is_open_at(progress.last_tick):
            return {"reason": no_fit_reason(settings), "since_ns": self.unfitted_since}
        return None

    def _totals(self, current: dict[str, Any]) -> dict[str, int]:
        return {"sessions": self.earlier["sessions"] + 1} | {
            key: self.earlier[key] + current[key] for key in TOTALS
        }


def no_fit_reason(settings: Settings) -> str:
    own = f"after {max(settings.warmup, settings.min_orders):,} orders" if settings.warmup else "at the close"
    return f"it has no fit yet. One is made {own}, or add one of earlier data to --params"


def _forecast(made: Predictions, row: int, settings: Settings) -> dict[str, Any]:
    book, has_fit = made.batch.forecasts.book_features[row], made.forecasts.fit[row] >= 0
    return {
        "time_ns": int(made.batch.forecasts.entries["issued"][row]),
        **{side: int(book[side]) / PRICE_SCALE for side in ("bid", "ask")},
        **{size: float(book[size]) for size in ("bid_size", "ask_size")},
        "probabilities": _by_model(made.forecasts.probabilities[row].tolist() if has_fit else None, settings),
        "intensities": made.intensities,
    }


def _within(forecast: np.void) -> dict[str, Any]:
    return {
        "time_ns": int(forecast["time"]),
        **dict(zip(FIELDS, forecast["forecasts"][0].tolist(), strict=True)),
    }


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


def _by_model(probabilities: list[Any] | None, settings: Settings) -> dict[str, tuple[float, ...]] | None:
    if probabilities is None:
        return None
    return {name: class_probabilities(*row) for name, row in zip(settings.models, probabilities, strict=True)}
