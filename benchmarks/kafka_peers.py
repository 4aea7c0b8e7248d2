"""The peer of `live`: python benchmarks/kafka_peers.py BROKER TOPIC parses each tick and prints a line."""

import sys

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition


def bare_loop(address: str, topic: str) -> None:
    """It fetches and writes in batches, as `live` does, and runs until it is killed."""
    settings = {"group.id": "peer", "enable.auto.commit": False}
    waits = {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
    consumer = Consumer({"bootstrap.servers": address, **settings, **waits})
    partitions = consumer.list_topics(topic).topics[topic].partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    while True:
        if (first := consumer.poll(0.1)) is not None:
            messages = first, *consumer.consume(10_000, 0)
            ticks = (orjson.loads(message.value()) for message in messages if not message.error())
            lines = (f'{{"id":"{tick["symbol"]}/forecast/{tick["time"]}"}}\n' for tick in ticks)
            sys.stdout.write("".join(lines))
            sys.stdout.flush()


if __name__ == "__main__":
    bare_loop(*sys.argv[1:])
