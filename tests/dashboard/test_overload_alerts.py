"""A stuck writer and a run that is far behind show in the alerts, the metrics and /healthz."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families
from run_copies import change, live_copy
from starlette.testclient import TestClient

from tickratio.dashboard.run_view import RunView
from tickratio.dashboard.server import Site

RULES = Path(__file__).resolve().parents[2] / "docker" / "alerts.yml"


@pytest.fixture
def run(replayed, tmp_path):
    return live_copy(replayed, tmp_path / "run")


def beat(run, process=0, **gauges):
    path = run / "health" / f"process-{process}.json"
    if not path.exists():
        shutil.copy(run / "health" / "process-0.json", path)
    change(path, **gauges)


def reached(seconds_ago):
    """Give the gauges of a process whose last tick reached Kafka that long ago."""
    return {"last_ticks": {"SIMA.PA": [time.time() - seconds_ago, 0]}, "read_until": {}}


def shown(run):
    """Give the status of /healthz, each alert's text by kind, and the metrics that have no labels."""
    client = TestClient(Site(RunView(run)).app, base_url="http://127.0.0.1")
    alerts = {alert["kind"]: alert["text"] for alert in client.get("/api/overview").json()["alerts"]}
    families = text_string_to_metric_families(client.get("/metrics").text)
    metrics = {s.name: s.value for family in families for s in family.samples if not s.labels}
    return client.get("/healthz").status_code, alerts, metrics


def test_a_stuck_writer_is_not_healthy(run):
    status, alerts, metrics = shown(run)  # as an earlier release wrote it
    assert (status, alerts) == (200, {})
    assert "tickratio_writer_waiting_seconds" not in metrics

    beat(run, writer_waiting_seconds=29.0)
    status, alerts, metrics = shown(run)
    assert (status, alerts, metrics["tickratio_writer_waiting_seconds"]) == (200, {}, 29)

    beat(run, process=1, writer_waiting_seconds=45.0)
    status, alerts, metrics = shown(run)
    assert (status, list(alerts), metrics["tickratio_writer_waiting_seconds"]) == (503, ["writer"], 45)
    assert "has not answered for 45 s" in alerts["writer"]
    assert "disk" in alerts["writer"]


def test_a_run_that_is_far_behind_is_not_healthy_until_it_has_caught_up(run):
    beat(run, **reached(100))
    status, alerts, metrics = shown(run)
    assert (status, list(alerts)) == (503, ["behind"])
    assert "--workers" in alerts["behind"]
    assert metrics["tickratio_behind_seconds"] == pytest.approx(100, abs=15)
    assert metrics["tickratio_consumer_lag_messages"] == 7

    beat(run, **reached(2))
    assert shown(run)[:2] == (200, {})
    beat(run, process=1, **reached(100))
    assert shown(run)[0] == 503


@pytest.mark.parametrize(
    "gauges",
    [{"until_end": True}, {"consumer_lag": 0}, {"consumer_lag": None}, {"broker_up": False}],
    ids=["until the end", "a quiet topic", "before the first fetch", "an outage"],
)
def test_an_old_last_tick_alone_is_no_fault(run, gauges):
    beat(run, **reached(100), **gauges)
    status, alerts, metrics = shown(run)
    assert status == 200
    assert "behind" not in alerts
    assert not metrics.get("tickratio_behind_seconds")


def test_the_first_messages_after_a_silence_are_no_backlog(run):
    beat(run, **reached(50_000) | {"read_until": {"0": time.time()}})
    status, alerts, _ = shown(run)
    assert status == 200
    assert "behind" not in alerts


def test_a_backlog_is_put_down_to_its_cause(run):
    beat(run, writer_waiting_seconds=100.0, **reached(100))
    assert list(shown(run)[1]) == ["writer"]
    beat(run, writer_waiting_seconds=0.0, stalled={"seconds": 100, "cause": "it reads no ticks"})
    assert list(shown(run)[1]) == ["processor"]
    beat(run, writer_waiting_seconds=100.0, state="stopped")
    assert "was stopped" in shown(run)[1]["processor"]


@pytest.mark.parametrize(
    ("kind", "rule"),
    [("writer", "WriterStuck"), ("behind", "FarBehind"), ("processor", "ProcessorStopped")],
)
def test_prometheus_fires_only_the_rule_of_the_cause(tool, tmp_path, kind, rule):
    values = {'tickratio_state{state="unresponsive"}': 1, "tickratio_stalled_seconds": 0}
    for each in ("writer", "behind", "processor"):
        values[f'tickratio_alerts{{kind="{each}"}}'] = int(each == kind)
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "5m",
        "exp_samples": [{"labels": f'{{alertname="Tickratio{rule}"}}', "value": 1}],
    }
    series = [{"series": name, "values": f"{value}+0x10"} for name, value in values.items()]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    path = tmp_path / "test.yml"
    path.write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    done = subprocess.run([tool("promtool"), "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
