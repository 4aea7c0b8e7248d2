"""Watches a topic's brokers and partitions, on a thread and connections of its own: asking can block."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import OffsetSpec

from tickratio.flows.live.broker import Broker
from tickratio.flows.live.catalogue import Catalogue

log = logging.getLogger("tickratio")

WATCH_SECONDS = 0.25  # between two looks at the partitions' leaders and ends
SETTINGS_SECONDS = 5.0  # between two looks at the topic's settings
ANSWER_SECONDS = 2.0  # for a broker to answer; also for a partition to find a new leader before the alert
RECOVERY_SECONDS = 3.0  # after trouble, producers need a moment to send what they held
REFUSAL_SECONDS = 45.0  # librdkafka repeats a lasting error every 30 s


class Watch:
    """Its attributes are replaced whole, so the flow's thread reads them without a lock."""

    def __init__(self, broker: Broker, topic: str, is_ours: Callable[[int], bool]) -> None:
        self.broker, self.topic, self.is_ours = broker, topic, is_ours
        self.catalogue = Catalogue(broker)
        self.admin = self.catalogue.admin
        self.leaders = dict.fromkeys(self.catalogue.partitions(topic), -1)
        self.topic_id = self.catalogue.topic_id(topic)
        self.commits = Commits(self.catalogue, topic)
        self.broker_up = True
        self.leaderless: list[int] = []
        self.refusal: str | None = None
        self.is_unknown = False  # to the broker that was last asked for the topic
        self.topic_error: str | None = None
        self.answered: dict[int, int] = {}  # the ends of all the partitions that answered last
        self.problem: Exception | None = None  # for the flow to raise
        # For each partition that has been steady for a while: when its leader was asked, and its end then.
        self.ends: dict[int, tuple[float, int]] = {}
        self.troubled_at = self.refused_at = 0.0
        self.failed_at: dict[int, float] = {}
        self.failing_since: dict[int, float] = {}
        self.closed = threading.Event()
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()

    def on_consumer_error(self, error: KafkaError) -> None:
        self.troubled_at = time.time()
        self._note_refusal(error)

    def close(self) -> None:
        self.closed.set()
        self.thread.join()

    def _run(self) -> None:
        try:
            self._watch()
        except Exception as error:  # without a watch, no silence would count and no fault would show
            self.problem = error

    def _watch(self) -> None:
        settings_due = time.monotonic() + SETTINGS_SECONDS
        while not self.closed.wait(WATCH_SECONDS):
            asked = time.time()
            listed = self._list_leaders()
            ends = self.answered = self._ask_for_ends()
            if self.closed.is_set():
                break
            self.admin.poll(0)
            while self.catalogue.errors:
                self._note_refusal(self.catalogue.errors.pop(0))
            self._judge_broker(listed or bool(ends))
            self._judge_partitions(asked, ends)
            if self.broker_up:
                self.commits.send()
            if listed and time.monotonic() > settings_due:
                settings_due = time.monotonic() + SETTINGS_SECONDS
                self._check_settings()
        if self.broker_up:
            self.commits.finish()

    def _list_leaders(self) -> bool:
        try:
            listed = self.admin.list_topics(self.topic, ANSWER_SECONDS).topics[self.topic]
        except (KafkaException, KeyError):
            return False
        partitions = listed.partitions
        self.is_unknown = bool(listed.error and listed.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART)
        if partitions.keys() - self.leaders.keys():
            self.troubled_at = time.time()  # a stock that seems silent may have gone to a new partition
        self.leaders = dict.fromkeys(self.leaders, -1) | {p: each.leader for p, each in partitions.items()}
        return True

    def _ask_for_ends(self) -> dict[int, int]:
        ours = {partition: leader for partition, leader in self.leaders.items() if self.is_ours(partition)}
        return self.catalogue.offsets(self.topic, ours, OffsetSpec.latest(), ANSWER_SECONDS)

    def _note_refusal(self, error: KafkaError) -> None:
        if refusal := self.broker.refusal(error):
            # Another broker's answer clears the refusal, though this one may go on refusing.
            if not self.refusal and time.time() - self.refused_at > REFUSAL_SECONDS:
                log.warning("%s. Still trying; a new setting or certificate needs a restart", refusal)
            self.refusal, self.refused_at = refusal, time.time()

    def _judge_broker(self, answers: bool) -> None:
        if answers and not self.broker_up:
            log.warning("The Kafka broker at %s is back", self.broker.servers)
        elif self.broker_up and not answers and not self.refusal:
            log.warning("The Kafka broker at %s does not answer. Waiting for it", self.broker.servers)
        if answers and (not self.broker_up or time.time() - self.refused_at > REFUSAL_SECONDS):
            self.refusal = None
        self.broker_up = answers

    def _judge_partitions(self, asked: float, ends: dict[int, int]) -> None:
        now, failing = time.time(), [p for p in self.leaders if self.is_ours(p) and p not in ends]
        self.failed_at |= dict.fromkeys(failing, now)
        self.ends = {
            partition: (asked, end)
            for partition, end in ends.items()
            if asked - max(self.troubled_at, self.failed_at.get(partition, 0)) > RECOVERY_SECONDS
        }
        # An outage of the whole cluster has its own alert.
        self.failing_since = {p: self.failing_since.get(p, asked) for p in failing if self.broker_up}
        leaderless = sorted(p for p, since in self.failing_since.items() if now - since > ANSWER_SECONDS)
        # A broker that has just started may not know the topic yet, so that alone proves nothing.
        if not (self.is_unknown and leaderless):
            self.topic_error = None
        elif not self.topic_error:
            self.topic_error = (
                f"The topic {self.topic} has been deleted from {self.broker.servers}. "
                "Make it again, and then resume with --skip-expired"
            )
            log.warning("%s", self.topic_error)
        if (new := sorted({*leaderless} - {*self.leaderless})) and not self.topic_error:
            log.warning("No leader answers for the partitions %s of %s. Their stocks wait", new, self.topic)
        if back := [p for p in self.leaderless if p in ends]:
            log.warning("The partitions %s of %s have a leader again", back, self.topic)
        self.leaderless = leaderless

    def _check_settings(self) -> None:
        topic_id = self.catalogue.topic_id(self.topic, ANSWER_SECONDS)
        self.topic_id = topic_id or self.topic_id
        if topic_id and not self.closed.is_set():
            self.catalogue.refuse_compacted(self.topic, ANSWER_SECONDS)


class Commits:
    """Offsets for lag monitors, only under a group that the user has named.

    The consumer could commit them, but would not close for 45 s if the group's coordinator refused it.
    """

    def __init__(self, catalogue: Catalogue, topic: str) -> None:
        self.broker, self.admin, self.topic = catalogue.broker, catalogue.admin, topic
        self.group = str(self.broker.settings.get("group.id", ""))
        self.offsets: dict[int, int] = {}  # the flow sets them
        self.sent: dict[int, int] = {}
        self.answer: Future[Any] | None = None
        self.warned = False

    def send(self) -> None:
        if self.answer and self.answer.done():
            self._read(self.answer)
            self.answer = None
        if self.group and not self.answer and self.offsets != self.sent:
            self.sent = self.offsets
            places = [TopicPartition(self.topic, *place) for place in self.sent.items()]
            request = ConsumerGroupTopicPartitions(self.group, places)
            self.answer = self.admin.alter_consumer_group_offsets([request], request_timeout=20)[self.group]

    def finish(self) -> None:
        """The answer that is due, then the last offsets."""
        for _ in range(3):
            self.send()
            if not self.answer or wait([self.answer], ANSWER_SECONDS / 2).not_done:
                break

    def _read(self, answer: Future[Any]) -> None:
        try:
            error = next(filter(None, (place.error for place in answer.result().topic_partitions)), None)
        except KafkaException as failure:
            error = failure.args[0]
        if not error:
            return
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            log.warning(
                "This user has no right to the consumer group %s, so lag monitors get no offsets. "
                "The run goes on. Give the user the ACL Read on the group, or remove group.id",
                self.group,
            )
            self.group = ""
        else:
            self.sent = {}
            if not self.warned:
                self.warned = True
                log.warning(
                    "Cannot commit offsets for lag monitors (%s). The run goes on", self.broker.told(error)
                )
