"""Exponentials, logarithms and products in a form that the compiler turns into SIMD, for the likelihoods.

The C library's functions take one number a call, and would be most of the cost of every fit.
"""

import math

import numpy as np

from tickratio.engine.compiled import vector_kernel

# Events handled at once: few enough to stay in the processor's cache between the steps.
BLOCK = 512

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
        exponent = np.int64(0)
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


@vector_kernel
def add_weighted_products(columns: np.ndarray, first: int, weights: np.ndarray, out: np.ndarray) -> None:
    """Add the sum of `weight * x x'` over the events from `first` on to the lower triangle of `out`.

    Two rows by four columns at a time, so that each number loaded is used several times. Past the last
    covariate the tile repeats it, and the surplus lands in the padding of `out`: one row and three columns.
    The block's own sums have the precision of `columns`.
    """
    count, last = len(weights), len(columns) - 1
    block = slice(first, first + count)
    upper, lower = np.empty(count, columns.dtype), np.empty(count, columns.dtype)
    for row in range(0, last + 1, 2):
        a, b = columns[row, block], columns[min(row + 1, last), block]
        for i in range(count):
            upper[i], lower[i] = weights[i] * a[i], weights[i] * b[i]
        for j in range(0, min(row + 1, last) + 1, 4):
            a, b = columns[j, block], columns[min(j + 1, last), block]
            c, d = columns[min(j + 2, last), block], columns[min(j + 3, last), block]
            ua = ub = uc = ud = la = lb = lc = ld = columns.dtype.type(0)
            for i in range(count):
                ua, ub = ua + upper[i] * a[i], ub + upper[i] * b[i]
                uc, ud = uc + upper[i] * c[i], ud + upper[i] * d[i]
                la, lb = la + lower[i] * a[i], lb + lower[i] * b[i]
                lc, ld = lc + lower[i] * c[i], ld + lower[i] * d[i]
            for offset, (above, below) in enumerate(((ua, la), (ub, lb), (uc, lc), (ud, ld))):
                out[row, j + offset] += above
                out[row + 1, j + offset] += below
