"""The plans under which tests drive a shard."""

import json

import pytest
from command_line import tickratio
from feeds import day_of, save_lines
from shard_bench import FORECAST, MODEL, bench_for

from tickratio.engine.settings import Settings
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.store.run_folder import RunFolder


@pytest.fixture
def bench(tmp_path):
    run = RunFolder(tmp_path / "run")
    with bench_for(Plan(run, Settings(), run.fits, Mode.REAL_TIME), None) as bench:
        yield bench


@pytest.fixture
def publishing(tmp_path, capfd):
    """With yesterday's fit of X, recovery, and `said()` for the forecasts that have been printed."""
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", -1, seed=1))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--models", MODEL)
    run = RunFolder(tmp_path / "run")
    plan = Plan(run, Settings((MODEL,), warmup=0), tmp_path / "fits", Mode.REAL_TIME, snapshot_seconds=30)
    with bench_for(plan) as bench:
        bench.said = lambda: [json.loads(s) for s in capfd.readouterr().out.splitlines() if FORECAST in s]
        yield bench
