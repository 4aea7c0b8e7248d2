"""Tells a gap in the data from quiet trading, by how long the stock's own silences have lately been."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from tickratio.engine.compiled import inline_helper, plain_kernel, small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER, joined, record

MISSING = ("ticks", "trades", "orders")
TICKS, TRADES, ORDERS = range(len(MISSING))
JUMP = len(MISSING)  # nothing is missing, but no window may reach across: see price_jumps.py

SHORTEST_GAP = 30 * SECOND
TIMES_THE_LONGEST = 10  # in the sample files, no silence is over 3.1 times the longest before it
MEMORY = 3600 * SECOND  # in which the longest silence fades by a factor of e
ENOUGH_EVENTS = 50
FEW_EVENTS = 15 * 3600 * SECOND  # a gap is also longer than this over the events so far: an open is a burst

# An event is a timestamp with a tick, a trade or an order. `since` is the last one, on a clock that may
# stop outside the hours, and `first` and `last` are by the exchange's clock.
SILENCE = record(since="i8", longest="f8", events="i8", first="i8", last="i8")

# [start, end). It is `found` after its end only if it comes before the session's first event.
GAP = record(start="i8", end="i8", found="i8", missing="i1")


@inline_helper
def longest_silence(silence: Any) -> int:
    """Beyond which the present silence is a gap."""
    if silence["events"] < ENOUGH_EVENTS:
        return FOREVER
    return max(SHORTEST_GAP, int(TIMES_THE_LONGEST * silence["longest"]), FEW_EVENTS // silence["events"])


@small_kernel
def end_silence(silence: Any, time: int) -> bool:
    """Takes in an event in the hours, and says whether it ends a gap."""
    length, is_gap = time - silence.since, False
    if length <= 0 and silence.events:
        return False
    if length > SHORTEST_GAP and length > longest_silence(silence):
        # So that a stock that has become thin is soon taken for one.
        is_gap, silence.longest = True, 2 * longest_silence(silence) / TIMES_THE_LONGEST
    elif silence.events:
        silence.longest = max(length, silence.longest * (1 - length * (1 / MEMORY)))
    silence.since, silence.events = time, silence.events + 1
    return is_gap


@dataclass
class Gaps:
    """A session's. They do not depend on how its ticks and orders are cut into batches.

    `spans` are the session's hours, shaped (spans, 2). Silences are measured in them alone.
    """

    silences: Annotated[np.ndarray, SILENCE] = field(default_factory=lambda: np.zeros(len(MISSING), SILENCE))
    ended: Annotated[np.ndarray, GAP] = field(default_factory=lambda: np.empty(0, GAP))

    def add(self, missing: int, times: np.ndarray, spans: np.ndarray, opened: int) -> None:
        """Takes the next events, in order of time. `opened` is the session's first tick."""
        found = np.empty(len(times) + 1, GAP)
        if count := _ended(self.silences, missing, times, spans, opened, found):
            self.ended = joined([self.ended, found[:count]])

    def so_far(self, spans: np.ndarray, ticks_until: int, orders_until: int) -> tuple[np.ndarray, int]:
        """Given all before these times: the gaps, and the start of a silence that may yet be one."""
        lasting = np.empty(len(MISSING), GAP)
        count, undecided = _lasting(self.silences, spans, ticks_until, orders_until, lasting)
        return joined([self.ended, lasting[:count]]) if count else self.ended, undecided


@small_kernel
def is_within(spans: np.ndarray, time: int) -> bool:
    within = False
    for span in range(len(spans)):
        within |= spans[span, 0] <= time < spans[span, 1]
    return within


@small_kernel
def trading_time(spans: np.ndarray, time: int) -> int:
    passed = 0
    for span in range(len(spans)):
        passed += max(min(time, spans[span, 1]) - spans[span, 0], 0)
    return passed


@small_kernel
def put_gap(gap: Any, missing: int, start: int, end: int, found: int) -> None:
    gap.missing, gap.start, gap.end, gap.found = missing, start, end, found


@plain_kernel
def _ended(
    silences: np.ndarray, missing: int, times: np.ndarray, spans: np.ndarray, opened: int, gaps: np.ndarray
) -> int:
    silence, count = silences[missing], 0
    for time in times:
        if time > silence.last and is_within(spans, time):
            if end_silence(silence, trading_time(spans, time)):
                put_gap(gaps[count], missing, silence.last + 1, time, silence.last + SHORTEST_GAP)
                count += 1
            silence.first, silence.last = silence.first or time, time
            # The wait for the first event can only be judged once there have been enough.
            if silence.events == ENOUGH_EVENTS and (
                trading_time(spans, silence.first) - trading_time(spans, opened) > longest_silence(silence)
            ):
                put_gap(gaps[count], missing, max(opened, spans[0, 0]), silence.first, time)
                count += 1
    return count


@plain_kernel
def _lasting(
    silences: np.ndarray, spans: np.ndarray, ticks_until: int, orders_until: int, gaps: np.ndarray
) -> tuple[int, int]:
    count, undecided, close = 0, FOREVER, spans[-1, 1]
    for missing in range(len(silences)):
        silence, until = silences[missing], min(orders_until if missing == ORDERS else ticks_until, close)
        if trading_time(spans, until) - silence.since > longest_silence(silence):
            put_gap(gaps[count], missing, silence.last + 1, until, silence.last + SHORTEST_GAP)
            count += 1
        elif silence.events >= ENOUGH_EVENTS and until < close:
            undecided = min(undecided, silence.last + 1)
    return count, undecided
