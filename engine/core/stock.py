"""What Python does for one stock of the core. All of it is rare: new sessions, new hours and new fits."""

import logging
from dataclasses import dataclass, field

import numpy as np

from tickratio.engine.book import empty_book
from tickratio.engine.buffers import array_of, borrow, release, set_rows
from tickratio.engine.core.arrays import Arrays
from tickratio.engine.core.fits import FitSource, PackedFits, key_of
from tickratio.engine.core.rows import new_sessions
from tickratio.engine.core.work import TO_FORECAST, TO_SCORE
from tickratio.engine.forecast.log import FIT_USE
from tickratio.engine.forecast.stepper import Stepper, StockState
from tickratio.engine.groups import book_key
from tickratio.engine.market import Market
from tickratio.engine.orders.progress import Day, Progress
from tickratio.engine.records import NEVER, copied, joined
from tickratio.engine.scoring.scores import Scores, end_session
from tickratio.engine.settings import Settings
from tickratio.engine.state import to_plain

log = logging.getLogger("tickratio")

KEPT_IDS = 32  # of a stock's latest fits, for the rows that still name them


@dataclass
class StockFacts:
    """The part of a stock's state that is not numbers."""

    symbol: str
    stated: Market  # by the source, or usual for such a symbol
    days: list[Day] = field(default_factory=list)  # one for each of its row's sessions
    fit_id: str = ""  # whose decays the forecast's sums have
    fit_ids: list[str] = field(default_factory=list)


class Stock:
    def __init__(
        self,
        arrays: Arrays,
        place: int,
        facts: StockFacts,
        source: FitSource,
        settings: Settings,
        publishes: bool,
    ) -> None:
        self.arrays, self.place, self.symbol = arrays, place, facts.symbol
        self.source, self.settings, self.publishes = source, settings, publishes
        self.days = facts.days
        self.related: list[str] = []  # the symbols of the other books in its group
        self.fit_ids = {key_of(fit_id): fit_id for fit_id in facts.fit_ids}
        self.fits = PackedFits([], [], ())
        self.fits_until = NEVER  # the end of the first stored fit that is not among them
        self.failure = ""  # of a plugin, which has ended the forecasts or the predictions
        self.forecasts_failed = False
        session = self.days[-1].session if self.days else None
        self.stepper = Stepper(StockState(facts.stated, session, None, facts.fit_id), settings)
        self._facts: dict | None = None
        self.find_state()

    @property
    def row(self) -> np.void:
        return self.arrays.stocks[self.place]

    @property
    def rows(self) -> np.ndarray:
        """Its row, as an array of one."""
        return self.arrays.stocks[self.place : self.place + 1]

    @property
    def transient(self) -> np.void:
        return self.arrays.transients[self.place]

    @property
    def sessions(self) -> np.ndarray:
        return array_of(self.row["sessions"])

    @property
    def clock(self) -> int:
        return self.stepper.clock_or(NEVER)

    @property
    def scores(self) -> Scores:
        return Scores.of(self.row["scores"], self.settings)

    @property
    def has_ticks_in_doubt(self) -> bool:
        return bool(self.row["arrived"]["count"] > self.row["followed"])

    @property
    def lacks_fit(self) -> bool:
        """Whether its ticks are to be forecast at once, and find no fit."""
        has_logged = bool(self.arrays.states[self.place]["logged"]["fit"])
        return self.publishes and has_logged and not (self.stepper.stock.fit_id or self.forecasts_failed)

    def find_state(self) -> None:
        """Point the stepper at the stock's FORECAST_STATE, as after the arrays have moved."""
        state = self.arrays.states[self.place : self.place + 1]
        if self.days:
            self.stepper.stock.state = state
        else:
            self.stepper.stock.unopened = state

    def relate(self, others: list["Stock"]) -> None:
        """Have its best quotes relayed to these stocks."""
        self.related, places = [other.symbol for other in others], [other.place for other in others]
        self.transient["book_key"] = book_key(self.symbol)
        self.transient["related"][: len(places)] = places
        self.transient["related_count"] = len(places)
        if not self.row["relayed"]["count"]:
            relayed = np.zeros(1, self.row["relayed"]["item"].dtype)
            relayed["book"] = empty_book()
            set_rows(self.rows["relayed"], relayed)

    def facts(self) -> dict:
        """Return its StockFacts as plain data. They are kept ready, since no tick moves during a snapshot."""
        if self._facts is None:
            state = self.stepper.stock
            facts = StockFacts(
                self.symbol, state.stated, self.days, state.fit_id, list(self.fit_ids.values())
            )
            self._facts = to_plain(facts)
        return self._facts

    def make_due(self, step: int) -> None:
        self.arrays.due[self.place] |= step

    def place_of_day(self, day: int) -> int:
        return self.sessions["day"].tolist().index(day)

    def progress(self, at: int = 0) -> Progress:
        """Of the session at this place among its own. The first is the one being scored."""
        return Progress.of(self.symbol, self.days[at], self.sessions[at : at + 1])

    def take_close(self, at: int) -> bool:
        """Return whether the session at this place has closed since this was last asked."""
        session = self.sessions[at]
        closes = bool(session["closes"])
        session["closes"] = False
        return closes

    def state_market(self, market: Market) -> None:
        self.stepper.stock.stated = market.over(self.stepper.stock.stated)
        self._facts = None

    def resume_at(self, instant: int) -> None:
        """Take up the session, the hours and the fit of a tick at which the forecast step has paused."""
        self.load_fits(instant)
        self.take_up(instant)

    def take_up(self, instant: int) -> None:
        """Do what `resume_at` does, with the fits that are loaded."""
        stepper, session = self.stepper, self.stepper.stock.session
        state = stepper.resume_at(instant)
        if stepper.stock.session is not session:
            self.arrays.states[self.place : self.place + 1].view(np.uint8)[:] = state.view(np.uint8)
            self._insert_session(len(self.days), instant, state["tracker"]["book"]["top"])
            self.find_state()
        tracker = self.arrays.states[self.place]["tracker"]
        tracker["pause_at"] = min(tracker["pause_at"], self.fits_until)
        self.transient["current_fit"] = self.fits.stored.index(stepper.fit) if stepper.fit else -1
        self._log_fit()
        self._facts = None

    def look_for_fits(self) -> None:
        """Take up any change in the store. The forecast that stands goes out once there is a first fit."""
        lacked_fit = self.lacks_fit
        if not (self.days and self.load_fits(self.clock)):
            return
        self.take_up(self.clock)
        tracker = self.arrays.states[self.place]["tracker"]
        forecast_at = min(tracker["issued"] - tracker["offset"], tracker["clock"])
        # Only one that its tick would have had too, were it read again after a kill.
        if lacked_fit and self.stepper.fit and self.stepper.first_used[0] <= forecast_at:
            self.transient["repeats"] = not self.has_ticks_in_doubt
            self.make_due(TO_FORECAST)

    def load_fits(self, until: int) -> bool:
        """Get the fits that are needed up to this time, and return whether anything has changed."""
        sessions, until = self.sessions, max(until, self.clock)
        since = int(sessions["fits_needed_from"].min(initial=until - self.settings.lateness))
        stored = self.source.between(since, until)
        named = {key for uses in sessions["log"]["fits"] for key in array_of(uses)["fit"].tolist()}
        missing = sorted(named - {0, *(key_of(fit.id) for fit in stored)})
        found = (self.fits.by_key.get(key) or self.source.by_id(self.fit_ids.get(key, "")) for key in missing)
        retired = [fit for fit in found if fit]
        fits_until = self.source.next_end(until)
        if (stored, retired, fits_until) == (self.fits.stored, self.fits.retired, self.fits_until):
            return False
        used = self.fits.records["key"][self.fits.records["is_used"]].tolist()
        self.fits, self.fits_until = PackedFits(stored, retired, self.settings.horizons), fits_until
        self.fits.records["is_used"] = [key in used for key in self.fits.records["key"].tolist()]
        borrow(self.transient["fits"], self.fits.records)
        self.transient["current_fit"] = -1
        self.stepper.offer(stored if self.publishes and not self.forecasts_failed else [])
        for key, fit in self.fits.by_key.items():
            self.fit_ids[key] = self.fit_ids.pop(key, fit.id)
        self.fit_ids = dict(list(self.fit_ids.items())[-max(KEPT_IDS, 2 * len(self.fits.by_key)) :])
        self._facts = None
        return True

    def stop_forecasting(self, failure: str, since: int) -> None:
        """Note that a plugin has failed, so that the forecasts issued from then on did not go out."""
        log.warning("%s: %s. It has no forecasts until `live` is started again", self.symbol, failure)
        self.failure, self.forecasts_failed = failure, True
        self.stepper.offer([])
        self.take_up(self.clock)
        entries = array_of(self.sessions[-1]["log"]["entries"])
        entries["fit"][entries["issued"] >= since] = self.arrays.states[self.place]["logged"]["fit"]

    def stop_predicting(self, failure: str) -> None:
        if not self.transient["has_failed"]:
            failure += ". This stock is not predicted until `live` is started again"
            log.warning("%s: %s", self.symbol, failure)
        self.failure = self.failure or failure
        self.transient["has_failed"] = True
        pending = self.sessions[0]["pending"]
        array_of(pending["met"])["fit"] = 0
        array_of(pending["forecasts"])["fit"] = 0

    def wait_for_fit(self, day: int) -> None:
        """Score no session from this day on. With 0, go on."""
        self.transient["waits_from"] = day
        self.make_due(TO_SCORE)

    def add_earlier_session(self, instant: int) -> None:
        """Add the session of a tick that has overtaken the first of a later one."""
        at = int(self.sessions["is_over"].sum())
        self._insert_session(at, instant, None)
        self.sessions["is_reached"][at] = True
        self.sessions["settling"]["opened_at"][at] = instant

    def end_first_session(self) -> None:
        """Go on to scoring the next one."""
        sessions = copied(self.sessions)
        release(sessions[:1])
        set_rows(self.rows["sessions"], sessions[1:])
        del self.days[0]
        end_session(self.row["scores"])
        self.rows["latest"]["jumps"] = 0
        self.fits.records["is_used"] = False
        self._facts = None
        self.make_due(TO_SCORE)

    def _insert_session(self, at: int, instant: int, top: np.ndarray | None) -> None:
        stated = self.stepper.stock.stated
        market, session = self.settings.session_at(instant, stated)
        self.days.insert(at, Day(market, stated, session))
        new = new_sessions(self.days[at], self.settings, top)
        new["fits_needed_from"] = instant - self.settings.lateness
        set_rows(self.rows["sessions"], joined([self.sessions[:at], new, self.sessions[at:]]))
        self._facts = None

    def _log_fit(self) -> None:
        """Name the fit in the log, since a forecast that goes out is scored as it was sent."""
        logged, uses = self.arrays.states[self.place]["logged"], self.sessions["log"]["fits"][-1:]
        key, earlier = key_of(self.stepper.stock.fit_id), array_of(uses[0])
        if not self.publishes:
            logged["fit"] = 0
        elif not logged["fit"] or earlier[-1]["fit"] != key:
            set_rows(uses, joined([earlier, np.array([(key, logged["orders"])], FIT_USE)]))
            logged["fit"] = logged["fits"] = uses["first"][0] + uses["count"][0]
