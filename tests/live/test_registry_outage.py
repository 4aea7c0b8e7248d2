"""A registry that fails stops the run. It never makes a dead letter of a good tick."""

import os
from contextlib import nullcontext

import pytest
from avro_feed import LINES, framed, in_avro, schema_registry, ticks
from brokers import free_port
from command_line import assert_same_results, in_subprocess, tickratio
from confluent_kafka import Message
from feeds import dead_letters, health, save_lines

from tickratio.engine.errors import InputError
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.registry import FRAME_BYTES, Registry, Unreadable

NO_RETRIES = {"schema.registry.max.retries": 0}
AVRO = [in_avro(tick) for tick in ticks()]


def test_an_outage_in_mid_run_stops_it_and_the_same_command_loses_nothing(kafka, start, tmp_path):
    topic, run, port = kafka.topic(), tmp_path / "run", free_port()
    url, settings = f"http://127.0.0.1:{port}", ("--warmup", 100, "--idle", "1h")
    source = "--brokers", kafka.address, "--topic", topic, "--schema-registry", url
    command = "live", *source, "--out", run, *settings, "--snapshot-every", "10ms"
    live = start(*command)
    kafka.send(topic, LINES[:100])
    live.until(lambda: health(run)["ticks"] == 100)
    kafka.send(topic, AVRO[100:])
    error = live.end(2).err.splitlines()[-1]
    assert error.startswith(f"Error: cannot get a schema from {url} (")
    assert "refused" in error
    assert not dead_letters(run)

    with schema_registry(port):
        assert "Resuming" in tickratio(*command, "--until-end").err
    assert not dead_letters(run)
    tickratio("replay", save_lines(tmp_path / "a.jsonl", LINES), "--out", tmp_path / "replay", *settings)
    assert_same_results(tmp_path / "replay", run)


def test_the_client_may_fall_back_on_another_http_library(kafka, tmp_path):
    """The other tests have httpx and httpx2, and tests/installs has httpx2 alone."""
    (tmp_path / "httpx2.py").write_text("raise ImportError")
    kafka.send(topic := kafka.topic(), AVRO)
    source = (
        "--brokers",
        kafka.address,
        "--topic",
        topic,
        "--schema-registry",
        f"http://127.0.0.1:{free_port()}",
    )
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = in_subprocess("live", *source, "--out", tmp_path / "run", "--until-end", env=hidden)
    assert (done.returncode, "cannot get a schema" in done.stderr) == (2, True), done.stderr
    assert not dead_letters(tmp_path / "run")


def message(value, in_header):
    """A producer may put the schema's id in a header, in place of the frame."""
    if not in_header:
        return Message("t", value=value)
    return Message("t", value=value[FRAME_BYTES:], headers=[("__value_schema_id", value[:FRAME_BYTES])])


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("fault", ["down", 500, b"<html>Log in</html>", b'{"status": "ok"}'], ids=str)
def test_any_failure_of_the_registry_is_an_outage(fault, in_header):
    port, good = free_port(), message(AVRO[0], in_header)
    reader = Registry(f"http://127.0.0.1:{port}", Broker("", NO_RETRIES))
    page = fault if isinstance(fault, bytes) else None
    with nullcontext() if fault == "down" else schema_registry(port, page) as server:
        if fault == 500:
            server.status = fault
        with pytest.raises(InputError, match="cannot get a schema"):
            reader.value(good)


@pytest.mark.parametrize("in_header", [False, True])
def test_a_schema_that_the_registry_lacks_is_the_messages_fault(in_header):
    with schema_registry() as server:
        reader = Registry(server.url, Broker(""))
        assert b'"symbol":"A"' in reader.value(message(AVRO[0], in_header))
        with pytest.raises(Unreadable, match="which the registry does not have"):
            reader.value(message(framed(9, AVRO[0][FRAME_BYTES:]), in_header))
