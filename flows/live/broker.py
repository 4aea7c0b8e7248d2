"""How to reach a Kafka cluster: its settings, its clients, and their errors without the secrets."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from tickratio.engine.errors import InputError

Client = TypeVar("Client")
ErrorHandler = Callable[[KafkaError], None]

ENVIRONMENT_PREFIX = "TICKRATIO_KAFKA_"

# Kubernetes sets these for each service, such as one named tickratio-kafka. No Kafka setting looks like them.
_SERVICE_LINK = re.compile(r"_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT(_\d+_(TCP|UDP|SCTP)(_\w+)?)?)$")
_REGISTRY_PREFIX = "schema.registry."
_SECRET = re.compile(
    r"password|passphrase|secret|jaas|\.pem$|oauthbearer\.config|username|user\.info|\.token$"
)
_TIMING = re.compile(r" \(after \d+ms in state [^)]*\)")
_LOGIN_ERRORS = KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED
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
            if name.startswith(ENVIRONMENT_PREFIX) and not _SERVICE_LINK.search(name):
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

    def producer(
        self, on_undelivered: Callable[..., None], on_error: ErrorHandler, patience_seconds: int
    ) -> Producer:
        """With a patience of 0, a message is retried for ever."""
        defaults = _PRODUCER_DEFAULTS | {"message.timeout.ms": 1000 * patience_seconds}
        return self._client(
            Producer, defaults, _PRODUCER_FIXED | {"on_delivery": on_undelivered, "error_cb": on_error}
        )

    def admin(self, on_error: ErrorHandler = lambda error: None, makes_topics: bool = False) -> AdminClient:
        return self._client(AdminClient, {"allow.auto.create.topics": makes_topics}, {"error_cb": on_error})

    def registry_settings(self) -> dict[str, Any]:
        """Those for Schema Registry's client, without their prefix."""
        ours = (key for key in self.settings if key.startswith(_REGISTRY_PREFIX))
        return {key.removeprefix(_REGISTRY_PREFIX): self.settings[key] for key in ours}

    def told(self, error: KafkaError | Exception) -> str:
        """An error's text, without any secret that librdkafka may have quoted."""
        cause = error.args[0] if isinstance(error, KafkaException) else error
        text = _TIMING.sub("", cause.str() if isinstance(cause, KafkaError) else str(cause))
        secrets = (str(value) for key, value in self.settings.items() if _SECRET.search(key) and value)
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "[hidden]")
        return text

    def refusal(self, error: KafkaError) -> str | None:
        """The cause and the remedy, if a broker was reached but the login or the TLS handshake failed."""
        if error.code() in _LOGIN_ERRORS:
            what, remedy = "refuses the login", "sasl.username, sasl.password and sasl.mechanism"
        elif error.code() == KafkaError._SSL:
            what, remedy = "fails the TLS handshake", "the certificates, and the ssl settings"
        else:
            return None
        return f"Kafka at {self.servers} {what} ({self.told(error)}): check {remedy} in [kafka]"

    def _client(self, kind: Callable[..., Client], defaults: dict[str, Any], fixed: dict[str, Any]) -> Client:
        # librdkafka would repeat a line for each attempt to connect.
        quiet = {} if "debug" in self.settings else {"log_level": 0}
        common = {"client.id": "tickratio", "reconnect.backoff.max.ms": 1000, **quiet}
        given = {key: value for key, value in self.settings.items() if not key.startswith(_REGISTRY_PREFIX)}
        try:
            return kind(common | defaults | given | fixed | {"bootstrap.servers": self.servers})
        except (KafkaException, TypeError, ValueError) as error:
            cause = self.told(error)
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
