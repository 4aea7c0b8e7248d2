"""How to reach a Kafka cluster, and the checks that make a wrong address or topic fail at once."""

import difflib
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata, NewTopic

from tickratio.engine.errors import InputError

Client = TypeVar("Client")
ErrorHandler = Callable[[KafkaError], None]

ENVIRONMENT_PREFIX = "TICKRATIO_KAFKA_"
CONNECT_SECONDS = 6.0

_SECRET = re.compile(r"password|passphrase|secret|jaas|\.pem$|oauthbearer\.config|username")
_CONSUMER_DEFAULTS = {"group.id": "tickratio", "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
# Positions live in the run's snapshots, and a gap in the topic must not pass in silence.
_CONSUMER_FIXED = {"enable.auto.commit": False, "enable.partition.eof": True, "auto.offset.reset": "error"}
# Keys go to the same partitions as from Java's producer.
_PRODUCER_DEFAULTS = {"enable.idempotence": True, "partitioner": "murmur2_random", "linger.ms": 2}
_PRODUCER_FIXED = {"delivery.report.only.error": True}


@dataclass(frozen=True)
class Broker:
    servers: str
    settings: dict[str, Any] = field(default_factory=dict, repr=False)  # librdkafka's; may hold secrets

    @classmethod
    def configured(cls, servers: str, table: Mapping[str, Any] | None) -> "Broker":
        """From the config file's [kafka] table and the environment, which overrides it."""
        settings = dict(_flattened(table or {}))
        for name, value in os.environ.items():
            if name.startswith(ENVIRONMENT_PREFIX):
                key = name.removeprefix(ENVIRONMENT_PREFIX).lower().replace("_", ".")
                settings[key.replace("..", "_")] = value
        if fixed := sorted(settings.keys() & {*_CONSUMER_FIXED, *_PRODUCER_FIXED}):
            raise InputError(
                f"tickratio sets the Kafka setting {fixed[0]} itself, so that no message is lost: remove it. "
                "--start and --skip-expired say where to read from"
            )
        if "@" in servers:
            raise InputError("--brokers takes HOST:PORT only: put sasl.username and sasl.password in [kafka]")
        return cls(servers, settings)

    def consumer(self, on_error: ErrorHandler) -> Consumer:
        return self._client(Consumer, _CONSUMER_DEFAULTS, _CONSUMER_FIXED | {"error_cb": on_error})

    def producer(self, on_undelivered: Callable[..., None], patience_seconds: int) -> Producer:
        """With a patience of 0, a message is retried for ever."""
        defaults = _PRODUCER_DEFAULTS | {"message.timeout.ms": 1000 * patience_seconds}
        return self._client(Producer, defaults, _PRODUCER_FIXED | {"on_delivery": on_undelivered})

    def admin(self, on_error: ErrorHandler = lambda error: None) -> AdminClient:
        return self._client(AdminClient, {"allow.auto.create.topics": False}, {"error_cb": on_error})

    def partitions(self, topic: str) -> list[int]:
        """Lists every topic, because asking a broker for one by name can create it."""
        topics = self._metadata().topics
        if topic not in topics:
            close = difflib.get_close_matches(topic, list(topics), 1)
            remedy = (
                f"did you mean {close[0]}?" if close else "check --topic, and this user's right to read it"
            )
            raise InputError(f"there is no topic {topic!r} at {self.servers}: {remedy}")
        return sorted(topics[topic].partitions)

    def ensure(self, topic: str, partitions: int) -> bool:
        """Creates the topic if it is missing, and then returns True."""
        if topic in self._metadata().topics:
            return False
        admin = self.admin()
        try:
            admin.create_topics([NewTopic(topic, partitions)], request_timeout=20)[topic].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise InputError(
                    f"there is no topic {topic!r} at {self.servers}, and it cannot be created "
                    f"({self.told(error.args[0])}): check the name, or create it"
                ) from None
        return True

    def told(self, error: KafkaError | Exception) -> str:
        """An error's text, without any secret that librdkafka may have quoted."""
        text = error.str() if isinstance(error, KafkaError) else str(error)
        secrets = (str(value) for key, value in self.settings.items() if _SECRET.search(key) and value)
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "[hidden]")
        return text

    def _metadata(self) -> ClusterMetadata:
        errors: list[KafkaError] = []
        admin = self.admin(errors.append)
        for timeout in (CONNECT_SECONDS / 3, CONNECT_SECONDS * 2 / 3):
            try:
                return admin.list_topics(timeout=timeout)
            except KafkaException as error:
                admin.poll(0)
                causes = [e for e in errors if e.code() != KafkaError._ALL_BROKERS_DOWN] or [error.args[0]]
            if "refused" in causes[-1].str():
                break
        raise InputError(
            f"cannot reach a Kafka broker at {self.servers} ({self.told(causes[-1])}): "
            "check --brokers, that the broker runs, and any TLS or SASL settings in [kafka]"
        )

    def _client(self, kind: Callable[..., Client], defaults: dict[str, Any], fixed: dict[str, Any]) -> Client:
        # librdkafka would repeat a line for each attempt to connect.
        quiet = {} if "debug" in self.settings else {"log_level": 0}
        common = {"client.id": "tickratio", "reconnect.backoff.max.ms": 1000, **quiet}
        try:
            return kind(common | defaults | self.settings | fixed | {"bootstrap.servers": self.servers})
        except (KafkaException, TypeError, ValueError) as error:
            cause = self.told(error.args[0] if isinstance(error, KafkaException) else error)
            raise InputError(
                f"Kafka refuses the settings ({cause}): check [kafka] and the {ENVIRONMENT_PREFIX} variables"
            ) from None


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted `sasl.password` as a table in a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, ",".join(map(str, value)) if isinstance(value, list) else value
