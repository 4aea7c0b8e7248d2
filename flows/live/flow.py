"""The live flow: the predict flow's steps between a topic and the outputs.

topic - publish_forecasts - settle_orders - ... - score_predictions - publish_results
  `- rejected --------------- `- too_late - record_dead_letters - publish_dead_letters
"""

import gc
import os
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.forecast.step import Rows
from tickratio.engine.market import prepare_calendars
from tickratio.flows.live.dead_letters import RecordDeadLetters, Rejected, late_ticks
from tickratio.flows.live.forecast import PRINT, Desk, PublishForecasts
from tickratio.flows.live.publishers import Destinations, Post, PublishDeadLetters, PublishResults, Takeover
from tickratio.flows.live.refitter import refitting
from tickratio.flows.live.topic import Subscription
from tickratio.flows.live.topic_source import TopicSource
from tickratio.flows.live.turns import Turns
from tickratio.flows.plan import Plan
from tickratio.flows.predict import ByStock, by_stock, predict_steps
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.execution import Cluster, discard, execute
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.runtime.helper import Helper
from tickratio.flows.runtime.monitor import heartbeat, repeating, running_accuracy
from tickratio.flows.runtime.precompile import precompile
from tickratio.flows.runtime.processes import in_processes, stop_on_signals
from tickratio.flows.store.sessions import prepare_tables

_STDOUT = 1
SWITCH_SECONDS = 0.0002
SMALL_SWEEPS = 1000, 4, 10_000  # the collector's thresholds: a full sweep takes a tenth of a second


@dataclass(frozen=True)
class Live:
    plan: Plan
    subscription: Subscription
    destinations: Destinations
    refit_apart: bool  # in its own process, while the flow goes on


def live_flow(
    source: TopicSource,
    plan: Plan,
    post: Post,
    desk: Desk,
    background: Background,
    dead_counts: dict[str, int],
) -> Dataflow:
    flow = Dataflow("predict")
    messages = source.stream(flow)
    split = op.branch("rejected", messages, lambda item: isinstance(item[1], Rejected))
    forecast = op.stateful_batch(
        "publish_forecasts", by_stock(split.falses), partial(PublishForecasts, plan, post, desk)
    )

    @in_flow
    def print_lines(items: list[Any]) -> list[Any]:
        post.print()
        return [item for item in items if item[1][1] is not PRINT]

    handed_on = op.branch(
        "takeovers",
        op.flat_map_batch("print", forecast, print_lines),
        lambda item: type(item[1][1]) is Takeover,
    )
    takeovers, ticks = handed_on.trues, handed_on.falses

    def publish(scored: ByStock) -> None:
        results = op.merge("results", takeovers, scored)
        discard(
            "published", op.stateful_batch("publish_results", results, partial(PublishResults, plan, post))
        )

    outputs = predict_steps(ticks, plan, background, publish)
    discard("done", outputs.results)

    unusable = op.merge("unusable", split.trues, op.map("late_ticks", outputs.too_late, late_ticks))
    by_file = op.key_on("key_by_file", unusable, lambda item: item[0])
    letters = op.stateful_batch("record_dead_letters", by_file, partial(RecordDeadLetters, plan, dead_counts))
    discard(
        "filed", op.stateful_batch("publish_dead_letters", letters, partial(PublishDeadLetters, plan, post))
    )
    return flow


def run_first(live: Live, workers: int, addresses: Sequence[str] = ()) -> bool:
    """Runs all the workers of one machine, or process 0 of `addresses`. The caller holds the run folder.

    Returns True if a signal stopped the flow.
    """
    prepare_tables(live.plan)
    prepare_calendars(live.plan.settings.market)
    for stale in live.plan.run.health.glob("*.json"):
        stale.unlink()
    addresses = addresses or (_free_addresses(workers) if workers > 1 else ())
    with ExitStack() as duties:
        duties.enter_context(running_accuracy(live.plan.run, apart=live.plan.real_time))
        if live.refit_apart:
            duties.enter_context(refitting(live.plan))
        return any(in_processes(partial(run_process, live, "process"), [addresses] * workers))


def run_process(live: Live, lock_prefix: str, index: int, addresses: Sequence[str]) -> bool:
    plan, dead_counts = live.plan, dict[str, int]()
    with (
        stop_on_signals() as stop,
        plan.run.lock(f"{lock_prefix}-{index}"),
        heartbeat(plan.run, index) as health,
        _own_stdout() as stdout,
    ):
        load_plugins(plan.settings.plugins)
        helper = Helper(plan, f"{lock_prefix}-{index}-helper") if plan.real_time else None
        precompile(plan.settings.models)
        prepare_calendars(plan.settings.market)
        desk = Desk(Rows(len(plan.settings.models)), Turns(), [])
        source = TopicSource(live.subscription, plan.settings.settle_after, stop, health.gauges)
        post = Post(live.destinations, live.subscription.broker, stop, stdout)

        def update_gauges() -> None:
            source.update_gauges()
            health.gauges["dead_letters"] = sum(list(dead_counts.values()))

        try:
            with (
                repeating(update_gauges, 0.5),
                repeating(desk.look_for_fits, 0.5),
                Background(helper) as background,
                _favouring_ticks(),
            ):
                execute(
                    live_flow(source, plan, post, desk, background, dead_counts),
                    plan.run.recovery / "live" if plan.recover else None,
                    plan.snapshot_seconds,
                    Cluster(index, addresses) if addresses else None,
                )
        finally:
            source.close()
            update_gauges()
        if stop.is_set():
            health.state = "stopped"
        return stop.is_set()


def _free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@contextmanager
def _favouring_ticks() -> Iterator[None]:
    """Keeps Python from holding up a tick: for another thread's turn, or for a long sweep of garbage."""
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(SWITCH_SECONDS)
    gc.freeze()
    gc.set_threshold(*SMALL_SWEEPS)
    try:
        yield
    finally:
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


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
