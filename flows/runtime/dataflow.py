"""Bytewax as the driver of sources and stages: alone or in a cluster, with recovery and plain errors.

Recovery finds a step's state by the flow's name and the step's: renaming either silently resets it.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from bytewax.operators import StatefulBatchLogic
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import cluster_main, run_main

from tickratio.flows.runtime.failures import in_flow, plain_errors, plain_panics
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Build, Clock, Keyed, Partition, Source, Stage
from tickratio.store.recovery import explaining_damaged_state, prepare_database

# Bytewax does not tell a step its key, so each value repeats it.
Items = Stream[tuple[str, Keyed]]

_AT_ONCE = datetime.fromtimestamp(0, UTC)


def read(step: str, source: Source) -> Items:
    """Begins a flow."""
    return op.input(step, Dataflow("predict"), _Input(source))


def drive(step: str, items: Items, build: Build, plan: Plan, clock: Clock) -> Stream[tuple[str, Any]]:
    """Runs a stage for each key."""
    return op.stateful_batch(step, items, partial(_Driven, build, plan, clock))


def keyed_anew(step: str, outputs: Stream[tuple[str, Keyed]]) -> Items:
    """For a stage whose outputs have keys of their own."""
    return op.flat_map_batch(step, outputs, lambda items: [(item[0], item) for _, item in items])


class Cluster(NamedTuple):
    process: int
    addresses: Sequence[str]


def execute(last: Stream[Any], plan: Plan, name: str, cluster: Cluster | None = None) -> None:
    """Runs the flow that ends in this stream. Its snapshots go to the folder `name` in RUN/recovery."""
    op.output("done", last, _Discard())
    config, folder, epoch = None, plan.run.recovery / name, timedelta(seconds=plan.snapshot_seconds or 5)
    database = folder if plan.recover and not (cluster and cluster.process) else None
    with plain_panics(database, bool(cluster)) if database or cluster else nullcontext(), plain_errors():
        if database:
            config = recovery_in(database)
        elif plan.recover:
            # Bytewax sends this process's snapshots to the first, so only that one opens the database.
            (empty := folder.with_name("elsewhere")).mkdir(parents=True, exist_ok=True)
            config = RecoveryConfig(empty)
        if cluster:
            addresses, process = list(cluster.addresses), cluster.process
            cluster_main(last.flow(), addresses, process, epoch_interval=epoch, recovery_config=config)
        else:
            run_main(last.flow(), epoch_interval=epoch, recovery_config=config)


def recovery_in(folder: Path) -> RecoveryConfig:
    prepare_database(folder, lambda fresh: init_db_dir(fresh, 1))
    return RecoveryConfig(folder)


class _Driven(StatefulBatchLogic):
    @in_flow
    def __init__(self, build: Build, plan: Plan, clock: Clock, snapshot: dict[str, Any] | None) -> None:
        self.build, self.plan, self.clock = build, plan, clock
        self.key, self.stage, self.alarm, self.notify = "", Stage(), math.inf, _AT_ONCE
        if snapshot:
            with explaining_damaged_state(plan.run.recovery):
                self.key, self.stage = snapshot["key"], build(snapshot["key"], snapshot["state"])

    @in_flow
    def on_batch(self, values: list[Keyed]) -> tuple[Iterable[Any], bool]:
        if not self.key:
            self.key, self.stage = values[0][0], self.build(values[0][0], None)
        return [out for _, item in values for out in self.stage.process(item)], self.RETAIN

    def notify_at(self) -> datetime | None:
        if self.stage.alarm == math.inf:
            return None
        if self.stage.alarm != self.alarm:
            self.alarm, wait = self.stage.alarm, self.stage.alarm - self.clock()
            self.notify = datetime.now(UTC) + timedelta(seconds=wait) if wait > 0 else _AT_ONCE
        return self.notify

    @in_flow
    def on_notify(self) -> tuple[Iterable[Any], bool]:
        self.alarm = math.inf
        return list(self.stage.wake()), self.RETAIN

    @in_flow
    def on_eof(self) -> tuple[Iterable[Any], bool]:
        outputs, self.stage.alarm = list(self.stage.end()), math.inf
        return outputs, self.RETAIN

    @in_flow
    def snapshot(self) -> dict[str, Any]:
        return {"key": self.key, "state": self.stage.snapshot()} if self.plan.recover else {}


class _Input(FixedPartitionedSource):
    def __init__(self, source: Source) -> None:
        self.source = source

    def list_parts(self) -> list[str]:
        return self.source.parts

    @in_flow
    def build_part(self, step_id: str, for_part: str, resume_state: Any) -> "_InputPart":
        return _InputPart(self.source.open(for_part, resume_state))


class _InputPart(StatefulSourcePartition):
    def __init__(self, partition: Partition) -> None:
        self.partition = partition

    @in_flow
    def next_batch(self) -> list[tuple[str, Keyed]]:
        return [(item[0], item) for item in self.partition.next_batch()]

    def next_awake(self) -> datetime:
        """Bytewax would sleep for 1 ms after an empty batch, with a tick perhaps waiting."""
        return _AT_ONCE

    @in_flow
    def snapshot(self) -> Any:
        return self.partition.snapshot()


class _Discard(DynamicSink, StatelessSinkPartition):
    def build(self, step_id: str, worker_index: int, worker_count: int) -> StatelessSinkPartition:
        return self

    def write_batch(self, items: list[Any]) -> None:
        """The stages have done the writing; Bytewax only insists on an output."""
