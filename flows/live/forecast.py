"""The stage on the tick's path: it forecasts, and publishes at once. Everything else happens later."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tickratio.engine.forecast.stepper import NO_WORDS
from tickratio.engine.market import SECOND
from tickratio.engine.packed import NO_MARKET, Packed, packed, unpacked
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.publishers import LiveStock
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.flows.stages.forecast import Followed, LogForecasts

log = logging.getLogger("tickratio")

FITS_AHEAD = 3600 * SECOND  # the fits that come into use within this time are loaded beforehand
LOOK_SECONDS = 0.5  # between two looks for new fits


class PublishForecasts(LogForecasts):
    """`receive` is for each arrival. What it has gathered goes on to the next stage at `wake`.

    With nowhere to send forecasts, or under --until-end, it only logs them, as a replay does.
    """

    stock: LiveStock

    def start(self) -> None:
        self.parts: list[bytes] = []  # the words of the packed ticks that have not gone on
        self.words, self.market = 0, NO_MARKET
        self.fits_until, self.look_at = 0, -math.inf
        self.send_at = 0.0 if self.state.throttled else math.inf  # of the throttled forecast
        self.publishes = self.plan.real_time and self.stock.sink.destinations.wants("forecast")
        super().start()

    def take(self, ticks: Ticks) -> None:
        self.receive(packed(ticks), self.stock.clock())
        self._gather()

    def receive(self, ticks: Packed, now: float) -> None:
        _, market, words, newest = ticks
        if market is not NO_MARKET and market != self.market:
            self._gather()
            self.market, self.state.stock.stated = market, market.over(self.state.stock.stated)
        if self.publishes and (newest >= self.fits_until or now >= self.look_at):
            self._offer_fits(self.stepper.clock_or(int(words[0])), newest, now)
        self._forecast(words, now)
        self.parts.append(words.tobytes())
        self.words += len(words)

    def signal(self, signal: Idle | Finish) -> None:
        self._gather(signal)

    def look_for_fits(self, now: float) -> None:
        """Between ticks. The forecast that stands goes out as soon as a stock has its first fit."""
        stepper = self.stepper
        if self.publishes and (clock := stepper.clock_or(0)) and (now >= self.look_at or not stepper.fit):
            self._offer_fits(clock, clock, now)
            if not stepper.fit and stepper.fits and stepper.first_used[0] <= clock:
                self._forecast(NO_WORDS, now)
                self.alarm = now

    def send_throttled(self) -> None:
        if self.state.throttled:
            self.stock.sink.hold("forecast", self.symbol, [self.state.throttled])
        self.state.throttled, self.send_at = b"", math.inf

    def wake(self) -> Iterable[Followed]:
        self._gather()
        return super().wake()

    def end(self) -> Iterable[Followed]:
        self.send_throttled()
        return self.wake()

    def snapshot(self) -> Any:
        self._gather()
        return super().snapshot()

    def _offer_fits(self, clock: int, newest: int, now: float) -> None:
        self.fits_until, self.look_at = newest + FITS_AHEAD, now + LOOK_SECONDS
        fits = self.stock.fits.between(clock, self.fits_until)
        if fits != self.stepper.fits:
            self.stepper.offer(fits)

    def _forecast(self, words: np.ndarray, now: float) -> None:
        state, values, message = self.state, [], self.stock.messages.forecast
        for fit, issues, probabilities in self.stepper.forecast(words, self.stock.workspace):
            for (issued, received, *quotes), row in zip(issues, probabilities, strict=False):
                value = message(self.symbol, issued, quotes, fit.id, row)
                if state.throttled and state.throttled_to != issued:
                    values.append(state.throttled)
                    state.throttled = b""
                if issued <= received:
                    values.append(value)
                    state.throttled, self.send_at = b"", math.inf
                    continue
                if not state.throttled:
                    self.send_at = now + (issued - received) / SECOND
                state.throttled, state.throttled_to = value, issued
        if values:
            self.stock.sink.hold("forecast", self.symbol, values)
        if self.stepper.failure and self.publishes:
            self.publishes = False
            log.warning(
                "%s: %s. It has no forecasts until `live` is started again", self.symbol, self.stepper.failure
            )

    def _gather(self, then: Idle | Finish | None = None) -> None:
        words = np.frombuffer(bytearray().join(self.parts), np.int64)
        ticks = [unpacked(self.symbol, self.market, words)] if self.parts else []
        if (logs := self.stepper.take_logs()) or ticks or then:
            self.state.waiting.append(Followed.of(ticks, logs, then))
        self.parts, self.words = [], 0
