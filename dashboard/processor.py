"""Whether the processor runs, and how well, from its processes' heartbeats."""

from typing import Any

SILENT_SECONDS = 6.0  # a heartbeat comes every second
STATES = ("failed", "unresponsive", "running", "stopped", "finished", "waiting")  # the first that applies
ACTIVE = ("running", "unresponsive")
UNHEALTHY = ("failed", "unresponsive", "stopped")


def processor_status(processes: list[dict[str, Any]], now: float) -> tuple[str, dict[str, Any]]:
    """The state, and the gauges. Those that describe the present are None unless it is running."""
    states = {
        "unresponsive" if p["state"] == "running" and now - p["updated"] > SILENT_SECONDS else p["state"]
        for p in processes
    }
    state = next((state for state in STATES if state in states), "waiting")

    def every(key: str) -> list[Any]:
        return [process[key] for process in processes if process.get(key) is not None]

    def total(key: str) -> Any:
        return sum(every(key)) if every(key) else None

    latency = max(every("latency_ms"), key=lambda latency: latency["p99"], default=None)
    present = {
        "ticks_per_second": total("ticks_per_second"),
        "consumer_lag": total("consumer_lag"),
        "latency_ms": latency,
        "broker_up": all(every("broker_up")) if every("broker_up") else None,
        "broker_error": next(iter(every("broker_error")), None),
        "leaderless_partitions": sorted(set().union(*every("leaderless_partitions"))),
        "waiting_stocks": sorted(set().union(*every("waiting_stocks"))),
        "progress": (total("bytes_read") or 0) / total("bytes") if total("bytes") else None,
        "silent_seconds": (
            now - max(every("last_tick_wall") or every("started")) if every("broker_up") else None
        ),
    }
    warnings = sorted((w for warnings in every("warnings") for w in warnings), key=lambda w: -w["time"])
    return state, {
        **(present if state == "running" else dict.fromkeys(present)),
        "last_latency_ms": latency,
        "processes": len(processes),
        "updated": min(every("updated"), default=None)
        if state in ACTIVE
        else max(every("updated"), default=None),
        "ticks": total("ticks"),
        "dead_letters": total("dead_letters"),
        "tombstones": total("tombstones"),
        "lost_messages": total("lost_messages"),
        "error": next(iter(every("error")), None),
        "warnings": warnings[:5],
    }
