"""Exponentials and logarithms in a form that the compiler turns into SIMD, for the likelihoods.

The C library's functions take one number a call, and would be most of the cost of every fit.
Numba's cache does not see this file from the kernels that use it: clear `__pycache__` after a change.
"""

import math

import numpy as np

from tickratio.engine.compiled import vector_kernel

LOG_2 = math.log(2.0)
LOG2_E = 1.0 / LOG_2
# Stopping at 2^-144 changes no sum, and keeps slow subnormal numbers out of the recursions.
LOWEST_POWER = -144.0

MANTISSA_BITS = 52
MANTISSA_MASK = (1 << MANTISSA_BITS) - 1
EXPONENT_BIAS = 1023
# Adding this to a whole number k leaves the exponent of 2^k in the lowest bits.
TO_EXPONENT_BITS = float((1 << MANTISSA_BITS) + EXPONENT_BIAS)
# A product of this many mantissas, each below 2, cannot overflow.
MANTISSAS_PER_PRODUCT = 1000


@vector_kernel
def fill_exp(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Set `out` to exp(factor * values), for products that are at most zero, to 14 digits.

    It is 2^k exp(r) with |r| <= log(2) / 2, where Pade's approximant of order (5, 5) is exact to rounding.
    """
    for i in range(len(values)):
        power = factor * LOG2_E * values[i]
        power = power if power > LOWEST_POWER else LOWEST_POWER  # `max` would stop the vectoriser.
        k = np.rint(power)
        r = (power - k) * LOG_2
        even = 1.0 + r * r * (1 / 9 + r * r * (1 / 1008))
        odd = r * (1 / 2 + r * r * (1 / 72 + r * r * (1 / 30240)))
        bits = np.float64(k + TO_EXPONENT_BITS).view(np.int64) << MANTISSA_BITS
        out[i] = (even + odd) / (even - odd) * np.int64(bits).view(np.float64)


@vector_kernel
def sum_of_logs(values: np.ndarray) -> float:
    """The sum of the logarithms of positive numbers: add their exponents, and multiply their mantissas."""
    total = 0.0
    for first in range(0, len(values), MANTISSAS_PER_PRODUCT):
        block = values[first : first + MANTISSAS_PER_PRODUCT]
        exponent = 0
        product = 1.0
        for i in range(len(block)):
            bits = np.float64(block[i]).view(np.int64)
            exponent += (bits >> MANTISSA_BITS) - EXPONENT_BIAS
            product *= np.int64((bits & MANTISSA_MASK) | (EXPONENT_BIAS << MANTISSA_BITS)).view(np.float64)
        total += exponent * LOG_2 + math.log(product)
    return total


@vector_kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product, without the threads and the call overhead of BLAS."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
