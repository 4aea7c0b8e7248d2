"""Whether the processor runs, and how well, from its processes' heartbeats."""

from typing import Any

SILENT_SECONDS = 6.0  # a heartbeat comes every second
WRITER_SECONDS = 30.0  # for which the writing process may leave a task unanswered
BEHIND_SECONDS = 30.0  # of ticks that a real-time run may have left to read
STATES = ("failed", "unresponsive", "running", "stopped", "finished", "waiting")  # the first that applies
ACTIVE = ("running", "unresponsive")
UNHEALTHY = ("failed", "unresponsive", "stopped")


def processor_status(processes: list[dict[str, Any]], now: float) -> tuple[str, dict[str, Any]]:
    """The state, and the gauges. Those that describe the present are None unless its heart beats."""
    states = {
        "unresponsive" if p["state"] == "running" and now - p["updated"] > SILENT_SECONDS else p["state"]
        for p in processes
    }
    state = min(states, key=STATES.index, default="waiting")

    def every(key: str) -> list[Any]:
        return [process[key] for process in processes if process.get(key) is not None]

    def total(key: str) -> Any:
        return sum(every(key)) if every(key) else None

    latency = max(every("latency_ms"), key=lambda latency: latency["p99"], default=None)
    leaderless = set().union(*every("leaderless_partitions"))
    delays = [_behind_seconds(process, now) for process in processes]
    present = {
        "stalled": max(every("stalled"), key=lambda stall: stall["seconds"], default=None),
        "ticks_per_second": total("ticks_per_second"),
        "consumer_lag": total("consumer_lag") if all(every("broker_up")) else None,
        "behind_seconds": max((s for s in delays if s is not None), default=None),
        "writer_waiting_seconds": max(every("writer_waiting_seconds"), default=None),
        "latency_ms": latency,
        "broker_up": all(every("broker_up")) if every("broker_up") else None,
        "broker_error": next(iter(every("broker_error")), None),
        "topic_error": next(iter(every("topic_error")), None),
        "leaderless_partitions": sorted(leaderless),
        "waiting_stocks": sorted(
            {symbol for each in every("last_ticks") for symbol, (_, p) in each.items() if p in leaderless}
        ),
        "progress": (total("bytes_read") or 0) / total("bytes") if total("bytes") else None,
        "silent_seconds": (
            now - max(every("last_tick_wall") or every("started")) if every("broker_up") else None
        ),
    }
    warnings = sorted((w for warnings in every("warnings") for w in warnings), key=lambda w: -w["time"])
    is_held_up = present["stalled"] or has_stuck_writer(present) or is_far_behind(present)
    return "unresponsive" if state == "running" and is_held_up else state, {
        **(present if state == "running" else dict.fromkeys(present)),
        # Under --until-end it is only the age of the topic.
        "last_latency_ms": None if any(every("until_end")) else latency,
        "processes": len(processes),
        "updated": min(every("updated"), default=None)
        if state in ACTIVE
        else max(every("updated"), default=None),
        "ticks": total("total_ticks") or total("ticks"),
        "dead_letters": total("dead_letters"),
        "tombstones": total("tombstones"),
        "lost_messages": total("lost_messages"),
        "refused_stocks": sorted(set().union(*every("refused_stocks"))),
        "last_rejection": next(iter(every("last_rejection")), None),
        "error": next(iter(every("error")), None),
        "warnings": warnings[:5],
    }


def has_stuck_writer(gauges: dict[str, Any]) -> bool:
    """Tell whether the writing process has left a task unanswered for too long."""
    return (gauges["writer_waiting_seconds"] or 0) > WRITER_SECONDS


def is_far_behind(gauges: dict[str, Any]) -> bool:
    """Tell whether the ticks that are being read are too old for their forecasts to be of use."""
    return (gauges["behind_seconds"] or 0) > BEHIND_SECONDS


def _behind_seconds(process: dict[str, Any], now: float) -> float | None:
    """Work out how long ago the place that a process has reached was the topic's end.

    A count of messages cannot say that: 100,000 are five seconds of one feed, and a day of another.
    Return None if it is not known, and under --until-end, whose job is to read a backlog.
    """
    lag = process.get("consumer_lag")
    if lag is None or process.get("until_end") or process.get("broker_up") is False:
        return None
    if lag == 0:
        return 0.0
    # A backlog's partitions are read in step, so the newest time stands for all. An older one may only be
    # that of a quiet partition.
    reached = [sent for sent, _ in process.get("last_ticks", {}).values()]
    reached += process.get("read_until", {}).values()
    if not reached:
        return None
    measured_at = min(process["updated"], now)
    return max(measured_at - max(reached), 0.0)
