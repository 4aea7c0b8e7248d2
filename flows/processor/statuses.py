"""Keeps each stock's file in RUN/stocks up to date, and the run's copies of the fits that it has used."""

from collections import deque
from concurrent.futures import Future, wait
from dataclasses import replace

from tickratio.engine.core.stock import Stock
from tickratio.engine.models.fit import Fit, document_from
from tickratio.flows.processor.rounds import Rounds
from tickratio.flows.runtime.background import Background, seconds_until
from tickratio.flows.runtime.plan import Plan
from tickratio.store.fit_store import FitStore
from tickratio.store.run_folder import RunFolder
from tickratio.store.stock_status import Standing, StockStatus, write_statuses

STATUS_SECONDS, SECONDS_A_STOCK = 0.5, 0.02  # between two writes of a status: at least, and in `live`
WRITTEN_TOGETHER = 64


class Statuses:
    def __init__(self, plan: Plan, background: Background, stocks: list[Stock]) -> None:
        self.plan, self.background, self.stocks = plan, background, stocks
        self.standings: list[Standing] = []
        self.written: list[int] = []  # each stock's count of changes when its status was last taken
        self.copied: list[list[str]] = []  # the ids of each one's latest fits that the run has a copy of
        self.uncopied: list[tuple[int, str]] = []  # those still to be written, by place and id
        self.rounds = Rounds(STATUS_SECONDS, SECONDS_A_STOCK if plan.live else 0)
        self.taken: list[StockStatus] = []
        self.sent_at = -STATUS_SECONDS
        self.sending: Future[None] | None = None
        self.copying: deque[Future[None]] = deque()

    @property
    def is_idle(self) -> bool:
        return not (self.taken or self.sending or self.copying or any(map(self._has_changed, self.stocks)))

    def add_stock(self, standing: Standing) -> None:
        self.standings.append(standing)
        self.written.append(-1)
        self.copied.append([])

    def fit_used(self, stock: Stock, fit: Fit) -> None:
        """The run folder holds every fit that it used, so it can be read without the store."""
        standing = self.standings[stock.place]
        old_fit = standing.old_fit or fit.age_warning(stock.days[0].session.open)
        self.standings[stock.place] = replace(standing, old_fit=old_fit).with_newest_fit(stock)
        if self.plan.params != self.plan.run.fits and fit.summary["kind"] != "warmup":
            self.copy(stock, fit)

    def copy(self, stock: Stock, fit: Fit) -> None:
        copied, entry = self.copied[stock.place], (stock.place, fit.id)
        if fit.id not in copied:
            copied[:] = [*copied[-2:], fit.id]
            self.uncopied.append(entry)
            self.copying.append(self.background.write(self._copy, entry, fit.deflated))

    def end_session(self, stock: Stock) -> None:
        standing = self.standings[stock.place]
        totals = standing.totals_with(stock.progress())
        self.standings[stock.place] = replace(standing, earlier=totals, old_fit="")

    def standing_of(self, stock: Stock) -> Standing:
        self.standings[stock.place] = self.standings[stock.place].with_newest_fit(stock)
        return self.standings[stock.place]

    def tend(self, now: float) -> None:
        while self.copying and self.copying[0].done():
            self.copying.popleft().result()
        if len(self.taken) < WRITTEN_TOGETHER:  # or else the writer is behind
            for place in self.rounds.places(now, len(self.stocks), self.background.stocks):
                self._take(self.stocks[place])
        if self.sending and self.sending.done():
            self.sending = self.sending.result()
        if self.taken and now - self.sent_at >= STATUS_SECONDS and not self.sending:
            self.sending = self.background.write(
                self.background.call, write_statuses, self.plan.run, self.taken
            )
            self.taken, self.sent_at = [], now

    def write_all(self, deadline: float) -> None:
        """The copies of fits that there is no time for are left to a resume."""
        wait(self.copying, seconds_until(deadline))
        for copy in self.copying:
            copy.cancel()
        for writing in (*self.copying, self.sending):
            if writing and not writing.cancelled():
                writing.result()
        self.copying.clear()
        for stock in self.stocks:
            self._take(stock)
            write_statuses(self.plan.run, self.taken)
            self.taken = []

    def _copy(self, entry: tuple[int, str], deflated: bytes) -> None:
        self.background.call(_copy_fit, self.plan.run, deflated)
        self.uncopied.remove(entry)

    def _has_changed(self, stock: Stock) -> bool:
        return self.plan.predicts and stock.transient["changes"] != self.written[stock.place]

    def _take(self, stock: Stock) -> None:
        if self._has_changed(stock):
            self.written[stock.place] = int(stock.transient["changes"])
            if stock.days and stock.sessions[0]["was_scored"]:
                self.taken.append(StockStatus.of(stock, self.standing_of(stock)))


def _copy_fit(run: RunFolder, deflated: bytes) -> None:
    FitStore(run.fits).save({"simulated": run.simulated} | document_from(deflated), False, run.scratch)
