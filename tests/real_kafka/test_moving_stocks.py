"""A stock that changes partition."""

import os
import signal

import pytest
from brokers import Kafka
from command_line import tickratio
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions
from feeds import day_of, dead_letters, health
from following import assert_equals_replay, frozen, killed, live_command

from tickratio.flows.live import backlog, topic


def test_a_backlog_from_two_partitioners_is_read_in_step(kafka, tmp_path, monkeypatch):
    name, sent, homes = kafka.topic(4), [], set()
    for day, partitioner in enumerate(["consistent_random", "murmur2_random"] * 2):
        producer = Producer(
            kafka.settings
            | {"partitioner": partitioner, "batch.num.messages": 50, "enable.idempotence": True}
        )
        for seed, symbol in enumerate("ABCDEF"):
            for message in day_of(symbol, day, rule="match", seed=seed):
                producer.produce(
                    name, message, symbol, on_delivery=lambda _, m: homes.add((m.key(), m.partition()))
                )
                sent.append(message)
        assert not producer.flush(60)
    assert len(homes) >= 6 + 3

    # As with a backlog of millions: many fetches and reads, and partitions that have to pause.
    pauses, crowded = set(), backlog.Backlog.crowded
    monkeypatch.setenv("TICKRATIO_KAFKA_MAX_PARTITION_FETCH_BYTES", "10000")
    monkeypatch.setattr(topic, "BATCH_MESSAGES", 100)
    monkeypatch.setattr(backlog, "BACKLOG_MESSAGES", 1000)
    monkeypatch.setattr(backlog.Backlog, "crowded", lambda *a: pauses.update(found := crowded(*a)) or found)
    tickratio(*live_command(kafka, name, tmp_path / "run", "--until-end"))
    assert pauses
    assert_equals_replay(tmp_path / "run", sent)


def test_a_move_waits_for_the_old_partition_even_over_a_stop(kafka, cluster, start, tmp_path):
    name, run, messages = kafka.topic(replicas=[[2], [1]]), tmp_path / "run", day_of("A", rule="match")
    command = live_command(kafka, name, run, "--idle", "1h")
    live = start(*command)
    kafka.send(name, messages[:200])
    live.until(lambda: health(run)["ticks"] == 200)

    with frozen(cluster, 2):
        for partition, part in enumerate((messages[200:400], messages[400:])):
            for message in part:
                kafka.producer.produce(name, message, partition=partition)
        live.until(lambda: health(run)["leaderless_partitions"] and health(run)["consumer_lag"])
        assert health(run)["ticks"] == 200
        live.end(by=signal.SIGTERM)
    assert not kafka.producer.flush(90)
    tickratio(*command, "--until-end")
    assert_equals_replay(run, messages, "--idle", "1h")


def test_a_move_to_an_added_partition_waits_for_the_old_one(kafka, cluster, start, tmp_path):
    name, run, messages = kafka.topic(replicas=[[2]]), tmp_path / "run", day_of("A", rule="match")
    command = live_command(kafka, name, run, "--idle", "1h")
    live = start(*command)
    kafka.send(name, messages[:200])
    live.until(lambda: health(run)["ticks"] == 200)

    # The reader takes what it finds in a new partition for a backlog, and reads that by other rules.
    os.kill(live.process.pid, signal.SIGSTOP)
    kafka.topic(replicas=[[1]])  # by then its last fetch has come back empty
    kafka.admin.create_partitions([NewPartitions(name, 2, replica_assignment=[[1]])])[name].result(60)
    kafka.on_every_broker(lambda topics: len(topics[name].partitions) == 2)
    sender = Kafka(kafka.address)
    sender.send(name, messages[400:], partition=1)
    sender.send(name, messages[200:400], partition=0)
    with killed(cluster, 2):
        os.kill(live.process.pid, signal.SIGCONT)
        live.until(lambda: health(run)["leaderless_partitions"] and health(run)["consumer_lag"])
        assert health(run)["ticks"] == 200
    live.until(lambda: health(run)["ticks"] == len(messages))
    live.end(by=signal.SIGTERM)
    tickratio(*command, "--until-end")
    assert_equals_replay(run, messages, "--idle", "1h")


@pytest.mark.parametrize("workers", [1, 2])
def test_overtaken_ticks_stop_the_run(kafka, start, tmp_path, workers):
    name, run, days = kafka.topic(2), tmp_path / "run", [day_of("A", day) for day in range(3)]
    command = live_command(kafka, name, run, "--workers", workers, "--idle", "1h")
    live = start(*command)

    def has_read(count):
        return sum(health(run, process)["ticks"] for process in range(workers)) == count

    kafka.send(name, days[0], partition=0)
    live.until(lambda: has_read(len(days[0])))
    kafka.send(name, days[2], partition=1)
    live.until(lambda: has_read(len(days[0]) + len(days[2])))
    assert "A has moved from partition 0 to 1" in live.end(by=signal.SIGTERM).err

    kafka.send(name, days[1], partition=0)
    error = start(*command).end(2).err
    assert "A is in both partition 0 and partition 1" in error
    assert "--lateness" not in error
    assert not dead_letters(run)
    tickratio(*live_command(kafka, name, run, "--idle", "1h", "--skip-overtaken", "--until-end"))
    assert len(dead_letters(run)) == len(days[1])
