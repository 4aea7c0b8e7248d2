"""When a stock is fitted: on its first orders if it has no fit, and at the close of each session.

Fits are made in the background from the recorded orders, and only that stock's predictions wait for one.
In real time nothing waits for a session's refit, since all the stocks' refits fall due together.
"""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from tickratio.engine.buffers import array_of
from tickratio.engine.core.stock import Stock
from tickratio.engine.market import day_number
from tickratio.engine.settings import Settings
from tickratio.flows.batch.refit import failed_outcome, record_outcome, refit_missing, refit_session, warm_up
from tickratio.flows.runtime.plan import Plan
from tickratio.store.fit_store import StockFits
from tickratio.store.session_summary import session_summary, unfitted_spans

log = logging.getLogger("tickratio")

# Runs `function(plan, *arguments)` in the background, once the stock's rows so far are written.
StartFit = Callable[..., Future[Any]]


@dataclass
class FitDue:
    """A session's refit, or a warm-up fit on the data that `warm_up` summarises."""

    session: str
    warm_up: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Learning:
    # A stock with no fit is fitted on its first orders, and again each time that they double in that session.
    next_fit_at: int = 0  # orders; 0 once warming up is over
    fitted_in: str = ""  # the session of the first warm-up fit
    sessions: list[dict[str, Any]] = field(default_factory=list)  # the summaries of the orders so far
    due: list[FitDue] = field(default_factory=list)
    closed: str = ""  # the last session whose orders are all in


def first_fit_at(settings: Settings) -> int:
    return max(settings.warmup, settings.min_orders) if settings.warmup else 0


class Learner:
    def __init__(
        self, plan: Plan, stock: Stock, fits: StockFits, state: Learning, start_fit: StartFit
    ) -> None:
        self.plan, self.stock, self.fits, self.state, self.start_fit = plan, stock, fits, state, start_fit
        self.fitting: deque[Future[Any]] = deque()  # for each fit that is due
        self.refitting: deque[tuple[str, Future[Any]]] = deque()  # in real time
        stock.row["warms_up"] = bool(state.next_fit_at)

    def resume(self) -> None:
        """Start the fits that a stop or a failure left undone."""
        self._start_due()
        if self.state.closed:
            self._refit_in_real_time()

    def mark_sessions_with_fits(self) -> None:
        """Keep --scores-only from recording, for a warm-up, a session that a stored fit serves."""
        for session in self.stock.sessions if self.state.next_fit_at else ():
            opens = int(session["open"])
            session["has_stored_fit"] = bool(self.fits.between(opens, opens, warm_ups=False))

    def session_settled(self, session: str, closes: bool) -> None:
        if closes:
            self.state.closed = session
        self._refit_in_real_time()
        if closes and self.plan.refit and not self.plan.real_time:
            self.state.due.append(FitDue(session))
            self._start_due()

    def count_orders(self, at: int) -> None:
        """Make the warm-up fits for which the stock's session at this place has enough orders."""
        state, progress = self.state, self.stock.progress(at)
        if not state.next_fit_at:
            return
        if not state.fitted_in and not self.plan.real_time:
            self.take_fits(wait=True)  # an earlier session's refit would end the warm-up
        last_time = int(progress.signer["time"][0])
        stored = self.fits.between(progress.session.open, last_time, warm_ups=False)
        if stored and stored[0].end <= progress.window[0]:
            self._end_warm_up()
            self._start_due()
            return
        summary = session_summary(progress, self.plan.settings)
        session = summary["session"]
        earlier = [day for day in state.sessions if day["session"] != session]
        before = sum(day["orders"] for day in earlier)
        times = array_of(self.stock.sessions[at]["pending"]["orders"])["time"].tolist()

        def so_far(orders: int) -> list[dict[str, Any]]:
            """Summarise only what a fit needs, which does not depend on how far the batch went."""
            end = 1 + (times[orders - progress.orders - 1] if orders < progress.orders else last_time)
            data = {key: summary[key] for key in ("symbol", "session", "usual_market")}
            spans = {"window_ns": [progress.window[0], end], "breaks_ns": unfitted_spans(progress, end)}
            return [*earlier, data | {"orders": orders} | spans]

        while state.fitted_in in ("", session) and state.next_fit_at - before <= progress.orders:
            sessions = so_far(state.next_fit_at - before)
            if stored and stored[0].end < sessions[-1]["window_ns"][1]:
                break
            state.due.append(FitDue(session, sessions))
            state.next_fit_at *= 2
            state.fitted_in = session
        state.sessions = so_far(progress.orders)
        self.stock.row["report_at"] = state.next_fit_at - before
        if stored or state.fitted_in not in ("", session):
            self._end_warm_up()
        self._start_due()

    def take_fits(self, wait: bool = False) -> None:
        """Take up the fits that are made, and let the predictions that waited for them go on."""
        while self.fitting and (wait or self.fitting[0].done()):
            try:
                problem = self.fitting.popleft().result()
            except ChildProcessError as error:
                problem = str(error)
            if self.state.due.pop(0).warm_up and problem:
                log.warning("%s: no warm-up fit: %s", self.stock.symbol, problem)
        self.stock.look_for_fits()  # first, so that the next forecast has a fit that the log calls new
        while self.refitting and self.refitting[0][1].done():
            self._report(*self.refitting.popleft())
        self._start_due()

    def _end_warm_up(self) -> None:
        self.state.next_fit_at, self.state.sessions = 0, []
        self.stock.row["warms_up"] = False

    def _start_due(self) -> None:
        due = self.state.due
        for each in due[len(self.fitting) :]:
            if each.warm_up:
                self.fitting.append(self.start_fit(warm_up, each.warm_up))
            else:
                self.fitting.append(self.start_fit(refit_session, self.stock.symbol, each.session))
        # A session's own orders all come before the end of its refit.
        self.stock.wait_for_fit(
            min((day_number(each.session) + (not each.warm_up) for each in due), default=0)
        )

    def _refit_in_real_time(self) -> None:
        if self.plan.refit and self.plan.real_time:
            closed = self.state.closed
            self.refitting.append((closed, self.start_fit(refit_missing, self.stock.symbol, closed)))

    def _report(self, session: str, refits: Future[list[dict[str, Any]]]) -> None:
        symbol = self.stock.symbol
        try:
            outcomes = refits.result()
        except ChildProcessError as error:
            outcomes = [record_outcome(self.plan.run, failed_outcome(symbol, session, str(error)))]
        for outcome in outcomes:
            if outcome["fit"]:
                log.info("%s %s: new fit %s", symbol, outcome["session"], outcome["fit"])
            for text in outcome["warnings"]:
                log.warning("%s %s: %s", symbol, outcome["session"], text)
