"""The steps that predict settled orders, score the predictions and the forecasts, and record them."""

import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.predictor import Predictions, Predictor
from tickratio.engine.orders.session import Settled
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.scores import Scores
from tickratio.flows.steps.record import Recorded, Recorder
from tickratio.flows.steps.step import Step
from tickratio.store.fit_store import FitStore, StockFits
from tickratio.store.model_tables import forecast_rows, models_table, prediction_rows
from tickratio.store.stock_status import StockStatus

log = logging.getLogger("tickratio")

STATUS_SECONDS = 0.5  # between two writes of a stock's status


@dataclass(frozen=True)
class Scored:
    predictions: Predictions
    scores: Scores  # just after them


class PredictOrders(Step):
    State = Predictor
    state: Predictor

    def start(self) -> None:
        self.state = self.state or Predictor()
        self.stored = StockFits.of(self.plan, self.symbol)
        self.in_use: list[Fit] = []
        self.failure = ""

    def process(self, items: list[Settled]) -> Iterable[Predictions]:
        models = len(self.plan.settings.models)
        for batch in items:
            fits = [] if self.failure else self.stored(batch.oldest_time, batch.progress.last_tick)
            if fits != self.in_use:
                self._keep_copies(fits)
            try:
                made = self.state.predict(batch, fits, models)
            except PluginError as error:
                if not self.plan.live:
                    raise
                self.failure = f"{error}. This stock is not predicted until `live` is started again"
                log.warning("%s: %s", self.symbol, self.failure)
                made = Predictions.none(batch, [], models)
            yield replace(made, failure=self.failure) if self.failure else made

    def _keep_copies(self, fits: list[Fit]) -> None:
        """The run folder holds every fit that it used, so it can be read without the store."""
        run = self.plan.run
        for fit in fits:
            if fit not in self.in_use and self.plan.params != run.fits and fit.document["kind"] != "warmup":
                FitStore(run.fits).save({"simulated": self.plan.simulated} | fit.document, False, run.scratch)
        self.in_use = fits


class ScorePredictions(Step):
    State = Scores
    state: Scores

    def start(self) -> None:
        self.state = self.state or Scores.none(self.plan.settings)

    def process(self, items: list[Predictions]) -> Iterable[Scored]:
        for predictions in items:
            self.state = self.state.after(predictions)
            yield Scored(predictions, self.state)


@dataclass
class Results:
    recorded: Recorded
    status: StockStatus


class RecordResults(Recorder):
    State = Results
    state: Results

    def start(self) -> None:
        plan, run = self.plan, self.plan.run
        self.state = self.state or Results(Recorded(), StockStatus(Scores.none(plan.settings)))
        to_table = partial(models_table, self.symbol, plan.settings.models)
        self.take_up(
            self.state.recorded,
            run.scores,
            dict.fromkeys([run.predictions, run.forecasts][: 1 + plan.forecasts], to_table),
        )
        self.status_written_at, self.writing_status = -STATUS_SECONDS, threading.Lock()

    def process(self, items: list[Scored]) -> Iterable[Scored]:
        models = self.plan.settings.models
        for item in items:
            made, tallies = item.predictions, item.scores.session
            status = self.state.status = self.state.status.after(made, item.scores, self.plan.settings)
            self.writers["predictions"].add(prediction_rows(made))
            if self.plan.forecasts:
                self.writers["forecasts"].add(forecast_rows(made))
            if self.wraps_up(made.batch):
                session = made.batch.progress.session.name
                self.documents[session] = {
                    "symbol": self.symbol,
                    "session": session,
                    "models": tally.describe(tallies, models),
                    "tallies": tally.to_json(tallies),
                    "warnings": status.warnings,
                }
            self.flush_soon()
        self.wake()
        return items

    def wake(self) -> Iterable[Any]:
        self.background.status.request(self._write_status, self.status_written_at + STATUS_SECONDS)
        return ()

    def end(self) -> Iterable[Any]:
        self._write_status()
        return super().end()

    def _write_status(self) -> None:
        with self.writing_status:
            self.status_written_at = time.monotonic()
            self.background.call(self.state.status.write, self.plan.run, self.plan.settings)
