"""The state of one stock, as RUN/stocks shows it. Its size does not grow with the run."""

from typing import Any

import numpy as np

from tickratio.engine.predictor import Predictions
from tickratio.engine.records import class_of
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.scores import Scores, class_probabilities
from tickratio.engine.session_orders import Progress
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import PRICE_SCALE
from tickratio.flows.store.summaries import SPANS, session_summary

LATEST_ORDERS = 20
TOTALS = ("ticks", "trades", "signed", "orders")


class StockStatus:
    def __init__(self, settings: Settings) -> None:
        self.models = settings.models
        self.progress: Progress | None = None
        self.scores = Scores(settings)
        self.earlier = dict.fromkeys(("sessions", *TOTALS), 0)
        self.fit: dict[str, Any] | None = None
        self.forecast: tuple[np.ndarray, np.ndarray | None, dict[str, float]] | None = None
        self.latest: list[tuple[int, int, float, np.ndarray | None]] = []

    def update(self, made: Predictions, scores: Scores) -> None:
        batch = made.batch
        if batch.forecasts.start < batch.forecasts.stop:
            self._note_forecast(made)
        if batch.provisional:
            return
        if self.progress and self.progress.session.name != batch.progress.session.name:
            self.earlier = self._totals(session_summary(self.progress))
        self.progress, self.scores = batch.progress, scores
        if count := len(batch.orders):
            first = max(count - LATEST_ORDERS, 0)
            orders, probabilities = batch.orders[first:], made.probabilities[:, :, first:count].copy()
            predicted = (
                probabilities[:, :, k] if fit >= 0 else None
                for k, fit in enumerate(made.fit_of_view[first:count])
            )
            rows = zip(
                orders["time"].tolist(),
                class_of(orders).tolist(),
                orders["size"].tolist(),
                predicted,
                strict=True,
            )
            self.latest = [*self.latest, *rows][-LATEST_ORDERS:]

    def document(self) -> dict[str, Any]:
        assert self.progress
        current = session_summary(self.progress)
        return {
            "symbol": self.progress.symbol,
            "current": current,
            "totals": self._totals(current),
            "fit": self.fit,
            "forecast": self._forecast(),
            "latest_orders": [
                {
                    "time_ns": time,
                    "class": actual,
                    "size": size,
                    "probabilities": self._by_model(probabilities),
                }
                for time, actual, size, probabilities in self.latest
            ],
            "trend": {"time_ns": self.scores.trend_time.tolist(), "hits": self.scores.trend_hits.tolist()},
            "tallies": {span: tally.to_json(getattr(self.scores, span)) for span in SPANS},
        }

    def _note_forecast(self, made: Predictions) -> None:
        view, index = made.batch.views[-1:].copy(), made.fit_of_view[-1]
        if self.forecast and view["time"][0] < self.forecast[0]["time"][0]:
            return  # a preview has gone further
        self.forecast = view, made.probabilities[:, :, -1].copy() if index >= 0 else None, made.intensities
        if index >= 0:
            self.fit = {key: made.fits[index].document[key] for key in ("id", "kind", "end_ns", "sessions")}

    def _totals(self, current: dict[str, Any]) -> dict[str, int]:
        return {"sessions": self.earlier["sessions"] + 1} | {
            key: self.earlier[key] + current[key] for key in TOTALS
        }

    def _forecast(self) -> dict[str, Any] | None:
        if not self.forecast:
            return None
        (view,), probabilities, intensities = self.forecast
        return {
            "time_ns": int(view["time"]) - 1,
            **{side: int(view[side]) / PRICE_SCALE for side in ("bid", "ask")},
            **{size: float(view[size]) for size in ("bid_size", "ask_size")},
            "probabilities": self._by_model(probabilities),
            "intensities": intensities,
        }

    def _by_model(self, probabilities: np.ndarray | None) -> dict[str, tuple[float, ...]] | None:
        if probabilities is None:
            return None
        return {
            name: class_probabilities(*row)
            for name, row in zip(self.models, probabilities.tolist(), strict=True)
        }
