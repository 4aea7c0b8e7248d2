"""What the commands that read files have in common."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import typer

from tickratio.cli.display import errors, warn
from tickratio.cli.file_options import FileOptions
from tickratio.cli.stock_options import StockOptions
from tickratio.engine.errors import InputError
from tickratio.engine.settings import Settings
from tickratio.flows.replay_files import SIMULATION_MANIFEST, Replayed, is_simulated, replay_streams
from tickratio.flows.runtime.background import repeating
from tickratio.flows.runtime.plan import FITTING_TABLES, Plan
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.stream import Stream
from tickratio.store.run_folder import RunFolder, manifest_of

SHOWN = 5  # of a long list of warnings
COMPANIONS = (
    SIMULATION_MANIFEST,
    "-orders.parquet",
    "_ReadMe.txt",
)  # files that come with ticks: no surprise


def open_streams(
    paths: Sequence[str], files: FileOptions, market: StockOptions, recorded: bool = False
) -> list[Stream]:
    """Warns at once. If `recorded`, the warnings also go to the run folder with the readers' own."""
    found = find_streams(paths, files.read_options(market))
    ignored = [f"passed over {text}" for text in found.ignored if not any(n in text for n in COMPANIONS)]
    warn_all(ignored)
    warn_all(found.notes)
    for stream in found.streams[:1] if recorded else ():
        stream.first_notes += ignored + found.notes
    return found.streams


def warn_all(warnings: Sequence[str]) -> None:
    for text in warnings[:SHOWN]:
        warn(text)
    if len(warnings) > SHOWN:
        warn(f"and {len(warnings) - SHOWN:,} more like these")


def warn_of_reading(streams: Sequence[Stream]) -> None:
    """After they have been read in this process."""
    _warn_of(Replayed.of(streams))


def _warn_of(replayed: Replayed) -> None:
    warn_all(replayed.notes)
    warn_all(replayed.warnings[len(replayed.notes) :])


def run_of(paths: Sequence[str]) -> RunFolder | None:
    """The run folder, if that is what PATH names."""
    runs = [run for run in (RunFolder(Path(path)) for path in paths) if run.exists()]
    if runs and len(paths) > 1:
        raise InputError(f"{runs[0].path} is a run folder: give it alone, or give only tick files")
    return runs[0] if runs else None


def replay_with_progress(
    plan: Plan, streams: Sequence[Stream], workers: int, speed: float | None = None
) -> None:
    with (
        _progress_bar(plan.run, sum(stream.size for stream in streams))
        if errors.is_terminal
        else nullcontext()
    ):
        replayed = replay_streams(plan, streams, workers, speed)
    if replayed.stopped or not plan.predicts:  # otherwise they follow the closing tables
        _warn_of(replayed)
    if replayed.stopped:
        errors.print(
            f"Stopped: {'run the same command to resume' if plan.recover else 'the results are incomplete'}"
        )
        raise typer.Exit(1)


@contextmanager
def scratch_run(
    streams: Sequence[Stream],
    settings: Settings,
    workers: int,
    params: Path | None = None,
    keep_orders: bool = True,
) -> Iterator[RunFolder]:
    """A temporary run folder with the streams' orders. With `params`, each session is also fitted."""
    simulated = is_simulated(streams)
    with tempfile.TemporaryDirectory(prefix="tickratio-") as folder:
        run = RunFolder(Path(folder))
        with run.claim(manifest_of("orders", settings, recover=False, simulated=simulated, fixed={})):
            tables = FITTING_TABLES if keep_orders else ()
            plan = Plan(run, settings, params or run.fits, tables=tables, refit=params is not None)
            replay_with_progress(plan, streams, workers)
        yield run


@contextmanager
def _progress_bar(run: RunFolder, total: int) -> Iterator[None]:
    from rich.progress import Progress

    with Progress(console=errors, transient=True) as progress:
        task = progress.add_task("Reading", total=total)

        def show() -> None:
            health = run.processes()
            ticks, done = (sum(process.get(key, 0) for process in health) for key in ("ticks", "bytes_read"))
            progress.update(task, completed=done, description=f"{ticks:,} ticks")

        with repeating(show, 0.3):
            yield
