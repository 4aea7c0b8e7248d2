"""Goes through a session's tops, provisional orders and related quotes, for the covariates at instants."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np

from tickratio.engine.book import SOUND, TOP
from tickratio.engine.compiled import plain_kernel, small_kernel
from tickratio.engine.covariates.book_memory import BOOK_MEMORY, no_book_memory, remember_top
from tickratio.engine.covariates.order_memory import EVENT, ORDER_MEMORY, no_order_memory, remember_order
from tickratio.engine.covariates.related import CONSOLIDATED
from tickratio.engine.covariates.scales import NO_SCALES
from tickratio.engine.horizons.covariates import HORIZON_COVARIATES, HORIZON_SCALES, NAMES, fill_covariates
from tickratio.engine.horizons.memory import (
    HORIZON_MEMORY,
    no_horizon_memory,
    remember_horizon_order,
    remember_horizon_top,
)
from tickratio.engine.market import MILLISECOND
from tickratio.engine.records import FOREVER, NEVER, copied, joined, record

CLOCK_STEP = 250 * MILLISECOND
ROWS = 2048  # instants at a time: few enough for their covariates to stay in the processor's cache

NO_RELATED = np.empty(0, CONSOLIDATED)
INSTANT = record(time="i8", bid="i8", ask="i8", bid_size="f8", ask_size="f8", on_clock="?")

# `time` is that of the last top or order taken, and `ticks` counts those within the spans.
# `next_step` is the first time on the clock that has not been passed.
POSITION = record(
    book=BOOK_MEMORY,
    orders=ORDER_MEMORY,
    memory=HORIZON_MEMORY,
    top=TOP,
    related=CONSOLIDATED,
    time="i8",
    after_order="?",
    ticks="i8",
    next_step="i8",
)


class Batch(NamedTuple):
    """The next part of a session. Times are the exchange's. The session's first top is its opening book."""

    tops: np.ndarray  # TOP
    provisional: np.ndarray  # EVENT
    orders: np.ndarray  # ORDER, in order of time
    clock: int  # no later top or provisional order is learnt before this time,
    settled: int  # and no later order is before this one. Both are FOREVER at the session's end
    related: np.ndarray = NO_RELATED  # CONSOLIDATED. It may run ahead of the clock


class SessionTicks(NamedTuple):
    """A whole session. `spans` is shaped (spans, 2): each [from, to) of trading, in order."""

    tops: Callable[[], Iterable[np.ndarray]]  # gives them a part at a time, anew at each call
    provisional: np.ndarray
    orders: np.ndarray
    spans: np.ndarray
    related: np.ndarray = NO_RELATED

    def batches(self, size: int = 50_000) -> Iterator[Batch]:
        learnt, traded, known, settled = self.provisional["known_at"].copy(), self.orders["time"].copy(), 0, 0
        related_at, heard = self.related["time"].copy(), 0
        for part in self.tops():
            for tops in (part[first : first + size] for first in range(0, len(part), size)):
                clock, since = int(tops["time"][-1]), (known, settled, heard)
                known, settled, heard = (
                    int(each.searchsorted(clock)) for each in (learnt, traded, related_at)
                )
                orders = self.provisional[since[0] : known], self.orders[since[1] : settled]
                yield Batch(tops, *orders, clock, clock, self.related[since[2] : heard])
        orders = self.provisional[known:], self.orders[settled:]
        yield Batch(np.empty(0, TOP), *orders, FOREVER, FOREVER, self.related[heard:])


class Sampling(NamedTuple):
    """Which instants to take. An instant on the clock knows every tick of its own time."""

    step: int = CLOCK_STEP  # the multiples of this since the epoch,
    tick_stride: int = 0  # and just after every so many ticks (0 for none),
    last_of_time: bool = False  # if need be only those that are the last of their timestamp


ON_THE_CLOCK = Sampling()


@dataclass
class Walk:
    """The results do not depend on where batches are cut: a timestamp waits until all its ticks are in."""

    position: Annotated[np.ndarray, POSITION] | None = None
    tops: Annotated[np.ndarray, TOP] = field(default_factory=lambda: np.empty(0, TOP))
    provisional: Annotated[np.ndarray, EVENT] = field(default_factory=lambda: np.empty(0, EVENT))
    related: Annotated[np.ndarray, CONSOLIDATED] = field(default_factory=NO_RELATED.copy)

    def add(self, batch: Batch) -> None:
        tops = batch.tops
        if self.position is None and len(tops):
            self.position = position = np.zeros(1, POSITION)
            position["book"], position["memory"] = no_book_memory(tops[:1]), no_horizon_memory(tops[:1])
            position["orders"], position["top"], tops = no_order_memory(), tops[:1], tops[1:]
            position["time"] = position["next_step"] = position["top"]["time"]
        self.tops, self.provisional = joined([self.tops, tops]), joined([self.provisional, batch.provisional])
        self.related = joined([self.related, batch.related])

    def instants(
        self, until: int, spans: np.ndarray, scales: np.ndarray, sampling: Sampling = ON_THE_CLOCK
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The instants before `until` that are within the spans and have a sound book, and their covariates.

        `until` is at most the last batch's clock. Each pair of arrays is overwritten by the next. Take all.
        """
        if self.position is None:
            return
        instants, named = np.zeros(ROWS, INSTANT), np.empty(ROWS, HORIZON_COVARIATES)
        at, count = (0, 0, 0), ROWS
        x, spans = named.view(np.float64).reshape(ROWS, len(NAMES)), np.array(spans, np.int64).reshape(-1, 2)
        given = self.position, self.tops, self.provisional, self.related, until, spans, scales, NO_SCALES
        while count == ROWS:
            at, count = _walk(*given, sampling[:], at, instants, named)
            if count:
                yield instants[:count], x[:count]
        self.tops, self.provisional = copied(self.tops[at[0] :]), copied(self.provisional[at[1] :])
        self.related = copied(self.related[at[2] :])

    def skip(self, until: int) -> None:
        """Only remembers the ticks before `until`, as while there is no fit."""
        for _ in self.instants(until, np.empty((0, 2)), np.zeros(1, HORIZON_SCALES)):
            pass


@small_kernel
def first_within(spans: np.ndarray, time: int) -> tuple[int, int]:
    """The first time of trading from this one on, and the end of its span. FOREVER if there is none."""
    for span in range(len(spans)):
        if max(time, spans[span, 0]) < spans[span, 1]:
            return max(time, spans[span, 0]), spans[span, 1]
    return FOREVER, NEVER


@small_kernel
def _take(position: Any, scales: Any, time: int, on_clock: bool, instant: Any, x: Any) -> None:
    top = position.top
    instant.time, instant.on_clock, instant.bid, instant.ask = time, on_clock, top.bid, top.ask
    instant.bid_size, instant.ask_size = top.bid_size, top.ask_size
    fill_covariates(position.book, position.orders, position.memory, top, position.related, scales, time, x)


@plain_kernel
def _walk(
    positions: np.ndarray,
    tops: np.ndarray,
    provisional: np.ndarray,
    related: np.ndarray,
    until: int,
    spans: np.ndarray,
    scales: np.ndarray,
    no_scales: np.ndarray,
    sampling: tuple[int, int, bool],
    at: tuple[int, int, int],
    instants: np.ndarray,
    x: np.ndarray,
) -> tuple[tuple[int, int, int], int]:
    """Until that time, or until the rows are full. Returns where it has got to, and the rows."""
    position, (step, stride, last_of_time), count = positions[0], sampling, 0
    top, order, heard = at
    top_time = tops[top].time if top < len(tops) else FOREVER
    order_time = provisional[order].known_at if order < len(provisional) else FOREVER
    related_time = related[heard].time if heard < len(related) else FOREVER
    while count < len(instants):
        time, on_clock = min(top_time, order_time, related_time, until), position.next_step
        if on_clock < time:
            trading = first_within(spans, on_clock)[0] if position.top.state == SOUND else FOREVER
            if trading == on_clock and on_clock % step == 0:
                _take(position, scales[0], on_clock, True, instants[count], x[count])
                count += 1
            position.next_step = -(-max(min(trading, time), on_clock + 1) // step) * step
            continue
        if time == until:
            break
        # Within a timestamp an order comes first, then a top, and so on in turn, as most feeds send them.
        take_order = order_time < top_time or (
            order_time == top_time and not (position.after_order and time == position.time)
        )
        if related_time < min(top_time, order_time):
            take_order = False
            positions[0].related = related[heard]
            heard += 1
            related_time = related[heard].time if heard < len(related) else FOREVER
        elif take_order:
            remember_order(position.orders, provisional[order], no_scales[0])
            remember_horizon_order(position.memory, provisional[order])
            order += 1
            order_time = provisional[order].known_at if order < len(provisional) else FOREVER
        else:
            positions[0].top = tops[top]
            remember_top(position.book, position.top)
            remember_horizon_top(position.memory, position.top)
            top += 1
            top_time = tops[top].time if top < len(tops) else FOREVER
        position.time, position.after_order = time, take_order
        if stride and first_within(spans, time)[0] == time:
            position.ticks += 1
            is_last = min(top_time, order_time, related_time) > time
            wanted = position.ticks % stride == 0 and (is_last or not last_of_time)
            if wanted and position.top.state == SOUND:
                _take(position, scales[0], time, False, instants[count], x[count])
                count += 1
    return (top, order, heard), count
