"""The stage that learns from settled orders: it records them, and fits on what it has recorded."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tickratio.engine.scoring.labelled import Labelled
from tickratio.engine.state import to_plain
from tickratio.flows.batch.refit import failed_outcome, record_outcome, refit_missing, refit_session, warm_up
from tickratio.flows.runtime.plan import WARM_UP
from tickratio.flows.stages.record import Recorded, Recorder
from tickratio.flows.stages.stock import StockStage
from tickratio.store.dataset import TableRows
from tickratio.store.horizon_tables import quotes_table
from tickratio.store.order_tables import (
    guesses_table,
    order_rows,
    orders_table,
    provisional_rows,
    views_table,
)
from tickratio.store.session_summary import session_summary, unfitted_spans

log = logging.getLogger("tickratio")

LOOK_SECONDS = 0.1, 1.0  # between two looks at a fit that is under way: at first, and at most
HELD_BYTES = 96 << 20  # of one stock's batches, by which a replay may run ahead of its fits


@dataclass
class FitDue:
    """A session's refit, or a warm-up fit on the data that `warm_up` summarises."""

    session: str
    warm_up: list[dict[str, Any]] = field(default_factory=list)
    held: list[Labelled] = field(default_factory=list)  # the batches that wait for it


@dataclass
class Learning:
    recorded: Recorded = field(default_factory=Recorded)
    # A stock with no fit is fitted on its first orders, and again each time that they double in that session.
    next_fit_at: int = 0  # orders; 0 once warming up is over
    fitted_in: str = ""  # the session of the first warm-up fit
    sessions: list[dict[str, Any]] = field(default_factory=list)  # the summaries of the orders so far
    due: list[FitDue] = field(default_factory=list)


class LearnFromOrders(StockStage):
    """Fits are made in the background, and only the later batches of their own stock wait for them.

    In real time nothing waits for a session's refit, since all the stocks' refits fall due together.
    """

    name, State = "learn", Learning
    state: Learning

    def new_state(self) -> Learning:
        warms_up = self.plan.predicts and self.settings.warmup
        return Learning(next_fit_at=max(self.settings.warmup, self.settings.min_orders) if warms_up else 0)

    def start(self) -> None:
        tables: Any = {
            "orders": partial(orders_table, self.symbol),
            "views": views_table,
            "guesses": partial(guesses_table, bool(self.settings.horizons)),
            **({"quotes": quotes_table} if self.settings.horizons else {}),
        }
        if not self.plan.keeps_for_refit:
            tables = {f"{WARM_UP}/{name}": each for name, each in tables.items()}
            tables["orders"] = partial(orders_table, self.symbol, flows=False)
        self.recorder = Recorder(self.stock, self.state.recorded, self.plan.run.sessions, tables)
        self.fitting: list[Future[Any]] = []  # for each fit that is due
        self.refitting: deque[tuple[str, Future[Any]]] = deque()  # in real time
        self.pause, self.alarm = LOOK_SECONDS[0], self.stock.clock()
        if self.state.recorded.closed:
            self._refit_in_real_time()  # what a stop or a failure left undone

    def process(self, batch: Labelled) -> Iterable[Labelled]:
        state, recorder, session = self.state, self.recorder, batch.progress.session.name
        self._record(batch)
        if recorder.wraps_up(batch):
            recorder.unwritten.documents[session] = session_summary(batch.progress, self.settings)
            self._refit_in_real_time()
        if state.next_fit_at and len(batch.orders):
            if not state.fitted_in and not self.plan.real_time:
                yield from self._released(wait=True)  # an earlier session's refit would end the warm-up
            self._count_for_warm_up(batch)
        if batch.closes and self.plan.refit and not self.plan.real_time:
            state.due.append(FitDue(session))
        if state.due:
            state.due[-1].held.append(batch)
        else:
            yield batch
        yield from self.wake()

    def wake(self) -> Iterable[Labelled]:
        yield from self._released()
        while self.refitting and self.refitting[0][1].done():
            self._report(*self.refitting.popleft())
        waits = self.fitting or self.refitting
        self.pause = min(self.pause + LOOK_SECONDS[0], LOOK_SECONDS[1]) if waits else 0
        self.alarm = min(self.recorder.write_if_due(), self.stock.clock() + self.pause if waits else math.inf)

    def end(self) -> Iterable[Labelled]:
        yield from self._released(wait=True)
        self.recorder.end()

    def snapshot(self) -> dict[str, Any]:
        return to_plain(replace(self.state, recorded=self.recorder.snapshot()))

    def _record(self, batch: Labelled) -> None:
        recorder, session, folder = self.recorder, batch.progress.session, ""
        if not self.plan.keeps_for_refit:
            recorder.add("orders", TableRows(session.name, len(batch.orders), {"orders": batch.orders}))
            if not self.state.next_fit_at or self.stock.fits.between(
                session.open, session.open, warm_ups=False
            ):
                return
            folder = f"{WARM_UP}/"
        if len(batch.orders) and recorder.parts:
            rows = order_rows(batch)
            for table in {f"{folder}orders", f"{folder}views"} & recorder.parts.keys():
                recorder.add(table, rows)
        if f"{folder}guesses" in recorder.parts:
            recorder.add(f"{folder}guesses", provisional_rows(batch))
        if f"{folder}quotes" in recorder.parts:
            tops = batch.forecasts.tops
            recorder.add(f"{folder}quotes", TableRows(session.name, len(tops), {"tops": tops}))

    def _released(self, wait: bool = False) -> Iterator[Labelled]:
        """The batches whose fits are made. A replay waits for a fit only when too many are held."""
        due, fitting = self.state.due, self.fitting
        for each in due[len(fitting) :]:
            job = (warm_up, each.warm_up) if each.warm_up else (refit_session, self.symbol, each.session)
            fitting.append(
                self.stock.background.fit(self.recorder.write(each.session), job[0], self.plan, *job[1:])
            )
        while due and (wait or fitting[0].done() or self._holds_too_much()):
            try:
                problem = fitting.pop(0).result()
            except ChildProcessError as error:
                problem = str(error)
            if due[0].warm_up and problem:
                log.warning("%s: no warm-up fit: %s", self.symbol, problem)
            yield from due.pop(0).held

    def _holds_too_much(self) -> bool:
        held = (batch for due in self.state.due for batch in due.held)
        size = sum(
            b.forecasts.book_features.nbytes + b.book_features.nbytes + b.forecasts.tops.nbytes for b in held
        )
        return not self.plan.real_time and size > HELD_BYTES

    def _refit_in_real_time(self) -> None:
        if self.plan.refit and self.plan.real_time:
            closed = self.recorder.unwritten.closed
            refits = self.stock.background.fit(
                self.recorder.write(closed), refit_missing, self.plan, self.symbol, closed
            )
            self.refitting.append((closed, refits))

    def _report(self, session: str, refits: Future[list[dict[str, Any]]]) -> None:
        try:
            outcomes = refits.result()
        except ChildProcessError as error:
            outcomes = [record_outcome(self.plan.run, failed_outcome(self.symbol, session, str(error)))]
        self.stock.fits.look()  # so that the next forecast has a fit that the log calls new
        for outcome in outcomes:
            if outcome["fit"]:
                log.info("%s %s: new fit %s", self.symbol, outcome["session"], outcome["fit"])
            for text in outcome["warnings"]:
                log.warning("%s %s: %s", self.symbol, outcome["session"], text)

    def _count_for_warm_up(self, batch: Labelled) -> None:
        state, progress, time = self.state, batch.progress, batch.orders["time"]
        summary = session_summary(progress, self.settings)
        earlier = [day for day in state.sessions if day["session"] != summary["session"]]
        # Only what a fit needs, which does not depend on how far the batch went.
        data = {key: summary[key] for key in ("symbol", "session", "usual_market")}
        before = sum(day["orders"] for day in earlier)
        stored = self.stock.fits.between(progress.session.open, int(time[-1]), warm_ups=False)

        def so_far(orders: int) -> list[dict[str, Any]]:
            end = int(time[orders - batch.first_order - 1]) + 1
            spans = {"window_ns": [progress.window[0], end], "breaks_ns": unfitted_spans(progress, end)}
            return [*earlier, data | {"orders": orders} | spans]

        while state.fitted_in in ("", summary["session"]) and state.next_fit_at - before <= progress.orders:
            sessions = so_far(state.next_fit_at - before)
            if stored and stored[0].end < sessions[-1]["window_ns"][1]:
                break
            state.due.append(FitDue(summary["session"], sessions))
            state.next_fit_at, state.fitted_in = 2 * state.next_fit_at, summary["session"]
        state.sessions = so_far(progress.orders)
        if stored or state.fitted_in not in ("", summary["session"]):
            state.next_fit_at, state.sessions = 0, []
