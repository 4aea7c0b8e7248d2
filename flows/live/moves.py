"""A stock that changes partition, as when partitions are added or a producer hashes its keys otherwise."""

import logging
import time
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.flows.live.arrivals import Arrival, Notice, Placed
from tickratio.flows.live.split_groups import SplitGroups
from tickratio.flows.live.topic import Subscription

log = logging.getLogger("tickratio")

TELL_SECONDS = 60.0  # between two messages of one kind: many stocks move at once

Trail = tuple[int, int]  # a stock's partition, and the time of its newest tick


def in_time_order(times: np.ndarray, partitions: np.ndarray, known: int | None) -> np.ndarray:
    """Merges one stock's ticks from several partitions. Each partition's stay in their own order."""
    reached, rank = np.empty_like(times), np.empty_like(times)
    for partition in np.unique(partitions):
        rows = partitions == partition
        reached[rows] = np.maximum.accumulate(times[rows])
        # At equal times, the partition that the stock was in before goes first.
        rank[rows] = -1 if partition == known else reached[rows][[0, -1]].sum() // 2
    return np.lexsort((rank, reached))


class Moves:
    def __init__(self, subscription: Subscription, split_groups: SplitGroups) -> None:
        self.subscription, self.split_groups = subscription, split_groups
        self.told = {logging.INFO: -TELL_SECONDS, logging.WARNING: -TELL_SECONDS}

    def check(self, symbol: str, first_time: int, trail: Trail, partition: int) -> None:
        """For ticks from another partition than the last. Stops the flow if they come too late."""
        (before, newest), topic = trail, self.subscription.topic
        overtaken = newest - first_time
        if overtaken <= self.subscription.lateness:
            self._tell(logging.INFO, f"{symbol} has moved from partition {before} to {partition} of {topic}")
            return
        problem = (
            f"{symbol} is in both partition {partition} and partition {before} of {topic}, and its "
            f"ticks in partition {partition} were overtaken by {overtaken / SECOND:,.3f} s"
        )
        if self.subscription.skip_overtaken:
            self._tell(logging.WARNING, f"{problem}. They go to the dead letters")
            return
        alone = " Or start a new run with one worker, which reads the partitions in step."
        raise InputError(
            f"{problem}. Have every producer key by symbol, with one partitioner. "
            f"Add --skip-overtaken to go on without those ticks.{alone * (self.subscription.consumers > 1)}"
        )

    def follow(self, trails: dict[str, Trail] | None, item: tuple[str, list[Any]]) -> tuple[Any, Any]:
        """A step for each shard, where several consumers each see only their own partitions."""
        (shard, arrivals), trails = item, trails or {}
        followed: list[Arrival] = []
        for arrival in arrivals:
            if isinstance(arrival, Placed):
                self._follow_ticks(trails, arrival)
                followed.append(arrival.batch)
            elif not _has_left(trails, arrival):
                followed.append(arrival)
        return trails, (shard, followed)

    def _follow_ticks(self, trails: dict[str, Trail], placed: Placed) -> None:
        spans = zip(placed.batch.symbols, placed.spans.tolist(), strict=True)
        for symbol, (first, last, first_time, newest, _) in spans:
            trail = trails.get(symbol)
            if trail and trail[0] != first:
                self.check(symbol, first_time, trail, first)
            if not trail or trail[0] == last or trail[1] <= newest:
                trails[symbol] = last, newest
        if self.subscription.groups:
            self.split_groups.note((symbol, trails[symbol][0]) for symbol in placed.batch.symbols)

    def _tell(self, level: int, text: str) -> None:
        if time.monotonic() - self.told[level] >= TELL_SECONDS:
            self.told[level] = time.monotonic()
            log.log(level, text)


def _has_left(trails: dict[str, Trail], notice: Notice) -> bool:
    """A stock has not fallen silent, nor ended, by leaving a partition."""
    return notice.partition is not None and notice.key in trails and trails[notice.key][0] != notice.partition
