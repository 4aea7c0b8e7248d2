"""A user's model, through the commands."""

import os
import sys

import lightgbm
import numpy as np
import pandas as pd
import pytest
import user_models
from command_line import accuracies, assert_same_results, in_subprocess, read_json, tickratio
from feeds import day_of, save_lines

from tickratio import Forecaster, InputError, Run, features
from tickratio.engine import model
from tickratio.engine.covariates.plugins import fingerprint
from tickratio.engine.models.boosted import MarkedBoosted
from tickratio.engine.models.custom import CUSTOM
from tickratio.engine.models.kinds import parse_model

PLUGIN = user_models.__name__
FREQUENCIES = """
import numpy as np
from tickratio.engine import model

PRIOR = 1

@model
class frequencies:
    covariates = ["Z1", "Z2"]

    def fit(self, x, classes):
        self.p = np.bincount(classes, minlength=4) + PRIOR

    def probabilities(self, x):
        return np.tile(self.p / self.p.sum(), (len(x), 1))

    def to_json(self):
        return {"p": self.p}

    @classmethod
    def from_json(cls, parameters):
        self = cls()
        self.p = np.array(parameters.pop("p"))
        return self
"""
RETURN = "return np.tile(self.p / self.p.sum(), (len(x), 1))"


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    path = tmp_path_factory.mktemp("own") / "ticks.jsonl"
    return save_lines(path, [m for day in range(2) for m in day_of("X", day, 1500)])


def plugin(folder, old="", new="", name="mine.py"):
    assert old in FREQUENCIES
    (folder / name).write_text(FREQUENCIES.replace(old, new) if old else FREQUENCIES)
    return "--plugin", folder / name


@pytest.mark.filterwarnings("ignore:.*no earlier fit")
def test_it_is_fitted_replayed_and_scored_like_ours(ticks, tmp_path):
    options = "--plugin", PLUGIN, "--params", tmp_path / "fits"
    tickratio("fit", ticks, *options, "--models", "tallying")
    assert "tallying" in tickratio("replay", ticks, *options, "--out", tmp_path / "run", "--warmup", 0).out
    predictions = pd.read_parquet(tmp_path / "run" / "predictions")

    # The same model in pandas: the first day's counts, looked up on the second.
    table = features(ticks, as_published=False).to_pandas()
    depth = (
        features(ticks, tmp_path / "fits", models="tallying", as_published=False).to_pandas().deep_imbalance
    )
    counts = np.array(Run(tmp_path / "run").fits[0].document["models"]["tallying"]["parameters"]["counts"])
    second = table.time.dt.day == 6
    first = table[~second]
    assert (counts - 1).sum(axis=0).tolist() == first.groupby(
        [first.side == "buy", "aggressive"]
    ).size().tolist()
    cells = counts[((table.Z1 > 0) + 2 * (table.Z2 > 0) + 4 * (depth > 0))[second]]
    own = predictions[predictions.model == "tallying"]
    np.testing.assert_allclose(own.p_buy, cells[:, 2:].sum(axis=1) / cells.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(own.p_aggressive_if_sell, cells[:, 1] / cells[:, :2].sum(axis=1), atol=1e-6)
    score = read_json(tmp_path / "run" / "accuracy.json")["stocks"]["X"]["cumulative"]["tallying"]
    assert score["global"] == pytest.approx(accuracies(predictions)["tallying"]["global"], abs=0.01)
    tickratio("report", tmp_path / "run", "--out", tmp_path / "report.html")
    assert "tallying" in (tmp_path / "report.html").read_text()


def test_live_gives_what_a_replay_gives(ticks, kafka, tmp_path):
    options = "--plugin", PLUGIN, "--models", "tallying,marked-boosted", "--warmup", 400
    topic = "--brokers", kafka.address, "--topic", kafka.topic()
    tickratio("replay", ticks, *options, "--out", tmp_path / "replay")
    tickratio("publish", ticks, *topic)
    tickratio("live", *topic, *options, "--out", tmp_path / "live", "--until-end")
    assert_same_results(tmp_path / "replay", tmp_path / "live")
    assert pd.read_parquet(tmp_path / "live" / "predictions").model.value_counts()["tallying"] > 500
    assert set(pd.read_parquet(tmp_path / "live" / "forecasts").model) >= {"tallying", "marked-boosted"}


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("def to_json", "def as_json", "lacks to_json"),
        ('["Z1", "Z2"]', '"Z1"', "must be a list of names"),
        ('["Z1", "Z2"]', '["Z1", "nothing"]', "no covariate is named 'nothing'"),
        ("    covariates =", "    name = 'marked-boosted'\n    covariates =", "that no built-in model has"),
        ("+ PRIOR", "+ 1 // 0", "failed in fit (ZeroDivisionError"),
        ('{"p": self.p}', '{"p": self}', "failed in to_json"),
        ('{"p": self.p}', '{"p": self.p[::-1]}', "other probabilities after to_json and from_json"),
        ("        return self\n", "", "must return the model"),
        (RETURN, "return self.p / self.p.sum()", "it returned the shape (4,)"),
        (RETURN, "return np.ones((len(x), 4))", "add up to 1"),
        (RETURN, "return np.full((len(x), 4), np.nan)", "add up to 1"),
        (RETURN, "return [['a'] * 4] * len(x)", "failed in probabilities"),
        (RETURN, "return np.eye(4)[2 * (np.roll(x[:, 1], -1) > 0)]", "look-ahead"),
        (RETURN, "return np.eye(4)[2 * (x[:, 0] > x[:, 0].mean())]", "look-ahead"),
        (RETURN, "self.p[0] += 99; " + RETURN, "look-ahead"),
    ],
)
def test_a_mistake_is_named(ticks, tmp_path, old, new, complaint):
    options = *plugin(tmp_path, old, new), "--models", "frequencies", "--params", tmp_path / "fits"
    assert complaint in " ".join(tickratio("fit", ticks, *options, status=2).err.split())
    assert not list(tmp_path.glob("fits/*/*.json"))


def test_a_fit_notices_changed_code_and_a_missing_plugin(ticks, tmp_path):
    fits, out = ("--params", tmp_path / "fits"), ("--out", tmp_path / "run", "--overwrite")
    tickratio("fit", ticks, *fits, *plugin(tmp_path), "--models", "frequencies")
    tickratio("replay", ticks, *fits, *out, *plugin(tmp_path, "PRIOR = 1", "PRIOR  =  1  # one", "same.py"))
    stored = Run(tmp_path / "run").fits[0]
    for index, change in enumerate([("PRIOR = 1", "PRIOR = 2"), ("self.p / self.p.sum()", "[0.25] * 4")]):
        changed = plugin(tmp_path, *change, f"changed{index}.py")
        assert "has changed since" in tickratio("replay", ticks, *fits, *out, *changed, status=2).err
    del CUSTOM["frequencies"]
    assert "--plugin" in tickratio("replay", ticks, *fits, *out, status=2).err
    with pytest.raises(InputError, match="unknown model 'frequencies'"):
        Forecaster(stored)


def test_a_cache_that_fills_is_not_a_change_of_code(ticks, tmp_path):
    cached = "PRIOR = 1\n\n@model\nclass frequencies:\n"
    caching = "SEEN = []\n" + cached + "    def __init__(self):\n        SEEN.append(1)\n"
    fits = "--params", tmp_path / "fits", "--models", "frequencies"
    tickratio("fit", ticks, *fits, *plugin(tmp_path, cached, caching))
    again = plugin(tmp_path, cached, caching, "again.py")
    assert "frequencies" in tickratio("replay", ticks, *fits, *again, "--out", tmp_path / "run").out


def test_a_class_with_no_file_has_a_fingerprint_too():
    def typed(text):
        names = {"__name__": "prompt"}
        exec(text.replace("@model", ""), names)
        return fingerprint(names["frequencies"])

    assert (
        typed(FREQUENCIES) == typed(FREQUENCIES) != typed(FREQUENCIES.replace("minlength=4", "minlength=5"))
    )


def test_only_a_class_can_be_a_model():
    with pytest.raises(InputError, match="goes on a class"):
        model(len)


@pytest.mark.parametrize("command", ["fit", "replay"])
def test_without_lightgbm_nothing_starts(ticks, tmp_path, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    target = "--params" if command == "fit" else "--out", tmp_path / "made"
    assert "[boost]" in tickratio(command, ticks, *target, "--models", "marked-boosted", status=2).err
    assert not target[1].exists()


def test_other_models_never_import_lightgbm(ticks, tmp_path):
    (tmp_path / "lightgbm.py").write_text("raise SystemExit('imported')")
    done = in_subprocess(
        "fit", ticks, "--params", tmp_path / "fits", env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert done.returncode == 0, done.stderr


def test_the_trees_are_walked_as_lightgbm_predicts():
    """With a pool of more stocks than one word of a categorical split holds."""
    random, model = np.random.default_rng(0), MarkedBoosted()
    model.covariates = list(parse_model("marked-boosted").covariates)
    x, stocks = random.normal(size=(3000, len(model.covariates))), random.integers(40, size=3000)
    flipped = random.random(3000) < 0.5
    seen = model._seen(x, flipped, stocks)
    texts = [model._grow(seen, (seen[:, k] > 0) ^ (stocks % 3 == 0), np.arange(600))[0] for k in (1, 5)]
    assert all("cat_threshold" in text for text in texts)
    side, mark = (lightgbm.Booster(model_str=text) for text in texts)
    for stock in (0, 1, 36, 39, 70):
        model.stock, model.shares, model.coefficients = stock, [1.0, 1.0], np.zeros((3, x.shape[1]))
        model._load(texts)
        four, after_sell = model.probabilities(x), model._after_sell(x)
        same = side.predict(model._seen(x, after_sell, stock))
        if_buy, if_sell = (
            mark.predict(model._seen(x, np.full(3000, sells), stock)) for sells in (False, True)
        )
        p_buy = np.where(after_sell, 1 - same, same)
        np.testing.assert_allclose(four[:, [1, 3]].T, [(1 - p_buy) * if_sell, p_buy * if_buy], atol=1e-12)


def test_damaged_trees_are_refused(ticks, tmp_path):
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--models", "marked-boosted")
    path = min(tmp_path.glob("fits/X/*.json"))
    assert "leaf_value=" in path.read_text()
    path.write_text(path.read_text().replace("leaf_value=", "leaf_value=1 "))
    refused = tickratio("replay", ticks, "--params", tmp_path / "fits", "--out", tmp_path / "run", status=2)
    assert "trees are damaged" in " ".join(refused.err.split())
