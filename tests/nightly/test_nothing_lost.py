"""A replay never removes results that it cannot make again from the files at hand."""

import gzip
import json
import shutil

import pandas as pd
import pytest
from command_line import tickratio
from feeds import day_of, save_lines
from growing_runs import (
    QUICK,
    append,
    as_first_recorded,
    assert_is_replay_of,
    corrected,
    cut,
    named_in,
    orders_in,
    refused,
)
from same_runs import assert_same_run, contents

from tickratio import InputError
from tickratio.flows import replay_frames
from tickratio.flows.appending import staging

DAYS = [day_of("A", day) for day in range(3)]
DAY, WEEK = DAYS[0], [message for day in DAYS for message in day]
ALSO_WITH_FIRST_RECORDS = pytest.mark.parametrize("begin", [False, True], indirect=True)


@pytest.fixture
def begin(request, tmp_path):
    def begin(*files):
        append(run := tmp_path / "run", *files)
        if getattr(request, "param", False):
            as_first_recorded(run)
        return run

    return begin


def lines_of(path):
    return path.read_bytes().splitlines()


@ALSO_WITH_FIRST_RECORDS
@pytest.mark.parametrize(("part", "name"), [(0, None), (1, "fixed.jsonl")])
def test_one_corrected_part_of_a_day_needs_the_others(begin, tmp_path, part, name):
    run = begin(*(parts := cut(tmp_path, "day", DAY, 35, 70)))
    old = parts.pop(part)
    new = save_lines(tmp_path / (name or old.name), corrected(lines_of(old)))
    assert named_in(refused(run, new, "--redo")) == list(map(str, parts))
    append(run, new, *parts, "--redo")
    assert_is_replay_of(run, new, *parts)


@pytest.mark.parametrize(("day", "begin"), [(0, True), (1, False)], indirect=["begin"])
def test_a_corrected_day_takes_only_its_own_time_from_a_week(begin, tmp_path, day):
    run, days = begin(week := save_lines(tmp_path / "week.jsonl", WEEK)), list(DAYS)
    days[day] = corrected(DAYS[day])
    fixed = save_lines(tmp_path / "fixed.jsonl", days[day])
    assert named_in(refused(run, fixed, "--redo")) == [str(week)]
    append(run, fixed, week, "--redo")
    assert_is_replay_of(run, save_lines(tmp_path / "all.jsonl", [m for each in days for m in each]))

    # The correction outlasts a redo from an earlier day, and more of the week's file.
    earlier, later = day_of("A", -3, seed=9), day_of("A", 3)
    append(run, save_lines(tmp_path / "earlier.jsonl", earlier), fixed, week, "--redo")
    append(run, save_lines(week, WEEK + later))
    everything = [message for each in (earlier, *days, later) for message in each]
    assert_is_replay_of(run, save_lines(tmp_path / "all.jsonl", everything))


@ALSO_WITH_FIRST_RECORDS
def test_a_file_that_has_lost_days_or_its_start_is_refused(begin, tmp_path):
    run = begin(week := save_lines(tmp_path / "week.jsonl", WEEK))
    for rest in (DAYS[0], DAYS[0] + DAYS[2], DAYS[0] + DAYS[1][:5] + DAYS[2], WEEK[len(DAY) // 2 :]):
        error = refused(run, save_lines(week, corrected(rest)), "--redo")
        assert "cannot make again" in error
        assert "--overwrite" in error
    tickratio("replay", week, "--out", run, "--overwrite", *QUICK)
    assert_is_replay_of(run, week)


def test_a_correction_may_have_fewer_rows_or_a_shorter_end(begin, tmp_path):
    run = begin(week := save_lines(tmp_path / "week.jsonl", WEEK))
    append(run, save_lines(week, [message for row, message in enumerate(WEEK) if row % 50]), "--redo")
    assert_is_replay_of(run, week)
    assert "no longer have the time of" in append(run, save_lines(week, WEEK[:-500]), "--redo").err
    assert_is_replay_of(run, week)


def test_a_day_may_come_again_under_other_names_and_cuts(begin, tmp_path):
    run = begin(*cut(tmp_path / "ticks", "first", DAY, 35, 70))
    again = cut(tmp_path / "ticks", "again", corrected(DAY), 20, 45, 90)
    for left_out in again:
        refused(run, *(path for path in again if path != left_out), "--redo")
    append(run, *again, "--redo")
    assert_is_replay_of(run, *again)
    for redo in ((), ("--redo",)):
        assert "a correction of 2015-01-05 replaced it" in append(run, tmp_path / "ticks", *redo).err
    assert_is_replay_of(run, *again)


@pytest.mark.parametrize("rows", [[(150, 420)], [(0, 100), (700, None)]], ids=["across a cut", "with a hole"])
def test_a_part_that_overlaps_others_replaces_only_its_own_time(begin, tmp_path, rows):
    run, day = begin(*(parts := cut(tmp_path, "day", DAY, 35, 70))), list(DAY)
    for first, end in rows:
        day[first:end] = corrected(DAY[first:end])
    patch = save_lines(tmp_path / "patch.jsonl", [m for first, end in rows for m in day[first:end]])
    assert named_in(refused(run, patch, "--redo")) == list(map(str, parts))
    append(run, patch, *parts, "--redo")
    assert_is_replay_of(run, save_lines(tmp_path / "all.jsonl", day))


def test_a_name_that_each_part_has_in_turn_does_not_make_one_the_correction_of_another(begin, tmp_path):
    run = begin(latest := save_lines(tmp_path / "latest.jsonl", DAY[:400]))
    append(run, save_lines(latest, DAY[400:]))
    refused(run, save_lines(latest, corrected(DAY[400:])), "--redo")
    append(run, latest, morning := save_lines(tmp_path / "morning.jsonl", DAY[:400]), "--redo")
    assert_is_replay_of(run, morning, latest)


@pytest.mark.parametrize("kind", ["trades", "depth"])
def test_trades_or_quotes_alone_replace_only_their_like(begin, simulated, tmp_path, kind):
    run = begin(*(files := sorted(simulated.glob("SIMA.PA-2015-01-05-*"))))
    old, other = sorted(files, key=lambda path: kind not in path.name)
    header, *rows = gzip.decompress(old.read_bytes()).splitlines()
    half = save_lines(tmp_path / "half.csv", [header, *rows[: len(rows) // 2]])
    assert sorted(named_in(refused(run, half, "--redo"))) == list(map(str, files))
    assert named_in(refused(run, half, other, "--redo")) == [str(old)]
    append(run, half, *files, "--redo")
    assert_is_replay_of(run, *files)


def test_messages_of_trades_and_of_quotes_do_not_replace_each_other(begin, tmp_path):
    trades = save_lines(tmp_path / "trades.jsonl", [message for message in DAY if b'"trade"' in message])
    books = [message for message in DAY if b'"trade"' not in message]
    run = begin(trades, save_lines(tmp_path / "books.jsonl", books))
    again = save_lines(tmp_path / "again.jsonl", books[:100] + books[101:])
    assert str(trades) in named_in(refused(run, again, "--redo"))
    append(run, again, trades, "--redo")
    assert_is_replay_of(run, again, trades)


def test_a_corrected_file_of_many_stocks_may_not_lose_one_stocks_day(begin, tmp_path):
    other = [day_of("B", day) for day in range(2)]
    run = begin(file := save_lines(tmp_path / "all.jsonl", DAYS[0] + other[0] + DAYS[1] + other[1]))
    error = refused(run, save_lines(file, corrected(DAYS[0] + other[0] + DAYS[1])), "--redo")
    assert "orders of B on 2015-01-06" in error


def test_one_stocks_correction_stands_when_the_file_of_many_is_given_for_the_others(tmp_path):
    other = day_of("B", seed=7)
    append(run := tmp_path / "run", both := save_lines(tmp_path / "both.jsonl", DAY + other))
    append(run, fixed := save_lines(tmp_path / "fixed.jsonl", corrected(DAY)), "--redo")
    assert "--redo --symbols A" in " ".join(append(run, both, "--redo").err.split())
    assert_is_replay_of(run, fixed, save_lines(tmp_path / "other.jsonl", other))
    append(run, both, "--redo", "--symbols", "A")
    assert_is_replay_of(run, both)


@pytest.mark.parametrize("first", [("--append",), ()], ids=["append", "replay"])
def test_the_rows_that_a_file_gains_while_it_is_read_come_the_next_night(tmp_path, monkeypatch, first):
    both = sorted(DAY + day_of("B", seed=7), key=lambda message: json.loads(message)["time"])
    early, run = save_lines(tmp_path / "early.jsonl", both[:300]), tmp_path / "run"
    growing = save_lines(tmp_path / "growing.jsonl", both[300:900])

    def grow_and_warn(ignored, notes):
        save_lines(growing, both[300:1200])
        return notes

    with monkeypatch.context() as patched:
        patched.setattr("tickratio.cli.inputs.warn_of_finding", grow_and_warn)
        tickratio("replay", early, growing, "--out", run, *QUICK, *first)
    append(run, growing)
    assert_is_replay_of(run, early, growing)
    append(run, early, save_lines(growing, both[300:] + DAYS[1]))
    assert_is_replay_of(run, early, growing)


def test_a_file_that_is_cut_short_during_a_redo_is_refused(tmp_path, monkeypatch):
    append(run := tmp_path / "run", week := save_lines(tmp_path / "week.jsonl", WEEK))
    save_lines(week, corrected(WEEK))
    replay_alone = staging.replay_alone

    def cut_and_replay(*arguments):
        save_lines(week, DAY)
        return replay_alone(*arguments)

    monkeypatch.setattr(staging, "replay_alone", cut_and_replay)
    assert "changed while it was read" in refused(run, week, "--redo")


@pytest.mark.parametrize("gone", [["inputs"], ["inputs", "checkpoints"], ["inputs", "stocks", "health"]])
def test_a_run_that_has_lost_its_records_keeps_its_results(tmp_path, gone):
    append(run := tmp_path / "run", *(parts := cut(tmp_path, "day", DAY, 35, 70)))
    for name in gone:
        shutil.rmtree(run / name)
    save_lines(parts[0], corrected(lines_of(parts[0])))
    assert "give all its files of 2015-01-05" in refused(run, *parts[:2], "--redo")
    append(run, *parts, "--redo")
    assert_is_replay_of(run, *parts)


@pytest.mark.parametrize("left", [None, 0, 100], ids=["gone", "empty", "cut short"])
def test_a_lost_checkpoint_is_named_and_its_remedy_works(tmp_path, left):
    days = [save_lines(tmp_path / f"{number}.jsonl", day) for number, day in enumerate(DAYS)]
    append(run := tmp_path / "run", *days[:2])
    state = run / "checkpoints" / "A" / "2015-01-06.state"
    state.unlink() if left is None else state.write_bytes(state.read_bytes()[:left])
    assert str(state) in refused(run, days[2])
    state.unlink(missing_ok=True)
    assert named_in(refused(run, days[2], "--redo")) == [str(days[1])]
    append(run, *days[1:], "--redo")
    assert_is_replay_of(run, *days)


def test_a_replay_that_has_lost_its_snapshots_starts_again_only_from_its_own_ticks(tmp_path):
    file, run = save_lines(tmp_path / "day.jsonl", DAY), tmp_path / "run"
    replay = "replay", file, "--out", run, "--recover", *QUICK
    tickratio(*replay)
    shutil.rmtree(run / "recovery")
    before = contents(run)
    save_lines(file, day_of("A", 1, seed=-1))  # of the same size
    assert "cannot make again" in tickratio(*replay, status=2).err
    assert contents(run) == before
    save_lines(file, DAY)
    tickratio(*replay)
    assert_is_replay_of(run, file)


@pytest.mark.filterwarnings("ignore")
def test_frames_keep_the_same_rule(simulated, tmp_path):
    depth, trades = (pd.read_csv(path) for path in sorted(simulated.glob("SIMA.PA-2015-01-05-*")))
    options = {"models": "ratio-1", "append": True}
    replay_frames([depth, trades], run := tmp_path / "run", **options)
    count = len(orders_in(run))
    with pytest.raises(InputError, match="cannot make again"):
        replay_frames([depth, trades[: len(trades) // 2]], run, redo=True, **options)
    assert len(orders_in(run)) == count
    replay_frames([depth, trades[:-20]], run, redo=True, **options)
    replay_frames([depth, trades[:-20]], tmp_path / "once", **options)
    assert_same_run(tmp_path / "once", run)
