"""The forecast as one in-place step: a tick in, probabilities out. `live` and the `Forecaster` run it."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tickratio.engine.compiled import direct, plain_kernel, tick_kernel
from tickratio.engine.covariates.book_memory import BOOK_MEMORY, VIEW, no_book_memory, remember_top, take_view
from tickratio.engine.covariates.order_memory import (
    EVENT,
    ORDER_MEMORY,
    RECALL,
    RUN_UP,
    no_order_memory,
    recall_orders,
    remember_order,
    remember_orders,
)
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.covariates.table import COVARIATES, Table, fill
from tickratio.engine.forecast.tracker import TRACKER, new_tracker, resume_at, track
from tickratio.engine.market import Market, Session, session_at
from tickratio.engine.models.fit import Fit
from tickratio.engine.models.linear import TERM, evaluate
from tickratio.engine.orders.book import TICK
from tickratio.engine.packed import NO_MARKET, Packed, load_packed
from tickratio.engine.records import FOREVER, NEVER, record
from tickratio.engine.settings import Settings

_HELD = RUN_UP + 1
NO_TERMS = np.empty(0, TERM)  # where there is no fit, or one that Python must evaluate

# A stock's whole state. `guesses` is a ring of the latest, from which a new fit works up its intensities.
FORECAST_STATE = record(tracker=TRACKER, book=BOOK_MEMORY, orders=ORDER_MEMORY, guesses=(EVENT, _HELD))

# When a forecast goes out, and the clock of its last tick: under a throttle the first can be the later.
ISSUE = record(issued="i8", received="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8")
_read_issues = struct.Struct("4q2d").iter_unpack


@dataclass
class StockState:
    stated: Market  # by the source, or usual for such a symbol
    session: Session | None = None
    state: np.ndarray | None = None
    fit_id: str = ""  # whose decays the sums have


class Rows:
    """Room for the step's work, which any number of stocks on one thread can share."""

    def __init__(self, models: int, size: int = 256) -> None:
        self.tick, self.probabilities = np.zeros(1, TICK), np.zeros((size, models, 3))
        self.issues, self.views, self.recalls, self.named = (
            np.zeros(size, kind) for kind in (ISSUE, VIEW, RECALL, COVARIATES)
        )
        matrix, state = self.named.view(np.float64).reshape(size, -1), np.empty(0, FORECAST_STATE)
        self.work = self.tick, self.issues, self.views, self.recalls, self.named, matrix, self.probabilities
        # The first so many rows, ready: slicing takes longer than the step.
        issues = self.issues.view(np.uint8).data
        self.firsts = [(issues[: n * ISSUE.itemsize], self.probabilities[:n]) for n in range(size + 1)]
        self.steps = direct(_steps, np.empty(0, np.int64), 0, state, NO_SCALES, NO_TERMS, *self.work)


class Stepper:
    """Runs one stock's state, with the latest of `fits` that serves at each tick."""

    def __init__(self, stock: StockState, settings: Settings) -> None:
        self.stock, self.settings = stock, settings
        self.fits: list[Fit] = []
        self.fit: Fit | None = None
        self.scales, self.terms = NO_SCALES, NO_TERMS
        self.offer([])

    def offer(self, fits: list[Fit]) -> None:
        """In the order in which they take over. Takes effect at the next tick."""
        self.fits = fits
        if self.stock.state is not None:
            self.stock.state["tracker"]["pause_at"] = NEVER

    def resume_at(self, instant: int) -> np.ndarray:
        """Takes up the session, the hours and the fit of a tick at which the step has paused."""
        stock = self.stock
        if stock.state is None or stock.session is None or instant >= stock.session.end:
            market = self.settings.market.over(stock.stated)
            session, before = (
                session_at(instant, market),
                None if stock.state is None else stock.state["tracker"],
            )
            stock.session, stock.state = session, np.zeros(1, FORECAST_STATE)
            stock.state["tracker"] = tracker = new_tracker(self.settings, market, session, instant, before)
            stock.state["book"], stock.state["orders"] = (
                no_book_memory(tracker["book"]["top"]),
                no_order_memory(),
            )
        tracker = stock.state["tracker"]
        instant = max(instant, int(tracker["clock"][0]))
        resume_at(tracker, stock.session, instant)
        next_fit = min((fit.serves_from for fit in self.fits if fit.serves_from > instant), default=FOREVER)
        tracker["pause_at"] = min(tracker["pause_at"][0], next_fit)
        self._use(next((fit for fit in reversed(self.fits) if fit.serves_from <= instant), None), stock.state)
        return stock.state

    def clock_or(self, instant: int) -> int:
        """The latest time seen, or this one if there has been no tick."""
        return instant if self.stock.state is None else int(self.stock.state["tracker"]["clock"][0])

    def push(self, ticks: Packed, rows: Rows) -> Iterator[tuple[Fit, list[Any], list[Any]]]:
        """The forecasts of these ticks, some at a time: the fit, each ISSUE, and the probabilities."""
        stock, (_, market, words, _), at = self.stock, ticks, 0
        if market is not NO_MARKET:
            stock.stated = market.over(stock.stated)
        state = self.resume_at(int(words[0])) if stock.state is None else stock.state
        while True:
            at, count = rows.steps(words, at, state, self.scales, self.terms, *rows.work)
            if count and (fit := self.fit):
                issues, out = rows.firsts[count]
                if self.terms is NO_TERMS:
                    table = Table(rows.views, rows.recalls, rows.named, fit.scales)
                    fit.published.probabilities(table[:count], out)
                yield fit, [*_read_issues(issues)], out.tolist()
            if at == len(words):
                return
            if count < len(rows.issues):
                state = self.resume_at(int(words[at]))

    def _use(self, fit: Fit | None, state: np.ndarray) -> None:
        replaced = self.fit is not None and fit is not self.fit
        self.fit, self.scales = fit, fit.packed if fit else NO_SCALES
        self.terms = fit.published.terms if fit and not fit.published.in_python else NO_TERMS
        if fit and (replaced or fit.id != self.stock.fit_id):
            count, run_up = int(state["orders"]["events"][0]), no_order_memory()
            held = state["guesses"][0][np.arange(max(count - _HELD, 0), count) % _HELD]
            remember_orders(run_up, held, 0, len(held), self.scales)
            state["orders"]["sums"] = run_up["sums"]
        self.stock.fit_id = fit.id if fit else ""


@plain_kernel
def advance(state: Any, tick: Any, scales: Any) -> bool:
    """Moves the state on by one tick, and says whether a forecast is due."""
    tracker = state.tracker
    changed, guessed, due = track(tracker, tick)
    if changed:
        remember_top(state.book, tracker.book.top)
    if guessed:
        state.guesses[state.orders.events % _HELD] = tracker.guesser.order
        remember_order(state.orders, tracker.guesser.order, scales)
    return due and scales.streams > 0


@plain_kernel
def describe(state: Any, scales: Any, view: Any, recall: Any, x: Any) -> None:
    """The covariates just after the latest tick."""
    view.time, view.known = state.tracker.clock + 1, state.orders.events
    take_view(state.book, state.tracker.book.top, view)
    recall_orders(state.orders, scales, view.time, recall)
    fill(view, recall, scales, x)


@tick_kernel
def _steps(
    words: np.ndarray,
    at: int,
    states: np.ndarray,
    packed: np.ndarray,
    terms: np.ndarray,
    scratch: np.ndarray,
    issues: np.ndarray,
    views: np.ndarray,
    recalls: np.ndarray,
    named: np.ndarray,
    matrix: np.ndarray,
    probabilities: np.ndarray,
) -> tuple[int, int]:
    """Until the ticks end, the rows are full, or it must pause. Returns the next word, and the rows."""
    state, tick, scales, count = states[0], scratch[0], packed[0], 0
    while at < len(words) and words[at] < state.tracker.pause_at and count < len(issues):
        at = load_packed(tick, words, at)
        if advance(state, tick, scales):
            count += count == 0 or issues[count - 1].issued != state.tracker.issued
            issue, top = issues[count - 1], state.tracker.book.top
            issue.issued, issue.received = state.tracker.issued, state.tracker.received
            issue.bid, issue.ask, issue.bid_size, issue.ask_size = (
                top.bid,
                top.ask,
                top.bid_size,
                top.ask_size,
            )
            describe(state, scales, views[count - 1], recalls[count - 1], named[count - 1])
    if len(terms):
        evaluate(terms, matrix, probabilities[:count])
    return at, count
