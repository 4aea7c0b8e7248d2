"""Step 1 alone, for a table of the forecasts that stood at chosen times. Nothing is logged or settled.

A forecast is worked out only when it is asked for. Until the next one is due, the state still gives it.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tickratio.engine.buffers import extend, rows, taken
from tickratio.engine.compiled import direct, inline_kernel, plain_kernel
from tickratio.engine.core.arrays import Duties
from tickratio.engine.core.arrive import arrive
from tickratio.engine.core.core import NO_TICKS, Core
from tickratio.engine.core.evaluate import evaluate
from tickratio.engine.core.fits import FitSource
from tickratio.engine.core.forecast import scales_of
from tickratio.engine.core.stock import Stock
from tickratio.engine.core.work import PAUSED, WORK, ask_python
from tickratio.engine.forecast.step import advance, describe_latest_book, has_forecast, pause_time
from tickratio.engine.forecast.within import can_forecast_at, forecast_at, last_tick_time
from tickratio.engine.horizons.model import FIELDS
from tickratio.engine.market import Market
from tickratio.engine.records import record
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TickBatch, load_tick

# The forecast of the stock at this place, `after` so many of a batch's ticks, as of `time` or AT_LAST_TICK.
QUESTION = record(after="i8", stock="i8", time="i8")
# `fit` is a key, or 0 if no forecast stands. `within` has the horizon's FIELDS, if it `has_horizon`.
SAMPLE = record(fit="i8", is_ready="?", has_horizon="?", within=("f8", len(FIELDS)))
_DONE = record(ticks="i8", questions="i8")
_MOST_QUESTIONS = 1 << 15  # at a time, however long a silence is


class Sampled(NamedTuple):
    """The answers to some consecutive questions."""

    questions: slice
    samples: np.ndarray  # SAMPLE
    chances: np.ndarray  # PROBABILITIES, for each


class Sampler:
    """Drives a core whose settings have one model, and at most one horizon."""

    def __init__(self, settings: Settings, new_stock: Callable[[str], tuple[Market, FitSource]]) -> None:
        self.core = Core(settings, Duties(publishes=True), new_stock)

    def follow(self, batch: TickBatch, questions: np.ndarray) -> Iterator[Sampled]:
        """Take in the ticks, and answer the questions on the way. They must be sorted by `after`."""
        places, done = self.core.places_of(batch), np.zeros(1, _DONE)
        for first in range(0, len(questions), _MOST_QUESTIONS):
            some = slice(first, first + _MOST_QUESTIONS)
            samples = self._answers(batch[: questions[some]["after"][-1]], places, questions[some], done)
            yield Sampled(some, samples, taken(self.core.work["chances"]))
        self._answers(batch, places, questions[:0], done)

    def _answers(
        self, batch: TickBatch, places: np.ndarray, questions: np.ndarray, done: np.ndarray
    ) -> np.ndarray:
        core, samples = self.core, np.zeros(len(questions), SAMPLE)
        done["questions"] = 0
        while True:
            sample_kernel()(core.works, batch.ticks, batch.levels, places, questions, samples, done)
            for stretch in core.stretches():
                core.evaluate(stretch)
            if not (pauses := core.events()):
                return samples
            for stock, _, time in pauses:
                _resume(stock, time)


def _resume(stock: Stock, time: int) -> None:
    stock.resume_at(time)
    if len(stock.days) > 1:
        stock.end_first_session()
        stock.transient["has_forecast"] = False
    if not stock.stepper.fit:
        stock.transient["has_forecast"] = False


@plain_kernel
def _sample(
    works: np.ndarray,
    ticks: np.ndarray,
    levels: np.ndarray,
    places: np.ndarray,
    questions: np.ndarray,
    samples: np.ndarray,
    progress: np.ndarray,
) -> None:
    """Go on from `progress`, until the ticks and the questions end or a stock needs Python."""
    work, done = works[0], progress[0]
    while True:
        for place in range(work.stocks.count):
            _follow(work, place)
        if work.requests.count:
            return
        if done.questions < len(questions) and questions[done.questions].after == done.ticks:
            _answer(work, questions[done.questions], samples[done.questions], done.questions)
            if work.requests.count:
                return
            done.questions += 1
        elif done.ticks < len(ticks):
            arrive(work, places[ticks[done.ticks].stock], ticks[done.ticks], levels)
            done.ticks += 1
        else:
            return


@inline_kernel
def _follow(work: Any, place: int) -> None:
    """Take the one tick that a stock may have waiting."""
    stock, state, transient = rows(work.stocks)[place], rows(work.states)[place], rows(work.transients)[place]
    if not stock.arrived.count:
        return
    row = rows(stock.arrived)[0]
    if pause_time(state.tracker, row) >= state.tracker.pause_at:
        ask_python(work.requests, place, PAUSED, pause_time(state.tracker, row))
        return
    load_tick(work.scratch.tick, row, stock.levels)
    stock.arrived.count = stock.levels.count = 0
    if advance(state, work.scratch.tick, scales_of(work, transient), True)[2]:
        transient.has_forecast = transient.current_fit >= 0
    else:
        transient.has_forecast &= has_forecast(state)


@inline_kernel
def _answer(work: Any, question: Any, sample: Any, number: int) -> None:
    """Fill a sample, and that row of the chances. The fit is the one in force at the question's time."""
    place = question.stock
    state, transient = rows(work.states)[place], rows(work.transients)[place]
    time = max(question.time, last_tick_time(state))
    extend(work.chances, number + 1 - work.chances.count)
    if not transient.has_forecast or time >= state.tracker.hours_until:
        return
    if time >= state.tracker.pause_at:
        ask_python(work.requests, place, PAUSED, time)
        return
    fit = rows(transient.fits)[transient.current_fit]
    sample.fit = fit.key
    describe_latest_book(state, work.scratch.book)
    evaluate(work, place, fit, True, work.scratch.book, state.orders, number)
    sample.is_ready = can_forecast_at(state, time)
    sample.has_horizon = sample.is_ready and fit.horizons.count > 0
    if sample.has_horizon:
        fields = forecast_at(state, rows(fit.horizons)[0], time, work.scratch.horizon_x)
        for at in range(len(fields)):
            sample.within[at] = fields[at]


@cache
def sample_kernel() -> Callable[..., None]:
    others = (np.empty(0, kind) for kind in (np.int64, QUESTION, SAMPLE, _DONE))
    return direct(_sample, np.empty(0, WORK), NO_TICKS.ticks, NO_TICKS.levels, *others)
