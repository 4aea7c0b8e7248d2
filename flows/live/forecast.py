"""The stage on the tick's path: it forecasts, and publishes at once. Everything else happens later."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import dropwhile
from typing import Any

import numpy as np

from tickratio.engine.forecast.faults import faults_of
from tickratio.engine.forecast.stepper import NO_WORDS, LoggingStepper
from tickratio.engine.forecast.within import as_of, forecasts_within
from tickratio.engine.guards.wrong_times import JUMP
from tickratio.engine.horizons.memory import LONGEST_SILENCE
from tickratio.engine.market import SECOND, Market
from tickratio.engine.packed import NO_MARKET, Packed, packed, unpacked
from tickratio.engine.records import FOREVER, NEVER
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.dead_letters import stray_letters
from tickratio.flows.live.held import Trial, joined_ticks, judged, last_time, likely_ticks
from tickratio.flows.live.publishers import LiveStock
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.flows.stages.forecast import Followed, LogForecasts
from tickratio.store.stock_status import no_fit_reason

log = logging.getLogger("tickratio")

FITS_AHEAD = 3600 * SECOND  # the fits that come into use within this time are loaded beforehand
NO_FIT = "no fit"
# Seconds between two looks for new fits: at least, for each stock, and at most.
SHORTEST_LOOK, LOOK_A_STOCK, LONGEST_LOOK = 0.5, 0.01, 5.0


class PublishForecasts(LogForecasts):
    """`receive` is for each arrival. What it has gathered goes on to the next stage at `wake`.

    With nowhere to send forecasts, or under --until-end, it only logs them, as a replay does.
    """

    stock: LiveStock

    def start(self) -> None:
        self.parts: list[bytes] = []  # the words of the packed ticks that have not gone on
        self.words, self.market = 0, NO_MARKET
        self.fits_until, self.look_at = 0, -math.inf
        self.listed = self.stock.fits.listed  # the store at the last look, until another stage sees a change
        # On the stage's clock: when the throttled forecast goes out, and when the horizons are next renewed.
        self.throttled_at, self.renew_at = 0.0 if self.state.throttled else math.inf, math.inf
        self.renewal = 0  # the exchange's time of that renewal
        self.taken_at: float | None = None  # on the stage's clock: when a tick was last taken
        self.held_at = math.inf  # and when one last came that is held
        self.held = packed(self.state.held) if self.state.held else None
        self.previewed: set[bytes] = set()  # the forecasts of held ticks that have gone out,
        self.trial: Trial | None = None  # and what made them
        # When each recent trade will be settled, by the exchange's clock; and whether one now can be.
        self.unsettled, self.can_settle = deque[int](), False
        self.told: set[str] = set()  # the faults that the log has named,
        self.looked_at = FOREVER  # the exchange's time then,
        self.tell_at = -math.inf  # and when to look again
        self.publishes = self.plan.real_time and self.stock.sink.destinations.wants("forecast")
        super().start()

    def take(self, ticks: Ticks) -> None:
        self._take(packed(ticks), self.stock.clock())
        self._gather()

    def receive(self, ticks: Packed, now: float) -> None:
        jumps, traded_at = self.stepper.survey(ticks.words, self.stock.workspace)
        if jumps or self.held:
            self.held_at, self.can_settle = now, True
            doubted = joined_ticks(self.held, ticks) if self.held else ticks
            self._check(doubted, self._believed_until(ticks, now), now)
        else:
            self._take(ticks, now)
        if traded_at and not jumps:
            self.unsettled.append(traded_at + self.settings.settling_time)
        while self.unsettled and self.unsettled[0] <= ticks.newest:
            self.unsettled.popleft()
            self.can_settle = True

    def signal(self, signal: Idle | Finish) -> None:
        if held := self.held:
            # Only one lone timestamp stays in doubt over a silence, and not a stock's very first.
            is_lone = self.state.stock.state is not None and held.words[0] == last_time(held)
            now, waits = self.stock.clock(), is_lone and isinstance(signal, Idle)
            self._check(held, self._believed_until(held, now) if waits else FOREVER, now)
        if held or self.unsettled:
            self.unsettled.clear()
            self.can_settle = True
        self._gather(signal)

    def _believed_until(self, ticks: Packed, now: float) -> int:
        """In real time a jump need not wait for later ticks, if so much time has truly passed."""
        if not self.plan.real_time:
            return NEVER
        if self.taken_at is None:  # just after a start
            return wall + JUMP if abs(last_time(ticks) - (wall := time.time_ns())) < JUMP else NEVER
        silence = int((now - self.taken_at) * SECOND)
        # A recorded feed may stop just after a true jump. Nothing is believed that is still to come.
        in_the_past = time.time_ns() if now - self.held_at >= JUMP / SECOND else NEVER
        return max(self.stepper.clock_or(NEVER) + silence + JUMP, in_the_past)

    def _check(self, ticks: Packed, believed_until: int, now: float) -> None:
        passed, strays, self.held = judged(ticks, self.state.stock.clocks, believed_until)
        if strays:
            self.stock.unusable += stray_letters(strays)
        if passed:
            trial = self.trial
            if trial and trial.begins(passed) and not (self.state.throttled or trial.stepper.failure):
                passed = self._adopt(trial, passed, now)
            if len(passed.words):
                self._take(passed, now)
        if self.held:
            self._preview(self.held)
        else:
            self.previewed.clear()

    def _preview(self, held: Packed) -> None:
        """A true jump must not delay a forecast. So held ticks have theirs, unless they lie in the future."""
        if not (self.publishes and (ticks := likely_ticks(held, time.time_ns() + JUMP))):
            return
        if not ((trial := self.trial) and trial.begins(ticks)):
            trial = self.trial = Trial(self.stepper, ticks.market)
        stepper, words = trial.stepper, trial.next_words(ticks)
        if not len(words):
            return
        if ticks.newest >= trial.fits_until:
            trial.fits_until = ticks.newest + FITS_AHEAD
            stepper.offer(self.stock.fits.between(stepper.clock_or(int(words[0])), trial.fits_until))
            stepper.resume_at(int(words[0]))
        values = [value for _, _, value in self._messages(stepper, words) if value not in self.previewed]
        self.previewed.update(values)
        self.stock.sink.hold("forecast", self.symbol, values)

    def _adopt(self, trial: Trial, ticks: Packed, now: float) -> Packed:
        """Returns the ticks that the trial has not had."""
        self._state_market(ticks.market)
        trial.stepper.log.finished[:0] = self.stepper.take_logs()
        self.stepper, self.state.stock = trial.stepper, trial.stepper.stock
        self.taken_at, self.trial, self.fits_until = now, None, trial.fits_until
        self.parts += [words.tobytes() for words in trial.taken]
        self.words += sum(map(len, trial.taken))
        if self.previewed and self.settings.horizons:
            self._send_horizons(self.stepper.clock_or(0), now)
        return ticks._replace(words=trial.rest_of(ticks))

    def _take(self, ticks: Packed, now: float) -> None:
        _, market, words, newest = ticks
        self.taken_at = now
        if market is not NO_MARKET:
            self._state_market(market)
        if self.publishes and (newest >= self.fits_until or now >= self.look_at):
            self._offer_fits(self.stepper.clock_or(int(words[0])), newest, now)
        self._forecast(words, now)
        self.parts.append(words.tobytes())
        self.words += len(words)

    def _state_market(self, market: Market) -> None:
        if market not in (self.market, NO_MARKET):
            self._gather()
            self.market, self.state.stock.stated = market, market.over(self.state.stock.stated)

    def look_for_fits(self, now: float) -> None:
        """Between ticks. The forecast that stands goes out as soon as a stock has its first fit."""
        stepper = self.stepper
        is_due = now >= self.look_at or stepper.lacks_fit or self.listed is not self.stock.fits.listed
        if self.publishes and (clock := stepper.clock_or(0)) and is_due:
            self._offer_fits(clock, clock, now)
            # Only one that its tick would have had too, were it read again after a kill.
            is_served = stepper.lacks_fit and stepper.fits and stepper.first_used[0] <= stepper.forecast_at
            if is_served and not self.previewed:
                self._forecast(NO_WORDS, now)
                self.alarm = now
        elif not self.publishes:
            self.stock.fits.look()  # for the log
        if now >= self.tell_at:
            self.tell_at = now + min(LOOK_A_STOCK * self.stock.background.stocks, LONGEST_LOOK)
            self._log_faults()

    @property
    def send_at(self) -> float:
        return min(self.throttled_at, self.renew_at)

    def send_due(self, now: float) -> None:
        """What waited for the clock: a throttled forecast, or the horizons' renewal in a silence."""
        if self.throttled_at <= now:
            values, self.state.throttled, self.throttled_at = [self.state.throttled], b"", math.inf
            self._send([value for value in values if value], now)
        elif self.renew_at <= now:
            # Renewals that the worker was too busy for are passed over.
            missed = int((now - self.renew_at) * SECOND) // self.plan.renew_every * self.plan.renew_every
            self._send_horizons(self.renewal + missed, self.renew_at + missed / SECOND)

    def wake(self) -> Iterable[Followed]:
        self._gather()
        self.can_settle = False
        return super().wake()

    def end(self) -> Iterable[Followed]:
        if self.state.throttled:
            self.stock.sink.hold("forecast", self.symbol, [self.state.throttled])
            self.state.throttled = b""
        return self.wake()

    def snapshot(self) -> Any:
        self._gather()
        self.state.held = unpacked(*self.held[:3]) if self.held else None
        return super().snapshot()

    def _offer_fits(self, clock: int, newest: int, now: float) -> None:
        pause = min(max(LOOK_A_STOCK * self.stock.background.stocks, SHORTEST_LOOK), LONGEST_LOOK)
        self.fits_until, self.look_at = newest + FITS_AHEAD, now + pause
        fits = self.stock.fits.between(clock, self.fits_until)
        self.listed = self.stock.fits.listed
        if fits != self.stepper.fits:
            self.stepper.offer(fits)

    def _forecast(self, words: np.ndarray, now: float) -> None:
        state, values, self.trial = self.state, [], None
        for issued, received, value in self._messages(self.stepper, words):
            if state.throttled and state.throttled_to != issued:
                values.append(state.throttled)
                state.throttled = b""
            if issued <= received:
                values.append(value)
                state.throttled, self.throttled_at = b"", math.inf
                continue
            if not state.throttled:
                self.throttled_at = now + (issued - received) / SECOND
            state.throttled, state.throttled_to = value, issued
        self._send(values, now)
        if self.stepper.failure and self.publishes:
            self.publishes = False
            log.warning(
                "%s: %s. It has no forecasts until `live` is started again", self.symbol, self.stepper.failure
            )

    def _messages(self, stepper: LoggingStepper, words: np.ndarray) -> Iterator[tuple[int, int, bytes]]:
        """Each with when it is to go out, and when its last tick was received."""
        message = self.stock.messages.forecast
        for fit, issues, probabilities in stepper.forecast(words, self.stock.workspace):
            for (issued, received, *quotes), row in zip(issues, probabilities, strict=False):
                yield issued, received, message(self.symbol, issued, quotes, fit.id, row)

    def _log_faults(self) -> None:
        """Each once, for as long as it lasts."""
        faults, state = faults_of(self.stepper, self.looked_at), self.state.stock.state
        if (
            self.publishes
            and self.stepper.lacks_fit
            and state is not None
            and state["watchdog"]["forecasts"][0]
        ):
            faults[NO_FIT] = f"no forecast: {no_fit_reason(self.settings)}"
        for kind in faults.keys() - self.told:
            log.log(logging.INFO if kind == NO_FIT else logging.WARNING, "%s: %s", self.symbol, faults[kind])
        self.told, self.looked_at = set(faults), self.stepper.clock_or(0)

    def _send(self, forecasts: list[bytes], now: float) -> None:
        if forecasts:
            if self.previewed:
                forecasts = list(dropwhile(self.previewed.__contains__, forecasts))
            self.stock.sink.hold("forecast", self.symbol, forecasts)
            if self.settings.horizons:
                self._send_horizons(self.stepper.clock_or(0), now)

    def _send_horizons(self, time: int, now: float) -> None:
        """As of `time` by the exchange, which is `now` on the stage's clock."""
        latest, every, self.renew_at = self.stepper.clock_or(0), self.plan.renew_every, math.inf
        then = as_of(self.stepper, time := max(time, latest))
        if then and then.fit and (forecasts := forecasts_within(then, time, self.stock.workspace.horizons)):
            message = self.stock.messages.horizon(self.symbol, time, then.fit.id, forecasts)
            self.stock.sink.hold("forecast", self.symbol, [message])
            if every and time - latest < LONGEST_SILENCE:  # after which the forecast no longer changes
                self.renewal = time + every
                self.renew_at = now + every / SECOND

    def _gather(self, then: Idle | Finish | None = None) -> None:
        words = np.frombuffer(bytearray().join(self.parts), np.int64)
        ticks = [unpacked(self.symbol, self.market, words)] if self.parts else []
        if (logs := self.stepper.take_logs()) or ticks or then:
            self.state.waiting.append(Followed.of(ticks, logs, then))
        self.parts, self.words = [], 0
