"""A run that grows a day at a time must equal one replay of the same files."""

import gzip
import itertools
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from command_line import read_json, tickratio
from feeds import day_of, save_lines
from same_runs import assert_same_run, contents

from tickratio.flows import replay_frames

DAYS = "2015-01-05", "2015-01-06", "2015-01-07"


def files_of(folder, *days):
    return [path for day in days for path in sorted(folder.glob(f"*{day}*.gz"))]


def lose_last_trades(path):
    """The correction of a day: its fit, and so the next day, change too."""
    lines = gzip.decompress(path.read_bytes()).splitlines(True)
    path.write_bytes(gzip.compress(b"".join(lines[:-200])))


@pytest.fixture
def ticks(simulated, tmp_path):
    return Path(shutil.copytree(simulated, tmp_path / "ticks"))


def test_days_and_stocks_appended_one_at_a_time(simulated, replayed, tmp_path):
    run = tmp_path / "run"
    for day in DAYS:
        tickratio("replay", *files_of(simulated, day), "--out", run, "--append", "--symbols", "SIMA.PA")
    tickratio("replay", simulated, "--out", run, "--append")
    assert_same_run(replayed, run)

    before, moved = contents(run), shutil.copytree(simulated, tmp_path / "moved", copy_function=shutil.copy)
    assert "Nothing was added" in tickratio("replay", simulated, "--out", run, "--append").out
    assert contents(run) == before
    assert "Nothing was added" in tickratio("replay", moved, "--out", run, "--append", "--redo").out
    assert_same_run(replayed, run)


def test_files_that_the_run_has_are_not_opened(ticks, replayed, tmp_path):
    tickratio("replay", *files_of(ticks, *DAYS[:2]), "--out", tmp_path / "run")
    for path in files_of(ticks, *DAYS[:2]):
        status = path.stat()
        path.write_bytes(bytes(status.st_size))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    tickratio("replay", ticks, "--out", tmp_path / "run", "--append")
    assert_same_run(replayed, tmp_path / "run")


def test_a_corrected_day_is_redone_with_the_files_that_it_names(ticks, replayed, tmp_path):
    run = shutil.copytree(replayed, tmp_path / "run")
    lose_last_trades(changed := ticks / f"SIMA.PA-{DAYS[1]}-trades.csv.gz")
    assert "--redo" in tickratio("replay", changed, "--out", run, "--append", status=2).err
    needed = (
        tickratio("replay", changed, "--out", run, "--append", "--redo", status=2)
        .err.split("too:")[1]
        .split()
    )
    assert len(needed) == 3
    assert contents(run) == contents(replayed)
    tickratio("replay", changed, *needed, "--out", run, "--append", "--redo")
    tickratio("replay", ticks, "--out", tmp_path / "once")
    assert_same_run(tmp_path / "once", run)
    assert read_json(run / "accuracy.json") != read_json(replayed / "accuracy.json")


def test_a_missed_day_needs_redo_and_other_settings_are_refused(simulated, replayed, tmp_path):
    run = tmp_path / "run"
    tickratio("replay", *files_of(simulated, DAYS[0], DAYS[2]), "--out", run)
    append = "replay", simulated, "--out", run, "--append"
    assert f"earlier than {DAYS[2]}" in tickratio(*append, status=2).err
    for option in (("--latency", "5ms"), ("--hours", "10:00-12:00"), ("--venue", "N"), ("--forecasts",)):
        assert "cannot append" in tickratio(*append, "--redo", *option, status=2).err
    tickratio(*append, "--redo", "--warmup", 500)
    assert_same_run(replayed, run)


@pytest.mark.parametrize("stored", [False, True], ids=["refitted", "stored fits"])
def test_files_may_be_cut_anywhere_and_the_settings_are_the_runs(stored, tmp_path):
    messages = [message for day in range(3) for message in day_of("A", day)]
    cuts = [len(messages) * share // 100 for share in (0, 5, 30, 50, 51, 85, 100)]
    parts = [save_lines(tmp_path / f"{a}.jsonl", messages[a:b]) for a, b in itertools.pairwise(cuts)]
    options = "--warmup", 100, "--window", 2, "--latency", "5ms", "--forecasts", "--rolling", 300
    if stored:
        tickratio("fit", *parts, "--params", tmp_path / "fits")
        options += "--params", tmp_path / "fits", "--scores-only"
    tickratio("replay", *parts, "--out", tmp_path / "once", *options)
    for part in parts:
        tickratio("replay", part, "--out", tmp_path / "run", "--append", *options * (part is parts[0]))
    assert_same_run(tmp_path / "once", tmp_path / "run")

    save_lines(parts[4], messages[cuts[4] : cuts[5] - 60])
    tickratio("replay", *parts[2:], "--out", tmp_path / "run", "--append", "--redo")
    tickratio("replay", *parts, "--out", tmp_path / "once", "--overwrite", *options)
    assert_same_run(tmp_path / "once", tmp_path / "run")


def test_frames_can_be_appended(simulated, replayed, tmp_path):
    for days in (DAYS[:2], DAYS[2:]):
        replay_frames([pd.read_csv(path) for path in files_of(simulated, *days)], tmp_path, append=True)
    scores = (read_json(run / "accuracy.json")["stocks"] for run in (tmp_path, replayed))
    assert next(scores) == next(scores)


class Killed(BaseException):
    pass


def test_a_kill_at_any_move_leaves_a_run_that_opens_and_the_same_command_finishes(tmp_path, monkeypatch):
    days = [save_lines(tmp_path / f"{day}.jsonl", day_of("A", day)) for day in range(2)]
    options = "--append", "--warmup", 100, "--models", "ratio-1"
    tickratio("replay", *days, "--out", run := tmp_path / "run", *options)
    save_lines(days[1], day_of("A", 1)[:-90])
    tickratio("replay", *days, "--out", tmp_path / "once", *options[1:])
    before, replace, kills = contents(run), Path.replace, 0

    # Each attempt dies at its second move into the run, or at its first few beside it.
    def dying(source, target):
        if ".incoming" in source.parts and ".incoming" not in target.parts:
            if next(moves):
                raise Killed
        elif ".incoming" in target.parts and next(writes) == kills < 3:
            raise Killed
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", dying)
    for kills in itertools.count():
        moves, writes = itertools.count(), itertools.count()
        try:
            tickratio("replay", days[1], "--out", run, *options, "--redo")
            break
        except Killed:
            assert kills >= 3 or contents(run) == before
            assert len(pd.read_parquet(run / "predictions"))
    assert kills > 12
    assert_same_run(tmp_path / "once", run)


def test_a_bad_row_costs_the_run_nothing_and_is_counted_until_it_is_corrected(tmp_path):
    days = [save_lines(tmp_path / f"{day}.jsonl", day_of("A", day)) for day in range(2)]
    tickratio("replay", days[0], "--out", run := tmp_path / "run", "--models", "ratio-1")
    before, sound = contents(run), days[1].read_text()
    days[1].write_text(sound + "{\n")
    append = "replay", *days, "--out", run, "--append"
    assert "--skip-bad-rows" in tickratio(*append, status=2).err
    assert contents(run) == before
    assert "1 bad rows" in tickratio(*append, "--skip-bad-rows").err
    days[1].write_text(sound)
    assert "bad rows" not in tickratio(*append, "--redo").err


def test_a_stock_that_a_corrected_file_has_lost_is_named(tmp_path):
    file = save_lines(tmp_path / "day.jsonl", [*day_of("A", events=50), *day_of("B", events=50)])
    tickratio("replay", file, "--out", tmp_path / "run", "--append", "--workers", 2)
    save_lines(file, day_of("A", events=50))
    assert "no longer has B" in tickratio("replay", file, "--out", tmp_path / "run", "--append", "--redo").err


def test_a_replay_that_did_not_finish_is_not_appended_to(simulated, replayed, tmp_path):
    beat = shutil.copytree(replayed, tmp_path / "run") / "health" / "process-0.json"
    beat.write_text(beat.read_text().replace("finished", "running"))
    assert (
        "did not finish"
        in tickratio("replay", simulated, "--out", tmp_path / "run", "--append", status=2).err
    )


def test_scores_only_gives_the_same_scores_and_cannot_be_fitted(simulated, replayed, tmp_path):
    run = tmp_path / "run"
    tickratio("replay", simulated, "--out", run, "--params", replayed / "fits", "--scores-only")
    assert read_json(run / "accuracy.json") == read_json(replayed / "accuracy.json")
    orders = pd.read_parquet(run / "orders")
    pd.testing.assert_frame_equal(orders, pd.read_parquet(replayed / "orders").iloc[:, :10])
    assert not any((run / table).exists() for table in ("views", "guesses", "quotes"))
    assert {path.name.split("_")[1] for path in run.glob(".warm-up/*/*")} == {DAYS[0]}
    assert "--scores-only" in tickratio("fit", run, "--params", tmp_path / "fits", status=2).err
    assert (
        "--params" in tickratio("replay", simulated, "--out", tmp_path / "no", "--scores-only", status=2).err
    )
