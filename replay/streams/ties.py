"""Enforces the limit on one stock's rows with one time, which all have to be in memory at once."""

from typing import Any

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.errors import InputError
from tickratio.engine.market import iso_time
from tickratio.engine.records import record
from tickratio.engine.ticks import LEFT_OUT
from tickratio.replay.limits import MAX_TIED_ROWS
from tickratio.replay.pieces import Piece

_TIE = record(time="i8", rows="i8")


class Ties:
    """Follows one clock of one piece."""

    def __init__(self, piece: Piece, clock: str) -> None:
        self._piece, self._clock = piece, clock
        self._tie = np.zeros(1, _TIE)

    def check(self, times: np.ndarray, kinds: np.ndarray) -> None:
        if _exceeds(times, kinds, self._tie, MAX_TIED_ROWS):
            raise InputError(
                f"{self._piece.files[0]} has over {MAX_TIED_ROWS:,} rows with one time: {self._piece.symbol} "
                f"stays at the {self._clock} {iso_time(int(self._tie['time'][0]))}. Its times are damaged, "
                "or are only dates. Export it again with each row's own time, or map the column that has it"
            )


@plain_kernel
def _exceeds(times: np.ndarray, kinds: np.ndarray, state: np.ndarray, limit: int) -> bool:
    tie: Any = state[0]
    time, rows = tie.time, tie.rows
    for row in range(len(times)):
        if kinds[row] != LEFT_OUT:
            rows = rows + 1 if times[row] == time else 1
            time = times[row]
            if rows > limit:
                break
    tie.time, tie.rows = time, rows
    return rows > limit
