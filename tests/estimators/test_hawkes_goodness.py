import numpy as np
import pytest
from estimator_oracles import integrated_excitation, simulate_hawkes
from scipy import stats

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.goodness import hawkes_goodness, kolmogorov_p_value
from tickratio.engine.estimators.hawkes import HawkesFit

TRUTH = HawkesFit(0.5, 6.0, 10.0, 0.0, True)


def sample(length, seed):
    return simulate_hawkes(TRUTH.mu, TRUTH.alpha, TRUTH.beta, length, seed)[0]


@pytest.mark.parametrize("seed", range(4))
def test_residuals_and_statistic_agree_with_direct_computations(seed):
    times = sample(200, seed)
    compensator = [TRUTH.mu * t + TRUTH.alpha * integrated_excitation(t, times, TRUTH.beta) for t in times]
    goodness = hawkes_goodness(np.repeat(times, 2) + 1000, 1000, 1200, TRUTH)
    np.testing.assert_allclose(goodness.residuals, np.diff(compensator, prepend=0), atol=1e-9)
    assert goodness.statistic == pytest.approx(stats.kstest(goodness.residuals, "expon").statistic)


@pytest.mark.parametrize(("count", "error"), [(10, 0.005), (100, 0.0005), (5000, 0.0001)])
def test_p_values_are_close_to_the_exact_ones(count, error):
    for statistic in np.linspace(0.1, 2.5, 13) / np.sqrt(count):
        exact = stats.kstwo.sf(statistic, count)
        assert kolmogorov_p_value(statistic, count) == pytest.approx(exact, abs=error)


def test_the_true_model_is_rejected_at_the_nominal_rate_and_a_wrong_one_always():
    samples = [sample(300, seed) for seed in range(200)]
    poisson = HawkesFit(1.25, 0.0, 1.0, 0.0, False)
    assert 3 <= sum(hawkes_goodness(times, 0, 300, TRUTH).p_value < 0.05 for times in samples) <= 19
    assert all(hawkes_goodness(times, 0, 300, poisson).p_value < 0.05 for times in samples)


def test_qq_points_follow_the_diagonal_and_include_both_ends():
    goodness = hawkes_goodness(sample(20_000, 0), 0, 20_000, TRUTH)
    theoretical, observed = goodness.qq(points=50)
    assert 40 <= len(observed) <= 50
    assert (observed[0], observed[-1]) == (goodness.residuals.min(), goodness.residuals.max())
    np.testing.assert_allclose(observed[theoretical < 5], theoretical[theoretical < 5], rtol=0.05, atol=0.01)


@pytest.mark.parametrize("times", [[], [1.0], [1.0, 2.0, 2.5]])
def test_few_events_give_one_point_each(times):
    goodness = hawkes_goodness(times, 0, 10, TRUTH)
    assert 0 < goodness.p_value <= 1
    assert [len(axis) for axis in goodness.qq()] == [len(times)] * 2


def test_impossible_parameters_are_refused():
    with pytest.raises(InputError, match="beta > 0"):
        hawkes_goodness([1.0], 0, 10, HawkesFit(1.0, 1.0, 0.0, 0.0, True))
