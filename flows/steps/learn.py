"""The step that learns from settled orders: it records them, and fits on what it has recorded."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tickratio.engine.orders.session import Settled
from tickratio.flows.refit import refit_session, warm_up
from tickratio.flows.steps.record import Recorded, Recorder
from tickratio.store.fit_store import StockFits
from tickratio.store.order_tables import (
    guess_rows,
    guesses_table,
    order_rows,
    orders_table,
    views_table,
)
from tickratio.store.summaries import session_summary

log = logging.getLogger("tickratio")

LOOK_SECONDS = 0.1  # between two looks at a fit that is under way, for each one before it in the queue
HELD_BYTES = 96 << 20  # of one stock's batches, by which a replay may run ahead of its fits


@dataclass
class FitDue:
    """A session's refit, or a warm-up fit on the data that `warm_up` summarises."""

    session: str
    warm_up: list[dict[str, Any]] = field(default_factory=list)
    held: list[Settled] = field(default_factory=list)  # the batches that wait for it


@dataclass
class Learning:
    recorded: Recorded = field(default_factory=Recorded)
    # A stock with no fit is fitted on its first orders, and again each time that they double in that session.
    next_fit_at: int = 0  # orders; 0 once warming up is over
    fitted_in: str = ""  # the session of the first warm-up fit
    sessions: list[dict[str, Any]] = field(default_factory=list)  # the summaries of the orders so far
    due: list[FitDue] = field(default_factory=list)


class LearnFromOrders(Recorder):
    """Fits run on another thread, and only the later batches of their own stock wait for them."""

    State = Learning
    state: Learning

    def start(self) -> None:
        plan, run, symbol = self.plan, self.plan.run, self.symbol
        first = (
            max(plan.settings.warmup, plan.settings.min_orders)
            if plan.predict and plan.settings.warmup
            else 0
        )
        self.state = self.state or Learning(next_fit_at=first)
        tables = {
            run.orders: partial(orders_table, symbol),
            run.views: views_table,
            run.guesses: guesses_table,
        }
        self.take_up(self.state.recorded, run.sessions, tables if plan.keep_orders else {})  # type: ignore[arg-type]
        self.stored = StockFits.of(plan, symbol, warm_ups=False, quiet=True)
        self.fitting: list[Future[None]] = []  # for each fit that is due
        self.waits = 0

    def process(self, items: list[Settled]) -> Iterable[Settled]:
        state = self.state
        for batch in items:
            self._record(batch)
            if state.next_fit_at and len(batch.orders):
                if not state.fitted_in and not self.plan.real_time:
                    yield from self._released(wait=True)  # an earlier session's refit would end the warm-up
                self._count_for_warm_up(batch)
            if batch.closes and self.plan.refit:
                state.due.append(FitDue(batch.progress.session.name))
            if state.due:
                state.due[-1].held.append(batch)
                yield from self._released()
            else:
                yield batch

    def wake(self) -> Iterable[Settled]:
        return self._released()

    def end(self) -> Iterable[Settled]:
        return (*self._released(wait=True), *super().end())

    def _released(self, wait: bool = False) -> Iterator[Settled]:
        """The batches whose fits are made. A replay waits for a fit only when too many are held."""
        due, fitting = self.state.due, self.fitting
        for each in due[len(fitting) :]:
            fitting.append(self.background.fit(partial(self._fit, each), self.plan.real_time))
        while due:
            if not (wait or fitting[0].done() or self._holds_too_much()):
                self.waits += 1
                self.wake_in(min(LOOK_SECONDS * self.waits, 1))
                return
            fitting.pop(0).result()
            self.waits = 0
            yield from due.pop(0).held

    def _holds_too_much(self) -> bool:
        held = (batch.forecasts.views.nbytes + batch.views.nbytes for d in self.state.due for batch in d.held)
        return not self.plan.real_time and sum(held) > HELD_BYTES

    def _record(self, batch: Settled) -> None:
        if self.writers:
            rows = order_rows(batch)
            for table, some in (("orders", rows), ("views", rows), ("guesses", guess_rows(batch))):
                self.writers[table].add(some)
        if self.wraps_up(batch):
            self.documents[batch.progress.session.name] = session_summary(batch.progress, self.plan.settings)
        self.flush_soon()

    def _count_for_warm_up(self, batch: Settled) -> None:
        state, progress, time = self.state, batch.progress, batch.orders["time"]
        summary = session_summary(progress, self.plan.settings)
        earlier = [day for day in state.sessions if day["session"] != summary["session"]]
        # Only what a fit needs, which does not depend on how far the batch went.
        data = {key: summary[key] for key in ("symbol", "session", "breaks_ns", "usual_market")}
        before = sum(day["orders"] for day in earlier)
        stored = self.stored(progress.session.open, int(time[-1]))

        def so_far(orders: int) -> list[dict[str, Any]]:
            end = int(time[orders - batch.first_order - 1]) + 1
            return [*earlier, data | {"orders": orders, "window_ns": [progress.window[0], end]}]

        while state.fitted_in in ("", summary["session"]) and state.next_fit_at - before <= progress.orders:
            sessions = so_far(state.next_fit_at - before)
            if stored and stored[0].end < sessions[-1]["window_ns"][1]:
                break
            state.due.append(FitDue(summary["session"], sessions))
            state.next_fit_at, state.fitted_in = 2 * state.next_fit_at, summary["session"]
        state.sessions = so_far(progress.orders)
        if stored or state.fitted_in not in ("", summary["session"]):
            state.next_fit_at, state.sessions = 0, []

    def _fit(self, due: FitDue) -> None:
        self.flush(due.session)
        if not due.warm_up:
            refit_session(self.plan, self.symbol, due.session)
        elif problem := self.background.call(warm_up, self.plan, due.warm_up):
            log.warning("%s: no warm-up fit: %s", self.symbol, problem)
