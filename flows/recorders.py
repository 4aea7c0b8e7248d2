"""The steps that write the run folder. Each rolls its files back to its snapshot when a run resumes."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.records import ORDER
from tickratio.engine.scoring import tally
from tickratio.engine.session_orders import OrderBatch
from tickratio.engine.views import VIEW
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.chores import Chore, Rota
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.steps import Scored, Step
from tickratio.flows.store.dataset import Dataset, DatasetWriter, Position, forget_listings, write_table
from tickratio.flows.store.files import replacing
from tickratio.flows.store.stock_status import StockStatus
from tickratio.flows.store.summaries import session_summary
from tickratio.flows.store.tables import ModelRows, OrderRows, models_table, orders_table

STATUS_SECONDS = 0.5  # between two writes of a stock's status


@dataclass
class Rotas:
    """Shared by the recorders of one flow."""

    tables: Rota = field(default_factory=Rota)
    status: Rota = field(default_factory=Rota)


@dataclass
class Recorded:
    symbol: str
    positions: dict[str, Position] = field(default_factory=dict)  # by the name of the table
    closed: str = ""  # the last session whose orders are all in
    status: StockStatus | None = None


class Recorder(Step):
    """A snapshot holds the rows that are not yet written, so taking one need not wait for the disk."""

    state: Recorded

    def __init__(self, plan: Plan, rotas: Rotas, snapshot: bytes | None) -> None:
        super().__init__(plan, snapshot)
        self.rotas = rotas
        self.writers: dict[str, DatasetWriter] = {}
        self.write_tables = Chore(self.flush, rotas.tables, plan.snapshot_seconds, plan.snapshot_seconds)
        self.chores = [self.write_tables]

    def start(self, symbol: str) -> None:
        self.symbol, self.state = symbol, self.state or Recorded(symbol)

    def writer(self, folder: Path, to_table: Any) -> DatasetWriter:
        plan = self.plan
        writer = DatasetWriter(
            Dataset(folder, plan.run.scratch, plan.part_rows, plan.recover), self.symbol, to_table
        )
        if plan.resumed:
            writer.roll_back(self.state.positions.get(folder.name, Position()))
        return self.writers.setdefault(folder.name, writer)

    def wraps_up(self, batch: OrderBatch) -> bool:
        """Whether to write the session's summary: at its close, and again if later ticks changed a count."""
        name = batch.progress.session.name
        if batch.closes:
            self.state.closed = name
        return batch.closes or (batch.settled and self.state.closed == name)

    def flush(self, release: bool = False) -> None:
        for writer in self.writers.values():
            writer.flush(release)

    def notify_at(self) -> datetime | None:
        if self.state and not self.started:
            return datetime.now(UTC)  # restored: its files must match the snapshot, even if no tick comes
        due = min((chore.due for chore in self.chores if chore.due), default=None)
        return datetime.fromtimestamp(due, UTC) if due else None

    def on_notify(self) -> tuple[list[Any], bool]:
        return self._do_chores(time.time() + 0.001)

    def on_eof(self) -> tuple[list[Any], bool]:
        return self._do_chores(math.inf)

    def snapshot(self) -> bytes:
        if self.started:
            self.state.positions = {name: writer.position() for name, writer in self.writers.items()}
        return super().snapshot()

    @in_flow
    def _do_chores(self, now: float) -> tuple[list[Any], bool]:
        if self.state and not self.started:
            self.start(self.state.symbol)
            self.started = True
            for chore in self.chores:
                chore.request()
        for chore in self.chores:
            chore.do_if_due(now)
        return [], self.RETAIN


class RecordOrders(Recorder):
    def start(self, symbol: str) -> None:
        super().start(symbol)
        self.orders = self.writer(self.plan.run.orders, partial(orders_table, symbol))

    def process(self, items: list[OrderBatch]) -> Iterable[OrderBatch]:
        run = self.plan.run
        for batch in (batch for batch in items if not batch.provisional):
            session = batch.progress.session.name
            if len(batch.orders) and self.plan.keep_orders:
                self.orders.add(
                    session, OrderRows.of(batch, self.plan.settings.fit_as_published), len(batch.orders)
                )
            if self.wraps_up(batch):
                self.flush(release=True)
                run.write(run.day_file(run.sessions, self.symbol, session), session_summary(batch.progress))
        if self.orders.fresh:
            self.write_tables.request()
        return items


class RecordPredictions(Recorder):
    def start(self, symbol: str) -> None:
        super().start(symbol)
        self.status = self.state.status = self.state.status or StockStatus(self.plan.settings)
        to_table = partial(models_table, symbol, self.plan.settings.models)
        self.predictions = self.writer(self.plan.run.predictions, to_table)
        self.forecasts = self.writer(self.plan.run.forecasts, to_table) if self.plan.forecasts else None
        self.write_status = Chore(self._write_status, self.rotas.status, STATUS_SECONDS, 0)
        self.chores.append(self.write_status)

    def process(self, items: list[Scored]) -> Iterable[Scored]:
        for item in items:
            self.status.update(item.predictions, item.scores)
            if not item.predictions.batch.provisional:
                self._record(item)
        self.write_status.request()
        if any(writer.fresh for writer in self.writers.values()):
            self.write_tables.request()
        return items

    def _record(self, item: Scored) -> None:
        run, models, batch = self.plan.run, self.plan.settings.models, item.predictions.batch
        session = batch.progress.session.name
        if len(batch.orders):
            rows = ModelRows.predictions(item.predictions)
            self.predictions.add(session, rows, len(rows.time) * len(models))
        if self.forecasts and len(batch.views):
            rows = ModelRows.forecasts(item.predictions)
            self.forecasts.add(session, rows, len(rows.time) * len(models))
        if self.wraps_up(batch):
            self.flush(release=True)
            scores = {
                "models": tally.describe(item.scores.session, models),
                "tallies": tally.to_json(item.scores.session),
            }
            document = {"symbol": self.symbol, "session": session, **scores}
            run.write(run.day_file(run.scores, self.symbol, session), document, indent=False)

    def _write_status(self) -> None:
        if self.status.progress:
            self.plan.run.write(self.plan.run.stock_file(self.symbol), self.status.document(), indent=False)


def prepare_tables(plan: Plan) -> None:
    """Gives each table a file with no rows, so that it opens before there are any."""
    forget_listings()
    views, models = np.empty(0, VIEW), plan.settings.models
    orders = OrderRows(np.empty(0, ORDER), views, views if plan.settings.fit_as_published else None)
    nothing = np.empty(0, np.int64)
    rows = ModelRows(nothing, nothing, np.empty((len(models), 3, 0)), nothing, [])
    tables = {plan.run.orders: orders_table("", [orders])}
    if plan.predict:
        tables[plan.run.predictions] = models_table("", models, [rows])
    if plan.forecasts:
        tables[plan.run.forecasts] = models_table("", models, [rows._replace(actual=None)])
    for folder, table in tables.items():
        with replacing(folder / "schema.parquet", scratch=plan.run.scratch) as temporary:
            write_table(table, temporary)
