import json
import random
import re
import signal
import threading
from collections import Counter

import pandas as pd
import pytest
from command_line import assert_same_results, read_json, tickratio
from feeds import contents, day_of, dead_letters, health, overview, save_lines
from made_up import DAY, NOON

SECOND_DAY = NOON + DAY
PIECES = 10  # of the feed, sent in each life of the process


@pytest.fixture
def kills():
    """On Apache Kafka there are twenty."""
    return 6


def test_kills_change_nothing_and_the_topic_misses_nothing(kafka, start, tmp_path, kills):
    draw, topic, run, fits = random.Random(0), kafka.topic(2), tmp_path / "killed", tmp_path / "fits"
    stocks = ("A", "match"), ("B", "feed")
    feeds = [[m for day in range(3) for m in day_of(name, day, 1200, rule)] for name, rule in stocks]
    tickratio("fit", save_lines(tmp_path / "ticks.jsonl", feeds[0] + feeds[1]), "--params", fits)
    for feed in feeds:
        for row in range(150, len(feed), 100):
            feed.insert(row, draw.choice([b"{", feed[0]]))  # malformed, or too late

    def live(name, *options):
        source = "--brokers", kafka.address, "--topic", topic, "--params", fits, "--no-refit"
        outputs = (
            "--out",
            tmp_path / name,
            "--out-topic",
            f"{name}-out",
            "--dead-letter-topic",
            f"{name}-dead",
        )
        return start("live", *source, *outputs, "--warmup", 200, "--idle", "1h", *options)

    def send(first, last):
        for partition, feed in enumerate(feeds):
            kafka.send(topic, feed[first:last], partition)

    def written():
        return {path: path.stat().st_mtime_ns for path in run.glob("stocks/*.json")}

    step = min(map(len, feeds)) // (PIECES * kills)
    for kill in range(kills):
        first, before = PIECES * kill * step, written()
        send(first, first + step)
        process = live("killed", "--snapshot-every", draw.choice(["10ms", "50ms", "1s"]))
        process.until(lambda before=before: written() != before)
        killer = threading.Timer(draw.uniform(0, 1), process.kill)
        killer.start()
        for piece in range(first + step, first + PIECES * step, step):
            send(piece, piece + step)
            killer.join(0.06)
        killer.join()
        assert process.process.exitcode == -signal.SIGKILL
    send(PIECES * kills * step, None)
    live("killed", "--until-end").end()
    live("calm", "--until-end").end()

    assert 0 < health(run)["ticks"] < health(tmp_path / "calm")["ticks"], "snapshots were not used"
    # On the first day, which forecasts had a warm-up fit in time depends on the wall clock.
    # So does the block of orders that reaches into the second, and with it that day's intervals.
    timely = "(forecasts|published)/._2015-01-05|scores/./2015-01-0[56]|stocks|accuracy"
    killed, calm = (
        {k: v for k, v in contents(r).items() if not re.match(timely, k)} for r in (run, tmp_path / "calm")
    )
    assert killed == calm
    killed, calm = (read_json(r / "accuracy.json")["overall"]["cumulative"] for r in (run, tmp_path / "calm"))
    assert [score["confusion"] for score in killed.values()] == [
        score["confusion"] for score in calm.values()
    ]
    table = pd.read_parquet(run / "forecasts").query("model == 'marked-extended'")
    sent = {d["id"]: d for d in kafka.documents("killed-out") if d["type"] == "forecast"}.values()
    recorded = Counter(zip(table.symbol, table.time.astype("int64"), table.fit, table.p_buy, strict=True))
    sent = Counter((d["symbol"], d["time"], d["fit"], d["models"]["marked-extended"]["p_buy"]) for d in sent)
    # Only the differences, so that a failure can be read.
    assert {"not sent": [*recorded - sent][:5], "not recorded": [*sent - recorded][:5]} == {
        "not sent": [],
        "not recorded": [],
    }
    assert health(run)["dead_letters"] == len(dead_letters(run)) > 90
    for kind in ("out", "dead"):
        killed, calm = (
            {
                d["id"]: d
                for d in kafka.documents(f"{name}-{kind}")
                if d["type"] != "accuracy" and d.get("time", SECOND_DAY) >= SECOND_DAY
            }
            for name in ("killed", "calm")
        )
        assert len(calm) > 90
        assert killed.keys() == calm.keys()
        assert not [(killed[name], calm[name]) for name in calm if killed[name] != calm[name]][:3]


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
    assert overview(run)["health"]["ticks"] == sum(map(len, feeds))
    lines = save_lines(tmp_path / "ticks.jsonl", feeds[0] + feeds[1])
    tickratio("replay", lines, "--out", tmp_path / "replay", "--warmup", 100, "--idle", "1h")
    assert_same_results(tmp_path / "replay", run)


def test_a_resume_with_other_settings_or_newer_state_is_refused(kafka, tmp_path):
    kafka.send(topic := kafka.topic(), day_of("A"))
    live = "live", "--brokers", kafka.address, "--out", tmp_path, "--until-end", "--topic"
    tickratio(*live, topic)
    before = contents(tmp_path)
    assert "warmup was 500 and is now 5" in tickratio(*live, topic, "--warmup", 5, status=2).err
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
