"""Chooses the fit for each view, carries the covariates' memory, and evaluates the models."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tickratio.engine.context import Context, Past
from tickratio.engine.fit import Fit
from tickratio.engine.fitting import SessionData, fit_sessions
from tickratio.engine.records import append
from tickratio.engine.reorder import NEVER
from tickratio.engine.session_orders import FOREVER, OrderBatch
from tickratio.engine.settings import Settings

# A fit that takes over in mid-session works its Hawkes intensities up from this many orders.
RUN_UP = 1000
HELD_ORDERS = RUN_UP + 24
SEGMENT_VIEWS = 4096  # evaluated together: their covariates stay in the processor's cache

# Given two instants: the latest fit that ends at or before the first, and all that end up to the second.
StoredFits = Callable[[int, int], list[Fit]]


class Segment(NamedTuple):
    fit: int
    rows: slice | np.ndarray
    context: Callable[[], Context]  # made when needed, so that its arrays are freed as soon as they are used


@dataclass(frozen=True)
class Covariates:
    batch: OrderBatch
    fits: list[Fit]
    fit_of_view: np.ndarray  # an index into `fits`, or -1 where no model can be asked
    segments: list[Segment]


@dataclass(frozen=True)
class Predictions:
    batch: OrderBatch
    fits: list[Fit]
    fit_of_view: np.ndarray
    probabilities: np.ndarray  # (models, models.PROBABILITIES, views); meaningless where there is no fit
    intensities: dict[str, float]  # at the last view


class Predictor:
    def __init__(self, symbol: str, settings: Settings) -> None:
        self.symbol, self.settings = symbol, settings
        self.session = ""
        self.past = Past()
        self.warmup_data: tuple[SessionData, ...] = ()
        self.warmup_fit: Fit | None = None
        self.warmup_known_at = NEVER

    def covariates(self, batch: OrderBatch, stored: StoredFits) -> Covariates:
        """A provisional batch leaves the predictor as it was."""
        return (copy.copy(self) if batch.provisional else self)._covariates(batch, stored)

    def _covariates(self, batch: OrderBatch, stored: StoredFits) -> Covariates:
        session = batch.progress.session
        if session.name != self.session:
            self.session, self.past = session.name, Past()
        if not len(batch.views):
            return Covariates(batch, [], np.empty(0, np.int64), [])
        time = batch.views["time"]
        fits = stored(session.open, int(time.max()))
        if self.settings.warmup and not self.warmup_fit and not batch.provisional:
            self._warm_up(batch, fits[0].end if fits else FOREVER)
        if self.warmup_fit and not (fits and self.warmup_fit.end <= fits[0].end <= session.open):
            fits = sorted([self.warmup_fit, *fits], key=lambda fit: fit.end)

        past = self.past.extended(batch.orders)
        for fit in fits:
            past.introduce(fit.streams, fit.end, RUN_UP)
        fit_of_view = self._choose(batch, fits)
        segments = []
        for index, fit in enumerate(fits):
            for rows in _in_pieces(np.flatnonzero(fit_of_view == index)):
                views = batch.views[rows] if isinstance(rows, slice) else batch.views.take(rows)
                segments.append(Segment(index, rows, partial(Context, views, past, fit.calibration)))
        if len(batch.orders) and not batch.provisional:
            self.past = past.latest(HELD_ORDERS, [streams for fit in fits for streams in fit.streams])
        return Covariates(batch, fits, fit_of_view, segments)

    def _choose(self, batch: OrderBatch, fits: list[Fit]) -> np.ndarray:
        """The latest fit whose data end at or before each view."""
        views = batch.views
        chosen = np.searchsorted([fit.end for fit in fits], views["time"], "right") - 1
        chosen[views["bid_size"] == 0] = -1
        if self.warmup_fit in fits:
            # No forecast can use the warm-up fit before the last of its orders is known.
            early = (chosen == fits.index(self.warmup_fit)) & (views["time"] <= self.warmup_known_at)
            early[batch.at_order] = False
            chosen[early] = -1
        # Nor is a forecast scored once more orders have overtaken it than are held.
        number = batch.first_order + np.arange(len(batch.orders))
        for part, numbers in ((batch.as_published, number), (batch.curve, number[batch.curve_orders])):
            if len(numbers):
                chosen[part][(views["known"][part].reshape(-1, len(numbers)) < numbers - RUN_UP).ravel()] = -1
        return chosen

    def _warm_up(self, batch: OrderBatch, first_stored_end: int) -> None:
        missing = self.settings.warmup - sum(len(data.orders) for data in self.warmup_data)
        count = min(int(batch.orders["time"].searchsorted(first_stored_end)), missing)
        if count < min(len(batch.orders), missing):
            self.warmup_data = ()  # a stored fit has taken over
        elif count:
            self._collect(batch, count)
            if count == missing:
                document = fit_sessions(self.symbol, self.warmup_data, self.settings, "warmup")
                self.warmup_fit, self.warmup_data = Fit(document, self.settings.models), ()
                self.warmup_known_at = int(batch.orders["known_at"][count - 1])

    def _collect(self, batch: OrderBatch, count: int) -> None:
        window = batch.progress.window[0], int(batch.orders["time"][count - 1]) + 1
        published = batch.views[batch.as_published][:count].copy() if self.settings.fit_as_published else None
        data = SessionData(
            self.session, window, batch.orders[:count].copy(), batch.views[:count].copy(), published
        )
        earlier = self.warmup_data
        if earlier and earlier[-1].name == self.session:
            earlier, last = earlier[:-1], earlier[-1]
            data = replace(
                data, orders=append(last.orders, data.orders), views=append(last.views, data.views)
            )
            if last.published is not None and published is not None:
                data = replace(data, published=append(last.published, published))
        self.warmup_data = (*earlier, data)


def _in_pieces(rows: np.ndarray) -> Iterator[slice | np.ndarray]:
    for first in range(0, len(rows), SEGMENT_VIEWS):
        piece = rows[first : first + SEGMENT_VIEWS]
        yield slice(piece[0], piece[-1] + 1) if piece[-1] - piece[0] < len(piece) else piece


def predict(covariates: Covariates, model_count: int) -> Predictions:
    probabilities = np.zeros((model_count, 3, len(covariates.fit_of_view)))
    intensities = {}
    for fit, rows, make_context in covariates.segments:
        context = make_context()
        for index, model in enumerate(covariates.fits[fit].models):
            probabilities[index][:, rows] = model.probabilities(context)
        if fit == covariates.fit_of_view[-1]:
            intensities = {name: float(values[-1]) for name, values in context.intensities.items()}
    return Predictions(covariates.batch, covariates.fits, covariates.fit_of_view, probabilities, intensities)
