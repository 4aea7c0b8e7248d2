"""The quasi-log-likelihood of a ratio model, with its first two derivatives, in one pass over the data.

With scores s_0 = 0 and s_k = theta_k . x, the ratios are r_k = exp(s_k) / sum_l exp(s_l), and

    H(theta)          = sum over events of log r_(class of the event)
    gradient[k]       = sum of (1{class = k} - r_k) x
    information[k, l] = sum of r_k (1{k = l} - r_l) x x'

`columns` is shaped (covariates, events) and `theta` (classes - 1, covariates). Columns in single precision
halve the work; H and the gradient are still summed in double precision.
"""

import numpy as np

from tickratio.engine.compiled import vector_kernel
from tickratio.engine.estimators.vector_math import BLOCK, add_weighted_products, dot, fill_exp, sum_of_logs


@vector_kernel
def _add_scores(columns: np.ndarray, first: int, theta: np.ndarray, score: np.ndarray) -> None:
    """Add theta . x for the events from `first` on. Reading four columns at once keeps the memory busy."""
    block, whole = slice(first, first + len(score)), len(theta) // 4 * 4
    for j in range(0, whole, 4):
        a, b, c, d = columns[j, block], columns[j + 1, block], columns[j + 2, block], columns[j + 3, block]
        on_a, on_b, on_c, on_d = theta[j], theta[j + 1], theta[j + 2], theta[j + 3]
        for i in range(len(score)):
            score[i] += on_a * a[i] + on_b * b[i] + on_c * c[i] + on_d * d[i]
    for j in range(whole, len(theta)):
        a, on_a = columns[j, block], theta[j]
        for i in range(len(score)):
            score[i] += on_a * a[i]


@vector_kernel
def _fill_ratios(scores: np.ndarray, classes: np.ndarray, ratios: np.ndarray) -> float:
    """Set `ratios[k]` to r_k for a block of events, and return the block's H. This uses up the scores."""
    count = len(classes)
    highest = np.zeros(count)
    for k in range(1, len(ratios)):
        score = scores[k]
        for i in range(count):
            highest[i] = score[i] if score[i] > highest[i] else highest[i]
    observed = 0.0
    totals = np.zeros(count)
    for k in range(len(ratios)):
        score, ratio = scores[k], ratios[k]
        for i in range(count):
            score[i] -= highest[i]
        for i in range(count):  # apart from the writing: see `vector_kernel`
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
        scores = np.zeros((others + 1, count))
        for k in range(others):
            _add_scores(columns, first, theta[k], scores[k + 1])
        value += _fill_ratios(scores, observed, ratios)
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
