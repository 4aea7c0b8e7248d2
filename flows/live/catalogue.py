"""What a cluster says of its topics, and the checks that make a wrong address or topic fail at once."""

import difflib
import logging
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import ClusterMetadata, ConfigResource, NewTopic, OffsetSpec, ResourceType

from tickratio.engine.errors import InputError
from tickratio.flows.live.broker import Broker

log = logging.getLogger("tickratio")

CONNECT_SECONDS = 6.0
CREATE_SECONDS = 20.0
_NO_ID = "A" * 22  # from a broker that is too old to give one


class Catalogue:
    """Connects when it is made."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self.errors: list[KafkaError] = []
        self.admin = broker.admin(self.errors.append)
        self.cluster = self._connect()
        # Without one, a question about a topic's settings would only time out.
        self.has_controller = self.cluster.controller_id in self.cluster.brokers

    def partitions(self, topic: str) -> list[int]:
        if topic in self.cluster.topics:
            return sorted(self.cluster.topics[topic].partitions)
        if self._is_hidden(topic):
            raise InputError(
                f"this user has no right to the topic {topic!r} at {self.broker.servers}: "
                "check --topic, and give the user the ACL Read on it"
            )
        close = difflib.get_close_matches(topic, list(self.cluster.topics), 1)
        remedy = f"did you mean {close[0]}?" if close else "check --topic, and this user's right to read it"
        raise InputError(f"there is no topic {topic!r} at {self.broker.servers}: {remedy}")

    def ensure(self, topic: str, partitions: int) -> bool:
        """Creates the topic if it is missing, with the cluster's usual replication, and then returns True."""
        if topic in self.cluster.topics:
            return False
        try:
            if self.has_controller or not self._made_on_demand(topic, partitions):
                asked = NewTopic(topic, partitions)
                self.admin.create_topics([asked], request_timeout=CREATE_SECONDS)[topic].result()
            deadline = time.monotonic() + CREATE_SECONDS
            while topic not in self.cluster.topics and time.monotonic() < deadline:
                time.sleep(0.05)  # the brokers hear of it a moment after the controller
                self.cluster = self.admin.list_topics(timeout=CONNECT_SECONDS)
        except KafkaException as error:
            code = error.args[0].code()
            if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise InputError(
                    f"this user can neither see nor create the topic {topic!r} at {self.broker.servers}: "
                    "give the user the ACL Write on it, and Create if it does not exist"
                ) from None
            if code != KafkaError.TOPIC_ALREADY_EXISTS:
                raise InputError(
                    f"there is no topic {topic!r} at {self.broker.servers}, and it cannot be created "
                    f"({self.broker.told(error)}): check the name, or create it"
                ) from None
        return True

    def refuse_compacted(self, topic: str, seconds: float = CONNECT_SECONDS) -> KafkaError | None:
        """Returns the error, if the broker would not say."""
        if not self.has_controller:
            return None
        asked = ConfigResource(ResourceType.TOPIC, topic)
        try:
            policy = (
                self.admin.describe_configs([asked], request_timeout=seconds)[asked]
                .result()
                .get("cleanup.policy")
            )
        except KafkaException as error:
            return error.args[0]
        if policy and "compact" in (policy.value or ""):
            raise InputError(
                f"the topic {topic!r} is compacted (cleanup.policy={policy.value}), so Kafka deletes all but "
                "each stock's last tick: use a topic with cleanup.policy=delete"
            )
        return None

    def check_keeps_ticks(self, topic: str) -> None:
        error = self.refuse_compacted(topic)
        if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            log.warning(
                "Cannot check that %s is not compacted: that needs the ACL DescribeConfigs on it", topic
            )

    def topic_id(self, topic: str, seconds: float = CONNECT_SECONDS) -> str | None:
        """It changes when a topic is deleted and made again. None if the broker does not say."""
        if not self.has_controller:
            return None
        try:
            described = self.admin.describe_topics(TopicCollection([topic]), request_timeout=seconds)
            name = str(described[topic].result().topic_id)
        except KafkaException:
            return None
        return None if name == _NO_ID else name

    def offsets(
        self, topic: str, leaders: dict[int, int], spec: Any, seconds: float, **how: Any
    ) -> dict[int, int]:
        """Of the partitions that answer. Each leader is asked apart, or one that is down would fail all."""
        led: dict[int, dict[TopicPartition, Any]] = defaultdict(dict)
        for partition, leader in leaders.items():
            if leader >= 0:
                led[leader][TopicPartition(topic, partition)] = spec
        answers = [self.admin.list_offsets(each, request_timeout=seconds, **how) for each in led.values()]
        offsets, deadline = {}, time.monotonic() + seconds
        for asked, answer in (pair for each in answers for pair in each.items()):
            with suppress(KafkaException, TimeoutError):
                offsets[asked.partition] = answer.result(max(deadline - time.monotonic(), 0)).offset
        # When its own timeout comes first, librdkafka answers with a negative offset and no error.
        return {partition: offset for partition, offset in offsets.items() if offset >= 0}

    def start_of(self, topic: str, latest: bool) -> dict[str, Any]:
        """Where a run starts. It goes into run.json, for a resume that finds no snapshot."""
        spec, deadline = (
            OffsetSpec.latest() if latest else OffsetSpec.earliest(),
            time.monotonic() + CONNECT_SECONDS,
        )
        while True:
            leaders = {p: each.leader for p, each in self.cluster.topics[topic].partitions.items()}
            how = {"isolation_level": IsolationLevel.READ_COMMITTED}
            offsets = self.offsets(topic, leaders, spec, CONNECT_SECONDS / 3, **how)
            # A partition with no offset is read from its oldest message.
            if not (latest and (silent := sorted(leaders.keys() - offsets.keys()))):
                return {"offsets": sorted(offsets.items()), "topic_id": self.topic_id(topic)}
            if time.monotonic() > deadline:
                raise InputError(
                    f"cannot find the end of {topic}, since no leader answers for the partitions {silent}: "
                    "check the brokers, and this user's ACL Read on the topic"
                )
            time.sleep(0.1)
            self.cluster = self._connect()

    def _made_on_demand(self, topic: str, partitions: int) -> bool:
        """A cluster with no controller, such as librdkafka's mock, makes a topic when asked for it."""
        made = self.broker.admin(makes_topics=True).list_topics(topic, CONNECT_SECONDS).topics[topic]
        if not made.error and len(made.partitions) != partitions:
            log.info("This cluster chooses for itself: %s has %d partitions", topic, len(made.partitions))
        return not made.error

    def _is_hidden(self, topic: str) -> bool:
        """Only asked of a secured cluster, because some other brokers create a topic that is asked for."""
        if str(self.broker.settings.get("security.protocol", "plaintext")).lower() == "plaintext":
            return False
        try:
            error = self.admin.list_topics(topic, CONNECT_SECONDS).topics[topic].error
        except (KafkaException, KeyError):
            return False
        return error is not None and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED

    def _connect(self) -> ClusterMetadata:
        for timeout in (CONNECT_SECONDS / 3, CONNECT_SECONDS * 2 / 3):
            try:
                return self.admin.list_topics(timeout=timeout)
            except KafkaException as error:
                self.admin.poll(0)
                causes = [e for e in self.errors if e.code() != KafkaError._ALL_BROKERS_DOWN] or [
                    error.args[0]
                ]
            if refusal := next(filter(None, map(self.broker.refusal, causes)), None):
                raise InputError(refusal)
            # Among several brokers, one that is down says nothing of the others.
            if "refused" in causes[-1].str() and "," not in self.broker.servers:
                break
        raise InputError(
            f"cannot reach a Kafka broker at {self.broker.servers} ({self.broker.told(causes[-1])}): "
            "check --brokers, that the broker runs, and any TLS or SASL settings in [kafka]"
        )
