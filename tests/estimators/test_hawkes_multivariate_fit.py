import numpy as np
import pytest
from estimator_oracles import hawkes_log_likelihood, simulate_hawkes
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import minimize

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes import fit_hawkes
from tickratio.engine.estimators.hawkes_events import gaps_between
from tickratio.engine.estimators.hawkes_mixture import fill_shape, fill_shape_derivatives
from tickratio.engine.estimators.hawkes_multivariate import fit_multivariate_hawkes

MU = np.array([0.4, 0.2])
BETA = np.array([[200.0, 1.0], [2000.0, 20.0]])
ALPHA = np.array([[0.3, 0.2], [0.4, 0.15]]) * BETA


def test_recovers_a_decay_for_each_pair():
    fit = fit_multivariate_hawkes(simulate_hawkes(MU, ALPHA, BETA, 20_000, seed=0), 0, 20_000)
    assert fit.converged
    np.testing.assert_allclose(fit.mu, MU, rtol=0.1)
    np.testing.assert_allclose(fit.alpha, ALPHA, rtol=0.2)
    np.testing.assert_allclose(fit.beta, BETA, rtol=0.2)
    assert fit.branching_ratio == pytest.approx(np.linalg.eigvals(ALPHA / BETA).max(), abs=0.03)


@pytest.mark.parametrize("digits", [9, 2])
def test_a_general_optimiser_of_the_direct_sum_gets_no_higher(digits):
    streams = [stream.round(digits) for stream in simulate_hawkes(MU, ALPHA, BETA, 80, seed=1)]
    assert len(np.intersect1d(*streams)) > 5 or digits == 9
    fit = fit_multivariate_hawkes(streams, 0, 80)
    assert fit.log_likelihood == pytest.approx(
        hawkes_log_likelihood(streams, 80, fit.mu, fit.alpha, fit.beta)
    )

    def loss(logs):
        values = np.exp(logs)
        return -hawkes_log_likelihood(streams, 80, values[:2], *values[2:].reshape(2, 2, 2))

    for start in ([MU, ALPHA, BETA], [fit.mu, fit.alpha + 1e-9, fit.beta]):
        logs = np.log(np.concatenate([np.ravel(part) for part in start]))
        bounds = [(-25, 12)] * 6 + [(np.log(0.1 / 80), 12)] * 4
        assert -minimize(loss, logs, bounds=bounds).fun <= fit.log_likelihood + 1e-3


def test_shape_derivatives_agree_with_finite_differences():
    source, excited = np.sort(np.random.default_rng(0).uniform(0, 10, size=(2, 30)))
    source = source[3:]
    seen = np.searchsorted(source, excited)
    arrays = gaps_between(source, 10.0), seen, np.where(seen > 0, excited - source[seen - 1], 10.0)
    out, (below, at, above) = np.empty((3, 1, 30)), np.empty((3, 30))
    fill_shape_derivatives(*arrays, 0.7, 10.0, out, 0)
    for shift, shape in zip([-1e-4, 0, 1e-4], [below, at, above], strict=True):
        fill_shape(*arrays, 0.7 * np.exp(shift), 10.0, shape)
    expected = [at, (above - below) / 2e-4, (above - 2 * at + below) / 1e-8]
    np.testing.assert_allclose(out[:, 0], expected, atol=1e-5)


def test_one_stream_is_the_one_dimensional_fit():
    streams = simulate_hawkes(0.5, 20, 50, 2000, seed=2)
    many, one = fit_multivariate_hawkes(streams, 0, 2000), fit_hawkes(streams[0], 0, 2000)
    assert many.log_likelihood == pytest.approx(one.log_likelihood, abs=1e-4)
    assert many.beta[0, 0] == pytest.approx(one.beta, rel=1e-3)


def test_simultaneous_events_do_not_excite_each_other():
    clockwork = np.arange(0.5, 100)
    assert np.diag(fit_multivariate_hawkes([clockwork, clockwork], 0, 100).alpha[::-1]).max() < 1e-9


def test_an_empty_stream_leaves_the_others_as_they_are():
    [times] = simulate_hawkes(0.5, 20, 50, 500, seed=3)
    fit = fit_multivariate_hawkes([[], times], 0, 500)
    assert not fit.converged
    assert fit.alpha[0].tolist() == fit.alpha[:, 0].tolist() == [0, 0]
    assert fit.alpha[1, 1] == pytest.approx(fit_hawkes(times, 0, 500).alpha, rel=1e-3)


@given(st.lists(st.lists(st.floats(0, 10), max_size=6), min_size=1, max_size=4))
@example([[np.nextafter(10, 0)], [10.0]])
@example([[0.0], [5e-324], []])
def test_any_few_events_give_finite_parameters_and_their_own_likelihood(streams):
    fit = fit_multivariate_hawkes(streams, 0, 10)
    assert np.isfinite([fit.alpha, fit.beta]).all()
    assert min(fit.mu.min(), fit.beta.min()) > 0
    assert fit.alpha.min() >= 0
    expected = hawkes_log_likelihood(streams, 10, fit.mu, fit.alpha, fit.beta)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("times", [[], None, [1.0, 2.0], [[1.0], [11.0]]])
def test_bad_streams_are_refused(times):
    with pytest.raises(InputError, match="times must"):
        fit_multivariate_hawkes(times, 0, 10)
