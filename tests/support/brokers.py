"""librdkafka's mock cluster on loopback, and plain clients for it and for Apache Kafka."""

import ctypes
import itertools
import json
import socket
import sys
import time
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition, cimpl
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
sys.path.append(str(SCRIPTS))

_numbers = itertools.count()
_PRODUCER = 0  # RD_KAFKA_PRODUCER


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Kafka:
    def __init__(self, address):
        self.address, self.settings = address, {"bootstrap.servers": address, "log_level": 0}

    @cached_property
    def producer(self):
        return Producer(self.settings | {"linger.ms": 1, "max.in.flight": 1, "reconnect.backoff.max.ms": 200})

    @cached_property
    def admin(self):
        return AdminClient(self.settings)

    def topic(self, partitions=1, name=None, replicas=None, config=None):
        """`replicas` lists each partition's brokers, the leader first."""
        name = name or f"topic-{next(_numbers)}"
        shape = {"replica_assignment": replicas} if replicas else {}
        new = NewTopic(name, len(replicas) if replicas else partitions, config=config or {}, **shape)
        self.admin.create_topics([new])[name].result(60)
        self.on_every_broker(lambda topics: name in topics)
        return name

    def on_every_broker(self, condition):
        """Waits for a condition on the topics, since each broker hears of a change in its own time."""
        deadline = time.monotonic() + 60
        for broker in self.admin.list_topics(timeout=60).brokers.values():
            address = f"{broker.host}:{broker.port}"
            while not condition(
                AdminClient(self.settings | {"bootstrap.servers": address}).list_topics(timeout=60).topics
            ):
                assert time.monotonic() < deadline
                time.sleep(0.05)

    def send(self, topic, values, partition=0, key=None):
        errors = []
        for value in values:
            self.producer.produce(
                topic, value, key, partition=partition, on_delivery=lambda e, _: errors.append(e)
            )
        assert not self.producer.flush(60)
        assert not any(errors)

    def values(self, topic):
        consumer = Consumer(
            self.settings
            | {
                "group.id": "tests",
                "enable.partition.eof": True,
                "enable.auto.commit": False,
                "fetch.wait.max.ms": 10,
            }
        )
        unfinished, values = set(consumer.list_topics(topic, 30).topics[topic].partitions), []
        consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
        deadline = time.monotonic() + 60
        while unfinished:
            assert time.monotonic() < deadline
            for message in consumer.consume(10_000, 0.02):
                if not message.error():
                    values.append(message.value())
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(message.partition())
        consumer.close()
        return values

    def documents(self, topic):
        return [json.loads(value) for value in self.values(topic)]


def _librdkafka(name, *arguments, returns=ctypes.c_int):
    """Calls a function of rdkafka.h or rdkafka_mock.h. The Python client has no way to steer the mock."""
    function = ctypes.CDLL(cimpl.__file__)[f"rd_kafka_{name}"]
    function.restype = returns
    return function(*arguments)


class _Handle(ctypes.c_void_p):
    """As a subclass, it stays a pointer when a function returns it."""


class MockKafka(Kafka):
    """A partition keeps only its last 5 MB, as sent: compress a longer feed with the fixture `compressed`.

    There is no controller, so topics have no settings and no id. One that a producer asks for is made,
    with four partitions.
    """

    def __init__(self, cluster):
        super().__init__(_librdkafka("mock_cluster_bootstraps", cluster, returns=ctypes.c_char_p).decode())
        self.cluster = cluster

    def topic(self, partitions=1, name=None):
        name = name or f"topic-{next(_numbers)}"
        assert not _librdkafka("mock_topic_create", self.cluster, name.encode(), partitions, 1)
        return name

    def values(self, topic):
        values = super().values(topic)
        self.assert_whole(topic)
        return values

    def assert_whole(self, topic):
        partitions = self.admin.list_topics(topic, 30).topics[topic].partitions
        asked = {TopicPartition(topic, partition): OffsetSpec.earliest() for partition in partitions}
        oldest = [answer.result(30).offset for answer in self.admin.list_offsets(asked).values()]
        assert set(oldest) == {0}, f"the mock has dropped the first messages of {topic}"

    @contextmanager
    def down(self):
        """Cuts every connection, and refuses new ones."""
        assert not _librdkafka("mock_broker_set_down", self.cluster, 1)
        try:
            yield
        finally:
            assert not _librdkafka("mock_broker_set_up", self.cluster, 1)


@contextmanager
def mock_cluster():
    """One broker, on a thread of this process."""
    settings, error = _librdkafka("conf_new", returns=_Handle), ctypes.create_string_buffer(512)
    room = error, ctypes.c_size_t(len(error))
    for setting in ((b"test.mock.num.brokers", b"1"), (b"log_level", b"0")):
        assert not _librdkafka("conf_set", settings, *setting, *room), error.value
    owner = _librdkafka("new", _PRODUCER, settings, *room, returns=_Handle)
    assert owner, error.value
    try:
        yield MockKafka(_librdkafka("handle_mock_cluster", owner, returns=_Handle))
    finally:
        _librdkafka("destroy", owner, returns=None)
