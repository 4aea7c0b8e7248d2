"""What the topic's source hands to the flow: all that one read gave, in as few items as it can.

Bytewax takes longer over an item than the forecast over a tick, so an item holds many stocks: a shard's.
"""

from typing import Any, NamedTuple
from zlib import crc32

from tickratio.engine.packed import Packed

SHARDS_A_CONSUMER = 4  # Bytewax places a key by its hash, so that fewer could leave a worker with none


class Notice(NamedTuple):
    """What is not a tick: a stock's Idle or Finish, or a Rejected message under the name of its file."""

    key: str
    item: Any


Arrival = Packed | Notice


def shard_of(key: str, consumers: int) -> str:
    """Recovery finds a stock's state by this."""
    return "0" if consumers == 1 else str(crc32(key.encode()) % (SHARDS_A_CONSUMER * consumers))


def by_shard(arrivals: list[Any], consumers: int) -> list[tuple[str, list[Any]]]:
    """Each arrival begins with its key."""
    if consumers == 1:
        return [("0", arrivals)] if arrivals else []
    shards: dict[str, list[Any]] = {}
    for arrival in arrivals:
        shards.setdefault(shard_of(arrival[0], consumers), []).append(arrival)
    return list(shards.items())
