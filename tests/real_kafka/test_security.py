import signal
import time

import pandas as pd
import pytest
from command_line import tickratio
from confluent_kafka import ConsumerGroupTopicPartitions
from confluent_kafka.admin import ResourceType
from credentials import Authority, User
from feeds import day_of, health, save_lines
from following import WARMUP, assert_equals_replay

SECONDS = 10  # within which a refusal is told, and a stop is done
READER = "READ", "DESCRIBE_CONFIGS"


@pytest.fixture
def user(kafka, cluster, authority):
    return User(kafka, cluster, authority)


def live(user, topic, folder, **changes):
    return (
        "live",
        *user.options(folder, **changes),
        "--topic",
        topic,
        "--out",
        folder / "run",
        *WARMUP,
        "--no-refit",
    )


def refusal(*command, status=2):
    began = time.monotonic()
    error = tickratio(*command, status=status).err
    assert time.monotonic() - began < SECONDS
    return error


@pytest.mark.parametrize("protocol", ["SSL", "SASL_SSL"])
def test_the_documented_acls_are_enough(kafka, cluster, authority, tmp_path, caplog, protocol):
    desk, messages = User(kafka, cluster, authority, protocol), day_of("A")
    ticks, results = f"{desk.name}-ticks", f"{desk.name}-results"
    desk.allow(ticks, "CREATE", "WRITE", *READER)
    desk.allow(results, "CREATE", "WRITE")
    tickratio(
        "publish", save_lines(tmp_path / "a.jsonl", messages), *desk.options(tmp_path), "--topic", ticks
    )
    tickratio(*live(desk, ticks, tmp_path), "--until-end", "--out-topic", results)
    assert not [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert_equals_replay(tmp_path / "run", messages)
    assert {document["type"] for document in kafka.documents(results)} == {
        "forecast",
        "prediction",
        "accuracy",
    }


def test_a_wrong_password_or_authority(kafka, user, tool, tmp_path):
    user.allow(topic := kafka.topic(), *READER)
    error = refusal(*live(user, topic, tmp_path, sasl_password="wrong-horse"))
    assert "refuses the login" in error
    assert "invalid credentials" in error
    assert "horse" not in error
    stranger = Authority(tool("openssl"), tmp_path)
    error = refusal(*live(user, topic, tmp_path, ssl_ca_location=stranger.certificate))
    assert "fails the TLS handshake" in error
    assert "certificate verify failed" in error


def test_each_missing_acl_is_named(kafka, user, tmp_path, caplog):
    kafka.send(topic := kafka.topic(), messages := day_of("A"))
    command = *live(user, topic, tmp_path), "--until-end"
    publish = "publish", save_lines(tmp_path / "a.jsonl", messages), *user.options(tmp_path), "--topic", topic
    assert "no right to the topic" in refusal(*command)
    assert "can neither see nor create" in refusal(*publish)
    user.allow(topic, "DESCRIBE")
    assert "give this user the ACL Read" in tickratio(*command, status=2).err  # it may have to compile first
    assert "give this user the ACL Read" in refusal(*command)
    assert "needs the ACL DescribeConfigs" in caplog.text
    user.allow("another", "WRITE")
    assert "Topic authorization failed). Give this user the ACL Write" in refusal(*publish, status=1)


def test_a_fatal_producer_error_loses_nothing(kafka, user, start, tmp_path):
    """Kafka gives no producer id to a user who may write nowhere, which librdkafka takes as fatal."""
    topic, out = kafka.topic(), kafka.topic()
    kafka.send(topic, messages := day_of("A"))
    user.allow(topic, *READER)
    user.allow(out, "DESCRIBE")
    command = *live(user, topic, tmp_path), "--out-topic", out, "--snapshot-every", "10ms"
    error = start(*command).end(1).err.splitlines()[-1]
    assert "authorization failed" in error
    assert "Give this user the ACL Write on the topic, then run the command again" in error

    user.allow(out, "WRITE")
    tickratio(*command, "--until-end")
    assert_equals_replay(tmp_path / "run", messages)
    predictions = pd.read_parquet(tmp_path / "run" / "predictions")
    sent = {document["id"] for document in kafka.documents(out) if document["type"] == "prediction"}
    assert len(sent) == len(predictions) // predictions.model.nunique() > 0


def test_no_right_to_the_group(kafka, user, start, tmp_path):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A")
    user.allow(topic, *READER)
    command = *live(user, topic, tmp_path, group_id="desk"), "--snapshot-every", "50ms"
    process = start(*command)
    for count in (200, 400, 600):
        kafka.send(topic, messages[count - 200 : count])
        process.until(lambda count=count: health(run)["ticks"] == count and "consumer group" in process.err)
    began = time.monotonic()
    process.end(by=signal.SIGTERM)
    assert time.monotonic() - began < SECONDS
    (warning,) = health(run)["warnings"]
    assert "no right to the consumer group desk" in warning["text"]

    user.allow("desk", "READ", kind=ResourceType.GROUP)
    process = start(*command)

    def committed():
        answer = kafka.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions("desk")])["desk"]
        return [place.offset for place in answer.result(60).topic_partitions]

    process.until(lambda: committed() == [600])
    process.end(by=signal.SIGTERM)


def test_a_password_that_changes_in_mid_run(kafka, user, start, tmp_path):
    topic, run, messages = kafka.topic(), tmp_path / "run", day_of("A")
    user.allow(topic, *READER)
    process = start(*live(user, topic, tmp_path), "--idle", "1h")
    kafka.send(topic, messages[:300])
    process.until(lambda: health(run)["ticks"] == 300)
    user.change_password("another-horse")
    process.until(lambda: health(run)["broker_error"] and not health(run)["broker_up"])
    assert "invalid credentials" in health(run)["broker_error"]
    assert process.end(by=signal.SIGTERM).err.count("refuses the login") == 1
    assert "does not answer" not in process.err
    assert "horse" not in process.err + str(health(run))

    kafka.send(topic, messages[300:])
    tickratio(*live(user, topic, tmp_path), "--idle", "1h", "--until-end")
    assert_equals_replay(run, messages, "--idle", "1h")


def test_a_certificate_that_changes_in_mid_run(kafka, cluster, user, tool, start, tmp_path):
    user.allow(topic := kafka.topic(replicas=[[2]]), *READER)
    process, run = start(*live(user, topic, tmp_path)), tmp_path / "run"
    process.until(lambda: health(run).get("consumer_lag") == 0)
    keystore = cluster.settings["ssl.keystore.location"]
    trusted = keystore.read_text()
    cluster.kill(2)
    try:
        keystore.write_text(Authority(tool("openssl"), tmp_path).issue("broker").read_text())
        cluster.start(2)
        process.until(lambda: health(run)["broker_error"])
    finally:
        keystore.write_text(trusted)
        cluster.kill(2)
    assert "certificate verify failed" in health(run)["broker_error"]
    assert process.end(by=signal.SIGTERM).err.count("fails the TLS handshake") == 1
