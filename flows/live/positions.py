"""Where a consumer stands in its partitions, and what it does when that place is gone from the log."""

import logging
import re
import time
from collections.abc import Iterable
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from tickratio.engine.errors import InputError
from tickratio.flows.live.catalogue import CONNECT_SECONDS
from tickratio.flows.live.topic_watch import Watch

log = logging.getLogger("tickratio")

# librdkafka gives the place of a truncation only in its error's text.
_TRUNCATED_AT = re.compile(r"broker end offset is (\d+)")

Place = tuple[int, int | None]  # the next offset, and the leader's epoch there, which shows a truncation


class Positions:
    def __init__(self, consumer: Consumer, watch: Watch, skip_expired: bool, state: dict[str, Any]) -> None:
        self.consumer, self.watch, self.topic, self.skip_expired = consumer, watch, watch.topic, skip_expired
        epochs = state.get("epochs", {})
        self.starts: dict[int, Place] = {p: (offset, epochs.get(p)) for p, offset in state["offsets"].items()}
        self.topic_id: str | None = state.get("topic_id")
        self.lost: int = state.get("lost", 0)  # messages that expired unread, or were cut from the log
        self.assigned: dict[int, TopicPartition] = {}
        self.last: dict[int | None, Message] = {}
        self.ends: dict[int, int] = {}  # where the consumer last met each partition's end

    def assign(self, partitions: list[int]) -> None:
        if not partitions:
            return
        places = {partition: self._place(partition) or (OFFSET_BEGINNING, None) for partition in partitions}
        self.consumer.incremental_assign(
            [TopicPartition(self.topic, p, place[0]) for p, place in places.items()]
        )
        self.assigned |= {partition: TopicPartition(self.topic, partition) for partition in partitions}
        for partition, (offset, epoch) in places.items():
            if epoch is not None:
                self._validate(TopicPartition(self.topic, partition, offset, leader_epoch=epoch))

    def unassign(self, partitions: list[int]) -> None:
        """Stops fetching them. They keep their places, for `assign`."""
        if partitions:
            self.consumer.incremental_unassign([self.assigned[partition] for partition in partitions])

    def fetched(self, messages: list[Message]) -> None:
        self.last.update(zip(map(Message.partition, messages), messages, strict=True))

    def next_offset(self, partition: int) -> int | None:
        """None before the partition's first message or end."""
        place = self._place(partition)
        return place[0] if place else None

    def is_at_end(self, partition: int) -> bool:
        """Of what may be read: an open transaction holds back the rest."""
        return partition in self.ends and self.ends[partition] == self.next_offset(partition)

    def lag(self, partition: int) -> int | None:
        offset = self.next_offset(partition)
        _, high = self.consumer.get_watermark_offsets(self.assigned[partition], cached=True) or (0, -1)
        return None if offset is None or high < 0 else max(high - offset, 0)

    def snapshot(self, unused: Iterable[Message]) -> dict[str, Any]:
        """`unused` has a partition's first message that was fetched but not passed on, if it has one."""
        places = {p: place for p in {*self.starts, *self.assigned} if (place := self._place(p))}
        places |= {m.partition() or 0: (m.offset() or 0, m.leader_epoch()) for m in unused}
        return {
            "offsets": {partition: offset for partition, (offset, _) in places.items()},
            "epochs": {partition: epoch for partition, (_, epoch) in places.items() if epoch is not None},
            "topic_id": self.topic_id,
            "lost": self.lost,
        }

    def check_same_topic(self, topic_id: str | None = None) -> None:
        topic_id = topic_id or self.watch.topic_id
        if topic_id and self.topic_id and topic_id != self.topic_id:
            problem = f"the topic {self.topic} was deleted and made again"
            if self.assigned or not self.skip_expired:
                raise InputError(
                    f"{problem}. Run the command with --skip-expired to read the new one from its start, "
                    "or use another --out"
                )
            log.warning("Reading from the start, since %s", problem)
            self.starts = {}
        self.topic_id = topic_id or self.topic_id

    def recover(self, partition: int, error: KafkaError) -> None:
        """The broker has no such offset, or another history up to it."""
        self.check_same_topic(self.watch.catalogue.topic_id(self.topic))
        low, high = self._watermarks(partition)
        stands = self.next_offset(partition)
        wanted, cut = low if stands is None else stands, _TRUNCATED_AT.search(error.str())
        resume = max(low, min(wanted, high, int(cut[1]) if cut else high))
        if count := abs(resume - wanted):
            cause, place = (
                (f"{count:,} messages have expired unread", "the oldest")
                if resume > wanted
                else (f"the log was truncated at {resume}, and lost {count:,} messages already read", "there")
            )
            problem = (
                f"partition {partition} of {self.topic} holds offsets {low} to {high}, "
                f"but the run stands at {wanted}: {cause}"
            )
            if not self.skip_expired:
                raise InputError(f"{problem}. Add --skip-expired to go on from {place}, or use another --out")
            log.warning("%s. Going on from %s", problem, place)
            self.lost += count
        self.last.pop(partition, None)
        self.ends.pop(partition, None)
        self.starts[partition] = resume, None
        self.unassign([partition])
        self.assign([partition])

    def _place(self, partition: int) -> Place | None:
        last, end = self.last.get(partition), self.ends.get(partition)
        place = (
            self.starts.get(partition) if last is None else ((last.offset() or 0) + 1, last.leader_epoch())
        )
        # Transactions' markers and aborted messages take offsets too, but never arrive.
        return (end, None) if end is not None and (place is None or end > place[0]) else place

    def _validate(self, place: TopicPartition) -> None:
        """Only a seek makes the consumer check the epoch, and only once the assignment has taken effect."""
        deadline = time.monotonic() + CONNECT_SECONDS
        while time.monotonic() < deadline:
            try:
                return self.consumer.seek(place)
            except KafkaException:
                time.sleep(0.002)

    def _watermarks(self, partition: int) -> tuple[int, int]:
        try:
            return self.consumer.get_watermark_offsets(TopicPartition(self.topic, partition), CONNECT_SECONDS)
        except KafkaException as error:
            cause = self.watch.broker.told(error)
            raise InputError(f"cannot find the offsets of {self.topic} ({cause}): check the broker") from None
