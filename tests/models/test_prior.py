"""The coefficients that ship with `marked-extended`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import read_json, tickratio
from feeds import day_of, save_lines

from tickratio import fit, load_fit
from tickratio.engine.estimators.ratio_ridge import fit_ridged
from tickratio.engine.market import MILLISECOND
from tickratio.engine.models.prior import prior_for
from tickratio.engine.settings import Settings

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = json.loads((ROOT / "engine" / "models" / "prior.json").read_text())


def test_the_script_makes_the_shipped_prior(market_data, tmp_path):
    script = ROOT / "scripts" / "make_prior.py"
    subprocess.run([sys.executable, script, market_data / "lobster", tmp_path / "prior.json"], check=True)
    made = read_json(tmp_path / "prior.json")
    assert [made[key] for key in ("origin", "orders", "end_ns")] == [
        SHIPPED[key] for key in ("origin", "orders", "end_ns")
    ]
    sets = (
        [each["at_order"], *(own["coefficients"] for own in each["published"])] for each in (made, SHIPPED)
    )
    for ours, shipped in zip(*sets, strict=True):
        for ratio in ("side", "buy"):
            assert ours[ratio] == pytest.approx(shipped[ratio], abs=0.01)


def test_the_prior_gives_way_as_the_data_grow():
    random, truth = np.random.default_rng(0), np.array([0.0, 0.8, -0.4, 0.0])
    prior = np.array([0.0, -0.5, 0.5, 0.5])
    distances = []
    for count in (20, 2000, 200_000):
        columns = np.vstack([np.ones(count), random.normal(size=(3, count))])
        classes = (random.random(count) < 1 / (1 + np.exp(-truth @ columns))).astype(np.int64)
        slopes = fit_ridged(columns, classes, prior=prior).fit.coefficients[1:, 0]
        distances.append(np.abs(slopes - truth[1:]).max())
        if count == 20:
            assert (np.sign(slopes) == np.sign(prior[1:])).all()
    assert distances[0] > 2 * distances[1] > 10 * distances[2]


def test_a_fit_records_its_prior_and_a_store_remembers_having_none(tmp_path):
    days = [save_lines(tmp_path / f"{day}.jsonl", day_of("X", day)) for day in range(3)]
    [with_prior], [without] = fit(days[0]), fit(days[0], prior=False)
    assert (with_prior.document["prior"], without.document["prior"]) == (SHIPPED["name"], None)
    models = [each.document["models"] for each in (with_prior, without)]
    assert [name for name in models[0] if models[0][name] != models[1][name]] == ["marked-extended"]
    assert fit(days[0], models="ratio-1")[0].document["prior"] is None

    recorded = []
    for day, options in zip(days, (["--no-prior"], [], ["--prior"]), strict=True):
        tickratio("fit", day, "--params", tmp_path / "fits", *options)
        recorded.append(load_fit(tmp_path / "fits", symbol="X").document["prior"])
    assert recorded == [None, None, SHIPPED["name"]]


def test_no_fit_has_a_prior_that_saw_later_orders(market_data):
    priors = [
        fit(market_data / "lobster", symbols="AMZN", hours=hours, models="marked-extended")[0].document[
            "prior"
        ]
        for hours in ("09:30-11:59", "09:30-12:00")
    ]
    assert priors == [None, SHIPPED["name"]]


@pytest.mark.parametrize(("milliseconds", "nearest"), [(0, 0), (0.05, 0), (2, 1), (7, 10), (5000, 100)])
def test_the_published_prior_is_that_of_the_nearest_latency(milliseconds, nearest):
    prior = prior_for(Settings(latency=int(milliseconds * MILLISECOND)), SHIPPED["end_ns"])
    by_latency = {each["latency_ns"]: each["coefficients"] for each in SHIPPED["published"]}
    assert prior.published == by_latency[nearest * MILLISECOND]
