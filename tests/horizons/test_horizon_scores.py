"""Outcomes and scores, against slow and obvious oracles."""

import subprocess
import sys

import numpy as np
import orjson
import pytest
from made_up_sessions import (
    LATENCY,
    SCALES,
    earlier_document,
    earlier_fit,
    replayed,
    session,
    top_at,
    tops_of,
)
from scipy.stats import entropy, mannwhitneyu, t

from tickratio.engine.horizons.intervals import BLOCK
from tickratio.engine.horizons.model import HorizonFit
from tickratio.engine.horizons.scores import RIVALS, added, describe, from_json, no_horizon_sums, to_json
from tickratio.engine.market import SECOND


@pytest.mark.parametrize("horizon", [SECOND, 5 * SECOND])
def test_outcomes_match_a_search_of_each_window(horizon):
    ticks = session(1, seconds=400, pause=(150, 250))
    tops, orders, (forecasts, outcomes, sums) = (
        tops_of(ticks),
        ticks.orders,
        replayed(ticks, earlier_fit(), 13, horizon),
    )
    on_an_edge = 0
    for time, outcome in zip(forecasts["time"].tolist(), outcomes, strict=True):
        start, end = time + LATENCY, time + LATENCY + horizon
        assert outcome["scored"] == any(first <= time and end < last for first, last in ticks.spans)
        if outcome["scored"]:
            inside = orders[(orders["time"] > start) & (orders["time"] <= end)]
            on_an_edge += start in orders["time"] or end in orders["time"]
            for side, name in enumerate(("sell", "buy")):
                assert outcome[f"any_{name}"] == (inside["side"] == side).any()
                assert outcome[f"aggressive_{name}"] == inside["aggressive"][inside["side"] == side].any()
            now, first, last = (top_at(tops, instant) for instant in (time, start, end))
            for quote in ("bid", "ask"):
                expected = 1e4 * (last[quote] - first[quote]) / ((now["bid"] + now["ask"]) / 2)
                assert outcome[f"{quote}_move_bp"] == pytest.approx(expected)
            assert outcome["mid_move"] == np.sign(last["bid"] + last["ask"] - first["bid"] - first["ask"])
    assert on_an_edge > 5
    assert describe(sums)["up"]["moved"] == pytest.approx(
        (outcomes["mid_move"][outcomes["scored"]] != 0).mean()
    )
    assert describe(sums)["unscored"] == (~outcomes["scored"]).sum() > 0


@pytest.mark.parametrize("target", ["any", "aggressive", "up"])
def test_scores_match_those_of_the_rows(target):
    forecasts, outcomes, sums = replayed(session(1), earlier_fit())
    rows = outcomes["scored"] & ((outcomes["mid_move"] != 0) | (target != "up"))
    forecasts, outcomes, scores = forecasts[rows], outcomes[rows], describe(sums)[target]
    if target == "up":
        happened, chances = outcomes["mid_move"][:, None] > 0, forecasts["forecasts"][..., 4:5]
    else:
        happened, k = (
            np.column_stack([outcomes[f"{target}_{side}"] for side in ("buy", "sell")]),
            int(target != "any"),
        )
        chances = forecasts["forecasts"][..., 2 * k : 2 * k + 2]
    rate = happened.mean()
    blocks = np.unique(forecasts["time"] // BLOCK, return_inverse=True)[1]

    def losses(chance):
        return np.bincount(blocks, -np.log(np.where(happened, chance, 1 - chance)).sum(axis=1))

    def check(described, name, gains):
        value = gains.sum() / losses(rate).sum()
        error = (gains - value * losses(rate)).std(ddof=1) * len(gains) ** 0.5 / losses(rate).sum()
        margin = t.ppf(0.975, len(gains) - 1) * error
        assert described[name] == pytest.approx(value, abs=1e-5)
        assert described[f"{name}_interval"] == pytest.approx([value - margin, value + margin], abs=3e-4)

    for rival, name in enumerate(RIVALS):
        own, described = chances[:, rival], scores["baselines"].get(name, scores)
        check(described, "skill", losses(rate) - losses(own))
        pairs = happened.sum() * (~happened).sum()
        assert described["auc"] == pytest.approx(
            mannwhitneyu(own[happened], own[~happened])[0] / pairs, abs=0.01
        )
        if rival:
            check(described, "lead", losses(own) - losses(chances[:, 0]))
    own = chances[:, 0]
    errors = np.bincount((10 * own).astype(int).ravel(), (own - happened).ravel())
    assert scores["count"] == happened.size == sum(each["count"] for each in scores["calibration"])
    assert [
        scores[key] for key in ("rate", "mean_forecast", "log_loss", "calibration_error")
    ] == pytest.approx(
        [happened.mean(), own.mean(), losses(own).sum() / own.size, abs(errors).sum() / own.size], abs=1e-5
    )


def test_the_moves_are_scored_against_no_move():
    forecasts, outcomes, sums = replayed(session(1), earlier_fit())
    expected, outcomes = forecasts["forecasts"][outcomes["scored"], :, 5:], outcomes[outcomes["scored"]]
    moves, scores = (
        np.column_stack((outcomes["ask_move_bp"], outcomes["bid_move_bp"])),
        describe(sums)["moves"],
    )
    explained = 1 - ((expected - moves[:, None]) ** 2).sum(axis=(0, 2)) / (moves**2).sum()
    assert [each["r_squared"] for each in (scores, *scores["baselines"].values())] == pytest.approx(
        explained, abs=1e-5
    )
    assert scores["rms_bp"] == pytest.approx((moves**2).mean() ** 0.5)


def test_sums_do_not_depend_on_batches_and_add_in_any_order():
    whole, cut = (replayed(session(1), earlier_fit(), size)[2] for size in (50_000, 17))
    assert to_json(whole) == to_json(cut)
    other = replayed(session(2, 300), earlier_fit())[2]
    total = added(whole, other, other)
    assert to_json(total) == to_json(added(other, added(other, from_json(to_json(cut)))))
    assert describe(total)["instants"] == describe(whole)["instants"] + 2 * describe(other)["instants"]
    assert describe(other)["any"]["skill_interval"] is None


def test_a_fit_of_an_unusual_rate_earns_no_skill_where_nothing_can_be_known():
    """Against the fit's own rate, merely following the session's pace would count as skill."""
    forecasts, _, sums = replayed(session(1, bursts=False, persistence=0.5), earlier_fit())
    scores = describe(sums)["any"]
    assert abs(forecasts["rates"][0, 0] - scores["rate"]) > 0.03
    assert max(each["skill"] for each in (scores, *scores["baselines"].values())) < 0.002


def test_each_session_is_scored_against_its_own_rate():
    parts = [replayed(session(1, 300, bursts), earlier_fit())[2] for bursts in (True, False)]
    each = [describe(sums)["any"] for sums in parts]
    loss = sum(scores["count"] * scores["log_loss"] for scores in each)
    constant = sum(scores["count"] * entropy([scores["rate"], 1 - scores["rate"]]) for scores in each)
    assert describe(added(*parts))["any"]["skill"] == pytest.approx(1 - loss / constant, abs=1e-5)


def test_a_baseline_that_one_fit_lacked_has_no_score():
    fitted = earlier_document()["horizons"][0]
    fewer = {name: fitted["baselines"][name] for name in ("order-rate", "imbalance")}
    older = HorizonFit(earlier_document() | {"horizons": [fitted | {"baselines": fewer}]}, SCALES)
    new, old = (replayed(session(2, 300), fit)[2] for fit in (earlier_fit(), older))
    whole, mixed = describe(added(new, new)), describe(added(new, old))
    for target in ("any", "aggressive", "up", "moves"):
        assert any(whole[target]["baselines"].pop("plain-logit").values())
        assert {*mixed[target]["baselines"].pop("plain-logit").values()} == {None}
    assert mixed == whole


def test_no_forecasts_give_no_scores():
    scores = orjson.loads(orjson.dumps(describe(no_horizon_sums())))
    assert scores["any"]["count"] == 0
    assert scores["any"]["skill"] is scores["up"]["auc"] is scores["moves"]["r_squared"] is None


def test_scores_are_described_without_numba():
    statement = "import sys, tickratio.engine.horizons.scores; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", statement]).returncode == 0
