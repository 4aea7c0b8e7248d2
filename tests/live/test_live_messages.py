"""The forms that a desk's messages come in."""

import json
from datetime import UTC, datetime

import pytest
from avro_feed import LINES, framed, in_avro, schema_registry, ticks
from command_line import assert_same_results, tickratio
from feeds import dead_letters, health, save_lines

SECRET = "correct-horse"


@pytest.fixture
def registry():
    with schema_registry() as server:
        yield server


@pytest.fixture
def read(kafka, tmp_path):
    """Sends the values, if any, and reads the topic to its end."""
    topic = kafka.topic()

    def read(values, *options, key=None, status=0):
        kafka.send(topic, values, key=key)
        source = "--brokers", kafka.address, "--topic", topic, "--until-end"
        return tickratio("live", *source, "--out", tmp_path / "run", "--warmup", 100, *options, status=status)

    return read


def assert_all_was_read(folder):
    tickratio("replay", save_lines(folder / "a.jsonl", LINES), "--out", folder / "replay", "--warmup", 100)
    assert_same_results(folder / "replay", folder / "run")


def test_tombstones_are_counted_and_passed_over(read, tmp_path):
    result = read([value for line in LINES for value in (line, None)], key="A")
    assert f"{len(LINES)} messages were tombstones" in result.out
    assert not dead_letters(tmp_path / "run")
    assert_all_was_read(tmp_path)
    read([None], key="A")
    assert health(tmp_path / "run")["tombstones"] == len(LINES) + 1


def test_framed_json_is_read_unasked_and_avro_is_explained(read, tmp_path):
    # An id may hold any byte, such as a line feed or a brace.
    values = [
        framed((10, 123, 1 << 20)[row % 3], line) if row % 5 else line for row, line in enumerate(LINES)
    ]
    read([*values, in_avro(next(ticks())), framed(2, b"{")])
    avro, broken = (letter["reason"] for letter in dead_letters(tmp_path / "run"))
    assert "give --schema-registry" in avro
    assert "not valid JSON" in broken
    assert_all_was_read(tmp_path)


def test_avro_among_other_forms(read, registry, tmp_path):
    values = [
        (in_avro(tick), framed(2, line), line)[row % 3]
        for row, (tick, line) in enumerate(zip(ticks(), LINES, strict=True))
    ]
    bad = {
        "which the registry does not have": framed(9, b"xx"),
        "its schema is PROTOBUF": framed(3, b"xx"),
        "not readable as Avro": values[0][:9],
        "not a record": framed(4, b"\2A"),
    }
    read([*values, None, *bad.values()], "--schema-registry", registry.url)
    reasons = [letter["reason"] for letter in dead_letters(tmp_path / "run")]
    assert all(wanted in reason for wanted, reason in zip(bad, reasons, strict=True))
    assert health(tmp_path / "run")["tombstones"] == 1
    assert_all_was_read(tmp_path)


@pytest.mark.parametrize("status", [401, 404])
def test_a_registry_that_refuses_stops_the_run_and_loses_nothing(
    read, registry, tmp_path, monkeypatch, status
):
    monkeypatch.setenv("TICKRATIO_KAFKA_SCHEMA_REGISTRY_BASIC_AUTH_USER_INFO", f"desk:{SECRET}")
    registry.status = status
    error = read(map(in_avro, ticks()), "--schema-registry", registry.url, status=2).err
    assert f"cannot get a schema from {registry.url}" in error
    assert SECRET not in error
    assert registry.logins == {"Basic ZGVzazpjb3JyZWN0LWhvcnNl"}
    registry.status = None
    read([], "--schema-registry", registry.url)
    assert_all_was_read(tmp_path)


def test_one_workers_error_ends_the_cluster_with_that_error(kafka, registry, start, tmp_path):
    kafka.send(topic := kafka.topic(), map(in_avro, ticks()))
    registry.status, options = 401, ("--schema-registry", registry.url, "--workers", 2)
    live = start("live", "--brokers", kafka.address, "--topic", topic, "--out", tmp_path / "run", *options)
    assert live.end(2).err.splitlines()[-1].startswith("Error: cannot get a schema")


@pytest.mark.parametrize(
    ("url", "remedy"),
    [("registry", "check --schema-registry"), (f"http://a:{SECRET}@127.0.0.1:1", "takes no password")],
)
def test_a_mistaken_registry_leaves_no_run(read, tmp_path, url, remedy):
    error = read([], "--schema-registry", url, status=2).err
    assert remedy in error
    assert SECRET not in error
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("key", [b"A", framed(2, b'"A"'), framed(4, b"\2A")], ids=["plain", "json", "avro"])
def test_a_desks_own_names_with_the_symbol_in_the_key(read, registry, tmp_path, key):
    names = {
        "price": "px",
        "size": "qty",
        "side": "taker",
        "bid": "b",
        "bid_size": "bq",
        "ask": "a",
        "ask_size": "aq",
    }
    lines = [f'{ours} = "{theirs}"' for ours, theirs in names.items()]
    (config := tmp_path / "desk.toml").write_text(
        "\n".join(['timezone = "UTC"', "[columns]", 'time = "ts"', *lines])
    )

    def in_their_words(tick):
        stamp = datetime.fromtimestamp(tick["time"] // 10**9, UTC).replace(
            microsecond=tick["time"] // 1000 % 10**6, tzinfo=None
        )
        return json.dumps({"ts": stamp.isoformat()} | {names[k]: v for k, v in tick.items() if k in names})

    options = ("--schema-registry", registry.url) if key.endswith(b"\2A") else ()
    read(map(in_their_words, ticks()), "--config", config, *options, key=key)
    assert not dead_letters(tmp_path / "run")
    assert_all_was_read(tmp_path)
