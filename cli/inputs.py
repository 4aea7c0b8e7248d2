"""What the commands that read files have in common."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import typer

from tickratio.cli.display import errors, warn
from tickratio.engine.errors import InputError
from tickratio.engine.settings import Settings
from tickratio.flows.fit_job import scratch_plan
from tickratio.flows.group_options import NameLists, absent_groups
from tickratio.flows.options import FileOptions, StockOptions
from tickratio.flows.replay_files import SIMULATION_MANIFEST, Replayed, replay_streams
from tickratio.flows.replay_files import is_simulated as is_simulated
from tickratio.flows.runtime.background import repeating
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.streams.discover import find_streams
from tickratio.replay.streams.stream import Stream
from tickratio.store.run_folder import RunFolder

SHOWN = 5  # of a long list of warnings
COMPANIONS = (
    SIMULATION_MANIFEST,
    "-orders.parquet",
    "_ReadMe.txt",
)  # files that come with ticks: no surprise


def open_streams(
    paths: Sequence[str], files: FileOptions, market: StockOptions, related: NameLists = None
) -> list[Stream]:
    """Warns at once."""
    found = find_streams(paths, files.read_options(market))
    symbols = [stream.symbol for stream in found.streams]
    warn_of_finding(found.ignored, found.notes + absent_groups(related, symbols))
    return found.streams


def warn_of_finding(ignored: Sequence[str], notes: list[str]) -> list[str]:
    passed = [f"passed over {text}" for text in ignored if not any(name in text for name in COMPANIONS)]
    warn_all(passed)
    warn_all(notes)
    return passed + notes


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
    streams: Sequence[Stream], settings: Settings, workers: int, keep_orders: bool = True
) -> Iterator[RunFolder]:
    """A temporary run folder with the streams' orders."""
    with scratch_plan(streams, settings) as plan:
        replay_with_progress(plan if keep_orders else replace(plan, tables=()), streams, workers)
        yield plan.run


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
