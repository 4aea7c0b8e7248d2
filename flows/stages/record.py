"""Writes a stock's tables and its document for each session, and rolls them back to a snapshot."""

import math
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tickratio.engine.orders.session import Settled
from tickratio.flows.stages.stock import Stock
from tickratio.store.dataset import LAST_SESSION, Parts, Position, TableRows, ToTable
from tickratio.store.run_folder import RunFolder

REPLAY_PART_ROWS = 1 << 18
LIVE_PART_ROWS = 1 << 15  # smaller, because the last part is written again every few seconds
WIDE_PART_ROWS = 1 << 16  # of the tables that only a refit reads
TABLE_SECONDS, SECONDS_A_STOCK = 5.0, 0.3  # between two writes: at least, and for each stock in real time


@dataclass
class Recorded:
    """It holds whatever is not yet written, so that a snapshot need not wait for the disk."""

    positions: dict[str, Position] = field(default_factory=dict)  # by the name of the table
    closed: str = ""  # the last session whose orders are all in
    documents: dict[str, Any] = field(default_factory=dict)  # by session; written after its rows


class Recorder:
    """`days` is the folder of the documents. Of `tables`, it writes those that the plan asks for."""

    def __init__(self, stock: Stock, recorded: Recorded, days: Path, tables: dict[str, ToTable]) -> None:
        plan, run = stock.plan, stock.plan.run
        self.stock, self.days, self.unwritten, self.parts = stock, days, recorded, dict[str, Parts]()
        self.writing: deque[tuple[Future[None], Recorded]] = deque()
        for name in (name for name in tables if name in plan.tables):
            usual = LIVE_PART_ROWS if plan.live else REPLAY_PART_ROWS
            rows = WIDE_PART_ROWS if run.path / name in (run.views, run.guesses, run.quotes) else usual
            self.parts[name] = Parts(
                run.path / name, stock.symbol, rows, tables[name], run.scratch, plan.recover
            )
            position = recorded.positions.setdefault(name, Position())
            if plan.recover:
                self.parts[name].roll_back(position)
        self.due = stock.clock()  # when to look again

    def add(self, table: str, rows: TableRows) -> None:
        if rows.count:
            self.unwritten.positions[table].add(rows)

    def wraps_up(self, batch: Settled) -> bool:
        """Whether to write the session's document: at its close, and again if later ticks changed a count."""
        name = batch.progress.session.name
        if batch.closes:
            self.unwritten.closed = name
        return batch.closes or (batch.complete and self.unwritten.closed == name)

    def write_if_due(self) -> float:
        """Returns when to call it again, even if nothing is added."""
        while self.writing and self.writing[0][0].done():
            self.writing.popleft()[0].result()
        now, positions = self.stock.clock(), self.unwritten.positions
        counts = {name: sum(rows.count for rows in positions[name].fresh) for name in self.parts}
        # Not behind an earlier one: a writer that cannot keep up gets fewer and longer writes.
        if now >= self.due and any(counts.values()) and not self.writing:
            self.write()
        elif self.unwritten.documents:
            self.write(max(self.unwritten.documents))  # the session under way would only be written again
        elif full := {name for name, count in counts.items() if count >= self.parts[name].rows}:
            # These two share their arrays: writing one would free nothing.
            self.write(only=full | ({"orders", "views"} if "views" in full else set()))
        if not (self.writing or any(counts.values())):
            self.due = math.inf
        elif not now < self.due < math.inf:
            plan, stocks = self.stock.plan, self.stock.background.stocks
            least = min(plan.snapshot_seconds or TABLE_SECONDS, TABLE_SECONDS)
            self.due = now + max(least, SECONDS_A_STOCK * stocks if plan.real_time else 0)
        return self.due

    def write(self, last_session: str = LAST_SESSION, only: set[str] | None = None) -> Future[None]:
        """In the background. A replay that gets far ahead of the disk waits for it."""
        unwritten, job = self.unwritten, Recorded()
        for name, position in unwritten.positions.items():
            job.positions[name], unwritten.positions[name] = position.split(
                last_session if not only or name in only else ""
            )
        for session in [session for session in unwritten.documents if session <= last_session]:
            job.documents[session] = unwritten.documents.pop(session)
        written = self.stock.background.write(_write, self.stock.plan.run, self.days, self.parts, job)
        self.writing.append((written, job))
        return written

    def end(self) -> None:
        if self.unwritten.documents or any(position.fresh for position in self.unwritten.positions.values()):
            self.write()
        while self.writing:
            self.writing.popleft()[0].result()

    def snapshot(self) -> Recorded:
        while self.writing and self.writing[0][0].done():
            self.writing.popleft()[0].result()
        pending = [*(job for _, job in self.writing), self.unwritten]
        positions = {
            name: Position(
                at.session, at.written, [r for each in pending for r in each.positions[name].fresh]
            )
            for name, at in pending[0].positions.items()
        }
        documents = {session: document for each in pending for session, document in each.documents.items()}
        return Recorded(positions, self.unwritten.closed, documents)


def _write(run: RunFolder, days: Path, parts: dict[str, Parts], job: Recorded) -> None:
    for name, table in parts.items():
        table.append(job.positions[name])
    for session, document in job.documents.items():
        run.write(run.day_file(days, document["symbol"], session), document, indent=days == run.sessions)
