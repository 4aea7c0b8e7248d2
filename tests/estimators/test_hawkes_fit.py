import numpy as np
import pytest
from estimator_oracles import best_on_a_dense_grid, hawkes_log_likelihood, numeric_hessian, simulate_hawkes
from hypothesis import example, given
from hypothesis import strategies as st

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.hawkes import fit_hawkes

pytestmark = pytest.mark.filterwarnings("ignore:.*are tied")


def parameters(fit):
    return np.array([fit.mu, fit.alpha, fit.beta])


@pytest.mark.parametrize("truth", [(0.5, 60.0, 150.0), (0.2, 0.04, 0.05), (2.0, 2e4, 1e5)])
def test_recovers_the_parameters_on_any_time_scale(truth):
    [times] = simulate_hawkes(*truth, 20_000, seed=1)
    fit = fit_hawkes(times, 0, 20_000)
    assert fit.converged
    assert (np.abs(parameters(fit) - truth) < 3.5 * np.array(fit.standard_errors)).all()
    assert fit.branching_ratio == pytest.approx(truth[1] / truth[2], rel=0.1)


def test_likelihood_slope_and_errors_agree_with_the_direct_sum():
    # The window ends inside a slow cluster, so that the edge terms matter.
    [times] = simulate_hawkes(1.0, 0.7, 1.0, 80, seed=2)
    fit = fit_hawkes(times, 0, 80)
    at, errors = parameters(fit), np.array(fit.standard_errors)

    def slow(point):
        return hawkes_log_likelihood([times], 80, *point)

    assert fit.log_likelihood == pytest.approx(slow(at), abs=1e-7)
    for move in np.diag(errors / 1000):
        assert abs(slow(at + move) - slow(at - move)) < 1e-6
    covariance = np.linalg.inv(-numeric_hessian(slow, at, errors / 1000))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-3)


@given(st.integers(0, 10**6), st.floats(-3, 0), st.floats(0, 0.6), st.sampled_from([3, 9]))
def test_finds_the_highest_of_several_maxima(seed, log_delay, echo_share, digits):
    random = np.random.default_rng(seed)
    [slow] = simulate_hawkes(0.2, 0.3, 0.5, 100, seed)
    echoed = slow[random.random(len(slow)) < echo_share]
    times = np.concatenate([slow, echoed + random.exponential(10**log_delay, len(echoed))]).round(digits)
    times = times[times <= 100]
    assert fit_hawkes(times, 0, 100).log_likelihood >= best_on_a_dense_grid(times, 100) - 0.01


def test_order_ties_and_the_epoch_change_nothing():
    [times] = simulate_hawkes(0.5, 20, 50, 1000, seed=3)
    times = np.unique(np.round(times * 1024) / 1024)  # exact in binary, also beside the epoch
    epoch = 1_700_000_000
    messy = np.random.default_rng(0).permutation(np.concatenate([times, times[::3]])) + epoch
    untouched = messy.copy()
    with pytest.warns(UserWarning, match=f"{len(times[::3]):,} of the {len(messy):,} times are tied"):
        assert fit_hawkes(messy, epoch, epoch + 1000) == fit_hawkes(times, 0, 1000)
    assert np.array_equal(messy, untouched)


@pytest.mark.filterwarnings("error")
def test_a_few_ties_give_no_warning():
    [times] = simulate_hawkes(0.5, 20, 50, 1000, seed=3)
    assert fit_hawkes(np.concatenate([times, times[::50]]), 0, 1000).events == len(times)


@pytest.mark.parametrize("times", [[], [3.0], [3.0, 3.0], np.arange(0.5, 10)])
def test_without_excitation_the_fit_is_a_poisson_process(times):
    fit = fit_hawkes(times, 0, 10)
    assert (fit.alpha, fit.converged, fit.standard_errors) == (0.0, False, None)
    assert fit.mu == pytest.approx(max(len(set(times)), 0.5) / 10)


@given(st.lists(st.floats(0, 10), max_size=12))
@example([0.0, 10.0])
@example([0.0, 5e-324])
@example([np.nextafter(10, 0), 10.0])
def test_any_few_events_give_finite_parameters_and_their_own_likelihood(times):
    fit = fit_hawkes(times, 0, 10)
    assert np.isfinite(parameters(fit)).all()
    assert min(fit.mu, fit.beta) > 0
    assert fit.alpha >= 0
    expected = hawkes_log_likelihood([np.array(times)], 10, *parameters(fit))
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)


def test_excitation_that_never_decays_is_not_reported_as_converged():
    # Each event raises the rate by 1 for good, so the likelihood rises all the way to beta = 0.
    times = np.cumsum(1 / np.arange(1, 500))
    fit = fit_hawkes(times, 0, times[-1])
    assert fit.beta * times[-1] < 0.2
    assert fit.alpha > 0
    assert not fit.converged


@pytest.mark.parametrize(
    ("times", "start", "end", "message"),
    [
        ([1.0], 5, 5, "end after it starts"),
        ([1.0], 0, np.inf, "finite"),
        ([1.0], None, 5, "numbers of seconds"),
        ([1.0, 6.0], 0, 5, "lie in the window"),
        ([-1.0, 2.0], 0, 5, "lie in the window"),
        ([1.0, np.nan, 2.0], 0, 5, "finite"),
        ([[1.0, 2.0]], 0, 5, "one-dimensional"),
        (["noon"], 0, 5, "numbers of seconds"),
        (np.array([1], "datetime64[s]"), 0, 5, "convert dates"),
    ],
)
def test_bad_arguments_are_explained(times, start, end, message):
    with pytest.raises(InputError, match=message):
        fit_hawkes(times, start, end)
