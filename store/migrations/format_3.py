"""From the snapshots of format 3 to those of format 4. One of format 4 passes unchanged.

Format 3 had a state for each stage of each stock. In `live`, a snapshot could also name a file with a stock's
state of a moment earlier, and hold the ticks that had come since.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.market import Market
from tickratio.engine.records import PRICE_LEVEL
from tickratio.engine.settings import Settings
from tickratio.engine.tick_batch import TICK_ROW, TickBatch
from tickratio.engine.ticks import BOOK, TRADE
from tickratio.store.files import file_name
from tickratio.store.migrations.format_3_stock import processor_of_stages
from tickratio.store.migrations.plain import Plain
from tickratio.store.recovery import explaining_damaged_state, inflated

STOCK_FILES = "stocks"  # in RUN/recovery
_HEAD_WORDS = 8


def state_of_format_4(symbol: str, state: Plain, settings: Settings, usual: Market) -> Plain:
    """Convert a replayed stock's snapshot, or its checkpoint."""
    return state if "core" in state else processor_of_stages(symbol, state, None, settings, usual)


def shard_of_format_4(
    snapshot: Any, recovery: Path, settings: Settings, market_of: Callable[[str], Market]
) -> Plain:
    if isinstance(snapshot, bytes):
        return inflated(snapshot)
    shard: Plain = {"processors": [], "throttled": {}, "accuracy_sent": {}}
    for symbol, stages, words in _stocks_of(snapshot, recovery):
        shard["processors"].append(
            processor_of_stages(symbol, stages, _ticks_of(symbol, words), settings, market_of(symbol))
        )
        if message := stages.get("forecast", {}).get("throttled"):
            shard["throttled"][symbol] = message, stages["forecast"]["throttled_to"]
    return shard


def _stocks_of(snapshot: Plain, recovery: Path) -> Iterator[tuple[str, Plain, bytes]]:
    for symbol, plain in snapshot.items():
        stored = plain if isinstance(plain, dict) else {"state": plain}
        state = stored.get("state") or stored.get("retired")
        stages = inflated(state) if state else {}
        if stored.get("file"):
            path = recovery / STOCK_FILES / file_name(symbol) / stored["file"]
            with explaining_damaged_state(path):
                stages = inflated(path.read_bytes())
        yield symbol, stages, inflated(stored["words"]) if "words" in stored else b""


def _ticks_of(symbol: str, packed: bytes) -> TickBatch:
    """Each tick was its time, receipt, kind, side, price, size and two counts of levels, then those levels.

    A trade kept its id in place of the first count.
    """
    words, ticks, levels, at = np.frombuffer(packed, np.int64), [], [np.empty(0, np.int64)], 0
    first = 0
    while at < len(words):
        time, received, kind, side, price, _, bids, asks = words[at : at + _HEAD_WORDS].tolist()
        size, trade_id = words[at + 5].view(np.float64), bids if kind == TRADE else 0
        bids, asks = (bids, asks) if kind == BOOK else (0, 0)
        ticks.append(
            (0, time, received, price, size, trade_id, 0, kind, side, False, first, first + bids, bids, asks)
        )
        at += _HEAD_WORDS
        levels.append(words[at : at + 2 * (bids + asks)])
        at += 2 * (bids + asks)
        first += bids + asks
    return TickBatch([symbol], np.array(ticks, TICK_ROW), np.concatenate(levels).view(PRICE_LEVEL))
