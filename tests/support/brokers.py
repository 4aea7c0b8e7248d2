"""Kafka-protocol brokers on loopback, and plain clients for them."""

import itertools
import json
import socket
import sys
import threading
import time
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"
sys.path.append(str(SCRIPTS))
import tansu_broker  # noqa: E402

_numbers = itertools.count()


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


@contextmanager
def tansu(port=None, advertised=None):
    with tansu_broker.running(port, advertised) as address:
        yield Kafka(address)


@contextmanager
def forgetful_broker():
    """librdkafka's own cluster. It drops old messages, and its watermarks are right."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = owner.list_topics(timeout=30).brokers.values()
    yield Kafka(f"{broker.host}:{broker.port}")


class Cable:
    """Forwards one loopback port to another, and can be unplugged."""

    def __init__(self, target):
        self.listener, self.target = socket.create_server(("127.0.0.1", 0)), target
        self.port, self.plugged, self.ends = self.listener.getsockname()[1], True, []
        threading.Thread(target=self._accept, daemon=True).start()

    def unplug(self):
        self.plugged = False
        while self.ends:
            with self.ends.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.ends.append(self.listener)
        self.unplug()

    def _accept(self):
        with suppress(OSError):
            while near := self.listener.accept()[0]:
                if not self.plugged:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.target))
                self.ends += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)
