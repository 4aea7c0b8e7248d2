import json
import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import httpx
import pytest
from command_line import read_json, tickratio
from feeds import AWKWARD_SYMBOLS, day_of, save_lines
from made_up import ticks_of
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from tickratio.dashboard.alerts import Limits
from tickratio.dashboard.run_view import RunView
from tickratio.dashboard.server import Site
from tickratio.replay.messages.codec import encode_ticks

DOCKER = Path(__file__).resolve().parents[2] / "docker"
ROUTES = ("", "stock", "api/overview", "api/stock", "api/events", "healthz", "metrics", "static/dom.js")


def change(path, **entries):
    path.write_text(json.dumps(read_json(path) | entries))


def alerts(run, **limits):
    return {(a["kind"], *a["symbols"]) for a in RunView(run, Limits(**limits)).overview()["alerts"]}


@pytest.fixture
def running(replayed, tmp_path):
    """A copy of a run, made to look like a live one."""
    run = shutil.copytree(replayed, tmp_path / "run", copy_function=shutil.copy)
    change(run / "run.json", command="live")
    gauges = {"broker_up": True, "consumer_lag": 7, "dead_letters": 2, "latency_ms": {"p50": 3, "p99": 9}}
    change(run / "health" / "process-0.json", state="running", updated=time.time() + 600, **gauges)
    return run


def test_a_token_guards_every_route(replayed, start):
    dashboard = start("dashboard", replayed, "--port", 0, "--token", "open-sesame")
    with httpx.Client(base_url=dashboard.address(), timeout=60) as client:
        for route in ROUTES:
            assert client.get(route).status_code == 401
            assert client.get(route, params={"token": "wröng"}).status_code == 401
        assert client.get("metrics", headers={"Authorization": "Bearer open-sesame"}).status_code == 200
        landing = client.get("stock?symbol=SIMA.PA&token=open-sesame", follow_redirects=True)
        assert landing.url.raw_path == b"/stock?symbol=SIMA.PA"
        assert client.get("api/stock?symbol=SIMA.PA").json()["stock"]["fit"]["kind"] == "session"
    assert "open-sesame" not in dashboard.err + dashboard.out


def test_without_a_token_it_serves_this_machine_only_and_writes_nothing(replayed, start):
    assert "TICKRATIO_TOKEN" in tickratio("dashboard", replayed, "--host", "0.0.0.0", status=2).err
    before = {path: path.stat().st_mtime_ns for path in replayed.rglob("*")}
    with httpx.Client(base_url=start("dashboard", replayed, "--port", 0).address(), timeout=60) as client:
        assert client.get("api/overview", headers={"Host": "elsewhere.example"}).status_code == 403
        assert client.get("api/stock", params={"symbol": "../run"}).status_code == 404
        assert "default-src 'self'" in client.get("").headers["Content-Security-Policy"]
        assert len(client.get("api/overview").json()["stocks"]) == 2
    assert {path: path.stat().st_mtime_ns for path in replayed.rglob("*")} == before


def test_a_busy_port_is_found_before_the_run_starts(simulated, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        options = "--out", tmp_path / "run", "--serve", "--port", taken.getsockname()[1]
        assert "use another --port" in tickratio("replay", simulated, *options, status=2).err
    assert not (tmp_path / "run").exists()


def test_alerts_about_the_processor_the_feed_and_the_fit(running):
    assert alerts(running) == set()
    stock = read_json(running / "stocks" / "SIMA.PA.json")
    change(
        running / "stocks" / "SIMA.PA.json",
        fit=stock["fit"] | {"end_ns": stock["fit"]["end_ns"] - 6 * 86_400 * 10**9},
    )
    assert alerts(running) == {("stale_fit", "SIMA.PA")}
    change(running / "refits" / "SIMB.PA" / "2015-01-07.json", fit=None)
    assert alerts(running) == {("stale_fit", "SIMA.PA"), ("stale_fit", "SIMB.PA")}

    (running / "sessions" / "SIMB.PA" / "2015-01-07.json").unlink()
    os.utime(running / "stocks" / "SIMB.PA.json", (time.time() - 100,) * 2)
    assert ("stale_feed", "SIMB.PA") in alerts(running)
    assert ("stale_feed", "SIMB.PA") not in alerts(running, feed_seconds=1000)
    change(running / "health" / "process-0.json", broker_up=False)
    assert ("broker",) in alerts(running)

    change(running / "health" / "process-0.json", updated=time.time() - 60)
    overview = RunView(running).overview()
    assert (overview["state"], overview["alerts"][0]["kind"]) == ("unresponsive", "processor")
    assert overview["health"]["ticks_per_second"] is overview["health"]["consumer_lag"] is None


def test_alerts_about_matching_and_a_model_below_the_baseline(tmp_path):
    unmatched = [re.sub(rb'("trade".*"size":)', rb"\g<1>9", m) for m in day_of("A", rule="match")]
    # Runs of twenty orders on one side, which only a model with the last sign can follow.
    trades = ((1 + k, "trade", k // 20 % 2, 1000 + k // 20 % 2, 1) for k in range(1500))
    runs = encode_ticks(ticks_of((0, "book", [(1000, 9)], [(1001, 9)]), *trades))
    lines = save_lines(tmp_path / "ticks.jsonl", unmatched + runs)
    tickratio(
        "replay", lines, "--out", tmp_path / "run", "--models", "marked-0-0-0,marked-12-1-1", "--warmup", 300
    )
    found = RunView(tmp_path / "run").overview()["alerts"]
    assert ["A"] in [alert["symbols"] for alert in found if alert["kind"] == "low_match"]
    below = [alert for alert in found if alert["kind"] == "below_baseline"]
    assert {alert["text"].split()[0] for alert in below} == {"marked-0-0-0"}
    assert below[-1]["symbols"] == ["X"]


def test_a_damaged_file_is_an_alert_and_hides_no_other_stock(running):
    (running / "stocks" / "SIMA.PA.json").write_text("{")
    overview = RunView(running).overview()
    assert [row["symbol"] for row in overview["stocks"]] == ["SIMB.PA"]
    assert "SIMA.PA.json, line 1" in overview["alerts"][0]["text"]


def test_promtool_accepts_the_metrics_the_rules_and_the_queries(awkward, running, tool, tmp_path):
    def promtool(*arguments, text=None):
        done = subprocess.run(
            [tool("promtool"), "check", *arguments], input=text, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    texts = [
        generate_latest(Site(RunView(run)).registry).decode() for run in (awkward, running, tmp_path / "none")
    ]
    for text in texts:
        promtool("metrics", text=text)
    samples = [
        [s for family in text_string_to_metric_families(text) for s in family.samples] for text in texts
    ]
    assert {s.labels["symbol"] for s in samples[0] if "symbol" in s.labels} == set(AWKWARD_SYMBOLS)
    wanted = {"span": "cumulative", "model": "marked-extended", "measure": "side"}
    assert [s.value for s in samples[1] if s.name == "tickratio_accuracy_ratio" and s.labels == wanted] == [
        read_json(running / "accuracy.json")["overall"]["cumulative"]["marked-extended"]["side"]
    ]

    promtool("rules", DOCKER / "alerts.yml")
    promtool("config", "--syntax-only", DOCKER / "prometheus.yml")
    panels = read_json(DOCKER / "grafana-dashboard.json")["panels"]
    rules = [
        {"record": f"q{k}", "expr": t["expr"]} for k, t in enumerate(t for p in panels for t in p["targets"])
    ]
    (tmp_path / "queries.yml").write_text(json.dumps({"groups": [{"name": "grafana", "rules": rules}]}))
    promtool("rules", tmp_path / "queries.yml")
    used = set(re.findall(r"tickratio_\w+", json.dumps(rules) + (DOCKER / "alerts.yml").read_text()))
    assert used <= {sample.name for sample in samples[1]}
