"""The likelihood of one stream of a multivariate Hawkes process, as a mixture of fixed shapes.

Divide the excitation that a source causes by its mean over the window, and call that a shape f_j; the
baseline's shape is 1. With weights w_j >= 0, the intensity is (n / T) sum_j w_j f_j, and

    log L = n log(n / T) - n + gain,    gain = sum_i log(sum_j w_j f_j(t_i)) - n (sum_j w_j - 1)

The gain is concave in the weights. At its maximum, w_j is the share of events that source j explains.
"""

import numpy as np

from tickratio.engine.compiled import vector_kernel
from tickratio.engine.estimators.box_step import box_step
from tickratio.engine.estimators.hawkes_profile import decayed_mass, fill_excitation, fill_moments
from tickratio.engine.estimators.vector_math import BLOCK, add_weighted_products, dot, fill_exp, sum_of_logs

# The baseline keeps this much weight, so that the log-intensity is finite whatever comes next.
LEAST_BASELINE = 1e-9
MOST_STEPS = 100


@vector_kernel
def fill_shape(
    gaps: np.ndarray, seen: np.ndarray, lags: np.ndarray, beta: float, length: float, shape: np.ndarray
) -> float:
    """Set `shape` to f at the excited events, and return the integral C of the excitation.

    `gaps` are the source's. Before excited event i it has had `seen[i]` events, the last `lags[i]` ago.
    """
    count = len(gaps) - 1
    after_event = np.empty(count + 2)
    fill_excitation(gaps, beta, after_event[1:])
    integral = decayed_mass(after_event[1:]) / beta
    after_event[0] = -1.0  # No event yet: this cancels the jump of 1 below.
    fill_exp(lags, -beta, shape)
    for i in range(len(shape)):
        shape[i] *= (after_event[seen[i]] + 1.0) * (length / integral)
    return integral


@vector_kernel
def fill_shape_derivatives(
    gaps: np.ndarray,
    seen: np.ndarray,
    lags: np.ndarray,
    beta: float,
    length: float,
    out: np.ndarray,
    row: int,
) -> float:
    """As `fill_shape`. `out[:, row]` takes f and its first two derivatives in log beta."""
    shape, slope, bend = out[0, row], out[1, row], out[2, row]
    count = len(gaps) - 1
    moments = np.empty((3, count + 1))
    fill_moments(gaps, beta, moments)
    zeroth, first, second = moments[0], moments[1], moments[2]
    mass = decayed_mass(zeroth)
    # The derivatives of log C in log beta, where C = mass / beta.
    growth = beta * first[count] / mass
    tilt, curve = growth - 1.0, growth - growth * growth - beta * beta * second[count] / mass
    fill_exp(lags, -beta, shape)
    for i in range(len(shape)):
        last = max(seen[i] - 1, 0)
        decay = shape[i] * (length * beta / mass) * (seen[i] > 0)
        level = zeroth[last] + 1.0
        aged = first[last] + lags[i] * level
        aged_twice = second[last] + lags[i] * (first[last] + aged)
        shape[i] = decay * level
        slope[i] = -decay * (beta * aged + tilt * level)
        bend[i] = decay * (
            beta * (beta * aged_twice + (2.0 * tilt - 1.0) * aged) + (tilt * tilt - curve) * level
        )
    return mass / beta


@vector_kernel
def mixture_sums(rows: np.ndarray, weights: np.ndarray, paired: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The gain, the sum of each row divided by the mixture, and the products of the first `paired` of those.

    The shapes are the first rows, one for each weight. Any further rows are derivatives.
    """
    sums, products = np.zeros(len(rows)), np.zeros((paired + 1, paired + 3))
    gain = float(rows.shape[1])
    for first in range(0, rows.shape[1], BLOCK):
        count = min(BLOCK, rows.shape[1] - first)
        mixture = np.zeros(count)
        for j in range(len(weights)):
            shape, weight = rows[j, first : first + count], weights[j]
            for i in range(count):
                mixture[i] += weight * shape[i]
            gain -= count * weight
        gain += sum_of_logs(mixture)
        inverse = mixture
        for i in range(count):
            inverse[i] = 1.0 / mixture[i]
        for j in range(len(rows)):
            sums[j] += dot(inverse, rows[j, first : first + count])
        for i in range(count):
            inverse[i] *= inverse[i]
        add_weighted_products(rows[:paired], first, inverse, products)
    symmetric = np.empty((paired, paired))
    for j in range(paired):
        for k in range(j + 1):
            symmetric[j, k] = symmetric[k, j] = products[j, k]
    return gain, sums, symmetric


@vector_kernel
def best_weights(shapes: np.ndarray, weights: np.ndarray, tolerance: float) -> float:
    """Move `weights` to the maximum by Newton's method, and return the gain. `shapes[0]` is the baseline."""
    size, count = shapes.shape
    gradient, low, high, trial = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    gain, sums, curvature = mixture_sums(shapes, weights, size)
    for _ in range(MOST_STEPS):
        for j in range(size):
            gradient[j], high[j] = sums[j] - count, np.inf
            # Newton's method only doubles a weight that is far too small, so none may fall too fast.
            low[j] = -weights[j] if weights[j] * count < 0.5 else -0.9 * weights[j]
        low[0] = min(max(low[0], LEAST_BASELINE - weights[0]), 0.0)
        step = box_step(gradient, curvature, low, high)
        if dot(gradient, step) <= tolerance:
            break
        share = 1.0
        while True:
            for j in range(size):
                trial[j] = weights[j] + share * step[j]
            reached, sums, curvature = mixture_sums(shapes, trial, size)
            if reached >= gain:
                break
            share /= 2
            if share < 1e-6:
                return gain
        gain = reached
        for j in range(size):
            weights[j] = trial[j]
    return gain
