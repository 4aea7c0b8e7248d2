"""Fitting: skill where there is some and none where there is none, short data, and damaged fits."""

import numpy as np
import orjson
import pytest
import statsmodels.api as sm
from made_up_sessions import (
    LATENCY,
    OPEN,
    SCALES,
    earlier_document,
    earlier_fit,
    replayed,
    session,
    tops_of,
    until,
)
from scipy.stats import mannwhitneyu

from tickratio.engine.horizons import sample
from tickratio.engine.horizons.fitting import fit_horizons
from tickratio.engine.horizons.model import BASELINES, HorizonFit
from tickratio.engine.horizons.regression import Prior, Standardised
from tickratio.engine.horizons.scores import best_baseline, describe
from tickratio.engine.market import SECOND


def side_auc(forecasts, outcomes):
    """Among the windows with orders of one side only."""
    one = outcomes["any_buy"] != outcomes["any_sell"]
    lead, bought = (
        (forecasts["forecasts"][:, 0, 0] - forecasts["forecasts"][:, 0, 1])[one],
        outcomes["any_buy"][one],
    )
    return mannwhitneyu(lead[bought], lead[~bought])[0] / bought.sum() / (~bought).sum()


def test_bursts_and_runs_of_one_side_are_learnt():
    forecasts, outcomes, sums = replayed(session(1), earlier_fit())
    scores = describe(sums)
    assert side_auc(forecasts, outcomes) > 0.7
    assert scores["any"]["calibration_error"] < 0.03
    for target in ("any", "aggressive", "up"):
        assert scores[target]["skill_interval"][0] > 0
        assert scores[target]["baselines"]["order-rate"]["lead"] > 0.02
    assert scores["moves"]["r_squared"] > 0.05


def test_the_plain_logit_lies_between_one_covariate_and_the_model():
    assert len(BASELINES["plain-logit"]) - 1 < 10
    scores = describe(replayed(session(1), earlier_fit())[2])
    for target in ("any", "aggressive", "up"):
        rate, imbalance, plain = (each["skill"] for each in scores[target]["baselines"].values())
        assert max(rate, imbalance) < plain < scores[target]["skill"] + 0.005
        assert best_baseline(scores[target]) == "plain-logit"


def test_only_the_highest_chances_of_an_aggressive_order_are_damped():
    fitted = earlier_document()["horizons"][0]
    undamped = HorizonFit(earlier_document() | {"horizons": [fitted | {"damped_from": 1}]}, SCALES)
    damped, plain = (replayed(session(0), fit)[0]["forecasts"] for fit in (earlier_fit(), undamped))
    chances, limit = plain[:, 0, 2:4], fitted["damped_from"]
    assert 0.002 < (chances > limit).mean() < 0.011
    chances[:] = np.where(chances > limit, (chances * limit) ** 0.5, chances)
    np.testing.assert_allclose(damped, plain)


def test_coin_tosses_at_a_constant_rate_give_no_skill_on_side_or_arrival():
    options = {"bursts": False, "persistence": 0.5}
    forecasts, outcomes, sums = replayed(session(1, **options), earlier_fit(**options))
    assert side_auc(forecasts, outcomes) == pytest.approx(0.5, abs=0.03)
    assert -0.01 < describe(sums)["any"]["skill"] < 0.002
    assert describe(sums)["any"]["auc"] == pytest.approx(0.5, abs=0.03)


def test_coin_tosses_in_bursts_give_no_skill_on_side():
    runs = (replayed(session(seed, persistence=0.5), earlier_fit(persistence=0.5)) for seed in range(1, 5))
    # One session's AUC has a standard error of about 0.02.
    assert np.mean([side_auc(*run[:2]) for run in runs]) == pytest.approx(0.5, abs=0.025)


def test_a_fit_depends_neither_on_the_parts_nor_on_ticks_after_its_spans():
    ticks = session(0)
    short, tops = until(ticks, OPEN + 400 * SECOND), tops_of(ticks)
    in_parts = ticks._replace(tops=lambda: np.array_split(tops, 41), spans=short.spans)
    assert fit_horizons([in_parts], SCALES, [SECOND], LATENCY) == fit_horizons(
        [short], SCALES, [SECOND], LATENCY
    )


def test_long_data_are_sampled(monkeypatch):
    monkeypatch.setattr(sample, "MOST_STEPS", 2000)
    document, _ = fit_horizons([session(0), session(1)], SCALES, [SECOND], LATENCY)
    rows = document["horizons"][0]["rows"]
    assert 1500 < rows["on_the_clock"] <= 2000
    assert 250 < rows["after_ticks"] <= 400
    assert describe(replayed(session(2, 300), HorizonFit(document, SCALES))[2])["any"]["skill"] > 0.02


def test_too_few_windows_leave_a_horizon_out():
    ticks = until(session(0), OPEN + 90 * SECOND)
    document, (warning,) = fit_horizons([ticks], SCALES, [10 * SECOND, SECOND], LATENCY)
    assert HorizonFit(document, SCALES).horizons == (SECOND,)
    assert "the horizon 10s is not fitted" in warning
    for sessions in ([], [until(ticks, OPEN + SECOND)], [ticks._replace(tops=list)]):
        document, (warning,) = fit_horizons(sessions, SCALES, [SECOND], LATENCY)
        assert document is None
        assert "the horizon 1s is not fitted" in warning


def test_too_few_outcomes_give_a_constant_and_a_warning():
    ticks = session(2, 300)
    still = ticks._replace(
        tops=lambda: [tops_of(ticks)[:2]], provisional=ticks.provisional[:0], orders=ticks.orders[:0]
    )
    document, warnings = fit_horizons([still], SCALES, [SECOND], LATENCY)
    assert [warning.split("`")[1] for warning in warnings] == ["any", "aggressive", "up", "ask_move_bp"]
    forecasts = replayed(ticks, HorizonFit(document, SCALES))[0]["forecasts"][:, 0]
    assert (forecasts[:, :4] < 0.001).all()
    assert (forecasts[:, 4:] == [0.5, 0, 0]).all()


def test_regressions_match_statsmodels_where_the_signal_is_strong():
    random = np.random.default_rng(0)
    x = np.column_stack((np.ones(20_000), random.normal(3, [1, 2, 5], (20_000, 3))))
    score = x @ [-1, 1, -0.5, 0.1]
    classes, noisy = score > random.logistic(size=len(x)), score + random.uniform(-1, 1, len(x))
    design = Standardised(np.ascontiguousarray(x.T, np.float32), intercept=True)
    assert design.logit(classes, 1).coefficients == pytest.approx(
        sm.Logit(classes, x).fit(disp=False).params, abs=0.03
    )
    assert design.least_squares(noisy, 1).coefficients == pytest.approx(
        sm.OLS(noisy, x).fit().params, abs=0.03
    )


def test_rows_that_share_their_outcomes_get_a_larger_ridge_and_a_prior_fills_what_data_lack():
    random = np.random.default_rng(0)
    x, classes = (
        np.vstack((np.ones(300), random.normal(size=(20, 300)), np.zeros(300))),
        random.random(300) < 0.3,
    )
    priors = [*[Prior()] * 21, Prior(0.7)]
    once, shared = (
        Standardised(x.repeat(k, axis=1).astype(np.float32), True).logit(classes.repeat(k), k, priors)
        for k in (1, 20)
    )
    assert shared.ridge == 20 * once.ridge >= 20 * 100
    assert shared.coefficients == pytest.approx(once.coefficients, abs=0.03)
    assert shared.coefficients[-1] == pytest.approx(0.7, abs=0.01)


def damaged(node):
    """Spoils each kind of entry in turn, in place."""
    keys = list(node) if isinstance(node, dict) else range(len(node))
    for key in keys if len(keys) < 9 else (keys[0], keys[-1]):
        if key in ("rows", "ridge"):  # only for the reader
            continue
        value = node[key]
        for wrong in (None, "1", float("nan"), [], {"x": 1}):
            node[key] = wrong
            yield
        if isinstance(node, dict) and key not in ("damped_from", "plain-logit"):  # older fits lack those
            del node[key]
            yield
        node[key] = value
        if isinstance(value, dict | list):
            yield from damaged(value)


def test_any_damage_is_refused():
    document = orjson.loads(orjson.dumps(earlier_document()))
    assert HorizonFit(document, SCALES).models[SECOND] == earlier_fit().models[SECOND]
    del document["horizons"][1]
    for _ in damaged(document):
        with pytest.raises((KeyError, TypeError, ValueError)):
            HorizonFit(document, SCALES)
    document["horizons"][0]["model"]["up"]["coefficients"]["ask_log_queue"] += 1
    with pytest.raises(ValueError, match="alike"):
        HorizonFit(document, SCALES)
