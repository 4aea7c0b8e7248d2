"""The stages that predict settled orders, score the predictions and the forecasts, and record them."""

import logging
import math
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tickratio.engine.covariates.plugins import PluginError
from tickratio.engine.models.fit import Fit
from tickratio.engine.scoring import tally
from tickratio.engine.scoring.labelled import Labelled
from tickratio.engine.scoring.predictor import Predictions, Predictor, no_predictions
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.scoring.targets import scores_after, targets_of
from tickratio.engine.state import to_plain
from tickratio.flows.stages.record import Recorded, Recorder
from tickratio.flows.stages.stock import StockStage
from tickratio.store.fit_store import FitStore
from tickratio.store.horizon_tables import horizon_rows, horizons_table
from tickratio.store.model_tables import forecast_rows, models_table, prediction_rows
from tickratio.store.published_table import published_rows, published_table
from tickratio.store.stock_status import StockStatus

log = logging.getLogger("tickratio")

STATUS_SECONDS, SECONDS_A_STOCK = 0.5, 0.02  # between two writes of a status: at least, and in real time


class PredictOrders(StockStage):
    name, State = "predict", Predictor
    state: Predictor

    def start(self) -> None:
        self.copied: list[Fit] = []
        self.failure = ""

    def process(self, batch: Labelled) -> Iterable[Predictions]:
        models, stored = len(self.settings.models), self.stock.fits
        if not self.failure:
            try:
                fits = stored.between(batch.oldest_time, batch.progress.last_tick)
                made = self.state.predict(batch, fits, self.settings, stored.by_id)
            except PluginError as error:
                if not self.plan.live:
                    raise
                self.failure = f"{error}. This stock is not predicted until `live` is started again"
                log.warning("%s: %s", self.symbol, self.failure)
            else:
                self._keep_copies(made.fits)
                return [made]
        return [replace(no_predictions(batch, models), failure=self.failure)]

    def _keep_copies(self, fits: list[Fit]) -> None:
        """The run folder holds every fit that it used, so it can be read without the store."""
        run = self.plan.run
        for fit in (fit for fit in fits if fit not in self.copied):
            self.copied = [*self.copied[-2:], fit]
            if self.plan.params != run.fits and fit.summary["kind"] != "warmup":
                FitStore(run.fits).save(
                    {"simulated": run.simulated} | fit.copy_of_document(), False, run.scratch
                )


@dataclass(frozen=True)
class Standing:
    """Never changed, so that it can be written in the background."""

    scores: Scores
    status: StockStatus = field(default_factory=StockStatus)


@dataclass(frozen=True)
class Scored:
    predictions: Predictions
    scores: Scores  # just after them
    status: StockStatus


class ScorePredictions(StockStage):
    name, State = "score", Standing
    state: Standing

    def new_state(self) -> Standing:
        return Standing(Scores.none(self.settings))

    def start(self) -> None:
        self.targets, self.alarm, self.next_write = targets_of(self.settings), self.stock.clock(), -math.inf
        self.writing: Future[None] | None = None

    def process(self, made: Predictions) -> Iterable[Scored]:
        scores = scores_after(self.state.scores, made, self.targets)
        self.state = Standing(scores, self.state.status.after(made, self.settings))
        self.alarm = max(self.next_write, min(self.alarm, self.stock.clock()))
        return [Scored(made, scores, self.state.status)]

    def wake(self) -> Iterable[Any]:
        stocks = self.stock.background.stocks if self.plan.real_time else 0
        self.next_write = self.stock.clock() + max(STATUS_SECONDS, SECONDS_A_STOCK * stocks)
        if self.writing and not self.writing.done():
            self.alarm = self.next_write
        else:
            self._write()
        return ()

    def end(self) -> Iterable[Any]:
        self._write().result()
        return ()

    def _write(self) -> Future[None]:
        if self.writing:
            self.writing.result()
        arguments = self.plan.run, self.settings, self.state.scores
        self.writing = self.stock.background.write(self.state.status.write, *arguments)
        return self.writing


class RecordResults(StockStage):
    name, State = "record", Recorded

    def start(self) -> None:
        to_table = partial(models_table, self.symbol, self.settings.models)
        tables: Any = dict.fromkeys(("predictions", "forecasts"), to_table)
        tables["published"] = partial(published_table, self.settings.models)
        if self.settings.horizons:
            tables["horizons"] = partial(horizons_table, self.symbol, self.settings.horizons)
        self.recorder = Recorder(self.stock, self.state, self.plan.run.scores, tables)
        self.alarm = self.stock.clock()

    def process(self, item: Scored) -> Iterable[Any]:
        made, tallies, recorder = item.predictions, item.scores.session, self.recorder
        if len(made.batch.orders):
            recorder.add("predictions", prediction_rows(made))
            recorder.add("published", published_rows(made))
        if len(made.batch.fresh):
            recorder.add("forecasts", forecast_rows(made))
        if made.within:
            recorder.add("horizons", horizon_rows(made))
        if recorder.wraps_up(made.batch):
            session = made.batch.progress.session.name
            recorder.unwritten.documents[session] = {
                "symbol": self.symbol,
                "session": session,
                "models": tally.describe(tallies, self.settings.models),
                "tallies": tally.to_json(tallies),
                "warnings": item.status.warnings,
            }
        return self.wake()

    def wake(self) -> Iterable[Any]:
        self.alarm = self.recorder.write_if_due()
        return ()

    def end(self) -> Iterable[Any]:
        self.recorder.end()
        return ()

    def snapshot(self) -> dict[str, Any]:
        return to_plain(self.recorder.snapshot())
