import json
import random
import signal
import threading

import pytest
from brokers import free_port, mock_cluster
from command_line import assert_same_results, tickratio
from confluent_kafka import Consumer, TopicPartition
from feeds import day_of, dead_letters, has_taken, health, save_lines, status

from tickratio.flows.live import catalogue, outbox
from tickratio.flows.live.broker import Broker

SECRET = "correct-horse-battery"


def test_bad_messages_change_nothing_and_are_all_kept(kafka, tmp_path):
    good, draw = day_of("A", events=4000, rule="match"), random.Random(0)
    first = json.loads(good[0])
    kinds = {
        "not valid JSON": b"\xff\xfe\x00",
        "not a JSON object": b"[1]",
        "longer than the limit": json.dumps(first | {"padding": "x" * 300_000}).encode(),
        "levels, and the limit": json.dumps(first | {"bids": [[200 - k, 1] for k in range(101)]}).encode(),
        "must be a number": json.dumps(first | {"type": "trade", "price": "high", "size": 1}).encode(),
        "--max-ahead": json.dumps(first | {"time": 4_000_000_000 * 10**9}).encode(),
        "--max-stocks": json.dumps(first | {"symbol": "B"}).encode(),
        "--lateness": good[0],
        "not valid JSON (": b"",
    }
    mixed, reasons = (
        list(good),
        [reason for reason in kinds for _ in range(len(good) // 100 // len(kinds) + 1)],
    )
    for reason in reasons:
        mixed.insert(draw.randrange(200, len(mixed)), kinds[reason])
    kafka.send(topic := kafka.topic(), mixed)
    options = "--out", tmp_path / "live", "--until-end", "--max-stocks", 1, "--dead-letter-topic", "dead"
    result = tickratio("live", "--brokers", kafka.address, "--topic", topic, *options)
    tickratio("replay", save_lines(tmp_path / "good.jsonl", good), "--out", tmp_path / "replay")

    assert_same_results(tmp_path / "replay", tmp_path / "live")
    letters = dead_letters(tmp_path / "live")
    assert len(letters) == len(reasons) > len(good) / 100
    assert f"{len(reasons)} of the messages could not be used" in result.err
    for letter in letters:
        value = mixed[letter["offset"]] if "offset" in letter else letter["message"].encode()
        assert any(reason in letter["reason"] and kinds[reason] == value for reason in kinds), letter
    assert {d["id"]: d for d in kafka.documents("dead")} == {d["id"]: d for d in letters}


@pytest.mark.parametrize("command", ["live", "publish"])
def test_an_unreachable_broker(command, simulated, tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "CONNECT_SECONDS", 1.5)
    rest = ("--out", tmp_path / "run") if command == "live" else (simulated,)
    result = tickratio(command, "--brokers", f"127.0.0.1:{free_port()}", "--topic", "t", *rest, status=2)
    assert "cannot reach a Kafka broker" in result.err
    assert "refused" in result.err
    assert not (tmp_path / "run").exists()


def test_a_misspelt_topic_is_not_created(kafka, tmp_path):
    kafka.topic(name="paris-ticks")
    for _ in range(2):
        result = tickratio(
            "live", "--brokers", kafka.address, "--topic", "paris-tick", "--out", tmp_path, status=2
        )
        assert "did you mean paris-ticks?" in result.err


def test_an_expired_offset(tmp_path):
    messages = day_of("A")
    with mock_cluster() as kafka:
        live = "live", "--brokers", kafka.address, "--topic", "t", "--out", tmp_path, "--until-end"
        kafka.send("t", messages[:100])
        tickratio(*live)
        for _ in range(12):
            kafka.send("t", [messages[100][:-1] + b" " * 100_000 + b"}"] * 8)
        kafka.send("t", messages[100:])
        result = tickratio(*live, status=2)
        assert "have expired unread. Add --skip-expired" in result.err
        assert status(tmp_path, "A")["totals"]["ticks"] == 100
        tickratio(*live, "--skip-expired")
    assert "expired unread" in health(tmp_path)["warnings"][0]["text"]
    assert status(tmp_path, "A")["current"]["last_tick_ns"] == json.loads(messages[-1])["time"]


def test_a_start_at_the_latest_message_outlasts_a_kill_before_the_first_snapshot(kafka, start, tmp_path):
    topic, run, wanted = kafka.topic(2), tmp_path / "run", day_of("B")
    command = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--start", "latest"
    command += "--symbols", "b", "--snapshot-every", "1h"
    kafka.send(topic, day_of("B", 5))
    live = start(*command)
    live.until(lambda: "Starting" in live.err)
    kafka.send(topic, wanted[:200])
    live.until(lambda: has_taken(run, "B", 200))
    live.kill()
    kafka.send(topic, wanted[200:])
    kafka.send(topic, day_of("A")[:7], 1)
    assert "7 ticks were of stocks outside --symbols" in tickratio(*command, "--until-end").out
    assert has_taken(run, "B", len(wanted))


def test_messages_that_the_broker_never_takes_are_an_error(monkeypatch):
    monkeypatch.setattr(outbox, "STOP_PATIENCE", 0.1)
    box = outbox.Outbox(Broker(f"127.0.0.1:{free_port()}"), stop := threading.Event())
    box.send("t", [("A", b"{}")])
    stop.set()
    with pytest.raises(OSError, match="1 were still waiting"):
        box.confirm()


def test_kubernetes_variables_are_not_settings(kafka, tmp_path, monkeypatch):
    for service in ("TICKRATIO_KAFKA", "TICKRATIO_KAFKA_BOOTSTRAP"):
        for name in (
            "PORT",
            "PORT_9092_TCP",
            "PORT_9092_TCP_ADDR",
            "SERVICE_HOST",
            "SERVICE_PORT_TCP_CLIENTS",
        ):
            monkeypatch.setenv(f"{service}_{name}", "tcp://127.0.0.1:1")
    live = "live", "--brokers", kafka.address, "--topic", kafka.topic(), "--out", tmp_path, "--until-end"
    tickratio(*live)
    monkeypatch.setenv("TICKRATIO_KAFKA_SASL_PASWORD", "misspelt")
    assert "sasl.pasword" in tickratio(*live, status=2).err


def test_settings_come_from_the_file_and_the_environment(monkeypatch):
    monkeypatch.setenv("TICKRATIO_KAFKA_SASL_PASSWORD", SECRET)
    monkeypatch.setenv("TICKRATIO_KAFKA_LOG__LEVEL", "3")
    broker = Broker.configured(
        "host:1", {"sasl": {"password": "old", "mechanism": "PLAIN"}, "ssl.ca.location": "ca"}
    )
    assert broker.settings == {
        "sasl.password": SECRET,
        "sasl.mechanism": "PLAIN",
        "ssl.ca.location": "ca",
        "log_level": "3",
    }
    assert SECRET not in repr(broker)


def test_secrets_stay_out_of_logs_and_run_folders(kafka, start, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("A"))
    (config := tmp_path / "kafka.toml").write_text(f'[kafka]\nsasl.password = "{SECRET}"\nclient.id = "desk"')
    live = "live", "--brokers", kafka.address, "--topic", topic, "--until-end", "--config", config
    start(*live, "--out", tmp_path / "run").end()
    config.write_text(f'[kafka]\nsasl.password = "{SECRET}"\nsecurity.protocol = "{SECRET}"')
    refused = start(*live, "--out", tmp_path / "other").end(2)
    assert 'Invalid value "[hidden]" for configuration property "security.protocol"' in refused.err
    files = [path for path in tmp_path.rglob("*") if path.is_file() and path != config]
    assert len(files) > 10
    assert not [path for path in files if SECRET.encode() in path.read_bytes()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out-topic", "ticks"], "both the input and an output"),
        (["--start", "noon"], "use earliest or latest"),
        (["--process-id", 1], "has no address"),
        (["--addresses", "nowhere"], "HOST:PORT"),
        (["--addresses", "127.0.0.1:1,127.0.0.1:2", "--workers", 2], "leave out --workers"),
    ],
)
def test_mistaken_options(kafka, tmp_path, options, message):
    live = "live", "--brokers", kafka.address, "--topic", "ticks", "--out", tmp_path
    assert message in tickratio(*live, *options, status=2).err


def test_a_failing_plugin_stops_only_its_stock(kafka, start, tmp_path):
    (plugin := tmp_path / "mine.py").write_text(
        "from tickratio.engine import covariate\n"
        "@covariate\ndef broken(context):\n    return context.bid * float('nan')\n"
    )
    kafka.send(topic := kafka.topic(), day_of("A"))
    options = "--plugin", plugin, "--models", "marked-1-1-1+broken", "--warmup", 100
    source = "--brokers", kafka.address, "--topic", topic, "--until-end"
    assert "the covariate broken" in start("live", *source, "--out", tmp_path / "run", *options).end().err


def test_offsets_are_committed_under_a_named_group(start, tmp_path):
    (config := tmp_path / "kafka.toml").write_text('snapshot-every = "100ms"\n[kafka]\ngroup.id = "desk"')
    with mock_cluster() as kafka:
        kafka.send("t", messages := day_of("A"))
        live = start(
            "live", "--brokers", kafka.address, "--topic", "t", "--out", tmp_path / "run", "--config", config
        )
        monitor = Consumer(kafka.settings | {"group.id": "desk", "enable.auto.commit": False})
        live.until(lambda: monitor.committed([TopicPartition("t", 0)], 30)[0].offset == len(messages))
        monitor.close()
        live.end(by=signal.SIGTERM)
