"""What is wrong with a run, in plain words."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from tickratio.dashboard.processor import has_stuck_writer, is_far_behind
from tickratio.engine.market import ALL_DAY, SECOND, Market, market_described, session_at
from tickratio.store.run_folder import RunFolder
from tickratio.store.run_warnings import Warned, by_kind, current_warnings, kind_summary, some
from tickratio.store.session_summary import LOW_MATCH, has_low_match

Document = dict[str, Any]

KINDS = (
    "processor",
    "writer",
    "behind",
    "broker",
    "refused_stocks",
    "not_forecasting",
    "stale_feed",
    "stale_fit",
    "low_match",
    "data",
    "below_baseline",
    "unreadable",
)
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


class Silence(NamedTuple):
    seconds: float
    rejection: str | None  # the reason, if there were dead letters in it


def flags_of(
    run: RunFolder,
    stock: Document,
    scores: Document,
    refit: Document | None,
    silence: Silence | None,
    now: float,
    limits: Limits,
) -> list[str]:
    """A stock's faults: each a kind of alert, and after a colon the model or cause if there is one."""
    current, fit, flags = stock["current"], stock["fit"], []
    if fault := stock.get("not_forecasting"):
        flags.append(f"not_forecasting:{fault['reason']}")
    if silence and _is_stale(run, current, silence.seconds, now, limits.feed_seconds):
        flags.append(f"stale_feed:{silence.rejection}" if silence.rejection else "stale_feed")
    if refit and not refit["fit"]:
        flags.append("stale_fit:refit")
    elif fit and current["last_tick_ns"] - fit["end_ns"] > limits.fit_seconds * SECOND:
        flags.append("stale_fit:age")
    if has_low_match(current["signed"], current["trades"]):
        flags.append("low_match")
    if current_warnings(stock):
        flags.append("data")
    return flags + [f"below_baseline:{model}" for model in _below_baseline(scores)]


def processor_alerts(state: str, health: Document) -> list[Document]:
    """One that names no stocks concerns them all."""
    alerts = _held_up_alerts(health)
    if not alerts and state in _STATE_TEXTS:
        alerts.append(_alert("processor", _STATE_TEXTS[state].format(error=health["error"]), "error"))
    if health["broker_error"]:
        alerts.append(_alert("broker", f"Kafka refuses the processor: {health['broker_error']}", "error"))
    elif health["broker_up"] is False:
        alerts.append(
            _alert("broker", "The Kafka broker does not answer. The processor waits for it.", "error")
        )
    if health["topic_error"]:
        alerts.append(_alert("broker", f"{health['topic_error']}.", "error"))
    elif partitions := health["leaderless_partitions"]:
        names = ", ".join(map(str, partitions))
        subject = f"Partition {names} has" if len(partitions) == 1 else f"Partitions {names} have"
        text = f"{subject} no leader that answers. The stocks there wait for it: check the cluster's brokers."
        alerts.append(_alert("broker", text, "error") | {"symbols": health["waiting_stocks"]})
    if refused := health["refused_stocks"]:
        text = f"There is no place for {some(refused)}, whose ticks are dead letters. Raise --max-stocks."
        alerts.append(_alert("refused_stocks", text, "error"))
    return alerts


def empty_topic_alerts(health: Document, stated: Market, now: float, limits: Limits) -> list[Document]:
    """With no tick yet, only the hours in the run's settings are known."""
    limit = limits.feed_seconds
    if (health["silent_seconds"] or 0) > limit and _has_been_open(stated, now, limit):
        if reason := health["last_rejection"]:
            return [
                _alert(
                    "stale_feed", f"No message since the start was usable. The last dead letter: {reason}."
                )
            ]
        return [_alert("stale_feed", "No tick has come since the start. Check the topic's producer.")]
    return []


def file_alerts(problems: list[str]) -> list[Document]:
    return [_alert("unreadable", text, "error") for text in list(dict.fromkeys(problems))[:3]]


def overall_alerts(overall: Document) -> list[Document]:
    text = "{} is significantly below last-order on the latest orders of all stocks."
    return [_alert("below_baseline", text.format(model)) for model in _below_baseline(overall)]


def stock_alerts(rows: list[Document], warnings: list[Warned], limits: Limits) -> list[Document]:
    """One for each fault, naming the stocks that have it. Worst first."""
    flagged = (Warned(flag, (row["symbol"],)) for row in rows for flag in row["flags"] if flag != "data")
    alerts = [
        _flag_alert(alike[0].text, limits) | {"symbols": [each.symbols[0] for each in alike]}
        for alike in by_kind(flagged)
    ]
    alerts += [_alert("data", "") | kind_summary(kind) for kind in by_kind(warnings)]
    return sorted(alerts, key=lambda alert: KINDS.index(alert["kind"]))


def _held_up_alerts(health: Document) -> list[Document]:
    """Say why a processor whose heart beats is not doing its work."""
    alerts = []
    if has_stuck_writer(health):
        text = (
            f"The writing process has not answered for {health['writer_waiting_seconds']:,.0f} s, so the "
            "tables are not being written. Check that the run folder's disk answers and has room, and that "
            "the process is not suspended. If it stays stuck, stop the run: the same command resumes it."
        )
        alerts.append(_alert("writer", text, "error"))
    if stall := health["stalled"]:
        alerts.append(_alert("processor", f"The processor is stalled: {stall['cause']}.", "error"))
    # Either of those leaves a backlog, which more workers would not cure.
    if is_far_behind(health) and not alerts:
        text = (
            f"The processor is {health['behind_seconds']:,.0f} s behind its topic, so its forecasts are old. "
            "After a start or an outage, let it catch up. If the delay grows, ticks come faster than it can "
            "work: add --workers, or take fewer stocks with --symbols."
        )
        alerts.append(_alert("behind", text, "error"))
    return alerts


def _alert(kind: str, text: str, level: str = "warning") -> Document:
    return {"kind": kind, "level": level, "text": text, "symbols": []}


def _flag_alert(flag: str, limits: Limits) -> Document:
    kind, _, detail = flag.partition(":")
    if kind == "not_forecasting":
        return _alert(kind, f"No fresh forecasts: {detail}.")
    if kind == "stale_feed" and detail:
        text = f"Nothing usable for over {limits.feed_seconds:g} s. The last dead letter: {detail}."
        return _alert(kind, text)
    texts = {
        "stale_feed": f"No tick for over {limits.feed_seconds:g} s while the market is open.",
        "stale_fit:refit": "The last refit gave no fit, so an older one stays in force. RUN/refits says why.",
        "stale_fit:age": f"The fit is over {limits.fit_seconds / _DAY:g} days older than the ticks.",
        "low_match": f"Under {LOW_MATCH:.0%} of trades became orders. Check --signing and --match-window.",
    }
    return _alert(
        kind, texts.get(flag) or f"{detail} is significantly below last-order on the latest orders."
    )


def _below_baseline(scores: Document) -> list[str]:
    """The models whose 95% interval for the rolling lead in global accuracy is wholly under zero."""
    intervals = {model: score["lead_interval"]["global"] for model, score in scores["rolling"].items()}
    return [model for model, interval in intervals.items() if interval and interval[1] < 0]


def _is_stale(run: RunFolder, current: Document, silent: float, now: float, limit: float) -> bool:
    """Whether the market has been open throughout the last `limit` seconds of a silence."""
    if silent <= limit:
        return False
    market, last_tick = market_described(current), current["last_tick_ns"]
    session = session_at(last_tick, market)
    if session.is_holiday or run.day_file(run.sessions, current["symbol"], current["session"]).exists():
        return _has_been_open(market, now, limit)
    # An unfinished session goes by the feed's own clock, since the topic may be playing an earlier day.
    instant, pauses = last_tick + silent * SECOND, [(session.start, session.open), *session.breaks]
    return not any(start <= instant < end + limit * SECOND for start, end in pauses)


def _has_been_open(market: Market, now: float, seconds: float) -> bool:
    return all(_is_open(market, int(moment * SECOND)) for moment in (now - seconds, now))


def _is_open(market: Market, instant: int) -> bool:
    """Stated hours know no holidays, and are taken to hold from Monday to Friday."""
    session = session_at(instant, market)
    is_weekday = date.fromisoformat(session.name).weekday() < 5
    return session.is_open_at(instant) and (is_weekday or market.hours in (None, ALL_DAY))
