import json
import os
import random
import signal
import time

import pytest
from command_line import assert_same_results, read_json, tickratio
from feeds import contents, day_of, dead_letters, has_taken, health, save_lines

KILLS = 20


def test_twenty_kills_change_nothing_and_the_topic_misses_nothing(kafka, start, tmp_path):
    draw, topic = random.Random(0), kafka.topic(2)
    feeds = [
        [m for day in range(3) for m in day_of(name, day, 2500, rule)]
        for name, rule in (("A", "match"), ("B", "feed"))
    ]
    for feed in feeds:
        for row in range(150, len(feed), 100):
            feed.insert(row, draw.choice([b"{", feed[0]]))  # malformed, or too late

    def live(name, *options):
        source = "--brokers", kafka.address, "--topic", topic, "--warmup", 200, "--simulated"
        outputs = (
            "--out",
            tmp_path / name,
            "--out-topic",
            f"{name}-out",
            "--dead-letter-topic",
            f"{name}-dead",
        )
        return "live", *source, *outputs, "--until-end", *options

    # Small fetches and many snapshots, so that the kills land all along the stream.
    slowly = tmp_path / "slowly.toml"
    slowly.write_text(
        'snapshot-every = "120ms"\n[kafka]\n"max.partition.fetch.bytes" = 4000\n"queued.min.messages" = 1'
    )
    for partition, feed in enumerate(feeds):
        for first in range(0, len(feed), 20):
            kafka.send(topic, feed[first : first + 20], partition)

    run, interrupted = tmp_path / "killed", 0

    def written():
        return {path: path.stat().st_mtime_ns for path in run.glob("stocks/*.json")}

    for _ in range(KILLS):
        before, process = written(), start(*live("killed", "--config", slowly))
        process.until(lambda: written() != before or not process.process.is_alive())  # noqa: B023
        time.sleep(draw.uniform(0, 0.2))
        interrupted += process.process.is_alive()
        process.kill()
    start(*live("killed")).end()
    start(*live("calm")).end()

    assert interrupted == KILLS
    assert contents(run) == contents(tmp_path / "calm")
    assert len(dead_letters(run)) > 90
    for kind in ("out", "dead"):
        killed, calm = (
            {d["id"]: d for d in kafka.documents(f"{name}-{kind}") if d["type"] != "accuracy"}
            for name in ("killed", "calm")
        )
        assert len(calm) > 90
        assert killed == calm


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGTERM, 2), (signal.SIGINT, 1)])
def test_a_clean_stop_and_a_resume_on_one_worker(kafka, start, tmp_path, number, workers):
    topic, run = kafka.topic(2), tmp_path / "run"
    feeds = [day_of(name, rule="match", seed=seed) for seed, name in enumerate("AB")]
    live = "live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--warmup", 100, "--idle", "1h"
    for partition, feed in enumerate(feeds):
        kafka.send(topic, feed[:500], partition)
    first = start(*live, "--workers", workers, "--snapshot-every", "1h")
    first.until(lambda: sum(health(run, process)["ticks"] for process in range(workers)) == 1000)
    assert "another process is writing" in tickratio(*live, status=2).err
    assert "The same command resumes" in first.end(by=number).out
    assert health(run)["state"] == "stopped"

    for partition, feed in enumerate(feeds):
        kafka.send(topic, feed[500:], partition)
    assert "Resuming" in tickratio(*live, "--until-end").err
    assert health(run)["ticks"] == sum(map(len, feeds)) - 1000
    lines = save_lines(tmp_path / "ticks.jsonl", feeds[0] + feeds[1])
    tickratio("replay", lines, "--out", tmp_path / "replay", "--warmup", 100, "--idle", "1h")
    assert_same_results(tmp_path / "replay", run)


def test_a_killed_worker_ends_the_others_with_a_message(kafka, start, tmp_path):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A")
    kafka.send(topic, messages)
    live = start("live", "--brokers", kafka.address, "--topic", topic, "--out", run, "--workers", 2)
    live.until(lambda: has_taken(run, "A", len(messages)))
    os.kill(health(run, 1)["pid"], signal.SIGKILL)
    assert "ended abruptly" in live.end(1).err


def test_a_resume_with_other_settings_or_newer_state_is_refused(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("A"))
    live = "live", "--brokers", kafka.address, "--out", tmp_path, "--until-end", "--topic"
    tickratio(*live, topic)
    before = contents(tmp_path)
    assert "warmup was 1000 and is now 5" in tickratio(*live, topic, "--warmup", 5, status=2).err
    assert f'topic was "{topic}"' in tickratio(*live, kafka.topic(), status=2).err
    assert "already holds a run" in tickratio(*live, topic, "--no-recover", status=2).err
    assert contents(tmp_path) == before

    (tmp_path / "run.json").write_text(json.dumps(read_json(tmp_path / "run.json") | {"state_format": 99}))
    assert "newer tickratio" in tickratio(*live, topic, status=2).err


def test_a_damaged_recovery_database_is_named(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("A"))
    live = "live", "--brokers", kafka.address, "--out", tmp_path, "--until-end", "--topic", topic
    tickratio(*live)
    for path in tmp_path.glob("recovery/live/*"):
        path.write_bytes(b"not a database" * 1000)
    assert "recovery state" in tickratio(*live, status=2).err
