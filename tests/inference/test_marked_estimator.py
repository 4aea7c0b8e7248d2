import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.special import softmax
from statsmodels.discrete.discrete_model import MNLogit

from tickratio.engine.errors import InputError
from tickratio.engine.estimators.marked import fit_marked_ratio

EVENTS = 3000
MARK_COUNTS = (2, 4, 3)


def draw(rng, covariates, class_count):
    coefficients = 0.6 * rng.normal(size=(covariates.shape[1], class_count))
    return (covariates @ coefficients + rng.gumbel(size=(len(covariates), class_count))).argmax(axis=1)


@pytest.fixture(scope="module")
def data():
    """Three types, each with its own number of marks and of covariates."""
    rng = np.random.default_rng(1)
    x, *y = (np.column_stack([np.ones(EVENTS), rng.normal(size=(EVENTS, n))]) for n in (2, 1, 3, 2))
    types = draw(rng, x, 3)
    marks = np.choose(types, [draw(rng, table, count) for table, count in zip(y, MARK_COUNTS, strict=True)])
    return x, types, y, marks


def test_every_step_agrees_with_statsmodels(data):
    x, types, y, marks = data
    fit = fit_marked_ratio(*data)
    steps = [(types, x), *((marks[types == i], y[i][types == i]) for i in range(3))]
    oracles = [MNLogit(*step).fit(disp=False, tol=1e-12) for step in steps]

    assert fit.converged
    assert not fit.warnings
    assert fit.coefficients == pytest.approx(np.concatenate([o.params.T.ravel() for o in oracles]), abs=1e-6)
    assert fit.standard_errors == pytest.approx(np.concatenate([o.bse.T.ravel() for o in oracles]), abs=1e-6)
    assert fit.log_likelihood == pytest.approx(sum(o.llf for o in oracles), abs=1e-6)
    assert fit.qaic == pytest.approx(sum(o.aic for o in oracles), abs=1e-6)
    intervals = np.concatenate([o.conf_int(0.1).reshape(-1, 2) for o in oracles])
    assert fit.confidence_intervals(0.9) == pytest.approx(intervals, abs=1e-6)


def test_information_is_the_curvature_of_the_pooled_likelihood(data):
    x, types, y, marks = data
    fit = fit_marked_ratio(*data)

    def pooled(parameters):
        theta, *rho = np.split(parameters, [6, 8, 20])

        def ratios(table, flat):
            return softmax(np.c_[np.zeros(EVENTS), table @ flat.reshape(-1, table.shape[1]).T], axis=1)

        joint = np.hstack([ratios(x, theta)[:, [i]] * ratios(y[i], rho[i]) for i in range(3)])
        return joint, np.log(joint[np.arange(EVENTS), np.array([0, 2, 6])[types] + marks]).sum()

    joint, peak = pooled(fit.coefficients)
    assert fit.probabilities(x, y) == pytest.approx(joint)
    assert fit.log_likelihood == pytest.approx(peak)
    for step in 1e-3 * np.random.default_rng(2).normal(size=(5, 26)):
        fall = 2 * peak - pooled(fit.coefficients + step)[1] - pooled(fit.coefficients - step)[1]
        assert step @ fit.information @ step == pytest.approx(fall, rel=1e-4)
    assert fit.covariance @ fit.information == pytest.approx(np.eye(26), abs=1e-8)


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table])
def test_frames_give_the_same_fit_and_their_names(data, frame):
    x, types, y, marks = data
    x_frame = frame(dict(zip(["one", "imbalance", "spread"], x.T, strict=True)))
    y_frame = frame(dict(zip(["one", "depth"], y[0].T, strict=True)))
    fit = fit_marked_ratio(x_frame, pd.Series(types), y_frame, pd.Series(marks))

    assert fit.coefficients == pytest.approx(fit_marked_ratio(x, types, [y[0]] * 3, marks).coefficients)
    assert fit.probabilities(x_frame, y_frame) == pytest.approx(fit.probabilities(x, y[0]))
    assert fit.labels[4] == "type 2: imbalance"
    assert fit.labels[-1] == "type 2 mark 2: depth"
    assert f"{fit.coefficients[-1]:.5g}" in fit.summary().split("Marks of type 2")[1].splitlines()[-1]


def test_each_step_has_its_own_bound_and_names(data):
    names = [list("ab"), list("cdef"), list("ghi")]
    fit = fit_marked_ratio(*data, bound=[10, 10, 0.05, 10], y_names=names)
    assert np.abs(fit.mark_ratios[1].coefficients).max() == pytest.approx(0.05)
    assert np.abs(fit.mark_ratios[2].coefficients).max() > 0.2
    assert [list(ratio.names) for ratio in fit.mark_ratios] == names
    assert {warning.split(":")[0] for warning in fit.warnings} == {"Marks of type 1"}


def test_covariates_of_other_types_events_may_be_missing(data):
    x, types, y, marks = data
    gappy = [np.where((types == i)[:, np.newaxis], table, np.nan) for i, table in enumerate(y)]
    assert fit_marked_ratio(x, types, gappy, marks).qaic == fit_marked_ratio(*data).qaic


def test_a_type_without_marks_has_no_parameters():
    ones = np.ones((6, 1))
    fit = fit_marked_ratio(ones, [0, 0, 1, 1, 1, 1], ones, [0, 0, 0, 1, 1, 1], mark_counts=[1, 2])
    assert fit.converged
    assert fit.coefficients == pytest.approx(np.log([2, 3]))
    assert fit.information.shape == (2, 2)
    assert fit.confidence_intervals().shape == (2, 2)
    assert fit.probabilities([[1]], [[1]])[0] == pytest.approx([2 / 6, 1 / 6, 3 / 6])


@pytest.mark.parametrize("events", [0, 4])
def test_an_absent_type_gives_finite_estimates_and_a_warning(events):
    ones = np.ones((events, 1))
    fit = fit_marked_ratio(ones, [0] * events, ones, [0, 1] * (events // 2), type_count=2, mark_counts=2)
    assert not fit.converged
    assert np.isfinite([fit.coefficients, fit.standard_errors]).all()
    assert any(warning.startswith("Marks of type 1") for warning in fit.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"marks": [0, 1]}, "marks must have one entry"),
        ({"types": ["buy", "sell", "buy"]}, "types must be a whole number"),
        ({"types": [0, -1, 1]}, "types must be a whole number"),
        ({"marks": [0, np.nan, 1]}, "marks must be a whole number"),
        ({"y": np.ones((2, 1))}, "y must be shaped"),
        ({"y": [np.ones((3, 1))]}, "type 1 occurs"),
        ({"y": [[1.0], [np.inf], [1.0]]}, "Marks of type 1"),
        ({"mark_counts": [2, 1]}, "Marks of type 1: one class was stated"),
        ({"type_count": 2, "mark_counts": [2]}, "mark_counts must have one entry"),
        ({"bound": [1, 1]}, "each of the 3 ratios"),
    ],
)
def test_bad_input_is_explained(change, message):
    good = {"x": np.ones((3, 1)), "types": [0, 1, 1], "y": np.ones((3, 1)), "marks": [0, 0, 1]}
    with pytest.raises(InputError, match=message):
        fit_marked_ratio(**good | change)
