"""Runs a command's work on its executor, under one progress bar."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tickratio.cli import inputs
from tickratio.cli.display import errors
from tickratio.flows.appending.staging import replay_on
from tickratio.flows.runtime.executors import Executor
from tickratio.flows.runtime.plan import Plan
from tickratio.replay.streams.stream import Stream


@contextmanager
def progress_of(executor: Executor, what: str) -> Iterator[None]:
    from rich.progress import Progress

    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task(what, total=1)
        executor.progress = lambda share: progress.advance(task, share)
        yield


def record_orders(plan: Plan, streams: Sequence[Stream], executor: Executor) -> None:
    if executor.is_local:
        return inputs.replay_with_progress(plan, streams, executor.workers)
    with progress_of(executor, "Reading"):
        replayed = replay_on(plan, streams, executor)
    inputs.warn_all(replayed.warnings)
