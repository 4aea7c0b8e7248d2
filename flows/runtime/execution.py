"""Runs a Bytewax flow: alone or in a cluster, with recovery and plain errors."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import bytewax.operators as op
from bytewax.dataflow import Dataflow, Stream
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from bytewax.recovery import RecoveryConfig
from bytewax.testing import cluster_main, run_main

from tickratio.flows.runtime.failures import plain_errors
from tickratio.flows.runtime.recovery import recovery_in


class _Discard(DynamicSink, StatelessSinkPartition):
    def build(self, step_id: str, worker_index: int, worker_count: int) -> StatelessSinkPartition:
        return self

    def write_batch(self, items: list[Any]) -> None:
        """The steps before have done the writing; Bytewax only insists on an output."""


def discard(step_id: str, stream: Stream[Any]) -> None:
    op.output(step_id, stream, _Discard())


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
