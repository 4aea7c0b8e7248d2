"""What the release of format 3 stored must go on. README.md says how it was made."""

import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brokers import mock_cluster
from command_line import read_json, tickratio
from feeds import forecasts_of

from tickratio import Forecaster, Run, load_fit
from tickratio.dashboard.run_view import RunView

TABLES = "orders", "views", "guesses", "quotes", "predictions", "horizons"
AS_IN_FORMAT_3 = "--no-prior", "--min-orders", 100  # a resumed run keeps its own defaults


@pytest.fixture
def samples(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format-3-recovery.tar.xz"), tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return read_json("samples.json")


def dampings_in(run):
    fitted = {fit.id: fit.document["horizons"]["horizons"][0] for fit in Run(run).fits if fit.horizons}
    return {name: each["damped_from"] for name, each in fitted.items() if "damped_from" in each}


def damp_as_in(calm, run, horizons):
    """Fits of format 3 do not damp the highest chances of an aggressive order, and the calm run's do."""
    limits = dampings_in(calm) | dict.fromkeys(dampings_in(run), 1)
    limit = horizons.fit.map(limits).fillna(1).to_numpy("float32")
    for name in ("p_aggressive_buy", "p_aggressive_sell"):
        horizons[name] = np.minimum(horizons[name], (horizons[name] * limit) ** 0.5)


def assert_same_published(run, calm):
    """Format 3 kept only the most probable class, and the chance of the order's own."""
    kept = [name for name in pd.read_parquet(Path(calm, "published")) if name.startswith(("time", "c"))]
    resumed, whole = (pd.read_parquet(Path(each, "published"), columns=kept) for each in (run, calm))
    pd.testing.assert_frame_equal(resumed, whole, rtol=0, atol=1e-4)
    resumed, whole = (Run(each).published.to_pandas() for each in (run, calm))
    is_new = resumed.issued.notna()
    assert 0 < is_new.sum() < whole.issued.notna().sum()
    pd.testing.assert_frame_equal(resumed[is_new], whole[is_new], rtol=0, atol=1e-4)
    pd.testing.assert_frame_equal(*(each.filter(like="predicted") for each in (resumed, whole)))


def assert_same_tables(run, calm):
    """The sample's fits may be from another kind of processor, whose last digits differ."""
    for table in TABLES:
        resumed, whole = (pd.read_parquet(Path(each, table)) for each in (run, calm))
        if table == "horizons":
            damp_as_in(calm, run, resumed)
        pd.testing.assert_frame_equal(resumed, whole, rtol=0, atol=1e-4, obj=table)
    assert_same_published(run, calm)
    resumed, whole = (Run(each).accuracy["horizons"]["1s"]["any"] for each in (run, calm))
    assert resumed["count"] == whole["count"] > 1000
    assert resumed["log_loss"] == pytest.approx(whole["log_loss"], abs=1e-4)
    assert resumed["skill"] == pytest.approx(whole["skill"], abs=0.03)


@pytest.mark.parametrize("name", ["replay-killed", "appended"])
def test_a_replay_goes_on(samples, name):
    assert RunView(Path(name)).stock("A")["stock"]["horizon_scores"]["1s"]["any"]["count"] > 500
    for run, options in ((name, ()), ("calm", AS_IN_FORMAT_3)):
        tickratio(*samples[name], "day-0.jsonl", "day-1.jsonl", "--out", run, *options)
    assert_same_tables(name, "calm")


def test_the_scores_of_a_horizon_stay_as_they_were(samples):
    stored = read_json("appended/accuracy.json")["stocks"]["A"]["horizons"]["1s"]
    shown = RunView(Path("appended")).stock("A")["stock"]["horizon_scores"]["1s"]
    for target, keys in (
        ("any", "skill auc"),
        ("aggressive", "skill auc"),
        ("up", "skill auc"),
        ("moves", "r_squared"),
    ):
        for rival in ("model", "order-rate", "imbalance"):
            then, now = (each[target]["baselines"].get(rival, each[target]) for each in (stored, shown))
            assert [now[key] for key in keys.split()] == pytest.approx([then[key] for key in keys.split()])
        assert {*shown[target]["baselines"]["plain-logit"].values()} == {None}


def test_timing_gives_the_rules_that_an_old_fit_allows_and_its_remedy_the_rest(samples):
    timing = "timing", "day-1.jsonl", "--params", "appended/fits", "--latency", "1ms", "--out", "t.json"
    said, old = tickratio(*timing), read_json("t.json")["stocks"]["A"]
    assert list(old["rules"]) == ["forecast", "imbalance", "limit-order", "pegged-limit", "placebo"]
    assert "An older fit left rest-and-cross and rest-and-cross-imbalance untried" in said.out
    options = re.search(r"run `tickratio fit` again on its ticks and hours, with (.*)", said.err)[1].split()
    tickratio("fit", "day-0.jsonl", *options)
    assert "fit` again" not in tickratio(*timing, "--overwrite").err
    new = read_json("t.json")["stocks"]["A"]
    assert len(new["rules"]) == 7
    assert new["rules"]["pegged-limit"] == old["rules"]["pegged-limit"]


def test_live_goes_on(samples):
    with mock_cluster() as kafka:
        kafka.topic(1, "stored")
        kafka.send("stored", [line for day in (0, 1) for line in lines_of(day)])
        for run in ("live-killed", "calm"):
            source = "--brokers", kafka.address, "--topic", "stored", "--until-end"
            tickratio(*samples["live-killed"], *source, "--out", run)
    resumed, whole = (pd.read_parquet(Path(run, "orders")) for run in ("live-killed", "calm"))
    pd.testing.assert_frame_equal(resumed, whole)
    quotes, all_quotes = (pd.read_parquet(Path(run, "quotes")) for run in ("live-killed", "calm"))
    pd.testing.assert_frame_equal(quotes, all_quotes)


@pytest.mark.parametrize("name", ["twelve-stocks", "four-stocks"])
def test_live_goes_on_from_ticks_that_were_unsettled_or_in_doubt(tmp_path, monkeypatch, name):
    shutil.unpack_archive(Path(__file__).with_name("format-3-busy-live.tar.xz"), tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    manifest = Path(name, "run.json")
    manifest.write_text(manifest.read_text().replace("FITS", str(Path("fits").resolve())))
    with mock_cluster() as kafka:
        kafka.topic(1, "stored")
        kafka.send("stored", Path("ticks.jsonl").read_bytes().splitlines())
        for run in (name, "calm"):
            source = "--brokers", kafka.address, "--topic", "stored", "--until-end"
            tickratio(*read_json("samples.json")[name], *source, "--out", run)
    assert_same_tables(name, "calm")
    assert len(list(Path(name).glob("dead-letters/*"))) == 1


def lines_of(day):
    return Path(f"day-{day}.jsonl").read_bytes().splitlines()


def test_a_saved_and_a_pickled_forecaster_go_on(samples):
    expected = read_json("forecasts.json")
    later = [line for line in lines_of(1) if b'"A"' in line][expected["saved_after"] :][:200]
    restored = Forecaster(load_fit(max(Path("appended/fits/A").glob("*Z.json"))))
    restored.restore(Path("forecaster.json").read_bytes())
    for forecaster in (restored, pickle.loads(Path("forecaster.pickle").read_bytes())):
        assert forecaster.status.ready
        forecasts = [[*forecasts_of(forecaster, [line])[0], *forecaster.within("1s")] for line in later]
        np.testing.assert_allclose(forecasts, expected["forecasts"], atol=1e-9)
