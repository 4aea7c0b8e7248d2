"""Runs a Bytewax flow: recovery, clean stops, plain errors, and sharing work among processes."""

import logging
import multiprocessing
import os
import signal
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import cluster_main, run_main

from tickratio.engine.errors import InputError
from tickratio.flows.failures import plain_errors

Share = TypeVar("Share")
Result = TypeVar("Result")


class _Discard(DynamicSink, StatelessSinkPartition):
    def build(self, step_id: str, worker_index: int, worker_count: int) -> StatelessSinkPartition:
        return self

    def write_batch(self, items: list[Any]) -> None:
        """The steps before have done the writing; Bytewax only insists on an output."""


def discard(step_id: str, stream: Stream[Any]) -> None:
    op.output(step_id, stream, _Discard())


def recovery_in(folder: Path) -> RecoveryConfig:
    if not folder.exists():
        # Built aside, so that a crash cannot leave a folder with half a database.
        fresh = folder.with_name(f".{folder.name}.new")
        fresh.mkdir(parents=True, exist_ok=True)
        for leftover in fresh.iterdir():
            leftover.unlink()
        init_db_dir(fresh, 1)
        fresh.rename(folder)
    _check_database(folder)
    return RecoveryConfig(folder)


def _check_database(folder: Path) -> None:
    """Bytewax would panic on a damaged one."""
    try:
        with closing(
            sqlite3.connect(f"{(folder / 'part-0.sqlite3').resolve().as_uri()}?mode=rw", uri=True)
        ) as database:
            (verdict,) = database.execute("pragma quick_check").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise InputError(
            f"the recovery state in {folder} is damaged ({verdict[:80]}): restore the folder from a copy, "
            "or use another --out"
        )


class Cluster(NamedTuple):
    process: int
    addresses: Sequence[str]


def execute(
    flow: Dataflow, recovery: Path | None = None, snapshot_seconds: float = 5, cluster: Cluster | None = None
) -> None:
    config = None
    if recovery and cluster and cluster.process:
        # Bytewax sends this process's snapshots to the first, so only that one opens the database.
        (empty := recovery.with_name("elsewhere")).mkdir(parents=True, exist_ok=True)
        config = RecoveryConfig(empty)
    elif recovery:
        config = recovery_in(recovery)
    options: dict[str, Any] = {
        "epoch_interval": timedelta(seconds=snapshot_seconds),
        "recovery_config": config,
    }
    with plain_errors():
        if cluster:
            cluster_main(flow, list(cluster.addresses), cluster.process, **options)
        else:
            run_main(flow, **options)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """SIGTERM and Ctrl-C set the event. Sources end on it, so that the flow takes its last snapshot."""
    stop = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def follow_parent() -> None:
    """Makes a child process end when its parent does, even if that was killed."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tickratio").setLevel(logging.INFO)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_processes(work: Callable[[int, Share], Result], shares: Sequence[Share]) -> list[Result]:
    """Runs `work(index, share)` for each share, in a process of its own if there are several."""
    if len(shares) == 1:
        return [work(0, shares[0])]
    context = multiprocessing.get_context("spawn")
    with stop_on_signals() as stop, ProcessPoolExecutor(len(shares), context, follow_parent) as pool:
        others = set(multiprocessing.active_children())
        futures = [pool.submit(work, index, share) for index, share in enumerate(shares)]
        while not all(future.done() for future in futures):
            if stop.wait(0.02) or any(future.done() and future.exception() for future in futures):
                for child in set(multiprocessing.active_children()) - others:
                    child.terminate()  # a worker that has started takes this as a request to stop
                break
        try:
            return [future.result() for future in futures]
        except BrokenProcessPool:
            raise OSError(
                "a worker's process ended abruptly, as when memory runs out. Run the command again"
            ) from None


def shared_out(items: Sequence[Share], weight: Callable[[Share], float], workers: int) -> list[list[Share]]:
    """The items in at most `workers` lists of about equal weight, each in the items' own order."""
    loads = [0.0] * max(min(workers, len(items)), 1)
    owners = {}
    for index in sorted(range(len(items)), key=lambda index: -weight(items[index])):
        owners[index] = loads.index(min(loads))
        loads[owners[index]] += max(weight(items[index]), 1)
    return [
        [item for index, item in enumerate(items) if owners[index] == owner] for owner in range(len(loads))
    ]
