"""The overview as Prometheus metrics."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tickratio.dashboard.alerts import KINDS
from tickratio.dashboard.processor import STATES
from tickratio.dashboard.run_view import RunView
from tickratio.engine.horizons.scores import TARGETS
from tickratio.engine.scoring.tally import MEASURES
from tickratio.store.summaries import horizons_of

Sample = tuple[list[str], float | None]


class RunCollector(Collector):
    def __init__(self, view: RunView) -> None:
        self.view = view

    def collect(self) -> Iterator[Metric]:
        overview = self.view.overview()
        yield from _health(overview)
        yield from _scores(overview["overall"] or {})
        yield from _stocks(overview["stocks"])
        with self.view.lock:
            documents = [stock.document for stock in self.view.stocks.values()]
        yield from _horizons(documents)


def _family(name: str, text: str, labels: list[str], samples: Iterable[Sample]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"tickratio_{name}", text, labels=labels)
    for values, number in samples:
        if number is not None:
            family.add_metric(values, number)
    return family


def _health(overview: dict[str, Any]) -> Iterator[Metric]:
    health = overview["health"]
    states = (([state], state == overview["state"]) for state in STATES)
    yield _family("state", "1 for the processor's present state.", ["state"], states)
    leaderless = None if health["broker_up"] is None else len(health["leaderless_partitions"])
    stalled = health["stalled"]["seconds"] if health["stalled"] else 0
    waiting = health["writer_waiting_seconds"]
    for name, text, number in (
        ("simulated", "1 if the data are simulated.", overview["run"].get("simulated")),
        ("heartbeat_timestamp_seconds", "When the processor last gave a sign of life.", health["updated"]),
        ("stalled_seconds", "For how long a stalled processor has read no tick.", stalled),
        ("ticks_total", "Ticks that the run has read.", health["ticks"]),
        ("dead_letters_total", "Messages that could not be used.", health["dead_letters"]),
        ("tombstones_total", "Messages with no value, which were passed over.", health["tombstones"]),
        ("lost_messages_total", "Messages that expired or were truncated unread.", health["lost_messages"]),
        ("leaderless_partitions", "Partitions with no leader that answers.", leaderless),
        ("consumer_lag_messages", "Messages in the topic that are not yet read.", health["consumer_lag"]),
        ("behind_seconds", "How far a real-time run is behind its topic's end.", health["behind_seconds"]),
        ("writer_waiting_seconds", "For how long the writing process has left a task unanswered.", waiting),
    ):
        yield _family(name, text, [], [([], number)])
    latencies = (([rank], value / 1000) for rank, value in (health["latency_ms"] or {}).items())
    yield _family("latency_seconds", "From a tick's Kafka timestamp to its forecast.", ["rank"], latencies)
    counts: Counter[str] = Counter()
    for alert in overview["alerts"]:
        counts[alert["kind"]] += len(alert["symbols"]) or 1
    yield _family("alerts", "Stocks or runs under each alert.", ["kind"], (([k], counts[k]) for k in KINDS))


def _scores(overall: dict[str, Any]) -> Iterator[Metric]:
    scores = [
        ([span, model], score) for span, by_model in overall.items() for model, score in by_model.items()
    ]
    labels = ["span", "model"]
    yield _family("scored_orders", "Orders behind the scores.", labels, ((k, s["orders"]) for k, s in scores))
    yield _family("log_loss", "Mean log loss.", labels, ((k, s["log_loss"]) for k, s in scores))
    for name, text, part in (
        ("accuracy_ratio", "Accuracy at the instant of each order.", lambda score: score),
        ("published_accuracy_ratio", "Accuracy of the last forecast issued.", lambda s: s["as_published"]),
    ):
        samples = (([*key, measure], part(score)[measure]) for key, score in scores for measure in MEASURES)
        yield _family(name, text, [*labels, "measure"], samples)


def _stocks(rows: list[dict[str, Any]]) -> Iterator[Metric]:
    for name, text, key in (
        ("stock_accuracy_ratio", "Rolling global accuracy.", "accuracy"),
        ("stock_published_accuracy_ratio", "Rolling global accuracy, as published.", "published"),
    ):
        samples = (
            ([row["symbol"], model], shares[-1])
            for row in rows
            for model, shares in row[key]["rolling"].items()
        )
        yield _family(name, text, ["symbol", "model"], samples)
    for name, text, key in (
        ("stock_matched_ratio", "The share of the session's trades that became orders.", "matched_share"),
        ("stock_fit_age_seconds", "From the end of the fit's data to the last tick.", "fit_age_seconds"),
        ("stock_tick_age_seconds", "Wall time since the last tick.", "tick_age_seconds"),
        ("stock_ignored_ticks_total", "Ticks that the forecast left out.", "ignored_ticks"),
    ):
        yield _family(name, text, ["symbol"], (([row["symbol"]], row[key]) for row in rows))
    faults = (([row["symbol"]], bool(row["not_forecasting"])) for row in rows)
    yield _family("stock_not_forecasting", "1 if its ticks get no fresh forecasts.", ["symbol"], faults)


def _horizons(stocks: list[dict[str, Any]]) -> Iterator[Metric]:
    scores = [
        ([stock["symbol"], horizon, target], by_target[target])
        for stock in stocks
        for horizon, by_target in horizons_of([stock]).items()
        for target in TARGETS
    ]
    for name, text, key in (
        ("stock_horizon_skill_ratio", "1 less the log loss over that of the session's rate.", "skill"),
        ("stock_horizon_auc_ratio", "The area under the ROC curve.", "auc"),
        ("stock_horizon_forecasts", "Forecasts behind a horizon's scores.", "count"),
    ):
        yield _family(name, text, ["symbol", "horizon", "target"], ((k, score[key]) for k, score in scores))
