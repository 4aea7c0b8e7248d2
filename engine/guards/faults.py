"""What is wrong with a stock's recent ticks, in words, for those who follow them as they arrive."""

from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo

import numpy as np

from tickratio.engine.guards.gaps import TRADES, longest_silence
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER

RECENT = 60 * SECOND  # for so long after a fault has passed, it is still named
ENOUGH_SUPPORT = 12  # for a ratio of sizes, before it is named

_PASSING = {
    "repeated_at": "a repeated trade was left out: its id came twice. Make the producer idempotent",
    "off_market_at": "an off-market print was left out. Send only the trades of this book, in its "
    "price units",
    "stale_level_at": "the book stayed crossed, so a level that should have gone was removed. The feed "
    "has lost an update: send the whole book again",
}


def time_of_day(instant: int, zone: tzinfo = UTC) -> str:
    return f"{datetime.fromtimestamp(int(instant) // SECOND, zone):%H:%M:%S}"


def size_ratio(evidence: np.void) -> float | None:
    """What the book's sizes must be multiplied by to be in the trades' unit, if the evidence agrees on it."""
    unit = evidence["unit"]
    return float(unit["best"]) if unit["best_support"] >= ENOUGH_SUPPORT else None


def recent_faults(tracker: np.ndarray, looked_at: int = FOREVER) -> list[str]:
    """Of a TRACKER, with remedies: those that last, and those of its last minute or since `looked_at`."""
    state = tracker[0]
    since = min(state["clock"] - RECENT, looked_at - 1)
    passing = [text for name, text in _PASSING.items() if state[name] > max(since, 0)]
    return [*_of_the_trades(state, since), *_gaps(state, since), *passing]


def _of_the_trades(state: np.void, since: int) -> Iterator[str]:
    evidence = state["evidence"]
    if when := _when(evidence["sides"], since):
        yield (
            f"the sides look reversed {when}, so those trades are left out. "
            "Give the side of the market order, or no side"
        )
    if when := _when(evidence["sizes"], since):
        ratio = size_ratio(evidence)
        unit = f"{ratio * state['size_unit']:.6g}" if ratio else "and the size of a lot"
        yield (
            f"the sizes of quotes and trades are in different units {when}, so those trades are left out. "
            f"Give both in one unit, or fit and run with --quote-size-unit {unit}"
        )


def _when(fault: np.void, since: int) -> str:
    if fault["lasts"]:
        return f"since {time_of_day(fault['since'])} UTC"
    if fault["until"] > max(since, 0):
        return f"from {time_of_day(fault['since'])} to {time_of_day(fault['until'])} UTC"
    return ""


def _gaps(state: np.void, since: int) -> Iterator[str]:
    ticks, trades = state["gaps"].tolist()
    silence = state["silences"][TRADES]
    start = max(int(silence["since"]), ticks[1])  # a gap in the ticks is named as that
    if state["trading"] and state["clock"] - start > longest_silence(silence):
        yield f"there has been no trade since {time_of_day(start)} UTC, while quotes go on. Check the feed"
    for missing, (start, end) in (("tick", ticks), ("trade", trades)):
        if end > max(since, 0):
            yield (
                f"there was a gap with no {missing} from {time_of_day(start)} to {time_of_day(end)} UTC. "
                "Unless trading was halted, check the feed"
            )
            return
