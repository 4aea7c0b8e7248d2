"""Finds where all of a stock's prices jump at once, as when a continuous future changes contract.

Nobody could trade across such a jump, and one window that held it would outweigh a day of true moves.
"""

from typing import Any

import numpy as np

from tickratio.engine.book import SOUND
from tickratio.engine.compiled import small_kernel
from tickratio.engine.guards.gaps import JUMP, add_gap, trading_time
from tickratio.engine.market import SECOND
from tickratio.engine.records import record

# A jump takes the new bid above the old ask, or the ask below the bid, by more than each of these:
SPREADS = 10
TIMES_THE_LARGEST = 5  # of the mid price's recent moves
LEAST_SHARE, EARLY_SHARE = 0.001, 0.005  # of the price; and the same before there have been ENOUGH_MOVES
ENOUGH_MOVES = 30
UNREMEMBERED_SHARE = 0.0025  # of the price. True moves in the sample files reach 0.0011 in one tick
MEMORY = 600 * SECOND  # in which the largest move fades by a factor of e

# The quotes at the end of an earlier timestamp. From `parted_at`, or 0, only one of them has jumped.
RECENT_PRICES = record(time="i8", bid="i8", ask="i8", parted_at="i8", largest="f8", moves="i8")


@small_kernel
def find_jumps(
    recent: Any, tops: np.ndarray, spans: np.ndarray, window: int, lateness: int, gaps: Any
) -> None:
    """Take in the next tops, of whole timestamps, and add a gap for each jump."""
    for row in range(len(tops)):
        top = tops[row]
        if top.state != SOUND or (row + 1 < len(tops) and tops[row + 1].time == top.time):
            continue
        if (top.bid, top.ask) == (recent.bid, recent.ask):
            recent.parted_at = 0
            continue
        passed, least = top.time - recent.time, _least_jump(recent)
        start = recent.parted_at or top.time
        # Overnight, or over lunch, prices may do as they please.
        if recent.time and trading_time(spans, top.time) - trading_time(spans, recent.time) == passed:
            if max(top.bid - recent.ask, recent.bid - top.ask) > least:
                # A forecast sees the quotes as they arrive, and so may see the jump late.
                add_gap(gaps.ended, JUMP, start, top.time + lateness + 1, start)
            elif top.ask - top.bid > least and top.time - start <= window:
                recent.parted_at = start
                continue
            else:
                move = abs(top.bid + top.ask - recent.bid - recent.ask) / 2
                recent.largest = max(move, recent.largest * (1 - passed / MEMORY))
                recent.moves += 1
        recent.time, recent.bid, recent.ask, recent.parted_at = top.time, top.bid, top.ask, 0


@small_kernel
def mid_move(before: Any, top: Any) -> float:
    """Return the mid price's move for a decayed sum: 0 for a jump, which would swamp it for minutes."""
    move = (top.bid - before.bid + top.ask - before.ask) / 2
    narrower = min(top.ask - top.bid, before.ask - before.bid)  # the quotes may jump one after the other
    return 0.0 if abs(move) > max(float(SPREADS * narrower), UNREMEMBERED_SHARE * abs(top.bid)) else move


@small_kernel
def _least_jump(recent: Any) -> float:
    share = LEAST_SHARE if recent.moves >= ENOUGH_MOVES else EARLY_SHARE
    spreads = float(SPREADS * (recent.ask - recent.bid))
    return max(spreads, TIMES_THE_LARGEST * recent.largest, share * abs(recent.bid))
