"""`live` never removes results that it cannot make again from the topic."""

import shutil
import signal
from itertools import count

import pandas as pd
import pytest
from background import Background
from command_line import tickratio
from feeds import contents, day_of, health

from tickratio.flows.live.catalogue import Catalogue
from tickratio.store.row_files import GROUP

QUICK = "--models", "ratio-1", "--warmup", 100, "--idle", "1h"
NO_FITS = "--warmup", 0  # a fit has its stock's rows filed at once
DAY = day_of("A")


def live_on(kafka, topic, run):
    return "live", "--brokers", kafka.address, "--topic", topic, "--out", run, *QUICK


def expire(kafka, topic):
    """The mock keeps a partition's last 5 MB."""
    for _ in range(8):
        kafka.send(topic, [day_of("A", 1)[0][:-1] + b" " * 100_000 + b"}"] * 8)


def test_a_run_without_its_snapshots_starts_again_only_while_the_topic_has_its_ticks(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), DAY)
    live = *live_on(kafka, topic, tmp_path), "--until-end"
    tickratio(*live)
    before = contents(tmp_path)
    shutil.rmtree(tmp_path / "recovery")
    tickratio(*live)
    assert contents(tmp_path) == before

    shutil.rmtree(tmp_path / "recovery")
    expire(kafka, topic)
    for skip in ((), ("--skip-expired",)):
        assert "cannot be made again" in tickratio(*live, *skip, status=2).err
        assert contents(tmp_path) == before
    tickratio(*live, "--overwrite")
    assert health(tmp_path)["state"] == "finished"


def test_nor_does_it_start_again_while_the_broker_will_not_say(kafka, tmp_path, monkeypatch):
    kafka.send(topic := kafka.topic(), DAY[:200])
    tickratio(*(live := (*live_on(kafka, topic, tmp_path), "--until-end")))
    before = contents(tmp_path)
    shutil.rmtree(tmp_path / "recovery")
    monkeypatch.setattr(Catalogue, "offsets", lambda *arguments, **how: {})
    assert "no leader answers" in tickratio(*live, status=2).err
    assert contents(tmp_path) == before


def test_rows_past_the_snapshot_are_set_aside_when_their_ticks_have_expired(kafka, tmp_path):
    topic, run = kafka.topic(), tmp_path / "run"
    live = *live_on(kafka, topic, run), "--until-end"
    kafka.send(topic, DAY[:300])
    tickratio(*live)
    shutil.copytree(run / "recovery", tmp_path / "snapshot")
    kafka.send(topic, DAY[300:])
    tickratio(*live)
    shutil.rmtree(run / "recovery")
    shutil.copytree(tmp_path / "snapshot", run / "recovery")  # as after a kill
    before, orders = contents(run), pd.read_parquet(run / "orders")
    expire(kafka, topic)

    assert "Add --skip-expired" in tickratio(*live, status=2).err
    assert contents(run) == before
    tickratio(*live, "--skip-expired")
    (kept,) = run.glob("set-aside/*/orders")
    pd.testing.assert_frame_equal(pd.read_parquet(kept), orders)


@pytest.fixture(scope="module")
def killed(kafka, tmp_path_factory):
    """A run with so many stocks that its snapshot names rows in RUN/recovery/rows, which wait to be filed."""
    folder, topic = tmp_path_factory.mktemp("killed"), kafka.topic()
    symbols = [f"S{number}" for number in range(2 * GROUP + 1)]
    feeds = [day_of(symbol, events=700) for symbol in symbols]
    process = Background(
        (*live_on(kafka, topic, folder / "run"), *NO_FITS, "--snapshot-every", "1s"), folder / "log", None
    )
    rows = count()

    def has_saved():
        first = next(rows)
        kafka.send(topic, [message for feed in feeds for message in feed[first : first + 1]])
        return (
            any(folder.glob("run/orders/S0_*")) and len(list(folder.glob("run/recovery/rows/0/[0-9]*"))) > 4
        )

    try:
        process.until(has_saved)
    finally:
        process.kill()
    assert process.process.exitcode == -signal.SIGKILL
    return folder / "run", topic


@pytest.mark.parametrize("left", [None, 0, 50], ids=["gone", "empty", "cut short"])
def test_a_damaged_file_of_rows_is_named_and_its_remedy_works(kafka, killed, tmp_path, left):
    run = shutil.copytree(killed[0], tmp_path / "run")
    live, before = (*live_on(kafka, killed[1], run), *NO_FITS, "--until-end"), contents(run)
    for path in list(run.glob("recovery/rows/0/[0-9]*")):
        path.unlink() if left is None else path.write_bytes(path.read_bytes()[:left])
    assert f"{run}/recovery/rows/0/" in tickratio(*live, status=2).err
    assert contents(run) == before
    if left == 0:
        orders = pd.read_parquet(run / "orders").query("symbol == 'S0'")
        shutil.rmtree(run / "recovery")
        tickratio(*live)
        again = pd.read_parquet(run / "orders").query("symbol == 'S0'")
        pd.testing.assert_frame_equal(again[: len(orders)], orders)
