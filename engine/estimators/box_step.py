"""Newton's step inside a box, shared by the concave likelihoods."""

import math

import numpy as np

from tickratio.engine.compiled import kernel

# A pivot this small beside its diagonal entry is rounding error. Raising it sends a flat direction that
# still has a slope to the wall.
FLAT_PIVOT = 1e-14
LEAST_PIVOT = 1e-30


@kernel
def _solve_free(curvature: np.ndarray, slope: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Solve `curvature @ move = slope` by Cholesky's method, with no move along held coordinates."""
    size = len(slope)
    factor = np.zeros((size, size))
    inverse_pivot = np.zeros(size)
    move = np.zeros(size)
    for i in range(size):
        if held[i]:
            continue
        pivot, remainder = curvature[i, i], slope[i]
        for j in range(i):
            entry = curvature[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * inverse_pivot[j]
            pivot -= factor[i, j] * factor[i, j]
            remainder -= factor[i, j] * move[j]
        inverse_pivot[i] = 1.0 / math.sqrt(max(pivot, FLAT_PIVOT * curvature[i, i], LEAST_PIVOT))
        move[i] = remainder * inverse_pivot[i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            move[i] -= factor[j, i] * move[j]
        move[i] *= inverse_pivot[i]
    return move


@kernel
def box_step(gradient: np.ndarray, curvature: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Maximise `gradient @ s - s @ curvature @ s / 2` over `low <= s <= high`, a box that holds zero.

    An active-set method: walk towards the free optimum, hold the coordinate that meets a wall first,
    and release a held coordinate when the slope points back inside.
    """
    size = len(gradient)
    step = np.zeros(size)
    slope = gradient.copy()
    held = np.zeros(size, np.bool_)
    for i in range(size):
        held[i] = low[i] == high[i]
    for _ in range(4 * size + 4):
        move = _solve_free(curvature, slope, held)
        share, blocked = 1.0, -1
        for i in range(size):
            room = (high[i] if move[i] > 0.0 else low[i]) - step[i]
            if abs(move[i]) * share > abs(room):
                share, blocked = abs(room / move[i]), i
        for i in range(size):
            step[i] += share * move[i]
            for j in range(size):
                slope[j] -= share * move[i] * curvature[i, j]
        if blocked >= 0:
            held[blocked] = True
            step[blocked] = high[blocked] if move[blocked] > 0.0 else low[blocked]
            continue
        steepest, released = 0.0, -1
        for i in range(size):
            inward = slope[i] if step[i] == low[i] else -slope[i]
            if held[i] and low[i] < high[i] and inward > steepest:
                steepest, released = inward, i
        if released < 0:
            break
        held[released] = False
    return step
