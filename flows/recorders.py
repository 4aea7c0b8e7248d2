"""The steps that write the run folder. Each rolls its files back to its snapshot when a run resumes."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine import tally
from tickratio.engine.records import ORDER
from tickratio.engine.session_orders import OrderBatch
from tickratio.engine.views import VIEW
from tickratio.flows.dataset import Dataset, DatasetWriter, Position, forget_listings, write_table
from tickratio.flows.failures import in_flow
from tickratio.flows.files import replacing
from tickratio.flows.plan import Plan
from tickratio.flows.steps import Scored, Step
from tickratio.flows.stock_status import StockStatus
from tickratio.flows.summaries import session_summary
from tickratio.flows.tables import ModelRows, OrderRows, models_table, orders_table

STATUS_SECONDS = 0.5  # between two writes of a stock's status


@dataclass
class Recorded:
    positions: dict[str, Position] = field(default_factory=dict)  # by the name of the table
    closed: str = ""  # the last session whose orders are all in
    status: StockStatus | None = None


class Recorder(Step):
    state: Recorded

    def start(self, symbol: str) -> None:
        self.symbol, self.state = symbol, self.state or Recorded()
        self.writers: dict[str, DatasetWriter] = {}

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

    @in_flow
    def flush(self, release: bool = False) -> None:
        if self.started:
            self.state.positions = {name: writer.flush(release) for name, writer in self.writers.items()}

    def on_eof(self) -> tuple[list[Any], bool]:
        self.flush()
        return [], self.RETAIN

    def snapshot(self) -> bytes:
        self.flush()
        return super().snapshot()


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
        return items


class RecordPredictions(Recorder):
    def __init__(self, plan: Plan, snapshot: bytes | None) -> None:
        super().__init__(plan, snapshot)
        self.status_written = 0.0
        self.status_due: datetime | None = None

    def start(self, symbol: str) -> None:
        super().start(symbol)
        self.status = self.state.status = self.state.status or StockStatus(self.plan.settings)
        to_table = partial(models_table, symbol, self.plan.settings.models)
        self.predictions = self.writer(self.plan.run.predictions, to_table)
        self.forecasts = self.writer(self.plan.run.forecasts, to_table) if self.plan.forecasts else None

    def process(self, items: list[Scored]) -> Iterable[Scored]:
        for item in items:
            self.status.update(item.predictions, item.scores)
            if not item.predictions.batch.provisional:
                self._record(item)
        if time.monotonic() - self.status_written >= STATUS_SECONDS:
            self._write_status()
        elif not self.status_due:
            self.status_due = datetime.now(UTC) + timedelta(seconds=STATUS_SECONDS)
        return items

    def notify_at(self) -> datetime | None:
        return self.status_due

    def on_notify(self) -> tuple[list[Any], bool]:
        if self.status_due:
            self._write_status()
        return [], self.RETAIN

    def on_eof(self) -> tuple[list[Any], bool]:
        self.on_notify()
        return super().on_eof()

    def snapshot(self) -> bytes:
        self.on_notify()  # or a crash could leave a quiet stock's status behind its snapshot for good
        return super().snapshot()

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

    @in_flow
    def _write_status(self) -> None:
        self.status_written, self.status_due = time.monotonic(), None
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
