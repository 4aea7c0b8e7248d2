"""The quasi-log-likelihood of a ratio model, with its first two derivatives, in one pass over the data.

With scores s_0 = 0 and s_k = theta_k . x, the ratios are r_k = exp(s_k) / sum_l exp(s_l), and

    H(theta)          = sum over events of log r_(class of the event)
    gradient[k]       = sum of (1{class = k} - r_k) x
    information[k, l] = sum of r_k (1{k = l} - r_l) x x'

`columns` is shaped (covariates, events) and `theta` (classes - 1, covariates).
"""

import numpy as np

from tickratio.engine.compiled import vector_kernel
from tickratio.engine.vector_math import BLOCK, add_weighted_products, dot, fill_exp, sum_of_logs


@vector_kernel
def _fill_ratios(
    columns: np.ndarray, first: int, classes: np.ndarray, theta: np.ndarray, ratios: np.ndarray
) -> float:
    """Set `ratios[k]` to r_k for the block of events that starts at `first`, and return the block's H."""
    count = len(classes)
    scores = np.zeros((len(ratios), count))
    highest = np.zeros(count)
    for k in range(1, len(ratios)):
        score = scores[k]
        for j in range(len(columns)):
            column, coefficient = columns[j, first : first + count], theta[k - 1, j]
            for i in range(count):
                score[i] += coefficient * column[i]
        for i in range(count):
            highest[i] = score[i] if score[i] > highest[i] else highest[i]
    observed = 0.0
    totals = np.zeros(count)
    for k in range(len(ratios)):
        score, ratio = scores[k], ratios[k]
        for i in range(count):
            score[i] -= highest[i]
            observed += score[i] * (classes[i] == k)
        fill_exp(score, 1.0, ratio)
        for i in range(count):
            totals[i] += ratio[i]
    for k in range(1, len(ratios)):
        ratio = ratios[k]
        for i in range(count):
            ratio[i] /= totals[i]
    return observed - sum_of_logs(totals)


@vector_kernel
def ratio_likelihood(
    columns: np.ndarray, classes: np.ndarray, theta: np.ndarray, with_information: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """H, its gradient and the information (zero unless asked for), in the order of `theta.ravel()`."""
    others, width = theta.shape
    value = 0.0
    gradient = np.zeros(others * width)
    products = np.zeros((others, others, width + 1, width + 3))
    ratios = np.empty((others + 1, BLOCK))
    for first in range(0, len(classes), BLOCK):
        observed = classes[first : first + BLOCK]
        count = len(observed)
        value += _fill_ratios(columns, first, observed, theta, ratios)
        weights = np.empty(count)
        for k in range(others):
            ratio = ratios[k + 1]
            for i in range(count):
                weights[i] = (observed[i] == k + 1) - ratio[i]
            for j in range(width):
                gradient[k * width + j] += dot(weights, columns[j, first : first + count])
            for m in range(k + 1 if with_information else 0):
                other = ratios[m + 1]
                for i in range(count):
                    weights[i] = ratio[i] * ((k == m) - other[i])
                add_weighted_products(columns, first, weights, products[k, m])
    information = np.empty((others * width, others * width))
    for row in range(others * width):
        for column in range(row + 1):
            i, j = row % width, column % width
            entry = products[row // width, column // width, max(i, j), min(i, j)]
            information[row, column] = information[column, row] = entry
    return value, gradient, information
