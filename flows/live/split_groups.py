"""Groups whose books come in different partitions, so that Kafka does not keep their order."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from tickratio.engine.groups import Group
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.topic import Subscription

log = logging.getLogger("tickratio")

MOST_NAMED = 10


class SplitGroups:
    def __init__(self, subscription: Subscription, gauges: dict[str, Any]) -> None:
        self.subscription, self.groups, self.gauges = subscription, subscription.groups, gauges
        self.partitions: dict[str, int] = {}  # by symbol
        self.split: set[Group] = set()

    def note(self, places: Iterable[tuple[str, int]]) -> None:
        """Take in the latest partition of some stocks, and name each group when it is first split."""
        for symbol, partition in places:
            if self.partitions.get(symbol) == partition:
                continue
            self.partitions[symbol] = partition
            group = self.groups.of(symbol)
            partitions = sorted({self.partitions[book] for book in group if book in self.partitions})
            if len(partitions) > 1 and group not in self.split:
                self.split.add(group)
                self._name(group, partitions)

    def merge(self, batch: TickBatch) -> None:
        """Put the ticks of each split group in order of receipt. Each book's stay in their own order."""
        ticks = batch.ticks
        for group in self.split.intersection(map(self.groups.of, batch.symbols)):
            stocks = [at for at, symbol in enumerate(batch.symbols) if symbol in group]
            places = np.flatnonzero(np.isin(ticks["stock"], stocks))
            own = ticks[places]
            received = np.where(own["received"] != 0, own["received"], own["time"])
            for stock in stocks:
                received[own["stock"] == stock] = np.maximum.accumulate(received[own["stock"] == stock])
            ticks[places] = own[received.argsort(kind="stable")]

    def _name(self, group: Group, partitions: list[int]) -> None:
        if len(self.split) > MOST_NAMED:
            return
        workers = {partition % self.subscription.consumers for partition in partitions}
        text = (
            f"the related books {', '.join(group)} are split over the partitions "
            f"{', '.join(map(str, partitions))}{', which different workers read' * (len(workers) > 1)}. "
            "So their order is not kept, and a book that is out of step is not used. Give all their "
            f"messages one key, as `tickratio publish --related {','.join(group)}` does"
        )
        log.warning("%s", text)
        self.gauges["split_groups"] = [*self.gauges.get("split_groups", ()), text]
