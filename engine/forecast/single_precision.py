"""Gives back the decimal that a single-precision number stands for, as in a column of `numpy.float32`.

51.76 is then 51.7599983, and a spread of one tick would no longer equal another. Such numbers often come
widened to Python's floats, so they are known by their value and not by their type.
"""

import math

import numpy as np

from tickratio.engine.compiled import helper

DIGITS = 7  # that single precision holds


@helper
def decimal_of(value: float) -> float:
    """Return the decimal of up to seven digits that rounds to this single-precision value, or the value."""
    if not _is_single_fraction(value):
        return value
    scale = 10.0 ** (DIGITS - 1 - math.floor(math.log10(abs(value))))
    for coarser in (10.0, 1.0):  # two decimals of seven digits can share a value, but no two of six
        decimal = np.rint(value * (scale / coarser)) / (scale / coarser)
        if np.float64(np.float32(decimal)) == value:
            return decimal
    return value


@helper
def has_lost_digits(price: float) -> bool:
    """For what `decimal_of` returned: whether single precision was too coarse to tell the price.

    Markets that quote in binary fractions, such as Treasuries, have prices that are exact in it.
    """
    fractions = price * (512 if abs(price) < 1024 else 8)
    return _is_single_fraction(price) and fractions != np.rint(fractions)


@helper
def _is_single_fraction(value: float) -> bool:
    return 0 < abs(value) < 2**23 and value != np.rint(value) and np.float64(np.float32(value)) == value
