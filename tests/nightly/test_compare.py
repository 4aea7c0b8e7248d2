"""`compare`, against the runs' own scores and tables, and its intervals against simulated truth."""

import numpy as np
import pandas as pd
import pytest
from command_line import accuracies, read_json, tickratio
from feeds import day_of, save_lines
from scipy.signal import lfilter

from tickratio.engine.scoring.paired import Cells, compared


def compare(*arguments, out):
    shown = tickratio("compare", *arguments, "--out", out, "--overwrite")
    return read_json(out), shown


def test_two_models_of_a_run_have_its_own_scores(replayed, tmp_path):
    result, shown = compare(replayed, out=tmp_path / "c.json")
    scores, first, second = read_json(replayed / "accuracy.json"), "marked-extended", "marked-14689-146-146"
    assert "SIMULATED" in shown.out
    for found, expected in [
        (result["overall"], scores["overall"]),
        *zip(result["stocks"].values(), scores["stocks"].values(), strict=True),
    ]:
        for side, model in zip("ab", (first, second), strict=True):
            own = expected["cumulative"][model]
            assert found["orders"] == own["orders"]
            for when, score in (("at_order", own), ("as_published", own["as_published"])):
                assert found[when][side] == pytest.approx(score["global"])
                assert found["side"][when][side] == pytest.approx(score["side"])
                assert found["log_loss"][when][side] == pytest.approx(score["log_loss"])
    result, shown = compare(replayed, "--models", f"last-order,{second}", out=tmp_path / "c.json")
    assert all(day["as_published"]["low"] > 0 for day in result["sessions"].values())
    assert len(result["sessions"]) == 3
    assert f"b ({second} in {replayed}) is better" in shown.out
    assert "has no model" in tickratio("compare", replayed, "--models", "ratio-1,hawkes", status=2).err


def test_two_runs_are_paired_on_the_orders_and_instants_that_both_predicted(tmp_path):
    ticks = save_lines(tmp_path / "ticks.jsonl", [*day_of("A", 0, 1500), *day_of("A", 1, 1500)])
    for name, options in (("a", ("--warmup", 0)), ("b", ("--warmup", 100, "--max-orders", 250))):
        tickratio(
            "replay", ticks, "--out", tmp_path / name, "--horizon", "1s", "--models", "ratio-146", *options
        )
    result, shown = compare(tmp_path / "a", tmp_path / "b", out=tmp_path / "c.json")
    a, b = (pd.read_parquet(tmp_path / name / "predictions") for name in "ab")
    assert result["unpaired"] == {"a": 0, "b": (len(b) - len(a)) // 2}
    assert "predicted only in" in shown.err
    first, second = (accuracies(rows)["ratio-146"]["global"] for rows in (a, b[b.time.dt.day == 6]))
    assert result["overall"]["at_order"]["difference"] == pytest.approx(second - first)
    for target, own in result["overall"]["horizons"]["1s"].items():
        assert own["a"] == pytest.approx(
            read_json(tmp_path / "a" / "accuracy.json")["horizons"]["1s"][target]["skill"], abs=1e-5
        )
    same, shown = compare(tmp_path / "a", tmp_path / "a", out=tmp_path / "c.json")
    assert same["overall"]["as_published"]["difference"] == 0
    assert "cannot tell" in shown.out


@pytest.mark.parametrize(
    ("sessions", "stocks", "of_a_fit"), [(1, 1, 0), (3, 3, 0), (8, 1, 0.05), (30, 1, 0.05)]
)
def test_the_interval_covers_zero_for_equally_good_models(sessions, stocks, of_a_fit):
    """The better model changes slowly, for all stocks at once, and may change with each day's fits."""
    random, orders, covered, naive = np.random.default_rng(sessions), 3000 // min(sessions, 6), 0, 0
    for _ in range(200):
        days, differences = [], []
        for day in range(sessions):
            time = day * 86_400 * 10**9 + np.sort(random.integers(0, 23_400 * 10**9, orders))
            lead = lfilter([0.05], [1, -0.97], random.normal(size=orders)) + of_a_fit * random.normal()
            a, b = (random.random((stocks, orders)) < 0.5 + sign * lead for sign in (1, -1))
            days.append(Cells.of(np.tile(time, stocks), a.ravel(), b.ravel()))
            differences.append(b.ravel() * 1.0 - a.ravel())
        covered += compared(days)["better"] is None
        each = np.concatenate(differences)
        naive += abs(each.mean()) < 1.96 * each.std() / len(each) ** 0.5
    assert 180 <= covered <= 198
    assert naive < 140
