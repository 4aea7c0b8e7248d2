"""Runs that earlier releases left in mid-session must resume. README.md says how they were made."""

import base64
import json
import pickle
import pickletools
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from brokers import mock_cluster
from command_line import accuracies, as_in_format_2, assert_same_results, read_json, tickratio
from feeds import dead_letters, forecasts_of, status
from made_up import new_core

from tickratio import Forecaster, InputError, load_fit
from tickratio.engine.market import Market
from tickratio.engine.models.linear import PROBABILITIES
from tickratio.replay.messages.codec import decode_messages
from tickratio.store import upgrade
from tickratio.store.migrations import format_1_pickles as snapshots
from tickratio.store.migrations.format_3 import shard_of_format_4
from tickratio.store.run_folder import RunFolder

LIVE = (
    "stopped-in-warmup",
    "killed-in-warmup",
    "killed-with-unflushed-rows",
    "killed-past-its-snapshot",
    "stopped-on-two-workers",
    "stopped-after-a-silence",
)
REPLAYS = ("stopped-in-warmup", "killed-in-match", "killed-on-two-workers", "stopped-under-quote")
SAMPLES = [f"live-{name}" for name in LIVE] + [f"replay-{name}" for name in REPLAYS]
FORMAT_2 = (
    "live-killed-in-mid-session",
    "live-killed-during-a-fit",
    "live-killed-on-two-workers",
    "live-stopped-in-warmup",
    "replay-killed-during-a-fit",
    "replay-killed-on-two-workers",
)
WARMUP = 100
TABLES = {"orders", "views", "guesses", "predictions", "forecasts"}
ROUNDING = 1e-5  # a fit stops within its tolerance of the maximum
COLUMNS = ["symbol", "time", "side", "aggressive", "size", "bid", "bid_size", "ask", "ask_size"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    shutil.unpack_archive(Path(__file__).with_name("format-1-recovery.tar.xz"), folder, filter="data")
    assert sorted(read_json(folder / "samples.json")) == sorted(SAMPLES)
    return folder


@pytest.fixture(scope="module")
def format_2(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-2")
    shutil.unpack_archive(Path(__file__).with_name("format-2-recovery.tar.xz"), folder, filter="data")
    assert sorted(read_json(folder / "samples.json")) == sorted(FORMAT_2)
    return folder


@pytest.fixture(scope="module")
def broker(samples):
    with mock_cluster() as kafka:
        kafka.topic(2, "stored")
        for partition in range(2):
            kafka.send(
                "stored", (samples / f"partition-{partition}.jsonl").read_bytes().splitlines(), partition
            )
        yield kafka


def resume(samples, name, run, *more, status=0):
    command, *options = read_json(samples / "samples.json")[name]
    options = [option for option in options if option != "--fit-as-published"]  # as the changelog says
    source = [samples / "ticks.jsonl"] if command == "replay" else ["--topic", "stored", "--until-end"]
    return tickratio(command, *source, "--out", run, *options, *more, status=status)


def stored_snapshots(run):
    for path in run.glob("recovery/*/*.sqlite3"):
        with closing(sqlite3.connect(path)) as database:
            yield from database.execute(
                "select step_id, state_key, ser_change from snaps order by snap_epoch"
            ).fetchall()


def test_the_samples_hold_every_class_of_the_format(samples, tmp_path):
    texts = set()
    for name in SAMPLES:
        for *_, change in stored_snapshots(shutil.copytree(samples / name, tmp_path / name)):
            if isinstance(snapshot := snapshots.load(change), bytes) and snapshot:
                texts |= {text for _, text, _ in pickletools.genops(snapshot) if isinstance(text, str)}
    assert len(snapshots.CLASSES) == 23
    assert [name for name in snapshots.CLASSES if not set(name.rsplit(".", 1)) <= texts] == []


def rows_of(orders, symbol):
    return list(orders.loc[orders.symbol == symbol, COLUMNS].itertuples(index=False))


def is_splice(resumed, before, after):
    """Whether the orders are those of `before` up to some instant, and those of `after` from then on."""
    return any(
        resumed == [row for row in before if row.time <= cut] + [row for row in after if row.time > cut]
        for cut in [pd.Timestamp(0, tz="UTC"), *(row.time for row in before)]
    )


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_resumes_to_the_orders_of_an_undisturbed_run(samples, name, tmp_path, request):
    """The two releases join a few fills differently, so each answers for its own part of the run."""
    run, calm = shutil.copytree(samples / name, tmp_path / "run"), tmp_path / "calm"
    brokers = ("--brokers", request.getfixturevalue("broker").address) if name.startswith("live") else ()
    for folder in (run, calm):
        resume(samples, name, folder, *brokers)

    orders, today = (pd.read_parquet(folder / "orders") for folder in (run, calm))
    released = pd.read_csv(
        samples / "undisturbed" / f"{name}.csv", parse_dates=["time"], date_format="ISO8601"
    )
    predictions, scores = pd.read_parquet(run / "predictions"), read_json(run / "accuracy.json")
    assert list(orders) == list(today)
    for symbol in "ABC":
        own = rows_of(orders, symbol)
        assert is_splice(own, rows_of(released, symbol), rows_of(today, symbol))
        assert status(run, symbol)["totals"] == status(calm, symbol)["totals"] | {"orders": len(own)}
        predicted = predictions.time[(predictions.symbol == symbol) & (predictions.model == "last-order")]
        assert list(predicted) == [row.time for row in own if row.time > own[WARMUP - 1].time]
    assert dead_letters(run) == dead_letters(calm)
    for model, shares in accuracies(predictions).items():
        assert shares == pytest.approx({key: scores["overall"]["cumulative"][model][key] for key in shares})


def test_what_the_models_remembered_is_carried_over(samples, broker, tmp_path):
    name, fits, calm = "live-killed-with-unflushed-rows", tmp_path / "fits", tmp_path / "calm"
    run = shutil.copytree(samples / name, tmp_path / "run")
    stored = {(step, key): change for step, key, change in stored_snapshots(run)}
    tally = snapshots.load(snapshots.load(stored["predict.scores", "B"])).session[-1]
    unmet = tally["confusion"].sum() - tally["published"].sum()
    resume(samples, name, run, "--brokers", broker.address)
    # The same coefficients for a run that is never interrupted.
    (warm_up,) = (samples / name / "fits" / "B").iterdir()
    (fits / "B").mkdir(parents=True)
    shutil.copy(warm_up, fits / "B" / warm_up.name.replace("-warmup", ""))
    options = "--params", fits, "--symbols", "B", "--signing", "match", "--warmup", 0, "--forecasts"
    tickratio("replay", samples / "ticks.jsonl", "--out", calm, *options)

    resumed, whole = (pd.read_parquet(each / "predictions").query("symbol == 'B'") for each in (run, calm))
    assert len(whole) > 600
    for column in ("p_buy", "p_aggressive_if_buy", "p_aggressive_if_sell"):
        np.testing.assert_allclose(resumed[column], whole[column], atol=1e-3)
    # Every order since the interruption met a forecast.
    scores = read_json(run / "accuracy.json")["stocks"]["B"]["cumulative"]["last-order"]
    assert scores["orders"] - scores["as_published"]["orders"] == unmet
    forecasts = pd.read_parquet(run / "forecasts")
    assert not forecasts.duplicated(["symbol", "time", "model"]).any()
    assert "Stored 5 fits" in tickratio("fit", run, "--params", tmp_path / "again").out
    tickratio("report", run)


def leaves(value, path=()):
    if isinstance(value, dict | list | tuple):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*path, key))
    else:
        yield path, value


@pytest.mark.parametrize("name", FORMAT_2)
def test_a_sample_of_format_2_resumes_to_an_undisturbed_run(format_2, name, tmp_path, request):
    run, calm = shutil.copytree(format_2 / name, tmp_path / "run"), tmp_path / "calm"
    brokers = ("--brokers", request.getfixturevalue("broker").address) if name.startswith("live") else ()
    resume(format_2, name, run, *brokers)
    resume(format_2, name, calm, *brokers, "--no-prior", "--min-orders", 100)  # that release's defaults
    assert dead_letters(run) == dead_letters(calm)
    # The sample's fits may be from another kind of processor, whose last digits differ.
    for table in sorted(TABLES & {path.name for path in calm.iterdir()}):
        resumed, whole = (pd.read_parquet(each / table) for each in (run, calm))
        for name in whole.columns.intersection(PROBABILITIES):
            np.testing.assert_allclose(resumed.pop(name), whole.pop(name), rtol=0, atol=ROUNDING)
        pd.testing.assert_frame_equal(resumed, whole, check_exact=True, obj=table)
    scores = [dict(leaves(as_in_format_2(read_json(each / "accuracy.json")))) for each in (run, calm)]
    assert scores[0] == pytest.approx(scores[1], abs=ROUNDING)


@pytest.mark.parametrize(
    ("archive", "name"), [("samples", "live-killed-with-unflushed-rows"), ("format_2", FORMAT_2[0])]
)
def test_live_forecasts_go_on_from_the_book_as_it_was(archive, name, tmp_path, request):
    folder = request.getfixturevalue(archive)
    run = shutil.copytree(folder / name, tmp_path / "run")
    (run / ".scratch").mkdir(exist_ok=True)
    upgrade.upgrade(RunFolder(run))
    states = {(step, key): pickle.loads(change) for step, key, change in stored_snapshots(run)}
    settings, shard = RunFolder(run).settings(), states["predict.stocks", "0"]["state"]
    resumed, fresh = new_core(settings, is_live=True), new_core(settings, is_live=True)
    migrated = shard_of_format_4(shard, RunFolder(run).recovery, settings, lambda _: Market())
    for processor in migrated["processors"]:
        resumed.restore(processor["core"])
    read = (
        (folder / "partition-0.jsonl").read_bytes().splitlines()[: states["predict.topic", "0"]["offsets"][0]]
    )

    resumed.forecast()
    fresh.forecast(decode_messages(read).batch)
    state, expected = (core.arrays.states[core.places["A"]] for core in (resumed, fresh))
    assert state["tracker"]["clock"] == expected["tracker"]["clock"]
    for column in ("prices", "sizes"):
        np.testing.assert_equal(*(each["tracker"]["book"][column][:, :2] for each in (state, expected)))
    np.testing.assert_allclose(state["book"]["flow"], expected["book"]["flow"], atol=1e-9)
    if archive == "format_2":
        assert state["orders"].tobytes() == expected["orders"].tobytes()


def test_a_saved_and_a_pickled_forecaster_go_on(format_2):
    def unpickled(name):
        return pickle.loads((format_2 / f"{name}.pickle").read_bytes())

    fit, expected = load_fit(min((format_2 / "fits" / "B").iterdir())), read_json(format_2 / "forecasts.json")
    assert unpickled("fit").document == fit.document
    assert unpickled("forecast").p_buy == expected["forecasts"][-1][0]
    restored = Forecaster(fit, "marked-14689-146-146", signing="match")
    restored.restore((format_2 / "forecaster.json").read_bytes())
    lines = [line for line in (format_2 / "ticks.jsonl").read_bytes().splitlines() if b'"B"' in line]
    for forecaster in (restored, unpickled("forecaster")):
        forecasts = forecasts_of(forecaster, lines[expected["saved_after"] :])
        np.testing.assert_allclose(forecasts, expected["forecasts"], atol=1e-12)


def test_a_damaged_state_of_format_2_is_refused_or_harmless(format_2):
    """It has no checksum. An index out of range would end the process."""
    saved = read_json(format_2 / "forecaster.json")
    array, fit = saved["state"]["stock"]["state"]["bytes"], load_fit(min((format_2 / "fits" / "B").iterdir()))
    lines = [line for line in (format_2 / "ticks.jsonl").read_bytes().splitlines() if b'"B"' in line]
    whole, later = (
        base64.b64decode(array["base64"]),
        lines[read_json(format_2 / "forecasts.json")["saved_after"] :],
    )
    forecaster, refusals = Forecaster(fit, signing="match"), []
    for place in range(3, len(whole), 4):
        array["base64"] = base64.b64encode(whole[:place] + b"\x7f" + whole[place + 1 :]).decode()
        try:
            forecaster.restore(json.dumps(saved).encode())
            forecasts_of(forecaster, later[:20])
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 10
    assert all("cannot restore" in text or "state is damaged" in text for text in refusals)


@pytest.mark.parametrize(("step", "calls"), [("_narrow_orders", 0), ("_replace_snapshots", 1)])
def test_a_crash_in_mid_upgrade_loses_nothing(samples, tmp_path, step, calls):
    name = "replay-killed-on-two-workers"
    crashed, whole = (shutil.copytree(samples / name, tmp_path / folder) for folder in ("crashed", "whole"))
    real, left = getattr(upgrade, step), iter(range(calls))

    def crashing(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        real(*arguments)

    with mock.patch.object(upgrade, step, crashing):
        resume(samples, name, crashed, status=130)
    assert read_json(crashed / "run.json")["format"] > 2, "the earlier release would resume it"
    for run in (crashed, whole):
        resume(samples, name, run)
    assert_same_results(crashed, whole)
    kept, original = (
        pd.read_parquet(path) for path in (crashed / "orders-format-1", samples / name / "orders")
    )
    pd.testing.assert_frame_equal(kept, original)


def test_a_database_is_rewritten_whole_or_not_at_all(samples, tmp_path):
    run = shutil.copytree(samples / "replay-stopped-in-warmup", tmp_path / "run")
    before = list(stored_snapshots(run))
    with pytest.raises(ValueError, match="cannot use the recovery state"):
        upgrade._replace_snapshots(run / "recovery" / "process-0", [("step", "A", 1, b"")] * 2)
    assert list(stored_snapshots(run)) == before


@pytest.mark.parametrize(
    ("snapshot", "cause"), [(pickle.dumps(Path("x")), "names pathlib"), (b"\x80\x04", "")]
)
def test_a_foreign_or_damaged_snapshot_is_refused(samples, tmp_path, snapshot, cause):
    name = "replay-stopped-in-warmup"
    run = shutil.copytree(samples / name, tmp_path / "run")
    with closing(sqlite3.connect(run / "recovery" / "process-0" / "part-0.sqlite3")) as database, database:
        database.execute(
            "update snaps set ser_change = ? where step_id = 'predict.scores'", [pickle.dumps(snapshot)]
        )
    error = resume(samples, name, run, status=2).err
    assert "is damaged" in error
    assert cause in error
    assert read_json(run / "run.json") == read_json(samples / name / "run.json")


@pytest.mark.parametrize("option", [("--quote-size-unit", 100), ("--calendar", "XPAR"), ("--venue", "N")])
def test_a_newer_option_is_a_change_of_settings(samples, tmp_path, option):
    run = shutil.copytree(samples / "replay-stopped-in-warmup", tmp_path / "run")
    assert "cannot resume" in resume(samples, "replay-stopped-in-warmup", run, *option, status=2).err
