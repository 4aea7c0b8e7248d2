"""Tells a gap in the data from quiet trading, by how long the stock's own silences have lately been."""

from typing import Any

import numpy as np

from tickratio.engine.buffers import append, buffer_of
from tickratio.engine.compiled import inline_helper, small_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.records import FOREVER, record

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
# A session's gaps: those that have `ended`, and those `lasting` so far. A silence since `undecided_from` may
# yet prove one. Silences are measured in the hours alone, whose `spans` are shaped (spans, 2).
GAPS = record(
    silences=(SILENCE, len(MISSING)), ended=buffer_of(GAP), lasting=buffer_of(GAP), undecided_from="i8"
)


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


@inline_helper
def add_gap(buffer: Any, missing: int, start: int, end: int, found: int) -> None:
    gap = append(buffer)
    gap.missing = missing
    gap.start = start
    gap.end = end
    gap.found = found


@inline_helper
def note_event(gaps: Any, missing: int, time: int, spans: np.ndarray, opened: int) -> bool:
    """Take in the next event, and return whether it ends a gap. `opened` is the session's first tick."""
    silence = gaps.silences[missing]
    if time <= silence.last or not is_within(spans, time):
        return False
    ends_gap = end_silence(silence, trading_time(spans, time))
    if ends_gap:
        add_gap(gaps.ended, missing, silence.last + 1, time, silence.last + SHORTEST_GAP)
    silence.first = silence.first or time
    silence.last = time
    # The wait for the first event can only be judged once there have been enough.
    if silence.events == ENOUGH_EVENTS:
        wait = trading_time(spans, silence.first) - trading_time(spans, opened)
        if wait > longest_silence(silence):
            add_gap(gaps.ended, missing, max(opened, spans[0, 0]), silence.first, time)
    return ends_gap


@small_kernel
def judge_silences(gaps: Any, spans: np.ndarray, ticks_until: int, orders_until: int) -> None:
    """Renew `lasting` and `undecided_from`, given all the ticks and orders before these times."""
    close = spans[-1, 1]
    gaps.lasting.count = 0
    gaps.undecided_from = FOREVER
    for missing in range(len(gaps.silences)):
        silence = gaps.silences[missing]
        until = min(orders_until if missing == ORDERS else ticks_until, close)
        if trading_time(spans, until) - silence.since > longest_silence(silence):
            add_gap(gaps.lasting, missing, silence.last + 1, until, silence.last + SHORTEST_GAP)
        elif silence.events >= ENOUGH_EVENTS and until < close:
            gaps.undecided_from = min(gaps.undecided_from, silence.last + 1)
