"""The ticks that a `Forecaster` holds while their times are in doubt."""

import logging

import numpy as np

from tickratio.engine.guards.wrong_times import JUMP, WRONG_TIME, Clocks, find_strays
from tickratio.engine.market import iso_time
from tickratio.engine.records import NEVER, copied
from tickratio.engine.ticks import BOOK, LEFT_OUT, RELATED

log = logging.getLogger("tickratio")


def leave_out_strays(held: np.ndarray, clocks: Clocks, symbol: str) -> int:
    """Mark and log the ticks whose times have proved wrong, and return how many ticks are decided.

    A related book's quote is never in doubt, and it vouches for a time near its own.
    """
    is_related = held["kind"] == RELATED
    own = np.flatnonzero(~is_related)
    believed_until = int(held["time"][is_related].max(initial=NEVER - JUMP)) + JUMP
    count, strays, *_ = find_strays(held["time"][own], held["received"][own], *clocks, believed_until)
    for at, came_at in strays.tolist():
        row = own[at]
        stamped = iso_time(int(max(held["time"][row], held["received"][row])))
        log.warning(
            "%s: a tick stamped %s, among ticks of %s, is left out", symbol, stamped, iso_time(came_at)
        )
        held[row] = 0
        held["time"][row], held["kind"][row], held["side"][row] = came_at, LEFT_OUT, WRONG_TIME
    return int(own[count]) if count < len(own) else len(held)


def bare(tick: np.ndarray) -> np.ndarray:
    """A copy without the levels that earlier ticks left in it, so that equal states are saved alike."""
    tick = copied(tick)
    tick["depth"] *= tick["kind"][0] in (BOOK, RELATED)
    unused = np.arange(tick["prices"].shape[2]) >= tick["depth"][..., None]
    tick["prices"][unused] = tick["sizes"][unused] = 0
    return tick
