import json
import re
import socket
import subprocess
from http.cookiejar import CookieJar
from pathlib import Path

import httpx
import pytest
from command_line import read_json, tickratio
from feeds import AWKWARD_SYMBOLS
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families
from run_copies import change, live_copy
from starlette.testclient import TestClient

from tickratio.dashboard.run_view import RunView
from tickratio.dashboard.server import Site

DOCKER = Path(__file__).resolve().parents[2] / "docker"
ROUTES = (
    "",
    "stock",
    "page.json",
    "api/overview",
    "api/stock",
    "api/events",
    "healthz",
    "metrics",
    "static/dom.js",
)


@pytest.fixture
def running(replayed, tmp_path):
    return live_copy(replayed, tmp_path / "run")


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


def in_process(run, token=None, **options):
    return TestClient(Site(RunView(run), token).app, "http://localhost", **options)


def test_two_dashboards_on_one_host_keep_their_own_cookies(replayed):
    cookies = CookieJar()
    first, second, third = (in_process(replayed, token, cookies=cookies) for token in "abc")
    first.get("/?token=a")
    second.get("/?token=b")
    assert [each.get("/healthz").status_code for each in (first, second, third)] == [200, 200, 401]


@pytest.mark.parametrize("text", ["", '{"format": 3}', '{"format": 3, "state": "stpoped", "updated": 1}'])
def test_a_damaged_heartbeat_is_not_healthy(running, text):
    (running / "health" / "process-0.json").write_text(text)
    client = in_process(running)
    assert client.get("/healthz").status_code == 503
    assert "is damaged" in client.get("/api/overview").json()["alerts"][0]["text"]


def test_the_metrics_of_the_watchdog_and_the_horizons(simulated, tmp_path):
    tickratio("replay", simulated, "--out", tmp_path, "--symbols", "SIMA.PA", "--horizon", "5s")
    fault = {"reason": "the book is crossed", "since_ns": 1}
    change(tmp_path / "stocks" / "SIMA.PA.json", not_forecasting=fault, ignored_ticks=3)
    families = text_string_to_metric_families(in_process(tmp_path).get("/metrics").text)
    values = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert values["tickratio_stock_not_forecasting", "SIMA.PA"] == 1
    assert values["tickratio_alerts", "not_forecasting"] == 1
    assert values["tickratio_stock_ignored_ticks_total", "SIMA.PA"] == 3
    scores = read_json(tmp_path / "accuracy.json")["stocks"]["SIMA.PA"]["horizons"]["5s"]
    for name, target in (("skill", "any"), ("auc", "up")):
        assert (
            values[f"tickratio_stock_horizon_{name}_ratio", "5s", "SIMA.PA", target] == scores[target][name]
        )


def test_a_token_is_taken_however_a_client_writes_it(replayed, start):
    token = "a+b/c=="
    address = start("dashboard", replayed, "--port", 0, "--token", token).address()
    for written, status in ((token, 200), ("a%2Bb%2Fc%3D%3D", 200), ("a%20b/c==", 401), ("", 401)):
        assert httpx.get(f"{address}healthz?token={written}", timeout=60).status_code == status
    for scheme, status in (("bearer ", 200), ("BEARER  ", 200), ("Basic ", 401), ("", 401)):
        assert httpx.get(f"{address}healthz", headers={"Authorization": scheme + token}).status_code == status
    for headers, is_secure in (
        ({}, False),
        ({"X-Forwarded-Proto": "http"}, False),
        ({"X-Forwarded-Proto": "https, http"}, True),
        ({"Forwarded": "proto=https;host=desk"}, True),
    ):
        cookie = httpx.get(f"{address}?token={token}", headers=headers).headers["Set-Cookie"]
        assert ("; Secure" in cookie) == is_secure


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


def test_an_unchanged_page_is_not_sent_again_and_the_stream_gives_the_same(replayed, start):
    with httpx.Client(base_url=start("dashboard", replayed, "--port", 0).address(), timeout=60) as client:
        first = client.get("page.json?symbol=SIMA.PA")
        known = {"If-None-Match": first.headers["ETag"]}
        assert client.get("page.json?symbol=SIMA.PA", headers=known).status_code == 304
        assert client.get("page.json?symbol=SIMB.PA", headers=known).status_code == 200
        with client.stream("GET", "api/events?symbol=SIMA.PA") as events:
            event = next(line for line in events.iter_lines() if line.startswith("data: "))
        assert json.loads(event[6:]) == first.json() == client.get("api/stock?symbol=SIMA.PA").json()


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
    assert used <= set(re.findall(r"# TYPE (\w+)", texts[1]))
