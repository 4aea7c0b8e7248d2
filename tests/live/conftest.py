"""The plans under which tests drive a shard."""

import json
import threading
from dataclasses import replace

import pytest
from command_line import tickratio
from feeds import day_of, save_lines
from shard_bench import FORECAST, MODEL, Bench

from tickratio.engine.settings import Settings
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.store.run_folder import RunFolder, manifest_of


@pytest.fixture
def bench(tmp_path):
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings(), run.fits, Mode.REAL_TIME)
    with (
        run.claim(manifest_of("live", plan.settings, recover=False, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        yield Bench(plan, background)


@pytest.fixture
def publishing(tmp_path, capfd):
    """With yesterday's fit of X, recovery, and `said()` for the forecasts that have been printed."""
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", -1, seed=1))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--models", MODEL)
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings((MODEL,), warmup=0), tmp_path / "fits", Mode.REAL_TIME, snapshot_seconds=30)
    with (
        run.claim(manifest_of("live", plan.settings, recover=True, simulated=False, fixed={})),
        Background(replace(plan, mode=Mode.FILES), "") as background,
    ):
        bench = Bench(plan, background)
        bench.sink = OutputSink(Destinations(stdout=True), None, threading.Event(), 1)
        bench.said = lambda: [json.loads(s) for s in capfd.readouterr().out.splitlines() if FORECAST in s]
        yield bench
