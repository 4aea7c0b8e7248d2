"""Exponentials and logarithms in a form that the compiler turns into SIMD, for the likelihoods.

The C library's functions take one number a call, and would be most of the cost of every fit.
Numba's cache does not see this file from the kernels that use it: clear `__pycache__` after a change.
"""

import math

import numpy as np

from tickratio.engine.compiled import vector_kernel

LOG_2 = math.log(2.0)
LOG2_E = 1.0 / LOG_2
# Stopping at exp(-100) changes no sum, and keeps slow subnormal numbers out of the recursions.
LOWEST_EXPONENT = -100.0
# Taylor's series, highest power first. Twelve terms give 14 digits for |r| <= log(2) / 2.
SERIES = tuple(1.0 / math.factorial(power) for power in range(11, -1, -1))

MANTISSA_BITS = 52
MANTISSA_MASK = (1 << MANTISSA_BITS) - 1
EXPONENT_BIAS = 1023
# A product of this many mantissas, each below 2, cannot overflow.
MANTISSAS_PER_PRODUCT = 1000


@vector_kernel
def fill_exp(values: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Set `out` to exp(factor * values), for products that are at most zero, as 2^k exp(r) with a small r."""
    for i in range(len(values)):
        in_base_two = max(factor * values[i], LOWEST_EXPONENT) * LOG2_E
        k = np.rint(in_base_two)
        r = (in_base_two - k) * LOG_2
        series = 0.0
        for coefficient in SERIES:
            series = series * r + coefficient
        bits = np.int64((np.int32(k) + EXPONENT_BIAS) << MANTISSA_BITS)
        out[i] = series * bits.view(np.float64)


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
