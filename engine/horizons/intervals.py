"""95% intervals by batch means. Forecasts overlap and hits come in runs, so blocks are the observations."""

import math

import numpy as np

from tickratio.engine.market import SECOND

BLOCK = 300 * SECOND  # the blocks of horizons start at its multiples since the epoch
LEAST_BLOCKS = 5


def margin_of_sum(squared_residuals: float, blocks: int) -> float:
    """Return half the width of the interval of a sum over blocks, from their summed squared residuals."""
    freedom = blocks - 1
    student = 1.96 + 2.372 / freedom + 3.5 / freedom**2  # Student's quantile, to 0.01
    return student * math.sqrt(max(squared_residuals, 0.0) * blocks / freedom)


def ratio_interval(
    above: np.ndarray, below: np.ndarray, sums: np.ndarray, products: np.ndarray, blocks: int
) -> tuple[float | None, list[float] | None]:
    """Return the ratio `above . sums / below . sums`, and its interval by the delta method.

    Each block gave a vector: `sums` is their sum, and `products` that of their outer products.
    """
    whole = float(below @ sums)
    if whole <= 0:
        return None, None
    ratio = float(above @ sums) / whole
    if blocks < LEAST_BLOCKS:
        return ratio, None
    weights = above - ratio * below
    margin = margin_of_sum(float(weights @ products @ weights), blocks) / whole
    return ratio, [ratio - margin, ratio + margin]
