"""The core, with a run's fitting, tables and statuses around it. A replay and `live` both drive this."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import Any

from tickratio.engine.buffers import array_of
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.core import Core, Event
from tickratio.engine.core.fits import FitSource, GivenFits
from tickratio.engine.core.stock import Stock
from tickratio.engine.core.work import FIT_USED, NEXT_SESSION, ORDERS_TO_FIT, SCORED, SETTLED
from tickratio.engine.market import Market
from tickratio.engine.scoring import tally
from tickratio.engine.state import from_plain, to_plain
from tickratio.flows.processor.learning import Learner, Learning, first_fit_at
from tickratio.flows.processor.run_fits import RunFits
from tickratio.flows.processor.statuses import Statuses
from tickratio.flows.processor.tables import Tables
from tickratio.flows.runtime.background import Background, seconds_until
from tickratio.replay.venues import market_of
from tickratio.store.row_files import Rows
from tickratio.store.session_summary import session_summary
from tickratio.store.stock_status import Standing, warnings_of

# Orders and forecasts that may wait for their fits before no further tick is read.
MOST_WAITING, MOST_WAITING_LIVE = 100_000, 500_000


class Processor:
    def __init__(
        self,
        fits: RunFits,
        background: Background,
        name: str,
        duties: Duties,
        now: float,
        publish: Callable[[Rows], None] = lambda rows: None,
    ) -> None:
        """`name` tells its files from other processors'. `publish` is given the rows of each scoring."""
        plan = self.plan = fits.plan
        self.fits, self.background, self.publish = fits, background, publish
        duties = replace(
            duties, lists_forecasts="forecasts" in plan.tables, keeps_for_refit=plan.keeps_for_refit
        )
        self.core = Core(plan.settings, duties, self._new_stock)
        self.tables = Tables(plan, background, name, now)
        self.statuses = Statuses(plan, background, self.core.stocks)
        self.learners: list[Learner] = []  # by the stock's place
        self.fitted: deque[Learner] = deque()  # those with a fit that is done; the fitting thread adds them
        # By place: its Learning and Standing, ready for a snapshot.
        self._plain: dict[int, tuple[Any, Any]] = {}

    @property
    def is_idle(self) -> bool:
        """Whether all that its ticks have given is fitted, scored and written."""
        return (
            not any(each.fitting for each in self.learners) and self.tables.is_idle and self.statuses.is_idle
        )

    @property
    def is_full(self) -> bool:
        """Whether so much waits, for fits or for the disk, that no further tick should be read."""
        waiting = self.core.arrays.transients["waiting"].sum()
        return waiting > (MOST_WAITING_LIVE if self.plan.live else MOST_WAITING) or self.tables.is_full

    def settle(self, places: range | None = None) -> None:
        """Take the ticks that the core has forecast through to their scores: of these stocks, or of all."""
        self._add_new_stocks()
        for learner in () if self.plan.keeps_for_refit else self.learners:
            learner.mark_sessions_with_fits()
        events = self.core.settle(places)
        if events:
            self.tables.add_rows(self.core.take_rows())  # a fit or a summary may need them
        self._act_on(events)
        self._score()

    def tend(self, now: float) -> None:
        """Do what is due by the clock, or has been finished in the background."""
        self._add_new_stocks()
        while self.fitted and not self.background.is_stopping:
            self._take_fits(self.fitted.popleft())
        if self.core.has_unscored:
            self._score()
        self.tables.tend(now)
        self.statuses.tend(now)

    def wait_for_fits(self, deadline: float = math.inf) -> None:
        """Score what waits for a fit, as far as the fits are made in time by `time.monotonic`."""
        for learner in (each for each in self.learners if each.fitting and not self.background.is_stopping):
            wait(learner.fitting, seconds_until(deadline))
            self._take_fits(learner)
        self._score()

    def write_all(self, deadline: float = math.inf) -> None:
        """Write the statuses, and the tables as far as there is time by `time.monotonic`."""
        self._add_new_stocks()
        self.tables.file_all(deadline)
        self.statuses.write_all(deadline)

    def save_checkpoint(self, stock: Stock, session: str) -> None:
        """Have the state of one of a replay's stocks stored, for --append. No fit is due in it."""
        if stock.sessions["is_unscored"].any():
            self.wait_for_fits()
        self._add_new_stocks()
        state = self._state(range(stock.place, stock.place + 1))
        state["learning"] = [state["learning"][0] | {"due": []}]
        self.tables.add_document(stock, "checkpoints", session, state)

    def snapshot(self) -> dict[str, Any]:
        self._add_new_stocks()
        self.tables.cut()  # so that the rows can reach their file while the state is copied
        state = self._state(range(len(self.learners)))
        return state | self.tables.snapshot() | {"uncopied_fits": list(self.statuses.uncopied)}

    def restore(self, plain: dict[str, Any]) -> None:
        """Add the stocks of a snapshot or a checkpoint. Then `start`."""
        self.core.restore(plain["core"])
        new = self.core.stocks[len(self.learners) :]
        for stock, *own in zip(new, plain["learning"], plain["standing"], plain["positions"], strict=True):
            self._add(stock, from_plain(Learning, own[0]), from_plain(Standing, own[1]), own[2])
        self.tables.restore(plain.get("unfiled", {}), len(self.learners) - len(new))
        for place, fit_id in plain.get("uncopied_fits", ()):
            if fit := new[place].source.by_id(fit_id):
                self.statuses.copy(new[place], fit)

    def start(self) -> None:
        self.tables.start()
        for learner in self.learners:
            learner.stock.look_for_fits()
            learner.resume()

    def _state(self, places: range) -> dict[str, Any]:
        for place in set(places) - self._plain.keys():
            self._plain[place] = (
                to_plain(self.learners[place].state),
                to_plain(self.statuses.standings[place]),
            )
        plain = [self._plain[place] for place in places]
        return {
            "core": self.core.saved(places),
            "learning": [own[0] for own in plain],
            "standing": [own[1] for own in plain],
        }

    def _new_stock(self, symbol: str) -> tuple[Market, FitSource]:
        return market_of(symbol), self.fits.of(symbol) if self.plan.predicts else GivenFits()

    def _add_new_stocks(self) -> None:
        for stock in self.core.stocks[len(self.learners) :]:
            learning = Learning(first_fit_at(self.plan.settings) if self.plan.predicts else 0)
            self._add(stock, learning, Standing(), {})

    def _add(self, stock: Stock, learning: Learning, standing: Standing, positions: dict[str, Any]) -> None:
        start_fit = partial(self._start_fit, stock.place)
        self.learners.append(Learner(self.plan, stock, self.fits.of(stock.symbol), learning, start_fit))
        self.tables.add_stock(stock, positions)
        self.statuses.add_stock(standing)
        self.background.stocks += 1

    def _start_fit(self, place: int, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        fitting = self.background.fit(self.tables.file(place), function, self.plan, *arguments)
        fitting.add_done_callback(lambda _: self.fitted.append(self.learners[place]))
        return fitting

    def _take_fits(self, learner: Learner) -> None:
        learner.take_fits()
        self._plain.pop(learner.stock.place, None)

    def _score(self) -> None:
        while self.core.has_unscored:
            self.core.predict()
            events = self.core.score()
            rows = self.core.take_rows()
            self.publish(rows)
            self.tables.add_rows(rows)
            self._act_on(events)

    def _act_on(self, events: list[Event]) -> None:
        for stock, reason, value in events:
            self._plain.pop(stock.place, None)
            if reason == ORDERS_TO_FIT:
                self.learners[stock.place].count_orders(stock.place_of_day(value))
            elif reason == SETTLED:
                self._record_session(stock, stock.place_of_day(value))
            elif reason == FIT_USED:
                self.statuses.fit_used(stock, stock.fits.by_key[value])
            elif reason == SCORED and self.plan.predicts:
                self._record_scores(stock)
            elif reason == NEXT_SESSION:
                self.statuses.end_session(stock)
                stock.end_first_session()

    def _record_session(self, stock: Stock, at: int) -> None:
        progress = stock.progress(at)
        session = progress.session.name
        self.tables.add_document(stock, "sessions", session, session_summary(progress, self.plan.settings))
        self.learners[stock.place].session_settled(session, stock.take_close(at))
        if not self.plan.predicts:  # or else it is filed with the scores
            self.tables.file(stock.place)

    def _record_scores(self, stock: Stock) -> None:
        session = stock.days[0].session.name
        document = {
            "symbol": stock.symbol,
            "session": session,
            "tallies": tally.to_json(array_of(stock.row["scores"]["session"])),
            "warnings": warnings_of(stock, self.statuses.standing_of(stock)),
        }
        self.tables.add_document(stock, "scores", session, document)
        self.tables.file(stock.place)
