"""Slow, obvious versions of the likelihoods, and simulators, that share no code with the estimators."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax


def simulate_hawkes(mu, alpha, beta, length, seed):
    """One array of times for each stream, drawn generation by generation."""
    random = np.random.default_rng(seed)
    mu, alpha, beta = np.atleast_1d(mu), np.atleast_2d(alpha), np.atleast_2d(beta)
    parents = [random.uniform(0, length, random.poisson(rate * length)) for rate in mu]
    generations = [parents]
    while any(map(len, parents)):
        children = []
        for i in range(len(mu)):
            born = []
            for j, times in enumerate(parents):
                origins = np.repeat(times, random.poisson(alpha[i, j] / beta[i, j], len(times)))
                born.append(origins + random.exponential(1 / beta[i, j], len(origins)))
            born = np.concatenate(born)
            children.append(born[born < length])
        generations.append(parents := children)
    return [np.sort(np.concatenate(stream)) for stream in zip(*generations, strict=True)]


def excitation(at, source, beta):
    lags = np.subtract.outer(at, source)
    return (np.exp(-beta * np.abs(lags)) * (lags > 0)).sum(axis=1)


def integrated_excitation(until, source, beta):
    return -np.expm1(-beta * (until - source[source < until])).sum() / beta


def hawkes_log_likelihood(streams, length, mu, alpha, beta):
    mu, alpha, beta = np.atleast_1d(mu), np.atleast_2d(alpha), np.atleast_2d(beta)
    streams = [np.unique(stream) for stream in streams]
    total = 0.0
    for i, excited in enumerate(streams):
        intensity = np.full(len(excited), mu[i])
        total -= mu[i] * length
        for j, source in enumerate(streams):
            intensity += alpha[i, j] * excitation(excited, source, beta[i, j])
            total -= alpha[i, j] * integrated_excitation(length, source, beta[i, j])
        total += np.log(intensity).sum()
    return total


def best_on_a_dense_grid(times, length):
    """The highest log-likelihood over 150 decays and 200 ways to split the events between mu and alpha."""
    times = np.unique(times)
    count, shares = len(times), np.linspace(0, 0.995, 200)[:, None]
    best = -np.inf
    for beta in np.geomspace(0.1 / length, 3 / np.diff(times).min(), 150):
        shape = excitation(times, times, beta) / integrated_excitation(length, times, beta)
        best = max(best, np.log(count * ((1 - shares) / length + shares * shape)).sum(axis=1).max() - count)
    return best


def simulate_ratio(rows, theta, seed):
    """Correlated covariates with an intercept, and classes drawn from their ratios."""
    random = np.random.default_rng(seed)
    theta = np.asarray(theta, float).reshape(len(theta), -1)
    covariates = random.normal(size=(rows, len(theta) - 1)) + 0.7 * random.normal(size=(rows, 1))
    x = np.column_stack([np.ones(rows), covariates])
    scores = np.column_stack([np.zeros(rows), x @ theta])
    return x, (scores + random.gumbel(size=scores.shape)).argmax(axis=1)


def ratio_log_likelihood(x, classes, theta):
    scores = np.column_stack([np.zeros(len(x)), x @ theta.reshape(x.shape[1], -1)])
    return log_softmax(scores, axis=1)[np.arange(len(x)), np.asarray(classes, int)].sum()


def best_ratio_objective(x, classes, others, bound=None, ridge=0.0):
    """The penalised maximum according to a general-purpose optimiser."""

    def loss(flat):
        theta = flat.reshape(x.shape[1], others)
        return np.sum(ridge * theta.T**2) / 2 - ratio_log_likelihood(x, classes, theta)

    size = x.shape[1] * others
    box = None if bound is None else [(-bound, bound)] * size
    return -minimize(loss, np.zeros(size), method="L-BFGS-B", bounds=box, options={"ftol": 1e-14}).fun


def numeric_hessian(function, at, steps):
    moves = np.diag(steps)

    def mixed(a, b):
        return function(at + a + b) - function(at + a - b) - function(at - a + b) + function(at - a - b)

    return np.array([[mixed(a, b) for a in moves] for b in moves]) / (4 * np.outer(steps, steps))
