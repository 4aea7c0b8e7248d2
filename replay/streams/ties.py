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
        self._ties = np.zeros(2, _TIE)  # of the last time, and of the latest, which late rows may interrupt

    def check(self, times: np.ndarray, kinds: np.ndarray) -> None:
        if time := _crowded_time(times, kinds, self._ties, MAX_TIED_ROWS):
            raise InputError(
                f"{self._piece.files[0]} has over {MAX_TIED_ROWS:,} rows with one time: {self._piece.symbol} "
                f"stays at the {self._clock} {iso_time(time)}. Its times are damaged, "
                "or are only dates. Export it again with each row's own time, or map the column that has it"
            )


@plain_kernel
def _crowded_time(times: np.ndarray, kinds: np.ndarray, ties: np.ndarray, limit: int) -> int:
    """Return a time that has more rows than the limit, or 0."""
    last: Any = ties[0]
    latest: Any = ties[1]
    for row in range(len(times)):
        if kinds[row] == LEFT_OUT:
            continue
        time = times[row]
        last.rows = last.rows + 1 if time == last.time else 1
        last.time = time
        if time >= latest.time:
            latest.rows = latest.rows + 1 if time == latest.time else 1
            latest.time = time
        if max(last.rows, latest.rows) > limit:
            return time
    return 0
