"""What users stored with a released format must open in this code. README.md says how each was made."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from brokers import tansu
from command_line import read_json, tickratio
from feeds import dead_letters, health

from tickratio.dashboard.run_view import RunView

SETTINGS = "--warmup", 100, "--idle", "1h", "--models", "marked-extended,marked-auto,paper"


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
    accuracy = read_json(stored / "replay" / "accuracy.json")
    view = RunView(stored / "replay")
    assert view.overview()["overall"] == accuracy["overall"]
    assert len(view.stock("A")["stock"]["history"]["sessions"]) == 2
    assert (
        "Stored 2 fits" in tickratio("fit", "replay", "--params", "fits", "--models", "marked-extended").out
    )
    tickratio("report", "replay")
    tickratio("replay", "ticks.jsonl", "--out", "replay", "--recover", *SETTINGS)
    again = read_json(stored / "replay" / "accuracy.json")
    assert {key: again[key] for key in accuracy} | {"format": accuracy["format"]} == accuracy


def test_a_stored_live_run_resumes(stored):
    messages = (stored / "ticks.jsonl").read_bytes().splitlines()
    with tansu() as kafka:
        kafka.send(kafka.topic(name="stored"), [b"{", *messages, b"}"])
        source = "--brokers", kafka.address, "--topic", "stored", "--until-end", "--no-refit"
        tickratio("live", *source, "--out", "live", *SETTINGS)
    assert health(stored / "live")["ticks"] == len(messages) - 999
    assert [letter["message"] for letter in dead_letters(stored / "live")] == ["{", "}"]
    resumed, whole = (pd.read_parquet(stored / run / "predictions") for run in ("live", "replay"))
    assert len(resumed) == len(whole)
    first_day = whole.time.dt.day == 5
    pd.testing.assert_frame_equal(resumed[first_day], whole[first_day], atol=1e-6)
