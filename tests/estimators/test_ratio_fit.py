import pickle

import numpy as np
import pandas as pd
import pytest
from estimator_oracles import best_ratio_objective, ratio_log_likelihood, simulate_ratio
from hypothesis import example, given
from hypothesis import strategies as st
from statsmodels.discrete.discrete_model import MNLogit

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio import fit_ratio

X, CLASSES = simulate_ratio(400, [0.3, 1.0, -0.5], seed=0)


def assert_finite(fit):
    for table in (
        fit.coefficients,
        fit.standard_errors,
        fit.information,
        fit.confidence_intervals(),
        fit.qaic,
    ):
        assert np.isfinite(table).all()
    assert (fit.standard_errors > 0).all()


@pytest.mark.parametrize(("rows", "width", "others"), [(60, 3, 1), (3000, 6, 1), (3000, 6, 3), (2000, 30, 1)])
def test_agrees_with_statsmodels(rows, width, others):
    x, classes = simulate_ratio(rows, np.random.default_rng(1).normal(size=(width, others)) / 2, seed=2)
    x[:, 1] = 3 * x[:, 1] + 7
    fit, peer = fit_ratio(x, classes), MNLogit(classes, x).fit(disp=False)
    assert (fit.converged, fit.warnings) == (True, ())
    np.testing.assert_allclose(fit.coefficients, peer.params, rtol=0, atol=1e-8)
    np.testing.assert_allclose(fit.standard_errors, peer.bse, rtol=0, atol=1e-6)
    np.testing.assert_allclose([fit.log_likelihood, fit.qaic], [peer.llf, peer.aic], rtol=0, atol=1e-8)
    np.testing.assert_allclose(fit.probabilities(x), peer.predict(x), atol=1e-9)
    np.testing.assert_allclose(fit.information, -peer.model.hessian(peer.params.ravel("F")), atol=1e-2)
    np.testing.assert_allclose(fit.confidence_intervals(0.9), peer.conf_int(0.1).swapaxes(0, 1), atol=2e-6)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e12, 0), (1e-3, 500), (3600, 1.7e9)])
def test_the_default_bound_does_not_depend_on_units(unit, origin):
    plain, fit = fit_ratio(X, CLASSES), fit_ratio(X * [1, unit, 1] + [0, origin, 0], CLASSES)
    assert fit.warnings == ()
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)
    assert fit.coefficients[1, 0] * unit == pytest.approx(plain.coefficients[1, 0])
    assert fit.standard_errors[1, 0] * unit == pytest.approx(plain.standard_errors[1, 0])


@pytest.mark.parametrize("columns", [[1, 2], [1, 0, 2]])
def test_the_intercept_may_be_absent_or_anywhere(columns):
    x = (X * [-2, 1, 1] + [0, 1, 0])[:, columns]
    np.testing.assert_allclose(fit_ratio(x, CLASSES).coefficients, MNLogit(CLASSES, x).fit(disp=False).params)


@given(
    st.integers(0, 10**6), st.integers(1, 2), st.sampled_from([None, 0.2, 1.0]), st.sampled_from([0, 0.5, 40])
)
def test_bounded_and_penalised_fits_are_at_the_maximum(seed, others, bound, strength):
    random = np.random.default_rng(seed)
    x, classes = simulate_ratio(80, random.normal(size=(3, others)), seed)
    x[:, 1:] += 1
    ridge = strength * random.random(3)
    fit = fit_ratio(x, classes, class_count=others + 1, bound=bound, ridge=ridge)
    assert fit.log_likelihood == pytest.approx(ratio_log_likelihood(x, classes, fit.coefficients), abs=1e-8)
    assert np.abs(fit.coefficients).max() <= (bound or np.inf)
    reached = fit.log_likelihood - np.sum(ridge * fit.coefficients.T**2) / 2
    assert reached >= best_ratio_objective(x, classes, others, bound, ridge) - 1e-7


def test_a_rare_strong_covariate_is_not_mistaken_for_separation():
    x, classes = simulate_ratio(20_000, [-7.0, 1.0], seed=3)
    x = np.column_stack([x, np.arange(20_000) < 4])
    classes[:4] = [1, 1, 1, 0]
    fit = fit_ratio(x, classes)
    assert (fit.converged, fit.warnings) == (True, ())
    assert np.abs((classes - fit.probabilities(x)[:, 1]) @ x).max() < 1e-6


@pytest.mark.parametrize(
    ("x", "classes", "options", "warning", "converged"),
    [
        (X[:0], CLASSES[:0], {}, "no events", False),
        (X, 0 * CLASSES, {}, "Class 1 never occurs", False),
        (X, CLASSES + 1, {}, "Class 0 never occurs", False),
        (X, CLASSES, {"class_count": 4}, "Class 2 never occurs", False),
        (X, X[:, 1] > 0, {}, "separate the classes", False),
        (np.column_stack([X, CLASSES * (X[:, 1] > 2)]), CLASSES, {}, "separate the classes", False),
        (X, X[:, 1] > 0, {"bound": 3}, "on the bound have unreliable standard errors: x1.", True),
    ],
)
def test_degenerate_data_give_finite_numbers_and_a_warning(x, classes, options, warning, converged):
    fit = fit_ratio(x, classes, **options)
    assert_finite(fit)
    assert warning in fit.warnings[0]
    assert fit.warnings[0] in fit.summary()
    assert fit.converged == converged


@pytest.mark.parametrize("extra", [0 * X[:, 0], 0.1 * X[:, 0], X[:, 1], 5 + X[:, 1] - 3 * X[:, 2]])
def test_a_redundant_covariate_leaves_the_others_as_they_are(extra):
    plain, fit = fit_ratio(X, CLASSES), fit_ratio(np.column_stack([X, extra]), CLASSES)
    assert_finite(fit)
    assert fit.warnings == ("Constant or collinear covariates have their coefficients set to 0: x3.",)
    np.testing.assert_allclose(fit.coefficients, [*plain.coefficients, [0]])
    np.testing.assert_allclose(fit.standard_errors[:3], plain.standard_errors)


@given(st.integers(0, 10**6), st.integers(0, 30), st.sampled_from([1, 3, 9, 30]), st.integers(2, 4))
@example(1016, 18, 30, 4)  # The secant steps overshoot, and Newton's step has to take over.
def test_thin_data_never_give_nan(seed, rows, width, class_count):
    random = np.random.default_rng(seed)
    x = random.integers(-1, 2, size=(rows, width)) * 10.0 ** random.integers(-3, 4, size=width)
    x[:, 0] = 1
    classes = random.integers(class_count, size=rows)
    fit = fit_ratio(x, classes, class_count=class_count)
    assert_finite(fit)
    assert fit.converged or fit.warnings
    assert fit.log_likelihood == pytest.approx(ratio_log_likelihood(x, classes, fit.coefficients), abs=1e-5)


def test_data_frames_name_the_covariates_and_fits_pickle():
    frame = pd.DataFrame(X, columns=["one", "imbalance", "sign"])
    fit = pickle.loads(pickle.dumps(fit_ratio(frame, pd.Series(CLASSES == 1))))
    assert "imbalance" in fit.summary()
    expected = fit_ratio(X, CLASSES).probabilities(X)
    np.testing.assert_allclose(fit.probabilities(frame[["sign", "one", "imbalance"]]), expected)


@pytest.mark.parametrize(
    ("x", "classes", "options", "message"),
    [
        (X[:, 0], CLASSES, {}, "shaped"),
        ([["a"]], [0], {}, "numbers only"),
        (X * [1, 1, np.nan], CLASSES, {}, "x2 of x has missing"),
        (X * [1, np.inf, 1], CLASSES, {}, "x1 of x has missing"),
        (X * [np.inf, 1, 1], CLASSES, {}, "x0 of x has missing"),
        (X, CLASSES[1:], {}, "one entry for each"),
        (X, CLASSES - 1, {}, "must lie in"),
        (X, CLASSES + 1, {"class_count": 2}, "must lie in 0 to 1"),
        (X, CLASSES / 2, {}, "whole numbers"),
        (X, np.where(CLASSES, "buy", "sell"), {}, "number the labels"),
        (X, CLASSES, {"class_count": 1}, "at least 2"),
        (X, CLASSES, {"ridge": -1}, "not negative"),
        (X, CLASSES, {"ridge": [1, 2]}, "one for each"),
        (X, CLASSES, {"bound": 0}, "above 0"),
        (X, CLASSES, {"names": ["a"]}, "names must"),
    ],
)
def test_bad_arguments_are_explained(x, classes, options, message):
    with pytest.raises(InputError, match=message):
        fit_ratio(x, classes, **options)
