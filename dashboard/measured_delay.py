"""The as-published score at the delay that `live` really has, where --latency assumes a far shorter one."""

import math
from typing import Any

Document = dict[str, Any]

WELL_ABOVE, LEAST_EXCESS_MS = 2, 1.0  # times --latency, and beyond it


def at_measured_delay(latency: Document | None, stated_ms: float, scores: Document | None) -> Document | None:
    """None unless the median of `latency` is well above `stated_ms`. `scores` is by span and model."""
    if not (latency and scores) or latency["p50"] < max(WELL_ABOVE * stated_ms, stated_ms + LEAST_EXCESS_MS):
        return None
    delay = latency["p50"]
    points = [
        (span, model, point)
        for span, by_model in scores.items()
        for model, score in by_model.items()
        for point in score["latency_curve"]
        if point["latency_ms"] > stated_ms
    ]
    latencies = {point["latency_ms"] for _, _, point in points}
    nearest = min(latencies, key=lambda latency: abs(math.log(latency / delay)), default=None)
    found: Document = {}
    for span, model, point in points:
        if point["latency_ms"] == nearest:
            found.setdefault(span, {})[model] = point
    return {"measured_ms": delay, "stated_ms": stated_ms, "scored_at_ms": nearest, "scores": found}
