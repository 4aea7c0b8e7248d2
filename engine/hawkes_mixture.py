"""The likelihood of one stream of a multivariate Hawkes process, as a mixture of fixed shapes.

Divide the excitation that a source causes by its mean over the window, and call that a shape f_j; the
baseline's shape is 1. With weights w_j >= 0, the intensity is (n / T) sum_j w_j f_j, and

    log L = n log(n / T) - n + gain,    gain = sum_i log(sum_j w_j f_j(t_i)) - n (sum_j w_j - 1)

The gain is concave in the weights. At its maximum, w_j is the share of events that source j explains.
"""

import numpy as np

from tickratio.engine.box_step import box_step
from tickratio.engine.compiled import vector_kernel
from tickratio.engine.hawkes_profile import fill_excitation, fill_moments
from tickratio.engine.vector_math import dot, fill_exp, sum_of_logs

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
    after_event = np.zeros(count + 2)
    fill_excitation(gaps, beta, after_event[1:])
    integral = (count - after_event[count + 1]) / beta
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
    shape: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
) -> float:
    """As `fill_shape`, with the first two derivatives of f in log beta."""
    count = len(gaps) - 1
    moments = np.empty((3, count + 1))
    fill_moments(gaps, beta, moments)
    zeroth, first, second = moments[0], moments[1], moments[2]
    mass = count - zeroth[count]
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
def _mix(shapes: np.ndarray, weights: np.ndarray, mixture: np.ndarray) -> float:
    """Set `mixture` to sum_j w_j f_j, and return the gain."""
    count, surplus = len(mixture), -1.0
    for i in range(count):
        mixture[i] = 0.0
    for j in range(len(weights)):
        shape, weight = shapes[j], weights[j]
        surplus += weight
        for i in range(count):
            mixture[i] += weight * shape[i]
    return sum_of_logs(mixture) - count * surplus


@vector_kernel
def best_weights(shapes: np.ndarray, weights: np.ndarray, tolerance: float) -> float:
    """Move `weights` to the maximum by Newton's method, and return the gain. `shapes[0]` is the baseline."""
    size, count = shapes.shape
    mixture, relative = np.empty(count), np.empty((size, count))
    gradient, curvature = np.empty(size), np.empty((size, size))
    low, high, trial = np.empty(size), np.full(size, np.inf), np.empty(size)
    gain = _mix(shapes, weights, mixture)
    for _ in range(MOST_STEPS):
        for i in range(count):
            mixture[i] = 1.0 / mixture[i]
        for j in range(size):
            shape, row = shapes[j], relative[j]
            total = 0.0
            for i in range(count):
                row[i] = shape[i] * mixture[i]
                total += row[i]
            gradient[j] = total - count
            for k in range(j + 1):
                curvature[j, k] = curvature[k, j] = dot(row, relative[k])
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
            reached = _mix(shapes, trial, mixture)
            if reached >= gain:
                break
            share /= 2
            if share < 1e-6:
                return gain
        gain = reached
        for j in range(size):
            weights[j] = trial[j]
    return gain
