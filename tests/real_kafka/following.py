"""What the tests on Apache Kafka share: a run of `live`, and the replay that it must equal."""

import os
import signal
from contextlib import contextmanager

from command_line import assert_same_results, tickratio
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType
from feeds import dead_letters, save_lines

WARMUP = "--warmup", 100


def live_command(kafka, topic, run, *options):
    """Without refits, whose moment would depend on the wall clock."""
    return "live", "--brokers", kafka.address, "--topic", topic, "--out", run, *WARMUP, "--no-refit", *options


def replay_of(run, messages, *options):
    lines, replay = save_lines(run.with_name("sent.jsonl"), messages), run.with_name("replay")
    (no_fits := run.with_name("no-fits")).mkdir(exist_ok=True)
    tickratio("replay", lines, "--out", replay, *WARMUP, "--params", no_fits, "--overwrite", *options)
    return replay


def assert_equals_replay(run, messages, *options):
    assert not dead_letters(run)
    assert_same_results(replay_of(run, messages, *options), run)


def configure(kafka, topic, name, value):
    entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource(ResourceType.TOPIC, topic, incremental_configs=[entry])
    kafka.admin.incremental_alter_configs([resource])[resource].result(60)
    kafka.topic(replicas=[[1]])  # a broker that knows a newer topic knows this change too


@contextmanager
def frozen(cluster, node):
    """Its connections stay open, and nothing comes back."""
    broker = cluster.processes[node]
    broker.send_signal(signal.SIGSTOP)
    try:
        os.waitpid(broker.pid, os.WUNTRACED)
        yield
    finally:
        broker.send_signal(signal.SIGCONT)


@contextmanager
def killed(cluster, node):
    cluster.kill(node)
    yield
    cluster.start(node)


def leader(kafka, topic, partition=0):
    return kafka.admin.list_topics(topic, 60).topics[topic].partitions[partition].leader
