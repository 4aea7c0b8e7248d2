"""What the topic's source hands to the flow: all that one read gave, in as few items as it can.

Bytewax takes longer over an item than the core over a tick, so an item holds many stocks: a shard's.
"""

from functools import lru_cache
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from tickratio.engine.groups import Groups
from tickratio.engine.tick_batch import TickBatch

SHARDS_A_CONSUMER = 4  # Bytewax places a key by its hash, so that fewer could leave a worker with none


class Notice(NamedTuple):
    """What is not a tick: a stock's Idle, Finish or Retire, or a Rejected message by its file's name."""

    key: str
    item: Any
    partition: int | None = None  # that the stock was last in


class Placed(NamedTuple):
    """Where several consumers read: a batch, with the heard.SPAN of each of its stocks."""

    batch: TickBatch
    spans: np.ndarray


Arrival = TickBatch | Notice


@lru_cache(1 << 16)
def shard_of(key: str, consumers: int) -> int:
    """Recovery finds a stock's state by this."""
    return 0 if consumers == 1 else crc32(key.encode()) % (SHARDS_A_CONSUMER * consumers)


def by_shard(arrivals: list[Placed | Notice], consumers: int, groups: Groups) -> list[tuple[str, list[Any]]]:
    """Share out what one of several consumers has read. A group's books have one shard."""
    shards: dict[int, list[Any]] = {}
    for arrival in arrivals:
        if isinstance(arrival, Notice):
            shards.setdefault(shard_of(groups.name_of(arrival.key), consumers), []).append(arrival)
            continue
        batch, spans = arrival
        of_stock = np.array([shard_of(groups.name_of(symbol), consumers) for symbol in batch.symbols])
        of_tick = of_stock[batch.ticks["stock"]]
        for shard in set(of_stock.tolist()):
            own = batch.select(np.flatnonzero(of_tick == shard))
            shards.setdefault(shard, []).append(Placed(own, spans[of_stock == shard]))
    return [(str(shard), items) for shard, items in shards.items()]
