"""A run's published forecasts and scores as tables, and how results print in a notebook."""

import shutil

import numpy as np
import pandas as pd
import pytest
from command_line import accuracies, tickratio
from loops import CHANCES, give

from tickratio import Forecaster, Run, load_fit


@pytest.fixture(scope="module")
def run(market, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results") / "run"
    tickratio("replay", market.file, "--params", market.fits, "--out", folder, "--forecasts", "--warmup", 0)
    return Run(folder)


def test_each_order_has_the_last_forecast_to_reach_a_user_before_it(run):
    published, predictions = run.published.to_pandas(), run.predictions.to_pandas()
    keys = ["symbol", "time", "side", "aggressive", "model"]
    assert published[keys].equals(predictions[keys])
    forecasts = run.forecasts.to_pandas().rename(columns={"time": "issued"}).sort_values("issued")
    sent_by = published[keys].assign(by=published.time - pd.Timedelta("5ms"), day=published.time.dt.day)
    met = pd.merge_asof(
        sent_by.reset_index().sort_values("by"),
        forecasts.assign(day=forecasts.issued.dt.day),
        left_on="by",
        right_on="issued",
        by=["symbol", "model", "day"],
        allow_exact_matches=False,
    ).sort_values("index")
    assert published.issued.notna().mean() > 0.99
    assert published.issued.tolist() == met.issued.tolist()
    np.testing.assert_allclose(published[CHANCES], met[CHANCES], atol=1e-7)


def test_the_scores_are_those_of_the_two_tables(run):
    scores = run.scores.to_pandas().set_index(["symbol", "session", "model"])
    assert len(scores) == 2 * 2 * 3
    for when, table in (("as_published", run.published), ("at_order", run.predictions)):
        rows = table.to_pandas().dropna(subset="p_buy")
        for key, own in rows.groupby(["symbol", rows.time.dt.strftime("%Y-%m-%d"), "model"]):
            score = scores.loc[key]
            assert score[f"{when}_orders"] == len(own)
            given = [score[f"{when}_{name}"] for name in ("side", "aggressiveness", "global")]
            assert given == pytest.approx(list(accuracies(own)[key[2]].values()))
            assert score[f"{when}_global_low"] < score[f"{when}_global"] < score[f"{when}_global_high"]
            if when == "as_published":
                assert (own.predicted_side == own.side).mean() == pytest.approx(given[0])
                assert (own.predicted_aggressive == own.aggressive).mean() == pytest.approx(given[1])


def test_a_session_under_way_has_its_scores_so_far(run, tmp_path):
    copy = shutil.copytree(run.path, tmp_path / "run")
    max(copy.glob("scores/A/*")).unlink()
    assert Run(copy).scores.equals(run.scores)


def test_results_print_what_they_are(market, run, replayed):
    assert repr(run).splitlines()[1:4] == [
        "  stocks: A, B",
        "  sessions: 3, from 2015-01-05 to 2015-01-07",
        f"  predicted orders: {len(run.predictions) // 3:,}, with a latency of 5ms",
    ]
    assert "is best as published" in repr(run)
    assert ["SIMULATED" in repr(each) for each in (run, Run(replayed), Run(replayed).fits[0])] == [0, 1, 1]
    fit = load_fit(min(market.fits.glob("A/*.json")))
    assert repr(fit).startswith(f"<Fit {fit.id}: {fit.document['orders']:,} orders of 2015-01-05; marked-ext")
    assert "latency 5ms; horizons 1s" in repr(fit)

    forecaster, printed = Forecaster(fit), []
    for tick in market.ticks["A"][:5000]:
        printed.append(repr(forecaster))
        give(forecaster, tick)
    for words in ("no tick has come yet", "forecasts only after them", ": warming up, P(buy) 0.", ": ready"):
        assert any(words in text for text in printed)
    assert printed[0].startswith(f"<Forecaster of A, marked-extended, fit {fit.id}")
