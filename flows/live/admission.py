"""Decides on the ticks of a stock that is new, unwanted, on the move or stuck at one time."""

import logging
import time

import numpy as np

from tickratio.engine.market import SECOND
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.arrivals import Notice
from tickratio.flows.live.heard import TOO_MANY_TIED, Heard
from tickratio.flows.live.moves import Moves, in_time_order
from tickratio.flows.live.topic import Subscription
from tickratio.flows.runtime.stage import Retire
from tickratio.replay.messages.codec import Decoded

log = logging.getLogger("tickratio")

RETIRE_AFTER = 30 * 86_400 * SECOND  # by the ticks' times; longer than any market's holidays
MOST_REFUSED = 100  # stocks whose names are kept
_TOO_FAR_AHEAD = "its time is further in the future than --max-ahead"


class Admission:
    def __init__(self, subscription: Subscription, heard: Heard, moves: Moves) -> None:
        self.subscription, self.heard, self.moves = subscription, heard, moves
        self.refused: dict[str, float] = {}  # under --max-stocks, with the wall time
        self.full_until = 0  # the time of a tick before which no stock can be retired
        self.retired: list[Notice] = []  # for the flow

    def wanted(self, batch: TickBatch) -> TickBatch:
        """Return the batch without the stocks that --symbols leaves out."""
        is_wanted = np.array([*map(self.subscription.wants, batch.symbols)], bool)
        return batch if is_wanted.all() else batch.select(np.flatnonzero(is_wanted[batch.ticks["stock"]]))

    def moving(self, batch: TickBatch, partitions: np.ndarray) -> set[tuple[str, int]]:
        """Return the stocks on the move, each with the partitions that may still bring older ticks."""
        known = np.array([*self.heard.rows["partition"].tolist(), -1])[self.heard.places_of(batch)]
        before = known[batch.ticks["stock"]]
        moved = np.flatnonzero((before >= 0) & (before != partitions))
        places = zip(
            batch.ticks["stock"][moved].tolist(),
            before[moved].tolist(),
            partitions[moved].tolist(),
            strict=True,
        )
        return {(batch.symbols[stock], partition) for stock, *both in set(places) for partition in both}

    def admitted(self, decoded: Decoded, partitions: np.ndarray, latest: int) -> TickBatch:
        """Return the ticks to take, and add the others to the rejected. `partitions` has each tick's."""
        batch = decoded.batch
        stocks = batch.ticks["stock"]
        is_odd = np.isin(stocks, stocks[self.heard.is_unusual(batch, partitions, latest)])
        odd = np.flatnonzero(is_odd)
        by_stock = [odd[places] for places in batch.select(odd).places_by_stock()]
        by_stock.sort(key=lambda places: batch.ticks["time"][places[0]])  # places go to the first to tick
        kept = [self._admitted_of_stock(decoded, places, partitions, latest) for places in by_stock]
        kept.append(np.flatnonzero(~is_odd))
        # Each stock keeps the places that it had, since related books rely on their order among each other.
        order = np.concatenate([np.sort(places) for places in kept]).argsort()
        return batch.select(np.concatenate(kept)[order])

    def _admitted_of_stock(
        self, decoded: Decoded, places: np.ndarray, partitions: np.ndarray, latest: int
    ) -> np.ndarray:
        ticks = decoded.batch.ticks
        symbol = decoded.batch.symbols[ticks["stock"][places[0]]]

        def without(places: np.ndarray, is_refused: np.ndarray, reason: str) -> np.ndarray:
            decoded.rejected += [
                (message, reason) for message in ticks["message"][places[is_refused]].tolist()
            ]
            return places[~is_refused]

        # One tick far ahead would make all the stock's true ones late.
        places = without(places, ticks["time"][places] > latest, _TOO_FAR_AHEAD)
        if self.heard.get(symbol) is None:
            reason = f"the consumer already has --max-stocks {self.subscription.max_stocks:,} stocks"
            places = without(places, self._are_unplaced(symbol, ticks["time"][places]), reason)
        places = without(places, self.heard.are_too_many_tied(symbol, ticks["time"][places]), TOO_MANY_TIED)
        if not len(places):
            return places
        known = self.heard.get(symbol)
        before = None if known is None else int(known["partition"])
        places = places[in_time_order(ticks["time"][places], partitions[places], before)]
        first, last = partitions[places[[0, -1]]].tolist()
        if known is None:
            self.heard.add(symbol, last)
        elif known["partition"] != first:
            trail = int(known["partition"]), int(known["newest"])
            self.moves.check(symbol, int(ticks["time"][places[0]]), trail, first)
        return places

    def _are_unplaced(self, symbol: str, times: np.ndarray) -> np.ndarray:
        """Return which of a new stock's ticks come before it has a place. A long silent one gives way."""
        self.refused.pop(symbol, None)
        limit, newest = self.subscription.max_stocks, times.max(initial=0)
        placed_from = 0
        while len(self.heard) >= limit and newest >= self.full_until:
            # The first release kept no stock's newest time, and a stock of this batch has none yet.
            heard = self.heard.by_symbol("newest", "at")
            last_times = {name: own or int(at * SECOND) or int(newest) for name, (own, at) in heard.items()}
            silent = min(last_times, key=last_times.__getitem__)
            self.full_until = placed_from = last_times[silent] + RETIRE_AFTER
            if newest >= placed_from:
                self.retired.append(Notice(silent, Retire(), self.heard.by_symbol("partition")[silent]))
                self.heard.remove(silent)
                log.info("%s has long been silent, and gives its place to %s", silent, symbol)
        if len(self.heard) < limit:
            self.full_until = 0
            return times < placed_from
        self.refused[symbol] = time.time()
        if len(self.refused) > MOST_REFUSED:
            del self.refused[next(iter(self.refused))]
        return np.ones(len(times), bool)
