"""95% intervals from blocks of five minutes. Forecasts overlap, so blocks are the observations."""

import math

import numpy as np

from tickratio.engine.market import SECOND

BLOCK = 300 * SECOND  # blocks start at its multiples since the epoch
LEAST_BLOCKS = 5


def ratio_interval(
    above: np.ndarray, below: np.ndarray, sums: np.ndarray, products: np.ndarray, blocks: int
) -> tuple[float | None, list[float] | None]:
    """The ratio `above . sums / below . sums`, and its interval by the delta method.

    Each block gave a vector: `sums` is their sum, and `products` that of their outer products.
    """
    whole = float(below @ sums)
    if whole <= 0:
        return None, None
    ratio = float(above @ sums) / whole
    if blocks < LEAST_BLOCKS:
        return ratio, None
    weights = above - ratio * below
    variance = max(float(weights @ products @ weights), 0.0) * blocks / (blocks - 1)
    student = 1.96 + 2.372 / (blocks - 1) + 3.5 / (blocks - 1) ** 2  # Student's quantile, to 0.01
    margin = student * math.sqrt(variance) / whole
    return ratio, [ratio - margin, ratio + margin]
