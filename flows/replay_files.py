"""Replays files through the core, group by group: driven by Bytewax, or where it is absent by a plain loop.

Groups are independent, so several workers are several processes, each with a flow over its own groups.
A Bytewax cluster would route a stock by its hash, and pickle most ticks on their way.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.errors import InputError
from tickratio.flows.feed import Feed
from tickratio.flows.file_source import FileSource
from tickratio.flows.group_feed import GroupFeed, group_feeds
from tickratio.flows.replayed_group import ReplayedGroup
from tickratio.flows.runtime.background import Background, repeating
from tickratio.flows.runtime.monitor import BEAT_SECONDS, final_accuracy, heartbeat, renew_accuracy
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.processes import in_processes, shared_out, stop_on_signals
from tickratio.flows.runtime.stage import Build, has_bytewax, run_in_loop
from tickratio.replay.streams.stream import Stream
from tickratio.replay.streams.together import by_group
from tickratio.store.fit_store import check_folder
from tickratio.store.run_folder import RunFolder
from tickratio.store.sessions import prepare_tables

SIMULATION_MANIFEST = "simulation.json"


@dataclass
class Replayed:
    stopped: bool = False  # by a signal, before the end
    bad_rows: int = 0
    notes: list[str] = field(default_factory=list)  # the readers' warnings, and the first bad rows

    @property
    def warnings(self) -> list[str]:
        return self.notes + ([f"{self.bad_rows:,} bad rows were skipped"] if self.bad_rows else [])

    @classmethod
    def of(cls, streams: Sequence[Stream], stopped: bool = False) -> "Replayed":
        """From streams that this process has read."""
        notes = [note for stream in streams for note in (*stream.notes, *stream.bad_rows.messages)]
        return cls(stopped, sum(stream.bad_rows.count for stream in streams), notes)


def is_simulated(streams: Sequence[Stream]) -> bool:
    folders = {Path(name).parent for stream in streams for name in stream.files}
    return any((folder / SIMULATION_MANIFEST).is_file() for folder in folders)


def check_store(params: Path, run: RunFolder, overwrite: bool) -> None:
    check_folder(params)
    if overwrite and params.resolve().is_relative_to(run.path.resolve()):
        raise InputError(f"{params} is inside {run.path}, which --overwrite would clear: use another --out")


def replay_streams(
    plan: Plan, streams: Sequence[Stream], workers: int = 1, speed: float | None = None
) -> Replayed:
    """The caller holds the run folder."""
    prepare_tables(plan.run, plan.settings, plan.tables)
    with ExitStack() as stack:
        if plan.predicts:
            stack.enter_context(final_accuracy(plan.run))
            stack.enter_context(repeating(partial(renew_accuracy, plan.run.path), BEAT_SECONDS))
        groups = list(by_group(streams, plan.settings.groups).values())
        shared = shared_out(groups, lambda group: sum(stream.size for stream in group), workers)
        shares = [[stream for group in share for stream in group] for share in shared]
        results = in_processes(partial(_replay_share, plan, speed), shares)
    replayed = Replayed(
        any(result.stopped for result in results),
        sum(result.bad_rows for result in results),
        [note for result in results for note in result.notes],
    )
    plan.run.write(plan.run.reading_file, {"bad_rows": replayed.bad_rows, "notes": replayed.notes})
    return replayed


def _replay_share(plan: Plan, speed: float | None, index: int, streams: Sequence[Stream]) -> Replayed:
    load_plugins(plan.settings.plugins)
    name = f"process-{index}"
    with stop_on_signals() as stop, plan.run.lock(name), heartbeat(plan.run, index) as health:
        feeds = group_feeds([Feed(stream, plan.stamps) for stream in streams], plan.settings.groups)
        source = FileSource(plan, feeds, speed, stop, health.gauges)
        health.gauges["bytes"] = sum(stream.size for stream in streams)
        try:
            with (
                repeating(lambda: health.gauges.update(bytes_read=source.bytes_read()), 0.25),
                Background(plan, name) as background,
            ):
                _drive(source, partial(ReplayedGroup, plan, background), plan, name)
        finally:
            source.close()
        health.gauges["bytes_read"] = source.bytes_read()
        if source.error:
            raise source.error
        if stop.is_set():
            health.state = "stopped"
    return Replayed.of(streams, stop.is_set())


def replay_alone(plan: Plan, feed: GroupFeed, snapshots: Sequence[bytes | None]) -> int:
    """One group, from its books' snapshots or from the start, on any thread. Returns the count of ticks."""
    source = FileSource(plan, [feed], None, threading.Event(), gauges := {"ticks": 0})
    with Background(plan, "alone") as background, closing(source):
        build = partial(ReplayedGroup, plan, background)
        run_in_loop(source, lambda name, _: build(name, *snapshots), time.monotonic)
    if source.error:
        raise source.error
    return gauges["ticks"]


def _drive(source: FileSource, build: Build, plan: Plan, name: str) -> None:
    if not has_bytewax():
        return run_in_loop(source, build, time.monotonic)
    from tickratio.flows.runtime.dataflow import drive, execute, read

    execute(drive("stocks", read("ticks", source), build, plan, time.monotonic), plan, name)
