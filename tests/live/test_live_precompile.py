"""Every kernel that a live tick needs is loaded before the first."""

import gc
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from command_line import tickratio
from feeds import day_of, save_lines, status
from numba.core.dispatcher import Dispatcher
from shard_bench import bench_for

from tickratio.engine.market import SECOND
from tickratio.engine.settings import Settings
from tickratio.flows.processor.precompile import precompile
from tickratio.flows.runtime.plan import Mode, Plan
from tickratio.replay.messages.codec import decode_messages
from tickratio.store.run_folder import RunFolder


def kernels_loaded():
    kernels = (each for each in gc.get_objects() if type(each) in Dispatcher.__subclasses__())
    return {(kernel.py_func.__name__, signature) for kernel in kernels for signature in kernel.signatures}


def kernels_that_ticks_load(plan):
    precompile(plan.settings.models, horizons=True)
    before = kernels_loaded()
    with bench_for(plan) as bench:
        stocks = bench.shard()
        for message in [*day_of("X"), *day_of("X", 1)]:
            bench.now += 0.05
            stocks.process([decode_messages([message]).batch])
            stocks.wake()
        stocks.end()
    return len(before), sorted(name for name, _ in kernels_loaded() - before)


def test_no_tick_waits_for_the_compiler(tmp_path):
    ticks = save_lines(tmp_path / "ticks.jsonl", day_of("X", -1, events=3000, seed=1))
    tickratio("fit", ticks, "--params", tmp_path / "fits", "--horizon", "1s")
    plan = Plan(RunFolder(tmp_path / "run"), Settings(horizons=(SECOND,)), tmp_path / "fits", Mode.REAL_TIME)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        before, late = fresh.submit(kernels_that_ticks_load, plan).result()
    assert before
    assert late == []
    assert status(plan.run.path, "X")["horizons"]["1s"]["forecast"]
