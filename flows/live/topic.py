"""What to read from Kafka, and one consumer's place in it."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from tickratio.engine.errors import InputError
from tickratio.flows.live.broker import CONNECT_SECONDS, Broker

log = logging.getLogger("tickratio")

BATCH_MESSAGES = 30_000
WATCH_SECONDS = 2.0  # between two looks at the broker and the topic's partitions
RECOVERY_SECONDS = 3.0  # after an outage, producers need a moment to send what they held


@dataclass(frozen=True)
class Subscription:
    broker: Broker
    topic: str
    lanes: int = 1  # consumers. Partition p belongs to lane p % lanes, so a new partition has an owner
    from_latest: bool = False
    until_end: bool = False
    skip_expired: bool = False
    symbols: frozenset[str] = frozenset()  # in upper case; empty for all
    max_stocks: int = 5000
    max_ahead: int = 0  # nanoseconds by which a tick may be ahead of the wall clock


class Reader:
    """One lane's consumer. It is assigned its partitions: a rebalance would bypass the snapshots."""

    def __init__(self, subscription: Subscription, lane: int, offsets: dict[int, int]) -> None:
        self.subscription, self.lane, self.topic = subscription, lane, subscription.topic
        self.offsets = dict(offsets)  # of the next message; absent before a partition's first
        self.assigned: list[TopicPartition] = []
        self.ends: dict[int, int] = {}  # where each partition was last seen to end
        self.broker_up, self.troubled_at, self.last_complaint = True, 0.0, ""
        self.listed = subscription.broker.partitions(self.topic)
        self.consumer = subscription.broker.consumer(self._on_error)
        self._assign(from_latest=subscription.from_latest and not offsets)
        self.closed = threading.Event()
        self.watcher = threading.Thread(target=self._watch, daemon=True)
        self.watcher.start()

    def read(self) -> list[Message]:
        """What has arrived, without waiting. Kafka's notices are among them: pass those to `notice`."""
        messages = self.consumer.consume(BATCH_MESSAGES, 0)
        if messages:
            positions = self.consumer.position(self.assigned)
            self.offsets |= {p.partition: p.offset for p in positions if p.offset >= 0}
        return messages

    def notice(self, message: Message, error: KafkaError) -> None:
        partition = message.partition()
        if error.code() == KafkaError._PARTITION_EOF and partition is not None:
            self.ends[partition] = message.offset() or 0
            self.offsets.setdefault(partition, self.ends[partition])
        elif error.code() == KafkaError._AUTO_OFFSET_RESET and partition is not None:
            self._expired(partition)
        elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            raise InputError(
                f"cannot read {self.topic} ({self.subscription.broker.told(error)}): "
                "check the broker and this user's rights, then run the same command to resume"
            )
        elif (text := self.subscription.broker.told(error)) != self.last_complaint:
            self.last_complaint = text
            log.warning("Kafka reports, of %s: %s. Still trying", self.topic, text)

    def reached_end(self) -> bool:
        return all(p.partition in self.ends for p in self.assigned)

    def lags(self) -> dict[int, int | None]:
        """Messages not yet read, by partition, as of the last fetch. None before the first."""
        if len(self.assigned) < sum(1 for _ in self._own()):
            self._assign(from_latest=False)
        lags: dict[int, int | None] = {}
        for assigned in self.assigned:
            offset = self.offsets.get(assigned.partition)
            _, high = self.consumer.get_watermark_offsets(assigned, cached=True) or (0, -1)
            at_end = offset is not None and self.ends.get(assigned.partition, -1) >= max(offset, high)
            lags[assigned.partition] = (
                0 if at_end else None if offset is None or high < 0 else max(high - offset, 0)
            )
        return lags

    def is_steady(self) -> bool:
        """Whether a silence can be put down to the stocks, and not to the connection."""
        return self.broker_up and time.time() - self.troubled_at > RECOVERY_SECONDS

    def commit(self) -> None:
        """For lag monitors only, and only under a group that the user has named."""
        if self.offsets and self.broker_up and "group.id" in self.subscription.broker.settings:
            offsets = [TopicPartition(self.topic, *place) for place in self.offsets.items()]
            self.consumer.commit(offsets=offsets, asynchronous=True)

    def close(self) -> None:
        if not self.closed.is_set():
            self.closed.set()
            self.watcher.join()
            self.consumer.close()

    def _own(self) -> Iterator[int]:
        return (p for p in self.listed if p % self.subscription.lanes == self.lane)

    def _assign(self, from_latest: bool) -> None:
        known = {p.partition for p in self.assigned}
        new = [TopicPartition(self.topic, p) for p in self._own() if p not in known]
        for partition in new:
            if from_latest:
                self.offsets[partition.partition] = self._watermarks(partition.partition)[1]
            partition.offset = self.offsets.get(partition.partition, OFFSET_BEGINNING)
        if new:
            self.consumer.incremental_assign(new)
        if new and known:
            log.info("Also reading the new partitions %s of %s", [p.partition for p in new], self.topic)
        self.assigned += new

    def _watermarks(self, partition: int) -> tuple[int, int]:
        try:
            return self.consumer.get_watermark_offsets(TopicPartition(self.topic, partition), CONNECT_SECONDS)
        except KafkaException as error:
            cause = self.subscription.broker.told(error.args[0])
            raise InputError(f"cannot find the offsets of {self.topic} ({cause}): check the broker") from None

    def _expired(self, partition: int) -> None:
        wanted, (low, high) = self.offsets.get(partition, 0), self._watermarks(partition)
        cause = (
            f"{low - wanted:,} messages have expired unread"
            if wanted < low
            else "the topic was recreated or truncated"
        )
        problem = (
            f"partition {partition} of {self.topic} holds offsets {low} to {high}, "
            f"but the run stands at {wanted}: {cause}"
        )
        if not self.subscription.skip_expired:
            raise InputError(f"{problem}. Add --skip-expired to go on from the oldest, or use another --out")
        log.warning("%s. Going on from the oldest", problem)
        self.offsets[partition] = low
        self.consumer.incremental_unassign([TopicPartition(self.topic, partition)])
        self.consumer.incremental_assign([TopicPartition(self.topic, partition, low)])

    def _on_error(self, error: Any) -> None:
        self.troubled_at = time.time()

    def _watch(self) -> None:
        """On a thread and a connection of its own, because asking can block."""
        broker = self.subscription.broker
        admin = broker.admin()
        while not self.closed.wait(WATCH_SECONDS):
            try:
                topic = admin.list_topics(self.topic, timeout=WATCH_SECONDS).topics[self.topic]
            except (KafkaException, KeyError):
                if self.broker_up:
                    log.warning("The Kafka broker at %s does not answer. Waiting for it", broker.servers)
                self.broker_up, self.troubled_at = False, time.time()
            else:
                if not self.broker_up:
                    log.info("The Kafka broker at %s is back", broker.servers)
                self.broker_up, self.listed = True, sorted({*self.listed, *topic.partitions})
            admin.poll(0)
