from itertools import combinations

import numpy as np
import pytest
from estimator_oracles import simulate_ratio
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.discrete.discrete_model import MNLogit

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.ratio import fit_ratio
from tickratio.engine.estimators.selection import select_covariates

X, CLASSES = simulate_ratio(500, [0.2, 1.0, 0.0, -0.6], seed=0)


def every_set(count):
    return [chosen for size in range(1, count + 1) for chosen in combinations(range(1, count + 1), size)]


@pytest.mark.parametrize("others", [1, 3])
def test_the_table_agrees_with_statsmodels(others):
    x, classes = simulate_ratio(600, np.random.default_rng(0).normal(size=(5, others)) / 3, seed=1)
    expected = {chosen: MNLogit(classes, x[:, [0, *chosen]]).fit(disp=False).aic for chosen in every_set(4)}
    selection = select_covariates(x, classes, exhaustive=True)
    assert selection.table == pytest.approx(expected, abs=1e-6)
    assert list(selection.table) == sorted(expected, key=expected.get)
    assert selection.fits == 15


@given(
    st.integers(0, 10**6),
    st.sampled_from([8, 40, 300, 2000]),
    st.integers(1, 2),
    st.sampled_from(["plain", "copy", "sum", "constant", "separating", "rare", "outlier"]),
)
def test_the_winner_is_that_of_brute_force(seed, rows, others, last_column):
    random = np.random.default_rng(seed)
    # Effects near the threshold of selection make for close contests.
    x, classes = simulate_ratio(rows, 3 * random.normal(size=(6, others)) / np.sqrt(rows), seed)
    x[:, 5] = {
        "plain": x[:, 5],
        "copy": x[:, 1],
        "sum": x[:, 1] + x[:, 2],
        "constant": 2.0,
        "separating": classes + 0.1 * x[:, 5],
        "rare": np.arange(rows) < 2,
        "outlier": x[:, 5] ** 7,
    }[last_column]
    qaics = {chosen: fit_ratio(x[:, [0, *chosen]], classes).qaic for chosen in every_set(5)}
    winner = next(chosen for chosen, qaic in qaics.items() if qaic <= min(qaics.values()) + 1e-6)
    selection = select_covariates(x, classes)
    assert selection.best == winner
    assert selection.qaic == pytest.approx(qaics[winner], abs=1e-6)


def test_few_of_the_511_sets_need_a_fit():
    x, classes = simulate_ratio(5000, [0.1, 0.8, 0, 0.05, -0.4, 0, 0.3, 0, 0.05, -0.2], seed=2)
    selection = select_covariates(x, classes)
    assert selection.fits < 20
    assert selection.best == select_covariates(x, classes, exhaustive=True).best


def test_only_the_listed_candidates_compete():
    selection = select_covariates(X, CLASSES, [(2,), (2, 1), (0, 1, 2), ()], exhaustive=True)
    assert set(selection.table) == {(), (2,), (1, 2)}
    assert selection.best == (1, 2)
    assert selection.table[()] == pytest.approx(fit_ratio(X[:, :1], CLASSES).qaic)


@pytest.mark.parametrize("rows", [0, 1, 500])
def test_when_nothing_can_be_learnt_the_first_smallest_set_wins(rows):
    selection = select_covariates(X[:rows], 0 * CLASSES[:rows])
    assert (selection.best, selection.qaic) == ((1,), pytest.approx(4.0))


@pytest.mark.parametrize(
    ("x", "candidates", "message"),
    [
        (X[:, 1:], None, "must be the intercept"),
        (X[:, :1], None, "List the candidates"),
        (np.tile(X, 5), None, "List the candidates"),
        (X, [], "empty"),
        (X, [1, 2], "tuples of column indexes"),
        (X, [(1, 4)], "outside"),
        (X, [(-1,)], "outside"),
    ],
)
def test_bad_arguments_are_explained(x, candidates, message):
    with pytest.raises(InputError, match=message):
        select_covariates(x, CLASSES, candidates)
