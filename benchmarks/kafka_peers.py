"""The peer of `live`: python benchmarks/kafka_peers.py BROKER TOPIC parses each tick and prints a line."""

import os
import sys

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition


def bare_loop(address: str, topic: str) -> None:
    """It fetches with the settings of `live`, and runs until it is killed."""
    settings = {"group.id": "peer", "enable.auto.commit": False}
    waits = {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
    consumer = Consumer({"bootstrap.servers": address, **settings, **waits})
    partitions = consumer.list_topics(topic).topics[topic].partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    while True:
        if (message := consumer.poll(0.1)) is not None and not message.error():
            tick = orjson.loads(message.value())
            os.write(1, f'{{"id":"{tick["symbol"]}/forecast/{tick["time"]}"}}\n'.encode())


if __name__ == "__main__":
    bare_loop(*sys.argv[1:])
