"""The peers of `live`: python benchmarks/kafka_peers.py loop|pass-through BROKER TOPIC"""

import os
import sys

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition


def bare_loop(address: str, topic: str) -> None:
    """Reads and parses to the topic's end, and prints the count."""
    settings = {"group.id": "peer", "enable.auto.commit": False, "enable.partition.eof": True}
    consumer = Consumer(
        {"bootstrap.servers": address, "fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10, **settings}
    )
    unfinished = set(consumer.list_topics(topic).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
    count = 0
    while unfinished:
        for message in consumer.consume(10_000, 0.01):
            if message.error():
                unfinished.discard(message.partition())
            else:
                orjson.loads(message.value())
                count += 1
    print(count)
    consumer.close()


def pass_through(address: str, topic: str) -> None:
    """tickratio's own source, and a Bytewax flow that only prints each tick's id."""
    import threading

    import bytewax.operators as op
    from bytewax.dataflow import Dataflow

    from tickratio.engine.ticks import Ticks
    from tickratio.flows.live.broker import Broker
    from tickratio.flows.live.topic import Subscription
    from tickratio.flows.live.topic_source import TopicSource
    from tickratio.flows.runtime.execution import discard, execute

    def show(item: tuple[str, object]) -> None:
        if isinstance(ticks := item[1], Ticks):
            lines = (orjson.dumps({"id": f"{item[0]}/forecast/{time}"}) for time in ticks.time.tolist())
            os.write(1, b"\n".join(lines) + b"\n")

    flow = Dataflow("pass_through")
    source = TopicSource(Subscription(Broker(address), topic), 10**9, threading.Event(), {"ticks": 0})
    discard("done", op.map("show", op.input("topic", flow, source), show))
    execute(flow)


if __name__ == "__main__":
    {"loop": bare_loop, "pass-through": pass_through}[sys.argv[1]](*sys.argv[2:])
