"""The live flow: a topic's ticks through the shards, and the unusable to the dead letters."""

import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Stream

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.market import prepare_calendars
from tickratio.flows.live.dead_letters import RecordDeadLetters
from tickratio.flows.live.gauges import earlier_gauges, update_gauges
from tickratio.flows.live.output_sink import Destinations, OutputSink
from tickratio.flows.live.shard import Shard
from tickratio.flows.live.topic import Subscription
from tickratio.flows.live.topic_source import TopicSource
from tickratio.flows.processor.precompile import precompile
from tickratio.flows.processor.run_fits import RunFits
from tickratio.flows.runtime.background import Background, repeating
from tickratio.flows.runtime.dataflow import Cluster, drive, execute, keyed_anew, read
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.runtime.monitor import BEAT_SECONDS, final_accuracy, heartbeat, renew_accuracy
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.processes import in_processes, stop_on_signals
from tickratio.store.fit_store import FitStore
from tickratio.store.sessions import prepare_tables

_STDOUT = 1


@dataclass(frozen=True)
class Live:
    plan: Plan
    subscription: Subscription
    destinations: Destinations


def live_flow(
    source: TopicSource, plan: Plan, sink: OutputSink, background: Background, letters: dict[str, int]
) -> Stream[Any]:
    clock, fits = time.monotonic, RunFits(plan, _expected_symbols(plan, source.subscription))
    source.while_quiet = fits.read_one_ahead

    def new_shard(key: str, snapshot: Any) -> Shard:
        source.stages.append(shard := Shard(fits, background, sink, clock, source.stop, key, snapshot))
        return shard

    arrivals = read("topic", source)
    if source.places:
        arrivals = op.stateful_map("follow_moves", arrivals, in_flow(source.moves.follow))
    unusable = drive("stocks", arrivals, new_shard, plan, clock)
    by_file = keyed_anew("key_by_file", unusable)
    return drive("dead_letters", by_file, partial(RecordDeadLetters, plan, sink, letters, clock), plan, clock)


def run_first(live: Live, workers: int, addresses: Sequence[str] = ()) -> bool:
    """Runs all the workers of one machine, or process 0 of `addresses`. The caller holds the run folder.

    Returns True if a signal stopped the flow.
    """
    prepare_tables(live.plan.run, live.plan.settings, live.plan.tables)
    prepare_calendars(live.plan.settings.market)
    addresses = addresses or (_free_addresses(workers) if workers > 1 else ())
    heartbeats = list(live.plan.run.health.glob("*.json"))
    # Another number of processes shares out the consumers anew, so none can go on from its earlier gauges.
    for stale in heartbeats if len(heartbeats) != max(len(addresses), 1) else ():
        stale.unlink()
    with final_accuracy(live.plan.run):
        return any(in_processes(partial(run_process, live, "process"), [addresses] * workers))


def run_process(live: Live, lock_prefix: str, index: int, addresses: Sequence[str]) -> bool:
    plan, letters, lock = live.plan, dict[str, int](), f"{lock_prefix}-{index}"
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        stack.enter_context(plan.run.lock(lock))
        health = stack.enter_context(heartbeat(plan.run, index, earlier_gauges(plan.run, index)))
        sink = OutputSink(
            live.destinations, live.subscription.broker, stop, stack.enter_context(_own_stdout())
        )
        load_plugins(plan.settings.plugins)
        background = stack.enter_context(Background(plan, f"{lock}-background"))
        precompile(plan.settings.models, bool(plan.settings.horizons))
        prepare_calendars(plan.settings.market)
        source = TopicSource(live.subscription, plan.settings.settle_after, stop, health.gauges)
        (gauge := partial(update_gauges, source, sink, background, letters))()
        stack.callback(gauge)
        stack.callback(source.close)
        stack.enter_context(repeating(gauge, 0.5))
        if not index:
            stack.enter_context(
                repeating(partial(background.call, renew_accuracy, plan.run.path), BEAT_SECONDS)
            )
        flow = live_flow(source, plan, sink, background, letters)
        execute(flow, plan, "live", Cluster(index, addresses) if addresses else None)
        for shard in source.stages:  # after the last snapshot, which must not wait for this
            shard.processor.tables.write_unfiled()
        if stop.is_set():
            health.state = "stopped"
        return stop.is_set()


def _expected_symbols(plan: Plan, subscription: Subscription) -> list[str]:
    """Return those with a fit. With several consumers, a process cannot tell which will be its own."""
    if not (plan.real_time and subscription.consumers == 1 and plan.params.is_dir()):
        return []
    return [*filter(subscription.wants, FitStore(plan.params).symbols())][: subscription.max_stocks]


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@contextmanager
def _own_stdout() -> Iterator[int]:
    """Standard output, for messages alone: a Bytewax cluster prints its connections there."""
    kept = os.dup(_STDOUT)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STDOUT)
    try:
        yield kept
    finally:
        os.dup2(kept, _STDOUT)
        os.close(kept)
