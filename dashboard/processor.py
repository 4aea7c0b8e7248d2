"""Whether the processor runs, and how well, from its processes' heartbeats."""

from typing import Any

SILENT_SECONDS = 6.0  # a heartbeat comes every second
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
    present = {
        "stalled": max(every("stalled"), key=lambda stall: stall["seconds"], default=None),
        "ticks_per_second": total("ticks_per_second"),
        "consumer_lag": total("consumer_lag") if all(every("broker_up")) else None,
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
    return "unresponsive" if state == "running" and present["stalled"] else state, {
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
