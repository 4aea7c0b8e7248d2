"""`tickratio demo` and `compile`."""

import shutil
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from tickratio.cli.dashboard import ServeOptions, served
from tickratio.cli.groups import with_groups
from tickratio.engine.errors import InputError
from tickratio.engine.market import SECOND
from tickratio.flows.options import MarketOptions, ModelOptions, Overwrite, PredictOptions, Speed, Workers

SERVED_SPEED = 600.0  # a day in under a minute, so that there is something to watch


@with_groups
def demo(
    *,
    out: Annotated[
        Path | None,
        Option(
            metavar="RUN",
            help="The run folder; the ticks go to RUN-ticks. Default: runs/demo, or the next free.",
        ),
    ] = None,
    stocks: Annotated[int, Option(help="How many stocks to simulate.")] = 3,
    days: Annotated[int, Option(help="How many days.")] = 3,
    seed: Annotated[int, Option(help="The same seed gives the same ticks.")] = 0,
    model: ModelOptions,
    predict: PredictOptions,
    speed: Speed = None,
    workers: Workers = 1,
    overwrite: Overwrite = False,
    serve: ServeOptions,
) -> None:
    """Simulate a few stocks and days, replay them, and show the result.

    With --serve, the replay is paced at 600 times real time, unless --speed says otherwise.
    """
    from tickratio.cli import display, inputs
    from tickratio.cli.replay import show_results
    from tickratio.dashboard.report import write_report
    from tickratio.flows.runtime.plan import Plan
    from tickratio.replay.simulation.simulator import simulate
    from tickratio.replay.streams.discover import find_streams
    from tickratio.store.run_folder import RunFolder, manifest_of

    settings = MarketOptions().settings(**model.fields({"horizons": [SECOND]}), **predict.fields())
    names = (Path("runs", "demo" if number == 1 else f"demo-{number}") for number in count(1))
    out = out or next(name for name in names if overwrite or not (name.exists() or _ticks_of(name).exists()))
    run, ticks = RunFolder(out), _ticks_of(out)
    if not overwrite and run.exists():
        raise InputError(f"{out} already holds a run: use another --out, or --overwrite to replace it")
    if overwrite and (ticks / inputs.SIMULATION_MANIFEST).exists():
        shutil.rmtree(ticks)
    speed = speed or (SERVED_SPEED if serve.serve else None)

    display.errors.print(f"Simulating {stocks} stocks for {days} days in {ticks}")
    simulate(ticks, stocks=stocks, days=days, seed=seed)
    with served(out, serve):
        with run.claim(manifest_of("demo", settings, recover=False, simulated=True, fixed={}), overwrite):
            plan = Plan(run, settings, run.fits, refit=True)
            inputs.replay_with_progress(plan, find_streams([ticks]).streams, workers, speed=speed)
        show_results(run)
        write_report(run, run.report_file)
        display.say(
            "The simulator follows marked-14689-146-146, so at the order no other model should beat it."
        )
        display.say(f"Report:    {run.report_file}\nDashboard: tickratio dashboard {out}")
        display.say("Your data: tickratio replay YOUR_FILES --out runs/mine")


def compile_kernels() -> None:
    """Compile the streaming and fitting kernels now, as for an image, instead of on first use."""
    from tickratio.engine.core.core import compile_later_steps
    from tickratio.engine.core.sample import sample_kernel
    from tickratio.engine.forecast.single import news_reader, side_loader, single_step
    from tickratio.engine.market import Market, prepare_calendars
    from tickratio.engine.models.kinds import expand_models
    from tickratio.flows.processor.precompile import precompile

    # numba compiles one kernel at a time, and finds on disk what the second process has finished.
    with ProcessPoolExecutor(1, get_context("spawn")) as second_process:
        later_steps = second_process.submit(compile_later_steps)
        _read_a_simulated_day()
        single_step()
        side_loader()
        news_reader()
        precompile(expand_models(["marked-extended", "marked-auto", "paper"]), horizons=True)
        sample_kernel()
        later_steps.result()
    prepare_calendars(Market())
    print("The kernels are compiled.")


def _read_a_simulated_day() -> None:
    from tickratio.replay.simulation.simulator import simulate
    from tickratio.replay.streams.discover import find_streams

    with TemporaryDirectory() as folder:
        simulate(Path(folder), stocks=1, days=1, orders_per_day=100)
        for stream in find_streams([Path(folder)]).streams:
            list(stream.read())


def _ticks_of(run: Path) -> Path:
    run = run if run.name not in ("", "..") else run.resolve()
    return run.with_name(f"{run.name}-ticks")
