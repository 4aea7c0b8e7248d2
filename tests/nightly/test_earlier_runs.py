"""The finished runs of earlier releases can be appended to."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from command_line import accuracies, read_json, tickratio
from feeds import save_lines
from made_up import DAY
from same_runs import assert_same_run


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parents[1].glob("stored/format-[12].zip")), ids=lambda p: p.stem
)
def test_a_day_is_added_and_then_corrected(stored, tmp_path, monkeypatch):
    shutil.unpack_archive(stored, tmp_path)
    monkeypatch.chdir(tmp_path)
    run, ticks = Path("replay"), list(map(json.loads, Path("ticks.jsonl").read_bytes().splitlines()))
    third = [
        json.dumps(t | {"time": t["time"] + 2 * DAY}).encode()
        for t in ticks
        if t["time"] < ticks[0]["time"] + DAY // 2
    ]
    before = pd.read_parquet(run / "predictions")
    shutil.copytree(run, "direct")

    save_lines(Path("third.jsonl"), third[:-100])
    assert (
        "earlier release" in tickratio("replay", "ticks.jsonl", "third.jsonl", "--out", run, "--append").err
    )
    save_lines(Path("third.jsonl"), third)
    tickratio("replay", "ticks.jsonl", "third.jsonl", "--out", run, "--append", "--redo")
    tickratio("replay", "third.jsonl", "--out", "direct", "--append")
    assert_same_run(Path("direct"), run)

    after = pd.read_parquet(run / "predictions")
    pd.testing.assert_frame_equal(after[: len(before)], before)
    assert set(after.fit[len(before) :]) == {read_json(run / "refits" / "A" / "2015-01-06.json")["fit"]}
    assert len(pd.read_parquet(run / "orders")) == read_json(run / "stocks" / "A.json")["totals"]["orders"]
    scores, models = read_json(run / "accuracy.json")["overall"], after.model.nunique()
    for span, rows in (("cumulative", after), ("rolling", after[-1000 * models :])):
        for model, expected in accuracies(rows).items():
            assert {key: scores[span][model][key] for key in expected} == pytest.approx(expected)
    tickratio("report", run)

    save_lines(Path("second.jsonl"), Path("ticks.jsonl").read_bytes().splitlines()[-300:])
    assert "--redo" in tickratio("replay", "second.jsonl", "--out", run, "--append", status=2).err
    redo = "replay", "second.jsonl", "third.jsonl", "--out", "direct", "--append", "--redo"
    assert "its files of 2015-01-05" in tickratio(*redo, status=2).err
