"""What an operator sees of a real run of `live`, when its feed, its broker or its output goes wrong."""

import json
import os
import re
import resource
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import yaml
from brokers import free_port, mock_cluster
from command_line import tickratio
from feeds import alerts_of, day_of, dead_letters, has_taken, health, overview, status

from tickratio.flows.runtime.failures import PeerLost, plain_panics

DOCKER = Path(__file__).resolve().parents[2] / "docker"


def stale(run):
    return {symbol: a["text"] for a in alerts_of(run, "stale_feed") for symbol in a["symbols"]}


def test_silences_outlast_a_kill_and_an_outage_is_one_alert(start, tmp_path):
    run, feeds = tmp_path / "run", {symbol: day_of(symbol) for symbol in "ABC"}
    with mock_cluster() as kafka:
        topic = kafka.topic()
        command = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--warmup", 100
        command += "--out-topic", "out", "--snapshot-every", "1h"
        kafka.send(topic, [message for feed in feeds.values() for message in feed[:100]])
        sent_at, live = time.time(), start(*command)
        kafka.send(topic, [feeds["B"][100].replace(b'"time"', b'"when"')], key="B")
        live.until(lambda: len(stale(run)) == 3)
        before = stale(run)
        assert "No tick for over 2 s" in before["A"]
        assert f"The last dead letter: {dead_letters(run)[0]['reason']}" in before["B"]

        # With no snapshot it reads everything again, and writes every stock's file anew.
        live.kill()
        killed, live = health(run)["pid"], start(*command)

        def has_caught_up():
            shown = overview(run)
            assert shown["health"]["ticks"] == 300
            return (own := health(run))["pid"] != killed and own["ticks"] == 300

        live.until(has_caught_up)
        age = time.time() - sent_at
        assert min(row["tick_age_seconds"] for row in overview(run)["stocks"]) >= age - 1
        live.until(lambda: stale(run) == before)
        kafka.send(topic, feeds["C"][100:200])
        live.until(lambda: stale(run).keys() == {"A", "B"})

        with kafka.down():
            live.until(lambda: not health(run)["broker_up"])
            shown = overview(run)
            unrelated = "data", "not_forecasting"  # the stocks have too few orders for a fit
            assert [alert["kind"] for alert in shown["alerts"] if alert["kind"] not in unrelated] == [
                "broker"
            ]
            assert (shown["state"], shown["health"]["consumer_lag"]) == ("running", None)
        kafka.send(topic, feeds["C"][200:])
        live.until(lambda: has_taken(run, "C", len(feeds["C"])) and health(run)["consumer_lag"] == 0)
        assert not alerts_of(run, "broker")
        lines = [line["text"] for line in overview(run)["health"]["warnings"] if "broker at" in line["text"]]
        assert ("is back" in lines[0], "does not answer" in lines[1]) == (True, True)
        live.end(by=signal.SIGTERM)
        predicted = {d["id"] for d in kafka.documents("out") if d["type"] == "prediction"}
        assert len(predicted) == overview(run)["overall"]["cumulative"]["last-order"]["orders"] > 0

        with kafka.down():
            error = tickratio(*command, status=2).err
    assert "cannot reach" in error
    assert_failed_with(run, error)
    assert overview(run)["health"]["ticks"] == 200 + len(feeds["C"])


def assert_failed_with(run, printed):
    (alert,) = alerts_of(run, "processor")
    assert alert["text"] == printed.splitlines()[-1].replace("Error:", "The processor has failed:")
    assert "panicked" not in printed


@contextmanager
def prometheus(program, target, folder):
    """With the shipped rules, which fire at once. Gives a way to list the alerts that are firing."""
    rules = re.sub(r"for: \w+", "for: 0s", (DOCKER / "alerts.yml").read_text())
    (folder / "alerts.yml").write_text(rules)
    config = yaml.safe_load((DOCKER / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "500ms"}
    config["scrape_configs"][0] |= {
        "authorization": {"credentials": "secret"},
        "static_configs": [{"targets": [target]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    address = f"127.0.0.1:{free_port()}"
    command = program, "--config.file=prometheus.yml", "--storage.tsdb.path=data"
    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder) as process:

        def query(expression):
            try:
                answer = httpx.get(f"http://{address}/api/v1/query", params={"query": expression})
            except httpx.TransportError:
                return []
            return answer.json()["data"]["result"] if answer.is_success else []

        try:
            yield query
        finally:
            process.kill()


def test_prometheus_fires_when_a_pipe_stops_reading_and_its_closing_is_named(kafka, start, tool, tmp_path):
    run, topic, messages = tmp_path / "run", kafka.topic(), day_of("A", events=3000)
    address = start("dashboard", run, "--port", 0, "--token", "secret").address()
    command = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--warmup", 100, "--stdout"
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    live = start(*command, stdout=pipe)
    with prometheus(tool("prometheus"), httpx.URL(address).netloc.decode(), tmp_path) as query:

        def firing():
            found = query('ALERTS{alertstate="firing", alertname=~"TickratioProcessor.*"}')
            return {each["metric"]["alertname"] for each in found}

        live.until(lambda: query('tickratio_state{state="running"} == 1'))
        assert not firing()
        kafka.send(topic, messages[:-500])
        assert live.until(firing) == {"TickratioProcessorStalled"}
        kafka.send(topic, messages[-500:])
        live.until(lambda: query("tickratio_consumer_lag_messages >= 500"))

    shown = overview(run)
    assert shown["health"]["consumer_lag"] == len(messages) - shown["health"]["ticks"]
    assert "nothing reads its standard output" in alerts_of(run, "processor")[0]["text"]
    assert not alerts_of(run, "stale_feed")
    assert httpx.get(f"{address}healthz?token=secret").status_code == 503
    os.close(reader)
    assert "cannot write to standard output" in live.end(1).err
    assert_failed_with(run, live.err)


def test_a_killed_worker_ends_the_others_with_a_message(kafka, start, tmp_path):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A")
    kafka.send(topic, messages)
    live = start("live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--workers", 2)
    live.until(lambda: has_taken(run, "A", len(messages)))
    os.kill(health(run, 1)["pid"], signal.SIGKILL)
    assert "ended abruptly" in live.end(1).err
    assert_failed_with(run, live.err)


@pytest.mark.parametrize(("workers", "cause"), [(1, "disk I/O error"), (2, "File too large")])
def test_a_failed_write_to_the_recovery_database_is_one_line(kafka, start, tmp_path, workers, cause):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A")
    command = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--snapshot-every", "100ms"
    kafka.send(topic, messages[:300])
    live = start(*command, "--workers", workers)
    live.until(lambda: has_taken(run, "A", 300))
    # As on a full disk: the database's log soon passes this size, while the run's small files do not.
    resource.prlimit(health(run)["pid"], resource.RLIMIT_FSIZE, (1 << 16, 1 << 16))
    error = live.end(2).err.splitlines()[-1]
    assert len(live.err.splitlines()) <= 3
    assert re.match(rf"Error: cannot write the recovery state in .*live: {cause}\. ", error)
    assert_failed_with(run, live.err)
    kafka.send(topic, messages[300:])
    tickratio(*command, "--until-end")
    assert has_taken(run, "A", len(messages))


def test_a_stock_silent_for_months_gives_up_its_place_and_a_refused_one_is_an_alert(kafka, tmp_path):
    topic, run = kafka.topic(), tmp_path / "run"
    command = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--until-end", "--warmup", 0

    def read(*days, limit=2):
        feeds = [day_of(symbol, day, 100) for symbol, day in days]
        kafka.send(topic, [message for feed in feeds for message in feed])
        tickratio(*command, "--max-stocks", limit, "--no-refit")
        return [len(feed) for feed in feeds]

    first, _, refused = read(("A", 0), ("B", 1), ("C", 20))
    (alert,) = alerts_of(run, "refused_stocks")
    assert "no place for C" in alert["text"]

    _, placed = read(("B", 60), ("C", 61))
    assert has_taken(run, "C", placed)
    assert not alerts_of(run, "refused_stocks")

    # It comes back with all that it had, here in the place that the alert's remedy makes.
    (again,) = read(("A", 62), limit=3)
    assert (status(run, "A")["totals"]["sessions"], has_taken(run, "A", first + again)) == (2, True)
    assert len(dead_letters(run)) == refused


def test_a_panic_that_is_written_in_pieces_is_held_back_too(capfd):
    def panic():
        for piece in (b"a log line\n", b"RuntimeError", b": ", b"(src/run.rs:292:17) panicked at\n"):
            os.write(2, piece)
            time.sleep(0.02)
        raise type("PanicException", (BaseException,), {})

    with pytest.raises(PeerLost), plain_panics(None, has_peers=True):
        panic()
    assert capfd.readouterr().err == "a log line\n"
