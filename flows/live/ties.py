"""The limit on a stock's ticks with one time, all of which settling has to hold at once."""

import numpy as np

from tickratio.engine.packed import Packed, clocks_of
from tickratio.replay.limits import MAX_TIED_ROWS

TOO_MANY_TIED = (
    f"its stock has had {MAX_TIED_ROWS:,} ticks in a row with this time. Check the producer's clock"
)


class Ties:
    """What it refuses does not depend on where the batches are cut."""

    def __init__(self, latest: dict[str, tuple[int, int]]) -> None:
        self.latest = dict(latest)  # by symbol: the last tick's time, and how many in a row have had it

    def takes_all(self, ticks: Packed, count: int) -> bool:
        """Count these ticks, and return True. If they may pass the limit, leave them to `excess`."""
        time, tied = self.latest.get(ticks.symbol, (0, 0))
        if tied + count > MAX_TIED_ROWS:
            return False
        if count == 1:  # as most are, which must not wait for numpy
            self.latest[ticks.symbol] = ticks.newest, tied + 1 if ticks.newest == time else 1
        else:
            times = clocks_of(ticks.words)[0].tolist()
            last, run = times[-1], 1
            while run < count and times[-run - 1] == last:
                run += 1
            self.latest[ticks.symbol] = last, tied + run if run == count and last == time else run
        return True

    def excess(self, symbol: str, times: np.ndarray) -> np.ndarray:
        """Count ticks with these times, and return which of them are past the limit."""
        time, tied = self.latest.get(symbol, (0, 0))
        is_excess = []
        for each in times.tolist():
            tied = tied + 1 if each == time else 1
            time = each
            is_excess.append(tied > MAX_TIED_ROWS)
        if is_excess:
            self.latest[symbol] = time, tied
        return np.array(is_excess, bool)
