"""What users stored with a released format must open in this code. README.md says how each was made."""

import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brokers import mock_cluster
from command_line import as_in_format_2, read_json, tickratio
from feeds import dead_letters, forecasts_of, health

from tickratio import Forecaster, InputError, Run, load_fit
from tickratio.dashboard.run_view import RunView

SETTINGS = "--warmup", 100, "--idle", "1h", "--models", "marked-extended,marked-auto,paper"
SAVED_AFTER = 1300  # ticks


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def second_day(run):
    return pd.read_parquet(run / "predictions").query("time.dt.day == 6").reset_index(drop=True)


@pytest.mark.parametrize("ticks", ["ticks.jsonl", "converted"])
def test_stored_fits_and_ticks_give_the_stored_predictions(stored, ticks):
    tickratio("replay", ticks, "--params", "replay/fits", "--out", "again", *SETTINGS)
    assert len(second_day(stored / "again")) > 1000
    pd.testing.assert_frame_equal(second_day(stored / "again"), second_day(stored / "replay"), atol=1e-6)


def test_a_stored_run_folder_opens_in_every_command(stored):
    accuracy = as_in_format_2(read_json(stored / "replay" / "accuracy.json"))
    view = RunView(stored / "replay")
    assert as_in_format_2(view.overview()["overall"]) == accuracy["overall"]
    assert len(view.stock("A")["stock"]["history"]["sessions"]) == 2
    assert (
        "Stored 2 fits" in tickratio("fit", "replay", "--params", "fits", "--models", "marked-extended").out
    )
    tickratio("report", "replay")
    tickratio("replay", "ticks.jsonl", "--out", "replay", "--recover", *SETTINGS)
    accuracy.pop("worth", None)
    again = as_in_format_2(read_json(stored / "replay" / "accuracy.json"))
    assert {key: again[key] for key in accuracy} | {"format": accuracy["format"]} == accuracy


def test_a_stored_run_prints_and_has_its_scores_as_a_table(stored):
    run = Run("replay")
    scores = run.scores.to_pandas().query("model == 'marked-extended'")
    overall = run.accuracy["overall"]["cumulative"]["marked-extended"]
    for when, score in (("at_order", overall), ("as_published", overall["as_published"])):
        hits = scores[f"{when}_orders"] @ scores[f"{when}_global"]
        assert hits == pytest.approx(score["orders"] * score["global"])
    assert f"predicted orders: {overall['orders']:,}" in repr(run)
    assert "orders of 2015-01-05" in repr(run.fits[0])
    with pytest.raises(InputError, match="kept no published forecasts"):
        _ = run.published


def forget_topic_id(run):
    """The test's topic stands in for the original, and must not be taken for one that was made again."""
    with closing(sqlite3.connect(run / "recovery" / "live" / "part-0.sqlite3")) as database, database:
        query = "select rowid, ser_change from snaps where step_id = 'predict.topic'"
        for row, change in database.execute(query).fetchall():
            state = {key: value for key, value in pickle.loads(change).items() if key != "topic_id"}
            database.execute("update snaps set ser_change = ? where rowid = ?", (pickle.dumps(state), row))


def test_a_stored_live_run_resumes(stored):
    forget_topic_id(stored / "live")
    messages = (stored / "ticks.jsonl").read_bytes().splitlines()
    with mock_cluster() as kafka:
        kafka.send(kafka.topic(name="stored"), [b"{", *messages, b"}"])
        source = "--brokers", kafka.address, "--topic", "stored", "--until-end", "--no-refit"
        tickratio("live", *source, "--out", "live", *SETTINGS)
    assert health(stored / "live")["ticks"] == len(messages) - 999
    assert [letter["message"] for letter in dead_letters(stored / "live")] == ["{", "}"]
    resumed, whole = (pd.read_parquet(stored / run / "predictions") for run in ("live", "replay"))
    assert len(resumed) == len(whole)
    first_day = whole.time.dt.day == 5
    pd.testing.assert_frame_equal(resumed[first_day], whole[first_day], atol=1e-6)


def first_forecaster(stored):
    return Forecaster(load_fit(min((stored / "replay" / "fits" / "A").glob("*Z.json"))))


def test_a_saved_forecaster_goes_on(stored):
    lines = (stored / "ticks.jsonl").read_bytes().splitlines()
    expected = forecasts_of(first_forecaster(stored), lines)[SAVED_AFTER:]
    assert None not in expected
    for saved in stored.glob("forecaster.json"):  # format 1 had none, but its fits must serve
        (restored := first_forecaster(stored)).restore(saved.read_bytes())
        np.testing.assert_allclose(forecasts_of(restored, lines[SAVED_AFTER:]), expected, atol=1e-9)
