"""The stateful steps of the predict flow. Each holds one stock."""

import copy
import logging
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from bytewax.operators import StatefulBatchLogic

from tickratio.engine.errors import InputError
from tickratio.engine.order_stream import OrderStream
from tickratio.engine.predictor import Covariates, Predictions, Predictor
from tickratio.engine.scoring.scores import Scores
from tickratio.engine.session_orders import OrderBatch
from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Finish, Idle, Plan
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.store.fit_store import FitStore, StockFits
from tickratio.replay.venues import market_of

log = logging.getLogger("tickratio")

DEFERRAL = timedelta(milliseconds=150)
DEFERRED_TICKS = 200


@dataclass(frozen=True)
class Scored:
    predictions: Predictions
    scores: Scores  # just after them


class Step(StatefulBatchLogic):
    """Items come as (symbol, item), because Bytewax does not tell a step its key."""

    @in_flow
    def __init__(self, plan: Plan, snapshot: bytes | None) -> None:
        self.plan = plan
        self.state: Any = None
        self.started = False
        if snapshot:
            try:
                self.state = pickle.loads(snapshot)
            except Exception as error:
                raise InputError(
                    f"the recovery state in {plan.run.recovery} is damaged ({error}): use another --out"
                ) from None

    def start(self, symbol: str) -> None:
        """Sets up what is not in the state, and the state itself unless it was restored."""

    def process(self, items: list[Any]) -> Iterable[Any]:
        raise NotImplementedError

    @in_flow
    def on_batch(self, values: list[tuple[str, Any]]) -> tuple[list[tuple[str, Any]], bool]:
        symbol = values[0][0]
        if not self.started:
            self.start(symbol)
            self.started = True
        return [(symbol, out) for out in self.process([item for _, item in values])], self.RETAIN

    def snapshot(self) -> bytes:
        return pickle.dumps(self.state) if self.plan.recover else b""


@dataclass
class Signing:
    stream: OrderStream
    deferred: Ticks | None = None  # previewed, but not yet pushed


class SignOrders(Step):
    """Ticks in; batches of orders out, and as Ticks those that came too late.

    With previews, a few ticks at a time are only previewed, which halves their way to a forecast. They are
    pushed together a moment later.
    """

    state: Signing
    due: datetime | None = None

    def start(self, symbol: str) -> None:
        plan = self.plan
        self.state = self.state or Signing(
            OrderStream(symbol, plan.settings, market_of(symbol), plan.forecasts)
        )

    def process(self, items: list[Ticks | Idle | Finish]) -> Iterable[OrderBatch | Ticks]:
        state, stream = self.state, self.state.stream
        for item in items:
            if isinstance(item, Ticks) and self._can_wait(item):
                state.deferred = Ticks.join([state.deferred, item]) if state.deferred else item
                self.due = self.due or datetime.now(UTC) + DEFERRAL
                continue
            yield from self._catch_up()
            if isinstance(item, Ticks):
                yield from self._push(item)
            else:
                yield from stream.idle(item.silence) if isinstance(item, Idle) else stream.finish()
        if self.plan.preview:
            yield from stream.preview(state.deferred)

    def notify_at(self) -> datetime | None:
        return (self.due or datetime.now(UTC)) if self.state and self.state.deferred else None

    @in_flow
    def on_notify(self) -> tuple[list[tuple[str, Any]], bool]:
        return [(self.state.stream.symbol, out) for out in self._catch_up()], self.RETAIN

    on_eof = on_notify

    def _can_wait(self, ticks: Ticks) -> bool:
        stream, waiting = self.state.stream, len(self.state.deferred or ()) + len(ticks)
        if not (self.plan.preview and stream.current and waiting <= DEFERRED_TICKS):
            return False
        return ticks.market == stream.stated or ticks.market.over(stream.stated) == stream.stated

    def _catch_up(self) -> Iterable[OrderBatch | Ticks]:
        deferred, self.state.deferred, self.due = self.state.deferred, None, None
        return self._push(deferred) if deferred else ()

    def _push(self, ticks: Ticks) -> Iterable[OrderBatch | Ticks]:
        batches, too_late = self.state.stream.push(ticks)
        return [*batches, too_late] if too_late else batches


class UpdateCovariates(Step):
    state: Predictor

    def start(self, symbol: str) -> None:
        self.state = self.state or Predictor(symbol, self.plan.settings)
        complain = log.warning if self.plan.live else None
        self.stored = StockFits(FitStore(self.plan.params), symbol, self.plan.settings.models, complain)
        self.in_use: list[Any] = []

    def process(self, items: list[OrderBatch]) -> Iterable[Covariates]:
        for batch in items:
            covariates = self.state.covariates(batch, self.stored)
            if covariates.fits and covariates.fits != self.in_use:
                self._keep_copies(covariates)
            yield covariates

    def _keep_copies(self, covariates: Covariates) -> None:
        """The run folder holds every fit that it used, so it can be read without the store."""
        run = self.plan.run
        for fit in covariates.fits:
            if fit not in self.in_use and (self.plan.params != run.fits or fit is self.state.warmup_fit):
                FitStore(run.fits).save({"simulated": self.plan.simulated} | fit.document, False, run.scratch)
        self.in_use = covariates.fits


class UpdateScores(Step):
    state: Scores

    def start(self, symbol: str) -> None:
        self.state = self.state or Scores(self.plan.settings)

    def process(self, items: list[Predictions]) -> Iterable[Scored]:
        for predictions in items:
            if not predictions.batch.provisional:
                # An update replaces the arrays that it changes, so earlier copies stay as they were.
                self.state = copy.copy(self.state)
                self.state.update(predictions)
            yield Scored(predictions, self.state)
