import json
import signal

import pytest
from background import wait_for
from command_line import tickratio
from confluent_kafka import TopicPartition
from confluent_kafka.admin import OffsetSpec
from feeds import alerts_of, day_of, has_taken, health, overview, status
from following import assert_equals_replay, configure, frozen, killed, leader, live_command


def oldest(kafka, topic):
    place = TopicPartition(topic, 0)
    return kafka.admin.list_offsets({place: OffsetSpec.earliest()})[place].result(60).offset


def after_a_pending_trade(messages):
    """A cut between a trade and the book's change that will match it."""
    kinds = [json.loads(message)["type"] for message in messages]
    return next(row for row in range(300, len(kinds)) if kinds[row - 1] == "trade" != kinds[row])


@pytest.mark.parametrize("fault", [frozen, killed])
def test_a_leader_that_is_down_is_not_a_silent_market(kafka, cluster, start, tmp_path, fault):
    topic, run, idle = kafka.topic(replicas=[[3], [1]]), tmp_path / "run", ("--idle", "6s")
    cut_off, served = day_of("A", rule="match"), day_of("B", rule="match")
    cut = after_a_pending_trade(cut_off)
    command = live_command(kafka, topic, run, *idle, "--snapshot-every", "200ms")
    live = start(*command)
    live.until(lambda: health(run).get("consumer_lag") == 0)
    kafka.send(topic, cut_off[:cut], 0)
    live.until(lambda: health(run)["ticks"] == cut)

    with fault(cluster, 3):
        kafka.send(topic, served, 1)
        live.until(lambda: health(run)["leaderless_partitions"] == [0] and health(run)["broker_up"])
        # B fell silent after A, so A's silence would have been counted by now.
        live.until(lambda: has_taken(run, "B", len(served)))
        assert not has_taken(run, "A", cut)
        assert live.end(by=signal.SIGTERM).err.count("No leader answers for the partitions [0]") == 1
        live = start(*command)
        live.until(lambda: "No leader answers" in live.err)
        kafka.producer.produce(topic, cut_off[cut], partition=0)  # held, as by the desk's producer
    kafka.send(topic, cut_off[cut + 1 :], 0)
    live.until(lambda: has_taken(run, "A", len(cut_off)) and not health(run)["leaderless_partitions"])
    assert "have a leader again" in live.end(by=signal.SIGTERM).err
    assert_equals_replay(run, cut_off + served, *idle)


def test_a_compacted_topic_is_refused(kafka, simulated, start, tmp_path):
    topic = kafka.topic(config={"cleanup.policy": "compact,delete"})
    publish = "publish", simulated, "--brokers", kafka.address, "--topic", topic
    for command in (live_command(kafka, topic, tmp_path / "run"), publish):
        assert "is compacted (cleanup.policy=compact,delete)" in tickratio(*command, status=2).err
    assert not (tmp_path / "run").exists()

    live = start(*live_command(kafka, topic := kafka.topic(), tmp_path / "run"))
    live.until(lambda: health(tmp_path / "run").get("consumer_lag") == 0)
    configure(kafka, topic, "cleanup.policy", "compact")
    assert "is compacted" in live.end(2).err


def test_retention_deletes_unread_messages(kafka, tmp_path):
    topic, run, messages = kafka.topic(replicas=[[1]]), tmp_path / "run", day_of("A")
    command = live_command(kafka, topic, run, "--until-end")
    kafka.send(topic, messages[:100])
    tickratio(*command)
    kafka.send(topic, messages[100:350])
    configure(kafka, topic, "retention.ms", 1)
    wait_for(lambda: oldest(kafka, topic) == 350)
    configure(kafka, topic, "retention.ms", -1)
    kafka.send(topic, messages[350:])

    assert "250 messages have expired unread. Add --skip-expired" in tickratio(*command, status=2).err
    for _ in range(2):
        assert "250 messages expired unread" in tickratio(*command, "--skip-expired").err
        assert status(run, "A")["totals"]["ticks"] == len(messages) - 250


def test_a_truncated_log(kafka, cluster, start, tmp_path):
    """An unclean election, under a run that is going and under two that are stopped."""
    topic = kafka.topic(replicas=[[2, 3]], config={"unclean.leader.election.enable": "true"})
    messages, runs = day_of("A", events=1200), [tmp_path / name for name in ("going", "short", "regrown")]
    going, short, regrown = (live_command(kafka, topic, run, "--idle", "1h") for run in runs)
    kafka.send(topic, messages[:300])
    cluster.kill(3)
    kafka.send(topic, messages[300:500])
    live = start(*going, "--skip-expired")
    live.until(lambda: health(runs[0])["ticks"] == 500)
    for command in (short, regrown):
        tickratio(*command, "--until-end")
    cluster.kill(2)
    cluster.start(3)
    live.until(lambda: leader(kafka, topic) == 3 and health(runs[0])["lost_messages"])

    told = "the log was truncated at 300, and lost 200 messages already read"
    assert told in tickratio(*short, "--until-end", status=2).err
    kafka.send(topic, messages[500:])  # past the old end, so that only the leader's epoch shows the cut
    assert told in tickratio(*regrown, "--until-end", status=2).err
    tickratio(*regrown, "--until-end", "--skip-expired")
    live.until(lambda: health(runs[0])["ticks"] >= len(messages))
    assert told in live.end(by=signal.SIGTERM).err
    tickratio(*going, "--until-end")
    for run in (runs[0], runs[2]):
        assert health(run)["lost_messages"] == 200
        assert status(run, "A")["totals"]["ticks"] == len(messages)
    assert_equals_replay(runs[0], messages, "--idle", "1h")


def test_a_topic_that_was_deleted_and_made_again(kafka, start, tmp_path):
    topic, run, days = kafka.topic(), tmp_path / "run", [day_of("A")[:100], day_of("A", 1)]
    command = live_command(kafka, topic, run, "--until-end")
    kafka.send(topic, days[0])
    live = start(*command[:-1])
    live.until(lambda: has_taken(run, "A", 100))
    kafka.admin.delete_topics([topic])[topic].result(60)
    (alert,) = live.until(lambda: alerts_of(run, "broker"))
    assert f"The topic {topic} has been deleted" in alert["text"]
    assert overview(run)["health"]["consumer_lag"] is None
    assert alert["text"][:-1] in live.end(by=signal.SIGTERM).err
    assert "No leader" not in live.err
    kafka.on_every_broker(lambda topics: topic not in topics)
    del kafka.producer  # which remembers the old one
    kafka.send(kafka.topic(name=topic), days[1])
    assert "was deleted and made again" in tickratio(*command, status=2).err
    tickratio(*command, "--skip-expired")
    assert_equals_replay(run, days[0] + days[1])
