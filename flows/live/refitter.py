"""Runs the refit flow in a process of its own for each session that closes.

The run folder is its only queue: a session is due while its summary has no matching outcome. So a refit that
a crash cut short is made at the next start, and it does not matter which process closed the session.
"""

import logging
import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path

from tickratio.flows.plan import Plan
from tickratio.flows.refit import failed_outcome, record_outcome, run_refits
from tickratio.flows.runtime.monitor import repeating
from tickratio.flows.runtime.processes import follow_parent

log = logging.getLogger("tickratio")

LOOK_SECONDS = 0.5
COARSE_CLOCK = 2.0  # seconds within which two changes of a folder may leave one stamp


class Refitter:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.run = plan, plan.run
        self.listed: dict[str, tuple[float, int]] = {}  # a stock's folder: its stamp, and its newest file's
        self.process: BaseProcess | None = None
        self.sessions: list[tuple[str, str]] = []

    def look(self) -> None:
        if self.process and self.process.is_alive():
            return
        if self.process:
            code, self.process = self.process.exitcode, None
            self._report(code)
        self.sessions = list(self._due())
        if self.sessions:
            for session in self.sessions:
                self.run.day_file(self.run.refits, *session).unlink(missing_ok=True)
            context = multiprocessing.get_context("spawn")
            self.process = context.Process(target=_refit, args=(self.plan, self.sessions), daemon=True)
            self.process.start()

    def close(self) -> None:
        if self.process:
            self.process.kill()
            self.process.join()

    def _due(self) -> Iterator[tuple[str, str]]:
        for folder in sorted(self.run.sessions.glob("*")):
            stamp, (listed_at, newest) = folder.stat().st_mtime, self.listed.get(folder.name, (0, 0))
            if stamp != listed_at:
                written = {path: path.stat().st_mtime_ns for path in sorted(folder.glob("*.json"))}
                settled = time.time() - stamp > COARSE_CLOCK
                self.listed[folder.name] = stamp if settled else 0, max(written.values(), default=0)
                for path in (path for path, time_ns in written.items() if time_ns > newest):
                    yield from self._if_unfitted(path)

    def _if_unfitted(self, path: Path) -> Iterator[tuple[str, str]]:
        summary = self.run.read(path)
        outcome = self.run.day_file(self.run.refits, summary["symbol"], summary["session"])
        if not outcome.exists() or self.run.read(outcome)["session_orders"] != summary["orders"]:
            yield summary["symbol"], summary["session"]

    def _report(self, exit_code: int | None) -> None:
        for symbol, session in self.sessions:
            path = self.run.day_file(self.run.refits, symbol, session)
            if not path.exists():
                record_outcome(
                    self.run, failed_outcome(symbol, session, f"its process ended with {exit_code}")
                )
            outcome = self.run.read(path)
            if outcome["fit"]:
                log.info("%s %s: new fit %s", symbol, session, outcome["fit"])
            for text in outcome["warnings"]:
                log.warning("%s %s: %s", symbol, session, text)


def _refit(plan: Plan, sessions: list[tuple[str, str]]) -> None:
    follow_parent()
    os.nice(10)
    for symbol, session in sessions:
        try:
            (outcome,) = run_refits(plan, [(symbol, session)])
        except Exception as error:
            outcome = failed_outcome(symbol, session, str(error))
        record_outcome(plan.run, outcome)


@contextmanager
def refitting(plan: Plan) -> Iterator[None]:
    refitter = Refitter(plan)
    try:
        with repeating(refitter.look, LOOK_SECONDS):
            yield
    finally:
        refitter.close()
