"""What is wrong with a run, in plain words."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from tickratio.engine.market import ALL_DAY, SECOND, Market, session_at
from tickratio.flows.store.run_folder import RunFolder
from tickratio.flows.store.summaries import LOW_MATCH, has_low_match

Document = dict[str, Any]

KINDS = ("processor", "broker", "stale_feed", "stale_fit", "low_match", "below_baseline", "unreadable")
_DAY = 86_400
_STATE_TEXTS = {
    "failed": "The processor has failed: {error}",
    "unresponsive": "The processor has stopped without a word. These numbers are old. Start it again.",
    "stopped": "The processor was stopped. These numbers no longer change.",
}


@dataclass(frozen=True)
class Limits:
    feed_seconds: float = 60
    fit_seconds: float = 5 * _DAY  # of exchange time: longer than a weekend with two holidays


def flags_of(
    run: RunFolder,
    stock: Document,
    scores: Document,
    refit: Document | None,
    silent_seconds: float | None,
    now: float,
    limits: Limits,
) -> list[str]:
    """A stock's faults: each a kind of alert, and after a colon the model or cause if there is one."""
    current, fit, flags = stock["current"], stock["fit"], []
    if silent_seconds and silent_seconds > limits.feed_seconds and _should_trade(run, current, now):
        flags.append("stale_feed")
    if refit and not refit["fit"]:
        flags.append("stale_fit:refit")
    elif fit and current["last_tick_ns"] - fit["end_ns"] > limits.fit_seconds * SECOND:
        flags.append("stale_fit:age")
    if has_low_match(current["signed"], current["trades"]):
        flags.append("low_match")
    return flags + [f"below_baseline:{model}" for model in _below_baseline(scores)]


def alerts_of(
    state: str,
    health: Document,
    overall: Document | None,
    rows: list[Document],
    problems: list[str],
    limits: Limits,
) -> list[Document]:
    """Worst first. An alert with no symbols is about the whole run."""
    alerts = []
    if state in _STATE_TEXTS:
        alerts.append(_alert("processor", _STATE_TEXTS[state].format(error=health["error"]), "error"))
    if health["broker_up"] is False:
        alerts.append(
            _alert("broker", "The Kafka broker does not answer. The processor waits for it.", "error")
        )
    if not rows and (health["silent_seconds"] or 0) > limits.feed_seconds:
        alerts.append(_alert("stale_feed", "No tick has come since the start. Check the topic's producer."))
    alerts += [_alert("unreadable", text, "error") for text in problems[:3]]
    if overall and len(rows) > 1:
        alerts += [
            _alert(
                "below_baseline",
                f"{model} is significantly below last-order on the latest orders of all stocks.",
            )
            for model in _below_baseline(overall)
        ]
    flagged: dict[str, list[str]] = {}
    for row in rows:
        for flag in row["flags"]:
            flagged.setdefault(flag, []).append(row["symbol"])
    for flag in sorted(flagged, key=lambda flag: KINDS.index(flag.partition(":")[0])):
        alerts.append(_alert(flag.partition(":")[0], _text(flag, limits)) | {"symbols": flagged[flag]})
    return alerts


def _alert(kind: str, text: str, level: str = "warning") -> Document:
    return {"kind": kind, "level": level, "text": text, "symbols": []}


def _text(flag: str, limits: Limits) -> str:
    texts = {
        "stale_feed": f"No tick for over {limits.feed_seconds:g} s while the market is open.",
        "stale_fit:refit": "The last refit gave no fit, so an older one stays in force. RUN/refits says why.",
        "stale_fit:age": f"The fit is over {limits.fit_seconds / _DAY:g} days older than the ticks.",
        "low_match": f"Under {LOW_MATCH:.0%} of trades became orders. Check --signing and --match-window.",
    }
    return (
        texts.get(flag) or f"{flag.partition(':')[2]} is significantly below last-order on the latest orders."
    )


def _below_baseline(scores: Document) -> list[str]:
    """The models whose 95% interval for the rolling lead in global accuracy is wholly under zero."""
    intervals = {model: score["lead_interval"]["global"] for model, score in scores["rolling"].items()}
    return [model for model, interval in intervals.items() if interval and interval[1] < 0]


def _should_trade(run: RunFolder, current: Document, now: float) -> bool:
    """In a session that has not closed, or within a weekday's hours by the wall clock."""
    if not run.day_file(run.sessions, current["symbol"], current["session"]).exists():
        return True
    today = session_at(instant := int(now * SECOND), Market(current["timezone"], current["hours"]))
    is_weekday = date.fromisoformat(today.name).weekday() < 5
    return today.open <= instant < today.close and (is_weekday or current["hours"] == ALL_DAY)
