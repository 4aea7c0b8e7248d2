import json
import signal

import pandas as pd
from command_line import assert_same_results, tickratio
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions
from feeds import day_of, health
from following import assert_equals_replay, leader, live_command, replay_of


def test_publish_creates_a_replicated_topic_and_live_equals_replay(kafka, simulated, replayed, tmp_path):
    topic = "--brokers", kafka.address, "--topic", "published"
    assert "Created the topic" in tickratio("publish", simulated, *topic, "--partitions", 4).err
    partitions = kafka.admin.list_topics("published", 60).topics["published"].partitions.values()
    assert [sorted(partition.replicas) for partition in partitions] == [[1, 2, 3]] * 4
    tickratio("live", *topic, "--out", tmp_path / "run", "--until-end", "--simulated")
    assert_same_results(replayed, tmp_path / "run")


def test_only_committed_transactions_count(kafka, tmp_path, caplog):
    topic, run = kafka.topic(2), tmp_path / "run"
    producer = Producer(kafka.settings | {"transactional.id": topic})
    producer.init_transactions(60)

    def begin(first, last, **which):
        producer.begin_transaction()
        for partition, symbol in enumerate("AB"):
            for message in day_of(symbol, rule="match", **which)[first:last]:
                producer.produce(topic, message, symbol, partition=partition)
        assert not producer.flush(60)

    for first, last in ((0, 200), (200, 400), (400, None)):
        begin(first, last)
        producer.commit_transaction(60)
        begin(first, last, seed=7)
        producer.abort_transaction(60)
    begin(0, None, day=1)
    days = [[m for symbol in "AB" for m in day_of(symbol, day, rule="match")] for day in range(2)]

    tickratio(*live_command(kafka, topic, run, "--until-end"))
    assert f"has {len(days[1]):,} further offsets" in caplog.text
    assert_equals_replay(run, days[0])

    producer.commit_transaction(60)
    # Markers reach the partitions after the commit returns, and before a further transaction can end.
    begin(0, 1, day=2)
    producer.abort_transaction(60)
    tickratio(*live_command(kafka, topic, run, "--until-end"))
    assert_equals_replay(run, days[0] + days[1])


def test_a_killed_leader_and_added_partitions_lose_nothing_and_double_nothing(
    kafka, cluster, start, tmp_path
):
    safe = {"min.insync.replicas": 2}
    topic, out = (kafka.topic(replicas=[[2, 3, 1], [3, 1, 2]], config=safe) for _ in range(2))
    feeds = {symbol: day_of(symbol, rule="match", seed=seed) for seed, symbol in enumerate("ABCDEF")}
    run, homes = tmp_path / "run", {symbol: set() for symbol in feeds}
    command = live_command(kafka, topic, run, "--out-topic", out, "--idle", "1h", "--snapshot-every", "300ms")
    live = start(*command)
    options = {"enable.idempotence": True, "topic.metadata.refresh.interval.ms": 200}
    producer = Producer(kafka.settings | options)

    def delivered(error, message):
        assert not error
        homes[message.key().decode()].add(message.partition())

    def send(first, last):
        for symbol, feed in feeds.items():
            for message in feed[first:last]:
                producer.produce(topic, message, symbol, on_delivery=delivered)

    send(0, 200)
    live.until(lambda: health(run)["ticks"] == 200 * len(feeds))
    send(200, 300)
    cluster.kill(2)
    send(300, 400)
    live.until(lambda: leader(kafka, topic) == 3)
    more = NewPartitions(topic, 5, replica_assignment=[[1, 3, 2], [3, 1, 2], [1, 3, 2]])
    kafka.admin.create_partitions([more])[topic].result(60)
    for first in range(400, 500):  # the producer learns of the partitions somewhere in here
        send(first, first + 1)
        producer.poll(0.01)
    live.until(lambda: len(producer.list_topics(topic, 60).topics[topic].partitions) == 5)
    send(500, None)
    assert not producer.flush(60)
    live.until(lambda: health(run)["ticks"] >= sum(map(len, feeds.values())))
    assert health(run)["ticks"] == sum(map(len, feeds.values()))
    assert "new partitions" in live.end(by=signal.SIGTERM).err
    tickratio(*command, "--until-end")

    assert sum(len(partitions) > 1 for partitions in homes.values()) >= 3
    # Not the scores as published, which depend on when each warm-up fit was ready.
    replay = replay_of(run, [message for feed in feeds.values() for message in feed], "--idle", "1h")
    for table in ("orders", "predictions"):
        pd.testing.assert_frame_equal(*(pd.read_parquet(r / table) for r in (replay, run)), check_exact=True)
    sent = [d["id"] for d in map(json.loads, kafka.values(out)) if d["type"] == "prediction"]
    predictions = pd.read_parquet(run / "predictions")
    assert len(sent) == len(set(sent)) == len(predictions) // predictions.model.nunique() > 0
