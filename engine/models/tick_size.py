"""The step between a stock's prices, as its orders' quotes show it."""

import numpy as np

ENOUGH_MOVES = 20  # of the quotes, after which they would not all be on a coarser grid by chance
USUAL = 0.9  # the share of the steps that is taken to be regular


def tick_size(orders: np.ndarray) -> int:
    """Return it in integer price units, or 0 if the quotes do not tell."""
    moves = np.abs(np.concatenate((np.diff(orders["bid"]), np.diff(orders["ask"]))))
    if np.count_nonzero(moves) < ENOUGH_MOVES:
        return 0
    steps, counts = np.unique(np.append(moves[moves > 0], orders["ask"] - orders["bid"]), return_counts=True)
    commonest = np.argsort(-counts, kind="stable")
    regular = commonest[: counts[commonest].cumsum().searchsorted(USUAL * counts.sum()) + 1]
    tick = int(np.gcd.reduce(steps[regular]))
    is_on_grid = (orders["bid"] % tick == 0) & (orders["ask"] % tick == 0)  # adjusted prices are on none
    return tick if is_on_grid.mean() >= USUAL else 0
