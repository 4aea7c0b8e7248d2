import numpy as np
import pytest
from scipy.special import log_expit, logsumexp, softmax

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.bayes import fit_marked_ratio_bayes, fit_ratio_bayes
from tickratio.engine.estimators.ratio import fit_ratio


def quadrature(log_density, bound, dimension, nodes=200):
    """The mean and deviation of a density on a box, by Gauss-Legendre."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    grid = np.stack(np.meshgrid(*[bound * points] * dimension), axis=-1).reshape(-1, dimension)
    log_weights = np.sum(np.meshgrid(*[np.log(weights)] * dimension), axis=0).ravel()
    mass = softmax(log_density(grid) + log_weights)
    mean = mass @ grid
    return mean, np.sqrt(mass @ (grid - mean) ** 2)


def logistic(x, classes):
    return lambda grid: log_expit(grid @ x.T * (2 * np.asarray(classes) - 1)).sum(axis=1)


def assert_agrees(ratios, mean, deviation):
    estimates, errors, deviations = (
        np.concatenate([getattr(ratio, name).T.ravel() for ratio in ratios])
        for name in ("coefficients", "monte_carlo_errors", "standard_deviations")
    )
    assert (np.abs(estimates - mean) < 4 * errors).all()
    assert (errors < 0.03 * deviation).all()
    assert deviations == pytest.approx(deviation, rel=0.06)


def sample(events, width, separated=False):
    rng = np.random.default_rng(events)
    x = np.column_stack([np.ones(events), rng.normal(1, 1, events)])[:, -width:]
    scores = x @ [-1.0, 1.0][-width:]
    return x, (scores > (0 if separated else rng.logistic(size=events))).astype(int)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(
    ("events", "separated", "bound"),
    [
        (0, False, 10),
        (3, False, 10),
        (12, False, 10),
        (30, True, 10),
        (30, True, 50),
        (150, False, 4),
        (150, False, 0.5),
    ],
)
def test_agrees_with_quadrature(events, separated, bound, width):
    x, classes = sample(events, width, separated)
    fit = fit_ratio_bayes(x, classes, bound=bound)
    assert_agrees([fit], *quadrature(logistic(x, classes), bound, width))
    assert np.abs(fit.draws).max() <= bound


def test_three_classes_agree_with_quadrature():
    x, classes = np.array([[1.0], [2.0], [-1.0], [0.5], [1.0], [-2.0]]), [0, 2, 1, 2, 1, 0]

    def log_density(grid):
        scores = x * np.c_[np.zeros(len(grid)), grid][:, np.newaxis]
        return (scores[:, range(6), classes] - logsumexp(scores, axis=2)).sum(axis=1)

    assert_agrees([fit_ratio_bayes(x, classes)], *quadrature(log_density, 10, 2))


@pytest.mark.parametrize(
    "log_prior",
    [
        lambda c: -0.5 * (c**2).sum(axis=-1),
        lambda c: -0.5 * (((c - [3, -3]) / 0.1) ** 2).sum(axis=-1),
        lambda c: np.where(c[..., 1] < 0, 0.0, -np.inf),
    ],
    ids=["normal", "narrow and far from the data", "rules out the maximum"],
)
def test_a_given_prior_agrees_with_quadrature(log_prior):
    x, classes = sample(20, 2)
    fit = fit_ratio_bayes(x, classes, bound=5, log_prior=lambda table: log_prior(table[:, 0]))
    assert_agrees([fit], *quadrature(lambda grid: logistic(x, classes)(grid) + log_prior(grid), 5, 2, 400))


def test_a_prior_that_ties_the_ratios_of_a_marked_model():
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, 16, 1))
    types = (x[:, 0] > rng.logistic(size=16)).astype(int)
    marks = ((4 * types - 2) * y[:, 0] > rng.logistic(size=16)).astype(int)

    def log_prior(theta, rho_0, rho_1):
        return -((rho_0 - rho_1) ** 2) - 0.5 * (theta - rho_0) ** 2

    def log_density(grid):
        steps = [(x, types), *((y[types == i], marks[types == i]) for i in range(2))]
        return sum(logistic(*step)(grid[:, [j]]) for j, step in enumerate(steps)) + log_prior(*grid.T)

    fit = fit_marked_ratio_bayes(x, types, y, marks, bound=4, log_prior=log_prior)
    assert_agrees([fit.type_ratio, *fit.mark_ratios], *quadrature(log_density, 4, 3, 50))
    assert f"{fit.mark_ratios[1].coefficients.item():.4g}" in fit.summary().split("Marks of type 1")[1]


def test_a_type_without_marks():
    ones = np.ones((6, 1))
    fit = fit_marked_ratio_bayes(ones, [0, 0, 1, 1, 1, 1], ones, [0, 0, 0, 1, 1, 1], mark_counts=[1, 2])
    assert fit.mark_ratios[0].coefficients.shape == (1, 0)
    assert_agrees([fit.mark_ratios[1]], *quadrature(logistic(ones[:4], [0, 1, 1, 1]), 10, 1))


def test_with_many_events_it_is_the_maximum_likelihood_estimator():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(3000), rng.integers(3, size=(3000, 2))])
    classes = (x @ rng.normal(0, 0.5, (3, 3)) + rng.gumbel(size=(3000, 3))).argmax(axis=1)
    bayes, peak = fit_ratio_bayes(x, classes), fit_ratio(x, classes)
    assert not bayes.warnings
    assert (np.abs(bayes.coefficients - peak.coefficients) < 0.15 * peak.standard_errors).all()
    gaps = np.abs(bayes.credible_intervals() - peak.confidence_intervals())
    assert (gaps.max(axis=2) < 0.3 * peak.standard_errors).all()


def test_the_monte_carlo_error_is_the_scatter_between_seeds():
    x, classes = sample(30, 2, separated=True)
    fits = [fit_ratio_bayes(x, classes, draws=1000, seed=seed) for seed in range(40)]
    scatter = np.std([fit.coefficients for fit in fits], axis=0, ddof=1)
    assert np.mean([fit.monte_carlo_errors for fit in fits], axis=0) == pytest.approx(scatter, rel=0.3)
    assert np.array_equal(fit_ratio_bayes(x, classes, draws=1000, seed=7).draws, fits[7].draws)
    assert "the bound and the prior" in fits[0].summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bound": None}, "give a bound"),
        ({"draws": 10}, "at least 1,000"),
        ({"log_prior": lambda table: np.nan}, "one number"),
        ({"log_prior": lambda table: -(table**2)}, "one number"),
        ({"log_prior": lambda table: -np.inf}, "-inf wherever"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        fit_ratio_bayes(*sample(5, 2), **options)
