"""The live flow: the predict flow's steps between a topic and the outputs.

topic - publish_forecasts - settle_orders - ... - score_predictions - publish_results
          `- rejected ------- `- too_late - record_dead_letters - publish_dead_letters
"""

import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

import bytewax.operators as op
from bytewax.dataflow import Dataflow

from tickratio.engine.covariates.plugins import load_plugins
from tickratio.engine.market import prepare_calendars
from tickratio.flows.live.dead_letters import RecordDeadLetters, Rejected, late_ticks
from tickratio.flows.live.forecast import PublishForecasts, Stock
from tickratio.flows.live.publishers import Destinations, Post, PublishDeadLetters, PublishResults, Takeover
from tickratio.flows.live.refitter import refitting
from tickratio.flows.live.topic import Subscription
from tickratio.flows.live.topic_source import TopicSource
from tickratio.flows.plan import Plan
from tickratio.flows.predict import ByStock, by_stock, predict_steps
from tickratio.flows.runtime.background import Background
from tickratio.flows.runtime.execution import Cluster, discard, execute
from tickratio.flows.runtime.helper import Helper
from tickratio.flows.runtime.monitor import heartbeat, repeating, running_accuracy
from tickratio.flows.runtime.precompile import precompile
from tickratio.flows.runtime.priorities import favouring_ticks
from tickratio.flows.runtime.processes import in_processes, stop_on_signals
from tickratio.store.sessions import prepare_tables

_STDOUT = 1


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
    watched: list[Stock],
    background: Background,
    dead_counts: dict[str, int],
) -> Dataflow:
    flow, lanes = Dataflow("predict"), source.subscription.lanes
    forecast = op.stateful_batch(
        "publish_forecasts", source.stream(flow), partial(PublishForecasts, plan, post, lanes, watched)
    )
    passing = op.map("leave_shards", forecast, lambda item: tuple(item[1][1]))
    split = op.branch("rejected", passing, lambda item: isinstance(item[1], Rejected))
    # Takeovers travel to the stock's worker with its ticks, so that its results cannot get there first.
    together = op.stateful_map("reach_worker", by_stock(split.falses), lambda _, item: (None, item))
    handed_on = op.branch("takeovers", together, lambda item: isinstance(item[1][1], Takeover))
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
        watched: list[Stock] = []
        source = TopicSource(live.subscription, plan.settings.settle_after, stop, health.gauges)
        post = Post(live.destinations, live.subscription.broker, stop, stdout)

        def update_gauges() -> None:
            source.update_gauges()
            health.gauges["dead_letters"] = sum(list(dead_counts.values()))

        def look_for_fits() -> None:
            for stock in list(watched):
                stock.look_for_fits()

        try:
            with (
                repeating(update_gauges, 0.5),
                repeating(look_for_fits, 0.5, share=0.005),
                Background(helper) as background,
                favouring_ticks(),
            ):
                execute(
                    live_flow(source, plan, post, watched, background, dead_counts),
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
