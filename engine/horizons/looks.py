"""The signals that a waiting order looks at: on the clock, and after the last tick of each timestamp."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.horizons.covariates import NAMES
from tickratio.engine.horizons.instants import CLOCK_STEP, INSTANT, Batch, Sampling, Walk
from tickratio.engine.horizons.model import forecast_of
from tickratio.engine.horizons.outcomes import Tape, rows_until
from tickratio.engine.horizons.rules import PLACEBO_DELAY
from tickratio.engine.market import SECOND
from tickratio.engine.records import NEVER, joined
from tickratio.engine.ticks import BUY, SELL

_EVERY_LOOK = Sampling(CLOCK_STEP, 1, last_of_time=True)
_IMBALANCE = NAMES.index("imbalance")


class Block(NamedTuple):
    """The orders that start in some minutes, with all that they can meet."""

    starts: np.ndarray  # INSTANT: the whole seconds
    room: np.ndarray  # for each, the time until its span of trading ends
    times: np.ndarray  # of the looks, from PLACEBO_DELAY before the first start
    signals: np.ndarray  # shaped (looks, each model and then the imbalance, sides). High means cross now
    quotes: np.ndarray  # QUOTES
    trades: np.ndarray  # TRADE


class Looks:
    """Cuts one session into blocks of `length`. An order needs the ticks of `reach` after its start."""

    def __init__(self, models: Sequence[np.ndarray], length: int, reach: int) -> None:
        self.models, self.length, self.reach = joined(models), length, reach
        self.walk, self.tape, self.done = Walk(), Tape(), NEVER
        self.instants, self.signals = np.empty(0, INSTANT), np.empty((0, len(models) + 1, 2))

    def blocks(self, batch: Batch, spans: np.ndarray) -> Iterator[Block]:
        """Those that this batch completes."""
        self._add(batch, spans)
        while (first := rows_until(self.instants, self.done - 1)) < len(self.instants):
            begin = int(self.instants["time"][first]) // self.length * self.length
            if begin + self.length + self.reach >= self.tape.complete:
                break
            self.done = begin + self.length
            if len((block := self._block(begin, first, spans)).starts):
                yield block
        self.tape.forget(int(self.instants["time"][first]) if first < len(self.instants) else batch.clock - 1)
        keep = rows_until(self.instants, self.done - PLACEBO_DELAY - 1)
        self.instants, self.signals = self.instants[keep:], self.signals[keep:]

    def _add(self, batch: Batch, spans: np.ndarray) -> None:
        self.walk.add(batch)
        self.tape.add(batch)
        instants, signals = [self.instants], [self.signals]
        for taken, x in self.walk.instants(batch.clock, spans, self.models["scales"].copy(), _EVERY_LOOK):
            instants.append(joined([taken]))
            signals.append(np.empty((len(x), *self.signals.shape[1:])))
            fill_signals(self.models, x, signals[-1])
        self.instants, self.signals = joined(instants), np.concatenate(signals)

    def _block(self, begin: int, first: int, spans: np.ndarray) -> Block:
        def until_the_end(rows: np.ndarray, since: int, before: int = 0) -> slice:
            return slice(
                max(rows_until(rows, since - 1) - before, 0), rows_until(rows, self.done + self.reach)
            )

        own, tape = self.instants[first : rows_until(self.instants, self.done - 1)], self.tape
        starts = own.compress(own["on_clock"] & (own["time"] % SECOND == 0))
        edges, looks = np.ravel(spans), until_the_end(self.instants, begin - PLACEBO_DELAY)
        return Block(
            starts,
            edges[edges.searchsorted(starts["time"], "right")] - starts["time"],
            self.instants["time"][looks].copy(),
            self.signals[looks],
            tape.quotes[until_the_end(tape.quotes, begin, before=1)],
            tape.trades[until_the_end(tape.trades, begin)],
        )


@plain_kernel
def fill_signals(models: np.ndarray, x: np.ndarray, signals: np.ndarray) -> None:
    """A buyer fears that the ask will rise, and a seller that the bid will fall."""
    for row in range(len(x)):
        for k in range(len(models)):
            ask_move, bid_move = forecast_of(models[k], x[row])[5:]
            signals[row, k, BUY], signals[row, k, SELL] = ask_move, -bid_move
        signals[row, -1, BUY], signals[row, -1, SELL] = x[row, _IMBALANCE], -x[row, _IMBALANCE]
