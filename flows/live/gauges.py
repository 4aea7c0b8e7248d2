"""What a live process says of itself in its heartbeat. It is gathered on a timer, off the tick's path."""

import logging
import time
from contextlib import suppress
from typing import Any

from tickratio.engine.errors import InputError
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.live.topic_source import TopicSource
from tickratio.flows.runtime.background import Background
from tickratio.store.run_folder import RunFolder

log = logging.getLogger("tickratio")

PIPE_SECONDS = 5.0  # for which standard output may block before the flow counts as stalled
FLOW_SECONDS = 30.0  # for any other cause: longer than a leader's election, or a snapshot of 5,000 stocks
REFUSED_SECONDS = 3600.0  # for which a refused stock is named after its last message

# The gauges that describe the whole run, and so outlast a restart.
_OF_THE_RUN = {
    **dict.fromkeys(("total_ticks", "dead_letters", "tombstones", "lost_messages"), 0),
    **{key: dict[str, Any]() for key in ("last_ticks", "read_until", "rejections")},
}


def earlier_gauges(run: RunFolder, process: int) -> dict[str, Any]:
    """From the process's last heartbeat. They stand until it has read as far again."""
    earlier: dict[str, Any] = {}
    with suppress(FileNotFoundError, InputError):  # the snapshots have them too
        earlier = run.read(run.health / f"process-{process}.json")
    return {
        key: earlier[key] if isinstance(earlier.get(key), type(empty)) else empty
        for key, empty in _OF_THE_RUN.items()
    }


def update_gauges(
    source: TopicSource, sink: OutputSink, background: Background, letters: dict[str, int]
) -> None:
    gauges, consumers, now = source.gauges, source.consumers, time.time()
    watches = [consumer.reader.watch for consumer in consumers]
    broker_up = all(watch.broker_up for watch in watches)
    topic_error = next((watch.topic_error for watch in watches if watch.topic_error), None)
    lags = [lag for consumer in consumers if (lag := consumer.known_lag()) is not None]
    lag = sum(lags) if lags and broker_up and not topic_error else None
    of_the_run = _of_the_run(source) | {"dead_letters": sum(letters.copy().values())}
    if (consumers or letters) and (of_the_run["total_ticks"] >= gauges["total_ticks"] or lag == 0):
        gauges.update(of_the_run)
    stalled, was_stalled = _stall(source, sink, broker_up, now), gauges.get("stalled")
    leaderless = sorted(partition for watch in watches for partition in watch.leaderless)
    refused = (pair for consumer in consumers for pair in consumer.admission.refused.copy().items())
    gauges.update(
        consumer_lag=lag,
        broker_up=broker_up,
        broker_error=next((watch.refusal for watch in watches if watch.refusal), None),
        topic_error=topic_error,
        leaderless_partitions=leaderless,
        stalled=stalled,
        writer_waiting_seconds=background.waiting_seconds,
        refused_stocks=sorted(symbol for symbol, at in refused if now - at < REFUSED_SECONDS),
        until_end=source.subscription.until_end,
    )
    if latencies := sorted(source.latencies):
        shares = {"p50": 0.5, "p99": 0.99}
        gauges["latency_ms"] = {k: latencies[int(s * len(latencies))] for k, s in shares.items()}
    if stalled and not was_stalled:
        log.warning("The processor is stalled: %s", stalled["cause"])
    elif was_stalled and not stalled and broker_up:
        log.warning("The processor goes on")


def _of_the_run(source: TopicSource) -> dict[str, Any]:
    consumers, last_ticks, rejections = source.consumers, dict[str, tuple[float, int]](), {}
    for consumer in consumers:
        rejected = consumer.rejections
        for symbol, (partition, at, sent) in consumer.heard.by_symbol("partition", "at", "sent").items():
            if symbol not in last_ticks or sent > last_ticks[symbol][0]:  # it may have moved
                last_ticks[symbol] = sent, partition
            for key in (partition, symbol) if rejected else ():
                if key in rejected and rejected[key][0] >= at:
                    rejections[symbol] = rejected[key][1]
    return {
        "total_ticks": sum(consumer.ticks for consumer in consumers),
        "tombstones": sum(consumer.tombstones for consumer in consumers),
        "lost_messages": sum(consumer.reader.positions.lost for consumer in consumers),
        "last_ticks": last_ticks,
        "read_until": {str(p): until for consumer in consumers for p, until in consumer.read_until.items()},
        "rejections": rejections,
    }


def _stall(source: TopicSource, sink: OutputSink, broker_up: bool, now: float) -> dict[str, Any] | None:
    """Why the flow has stopped reading, and for how long. An outage has its own alert."""
    if (seconds := now - sink.printing_since) > PIPE_SECONDS:
        return {"seconds": seconds, "cause": "nothing reads its standard output. Check the pipe's reader"}
    if not broker_up:
        return None
    if sink.outbox and (seconds := now - sink.outbox.waiting_since) > FLOW_SECONDS:
        return {"seconds": seconds, "cause": "Kafka does not take its results. Check the output topics"}
    seconds = now - min((consumer.reviewed for consumer in source.consumers), default=now)
    # --until-end waits for each refit, and a stop for the last tables.
    if seconds > FLOW_SECONDS and not (source.subscription.until_end or source.stop.is_set()):
        return {
            "seconds": seconds,
            "cause": "it reads no ticks. Check plugins, fits, the disk and other workers",
        }
    return None
