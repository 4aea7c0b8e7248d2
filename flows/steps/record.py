"""What the steps that write the run folder share. Each rolls its files back to its snapshot on a resume."""

import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tickratio.engine.orders.session import Settled
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.background import Background
from tickratio.flows.steps.step import Snapshot, Step
from tickratio.store.dataset import Dataset, DatasetWriter, Parts, Position, ToTable

WIDE_PART_ROWS = 1 << 16  # of the tables that only a refit reads
LAST_SESSION = "9999-12-31"


@dataclass
class Recorded:
    """It holds whatever is not yet written, so that a snapshot need not wait for the disk."""

    positions: dict[str, Position] = field(default_factory=dict)  # by the name of the table
    closed: str = ""  # the last session whose orders are all in
    documents: dict[str, Any] = field(default_factory=dict)  # by session; written after its rows


class Recorder(Step):
    def __init__(self, plan: Plan, background: Background, snapshot: Snapshot) -> None:
        super().__init__(plan, snapshot)
        self.background, self.flushing = background, threading.Lock()
        self.writers: dict[str, DatasetWriter] = {}

    def take_up(self, recorded: Recorded, days: Path, tables: dict[Path, ToTable]) -> None:
        """`days` is the folder of its document for each session."""
        plan, self.recorded, self.days = self.plan, recorded, days
        self.documents, self.flushed_at = dict(recorded.documents), time.monotonic()
        for folder, to_table in tables.items():
            dataset = Dataset(
                folder,
                plan.run.scratch,
                plan.part_rows if folder not in (plan.run.views, plan.run.guesses) else WIDE_PART_ROWS,
                plan.recover,
            )
            writer = self.writers[folder.name] = DatasetWriter(
                Parts(dataset, self.symbol, to_table), self.background.call
            )
            if plan.resumed:
                writer.roll_back(recorded.positions.get(folder.name, Position()))
        self.flush_soon()

    def wraps_up(self, batch: Settled) -> bool:
        """Whether to write the session's document: at its close, and again if later ticks changed a count."""
        name = batch.progress.session.name
        if batch.closes:
            self.recorded.closed = name
        return batch.closes or (batch.complete and self.recorded.closed == name)

    def flush_soon(self) -> None:
        """On another thread. A replay that gets far ahead of the disk waits for it."""
        parts = self._unwritten_parts()
        if self.documents:
            self.background.tables.request(self.flush_closed, 0)
        if parts:
            self.background.tables.request(self.flush, self.flushed_at + self.plan.table_seconds)
        if parts >= 1:
            self.background.tables.request(self._flush_if_full, 0)
        if not self.plan.real_time:
            self.background.tables.catch_up()

    def _unwritten_parts(self) -> float:
        return max((each.fresh_rows / each.dataset.part_rows for each in self.writers.values()), default=0)

    def _flush_if_full(self) -> None:
        """Every table, since they share their arrays: writing one would free nothing."""
        if self._unwritten_parts() >= 1:
            self.flush()

    def flush_closed(self) -> None:
        """Leaves the session under way, whose rows would only have to be read and written again."""
        self.flush(max(self.documents.copy(), default=""))

    def flush(self, last_session: str = LAST_SESSION) -> None:
        with self.flushing:
            run = self.plan.run
            documents = {name: each for name, each in self.documents.copy().items() if name <= last_session}
            for writer in self.writers.values():
                writer.flush(last_session)
            for session, document in documents.items():
                run.write(
                    run.day_file(self.days, self.symbol, session), document, indent=self.days == run.sessions
                )
                # A newer one may have come meanwhile.
                if (removed := self.documents.pop(session)) is not document:
                    self.documents.setdefault(session, removed)
            self.flushed_at = time.monotonic()

    def end(self) -> Iterable[Any]:
        self.flush()
        return ()

    def snapshot(self) -> Snapshot:
        if self.started:
            self.recorded.documents = dict(self.documents)
            self.recorded.positions = {name: writer.position() for name, writer in self.writers.items()}
        return super().snapshot()
