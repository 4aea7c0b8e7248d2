"""Pairs each forecast with its outcome, once the orders and prices that decide it are known."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tickratio.engine.forecast.log import ForecastLog
from tickratio.engine.forecast.stepper import LoggingStepper, StockState
from tickratio.engine.market import Market
from tickratio.engine.orders.session import Settled
from tickratio.engine.orders.stream import OrderStream, Unsettled
from tickratio.engine.scoring.journal import Journal
from tickratio.engine.scoring.labelled import Labelled, Outcomes
from tickratio.engine.scoring.targets import targets_of
from tickratio.engine.settings import Settings
from tickratio.engine.ticks import Ticks


@dataclass
class Journals:
    by_session: dict[str, Journal] = field(default_factory=dict)


class Labeller:
    """With `lists_all`, a batch also has every forecast that no later tick can replace."""

    def __init__(self, journals: Journals, settings: Settings, lists_all: bool = False) -> None:
        self.journals, self.targets, self.lists_all = journals.by_session, targets_of(settings), lists_all

    def add(self, log: ForecastLog) -> None:
        """Before the orders that its ticks settle."""
        self._journal(log.session).extend(log)

    def label(self, batch: Settled) -> Labelled:
        session = batch.progress.session.name
        for earlier in [name for name in self.journals if name < session]:
            del self.journals[earlier]
        journal = self._journal(session)
        count, listed = len(journal.entries), max(journal.listed - journal.first_entry, 0)
        final = count if batch.complete else int(journal.entries["issued"].searchsorted(journal.received))
        fresh = np.arange(listed, final if self.lists_all else 0)
        journal.listed = journal.first_entry + max(listed, final)
        outcomes = {target.name: target.outcomes(journal, batch) for target in self.targets}

        wanted = np.zeros(count + 1, bool)  # the last takes the marks of -1
        for rows in (*(each.forecasts for each in outcomes.values()), fresh):
            wanted[rows] = True
        wanted[count - 1] = True
        place = wanted.cumsum() - 1
        wanted[-1], place[-1] = False, -1
        keep = min(max(listed, final), *(target.first_needed(journal, batch) for target in self.targets))
        return Labelled(
            **vars(batch),
            forecasts=journal.take(wanted.nonzero()[0], max(keep, 0)),
            outcomes={
                name: Outcomes(place[each.forecasts], each.values, each.until)
                for name, each in outcomes.items()
            },
            fresh=place[fresh],
            latest=int(place[count - 1]),
        )

    def _journal(self, session: str) -> Journal:
        if session not in self.journals:
            self.journals[session] = Journal()
        return self.journals[session]


def labelled(
    symbol: str, market: Market, batches: Iterable[Ticks], settings: Settings, lists_all: bool = False
) -> Iterator[Labelled]:
    """A stock's ticks from first to last, with nothing fitted or stored."""
    stepper = LoggingStepper(StockState(market), settings)
    orders = OrderStream(Unsettled(symbol, market), settings)
    labeller = Labeller(Journals(), settings, lists_all)
    for ticks in map(stepper.follow, batches):
        for log in stepper.take_logs():
            labeller.add(log)
        yield from map(labeller.label, orders.push(ticks)[0])
    yield from map(labeller.label, orders.finish())
