import numpy as np
import pytest
from estimator_oracles import numeric_hessian, ratio_log_likelihood, simulate_ratio
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from tickratio.engine.estimators.box_step import box_step
from tickratio.engine.estimators.ratio_likelihood import ratio_likelihood
from tickratio.engine.estimators.vector_math import fill_exp, sum_of_logs


def test_exponentials_have_thirteen_digits_and_never_reach_zero():
    values = np.concatenate([[0.0], np.geomspace(1e-18, 99, 5000), [1e3, 1e300]])
    out = np.empty_like(values)
    fill_exp(values, -1.0, out)
    np.testing.assert_allclose(out[:-2], np.exp(-values[:-2]), rtol=1e-13)
    assert out[0] == 1.0
    assert ((out[-2:] > 0) & (out[-2:] < 1e-40)).all()


@pytest.mark.parametrize(
    "values", [np.empty(0), np.full(5001, np.nextafter(2, 0)), np.geomspace(1e-300, 1e200, 2345)]
)
def test_sum_of_logs_neither_overflows_nor_underflows(values):
    assert sum_of_logs(values) == pytest.approx(np.log(values).sum(), rel=1e-13)


@given(st.integers(0, 10**6), st.integers(1, 8))
def test_box_step_solves_the_bounded_least_squares_problem(seed, size):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(size + 2, size)), 3 * random.normal(size=size + 2)
    low, high = -random.random(size) * random.integers(2, size=size), random.random(size) + 0.01
    expected = lsq_linear(matrix, target, (low, high), method="bvls").x
    np.testing.assert_allclose(box_step(matrix.T @ target, matrix.T @ matrix, low, high), expected, atol=1e-8)


@pytest.mark.parametrize(("width", "others"), [(1, 1), (2, 3), (5, 2), (7, 1)])
def test_ratio_derivatives_agree_with_finite_differences(width, others):
    theta = np.random.default_rng(0).normal(size=(others, width))
    x, classes = simulate_ratio(700, theta.T / 2, seed=1)

    def slow(flat):
        return ratio_log_likelihood(x, classes, flat.reshape(others, width).T)

    value, gradient, information = ratio_likelihood(x.T.copy(), classes, theta, True)
    flat = theta.ravel()
    assert value == pytest.approx(slow(flat), abs=1e-9)
    slopes = [(slow(flat + move) - slow(flat - move)) / 2e-5 for move in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    np.testing.assert_allclose(information, -numeric_hessian(slow, flat, np.full(len(flat), 1e-3)), atol=1e-3)
