"""Trades that arrive twice, as after a producer's retry. They are known by their ids."""

from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.records import record

REMEMBERED_TRADES = 2048

# `keys` is a ring of the latest trades that had an id.
RECENT_TRADES = record(count="i8", highest_id="i8", keys=("i8", REMEMBERED_TRADES))


@small_kernel
def is_repeat(recent: Any, tick: Any, ids_are_shared: bool) -> bool:
    """Whether a recent trade had this id, price and size. If not, this one is remembered.

    The price and size count because some feeds give all the fills of an order one id. There the time counts
    too, since a resting order can be filled alike again and again.
    """
    key = _mixed(_mixed(tick.trade_id, tick.price), np.float64(tick.size).view(np.int64))
    if ids_are_shared:
        key = _mixed(key, tick.time)
    if tick.trade_id <= recent.highest_id:  # most feeds count upwards, and so need no search
        found = 0
        for at in range(min(recent.count, REMEMBERED_TRADES)):
            found += recent.keys[at] == key
        if found:
            return True
    recent.keys[recent.count & (REMEMBERED_TRADES - 1)] = key
    recent.count, recent.highest_id = recent.count + 1, max(recent.highest_id, tick.trade_id)
    return False


@small_kernel
def _mixed(key: int, more: Any) -> int:
    key *= 0x2545F4914F6CDD1D
    return (key ^ (key >> 29)) + more
