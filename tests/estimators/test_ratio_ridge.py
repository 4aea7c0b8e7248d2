import numpy as np
import pytest
from estimator_oracles import ratio_log_likelihood, simulate_ratio
from hypothesis import given
from hypothesis import strategies as st

from tickratio.engine.estimators.ratio import fit_ratio
from tickratio.engine.estimators.ratio_ridge import RIDGES, Evidence, fit_ridged

SLOPES = np.arange(30) > 0
THETA = np.random.default_rng(6).normal(size=30) / 5


def ridged(x, classes, others=None, guess=None, precision=np.float32):
    return fit_ridged(np.ascontiguousarray(x.T, precision), classes.astype(np.int64), others, guess)


def slopes_of(x, classes):
    """Evidence that leaves the intercept free."""
    return Evidence.near(ridged(x, classes).end).of(SLOPES).through(np.eye(30)[SLOPES])


@pytest.mark.parametrize("signal", [0.02, 0.1, 0.4])
def test_the_chosen_ridge_is_as_good_as_fitting_the_whole_grid(signal):
    x, classes = simulate_ratio(3000, signal * np.random.default_rng(4).normal(size=30), seed=5)
    chosen = ridged(x, classes, precision=np.float64).fit
    fits = {ridge: fit_ratio(x, classes, ridge=ridge * SLOPES) for ridge in RIDGES}
    assert chosen.converged
    assert chosen.qaic <= min(fit.qaic for fit in fits.values()) + 0.1
    np.testing.assert_allclose(chosen.coefficients, fits[chosen.ridge].coefficients, atol=1e-6)
    penalised = chosen.information + np.diag(chosen.ridge * SLOPES)
    assert chosen.degrees_of_freedom == pytest.approx(
        np.trace(np.linalg.solve(penalised, chosen.information))
    )


@pytest.mark.parametrize("intercept", [0.0, -6.0])
def test_single_precision_changes_no_fit_noticeably(intercept):
    x, classes = simulate_ratio(8000, [intercept, *THETA[1:]], seed=7)
    x[:, 4] = x[:, 5]
    fit = ridged(x, classes).fit
    exact = fit_ratio(x, classes, ridge=fit.ridge * SLOPES)
    assert (fit.converged, fit.warnings) == (True, ())
    np.testing.assert_allclose(fit.coefficients, exact.coefficients, atol=1e-5)
    np.testing.assert_allclose(fit.standard_errors, exact.standard_errors, rtol=2e-3)
    assert fit.qaic == pytest.approx(exact.qaic, abs=0.01)


@given(st.integers(0, 10**6), st.integers(1, 30), st.sampled_from([1, 3, 9, 30]))
def test_thin_data_never_give_nan(seed, rows, width):
    random = np.random.default_rng(seed)
    x, classes = random.integers(-2, 3, size=(rows, width)).astype(float), random.integers(2, size=rows)
    x[:, 0] = 1
    fit = ridged(x, classes).fit
    assert np.isfinite([fit.coefficients, fit.standard_errors]).all()
    assert fit.converged or fit.warnings
    assert fit.log_likelihood == pytest.approx(ratio_log_likelihood(x, classes, fit.coefficients), abs=1e-3)


@pytest.mark.parametrize("theta", [THETA, -5 * THETA, [-30, *THETA[1:]]], ids=["near", "far", "one class"])
def test_a_guess_changes_nothing(theta):
    x, classes = simulate_ratio(3000, THETA, seed=1)
    cold, warm = (
        ridged(x, classes, guess=g).fit for g in (None, ridged(*simulate_ratio(3000, theta, seed=2)).end)
    )
    assert (warm.converged, warm.ridge) == (True, cold.ridge)
    np.testing.assert_allclose(warm.coefficients, cold.coefficients, atol=1e-5)


def test_a_missing_class_is_reported():
    x, classes = simulate_ratio(400, THETA, seed=0)
    fit = ridged(x, 0 * classes).fit
    assert not fit.converged
    assert "never occurs" in fit.warnings[0]


def test_borrowing_is_a_joint_fit_with_an_intercept_for_each(monkeypatch):
    own, other = simulate_ratio(300, THETA, seed=1), simulate_ratio(6000, [1.0, *THETA[1:]], seed=2)
    evidence, alone = slopes_of(*other), ridged(*own).fit
    assert ridged(*own, evidence).weight >= 0.1
    monkeypatch.setattr("tickratio.engine.estimators.ratio_ridge.WEIGHTS", (1.0,))
    fit = ridged(*own, evidence).fit
    x = np.column_stack((np.vstack((own[0], other[0])), np.arange(6300) >= 300))
    joint = fit_ratio(x, np.append(own[1], other[1]), ridge=fit.ridge * np.append(SLOPES, 0))
    np.testing.assert_allclose(fit.coefficients, joint.coefficients[:30], atol=0.005)
    errors = [np.linalg.norm(each.coefficients[1:, 0] - THETA[1:]) for each in (fit, alone)]
    assert errors[0] < errors[1] / 2


def test_nothing_is_borrowed_from_data_that_behave_otherwise():
    own, opposite = simulate_ratio(1000, THETA, seed=1), simulate_ratio(6000, -THETA, seed=2)
    fit, weight, _ = ridged(*own, slopes_of(*opposite))
    assert weight <= 0.003
    np.testing.assert_allclose(fit.coefficients, ridged(*own).fit.coefficients, atol=0.02)
