"""A crash between a session's close and its refit."""

import shutil
import threading

import pytest
from command_line import read_json
from made_up import DAY, NOON, random_market
from three_paths import live_shard

from tickratio.engine.tick_batch import TickBatch
from tickratio.engine.ticks import Ticks

FIRST, SECOND_DAY = random_market(1), random_market(2, 50, start=NOON + DAY)


def take(live, ticks):
    live.shard.process([TickBatch.of(ticks)])
    live.now += 100
    live.shard.wake()


def wait_for_the_refits(live):
    live.background.fit(live.background.write(int), int).result()


@pytest.mark.parametrize("snapshot_is", ["before the close", "after it, with nothing written yet"])
def test_the_refit_runs_after_a_restart(tmp_path, caplog, monkeypatch, snapshot_is):
    monkeypatch.setattr("tickratio.flows.runtime.background.MOST_WRITES", 100)
    run, crashed, disk = tmp_path / "run", tmp_path / "crashed", threading.Event()
    with live_shard(run, run / "fits", refit=True, snapshot_seconds=30) as live:
        take(live, FIRST[:400])
        wait_for_the_refits(live)
        if snapshot_is == "before the close":
            snapshot, unread = live.shard.snapshot(), Ticks.join([FIRST[400:], SECOND_DAY])
            take(live, unread)
            wait_for_the_refits(live)
        else:
            live.background.write(disk.wait, 60)
            take(live, Ticks.join([FIRST[400:], SECOND_DAY[:20]]))
            snapshot, unread = live.shard.snapshot(), SECOND_DAY[20:]
        shutil.copytree(run, crashed, ignore=shutil.ignore_patterns("refits", "fits"))
        disk.set()
        wait_for_the_refits(live)

    with live_shard(crashed, crashed / "fits", snapshot, refit=True, snapshot_seconds=30) as live:
        wait_for_the_refits(live)
        take(live, unread)
        wait_for_the_refits(live)
        take(live, SECOND_DAY[-1:])
        live.shard.end()
    outcome, expected = (read_json(each / "refits" / "X" / "2015-01-05.json") for each in (crashed, run))
    assert outcome == expected
    assert outcome["orders"] > 200
    assert "failed" not in caplog.text
