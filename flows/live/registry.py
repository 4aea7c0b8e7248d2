"""Turns Avro messages into JSON, with their schemas from a Schema Registry."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

import orjson
from confluent_kafka import Message
from confluent_kafka.serialization import MessageField, SerializationContext

from tickratio.engine.errors import InputError
from tickratio.flows.live.broker import Broker

FRAME_BYTES = 5  # a zero, and the schema's id
ANSWER_SECONDS = 5

_NO_SUCH_SCHEMA = 40403
_ID_HEADERS = {MessageField.KEY: "__key_schema_id", MessageField.VALUE: "__value_schema_id"}


class Unreadable(Exception):
    """The message is at fault, and not the registry."""


class _UnknownSchema(Unreadable):
    """By the registry's own code: any other 404 comes from a wrong address."""


class _Outage(Exception):
    """The registry is at fault, and not the message."""


class _WatchedClient:
    """Schema Registry's client, whose every failure is an outage unless the registry lacks the schema.

    The kinds of its errors are no guide: they are those of whichever HTTP library it uses.
    """

    def __init__(self, client: Any) -> None:
        self.client = client

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.client, name)
        return partial(self._ask, found) if callable(found) else found

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            answer = method(*arguments, **options)
        except Exception as error:
            if getattr(error, "error_code", None) == _NO_SUCH_SCHEMA:
                raise _UnknownSchema("its schema is one which the registry does not have") from None
            raise _Outage(str(error) or type(error).__name__) from None
        if getattr(getattr(answer, "schema", answer), "schema_str", "") is None:
            raise _Outage("its answer holds no schema")
        return answer


class Registry:
    def __init__(self, url: str, broker: Broker) -> None:
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient
            from confluent_kafka.schema_registry.avro import AvroDeserializer
        except ImportError as error:
            raise InputError(
                f"--schema-registry needs the extra `avro` ({error}): pip install '.[avro]'"
            ) from None
        if "@" in url:
            raise InputError(
                "--schema-registry takes no password: put schema.registry.basic.auth.user.info in [kafka]"
            )
        self.url, self.broker = url, broker
        settings = {"timeout": ANSWER_SECONDS, "max.retries": 2, **broker.registry_settings(), "url": url}
        try:
            self.client: Any = _WatchedClient(SchemaRegistryClient(settings))
            # With no subject, the schema's id is all that the client asks about.
            options = {"subject.name.strategy": lambda context, record: None}
            self.avro = AvroDeserializer(self.client, conf=options)
        except (OSError, TypeError, ValueError, _Outage) as error:
            raise InputError(
                f"Schema Registry's client refuses the settings ({broker.told(error)}): "
                "check --schema-registry, and schema.registry in [kafka]"
            ) from None
        self.kind_of = lru_cache(4096)(self._kind_of)

    def value(self, message: Message) -> bytes | None:
        record = self._read(message, message.value(), MessageField.VALUE)
        if isinstance(record, dict):
            # Avro writes null for a field that JSON would leave out.
            return orjson.dumps({k: v for k, v in record.items() if v is not None}, default=_as_json)
        if not isinstance(record, bytes | None):
            raise Unreadable("the Avro value is not a record")
        return record

    def key(self, message: Message) -> bytes | None:
        key = self._read(message, message.key(), MessageField.KEY)
        if isinstance(key, dict) and len(key) == 1:
            (key,) = key.values()
        return key.encode() if isinstance(key, str) else key if isinstance(key, bytes) else None

    def _read(self, message: Message, data: bytes | None, field: MessageField) -> Any:
        if not data:
            return data
        headers = message.headers()
        try:
            if headers and _ID_HEADERS[field] in dict(headers):
                if data.startswith(b"{") and data.endswith(b"}"):
                    return data
            elif data[0] or len(data) <= FRAME_BYTES:
                return data
            elif (kind := self.kind_of(int.from_bytes(data[1:FRAME_BYTES], signed=True))) == "JSON":
                return data[FRAME_BYTES:]
            elif kind != "AVRO":
                raise Unreadable(f"its schema is {kind}")
            return self.avro(data, SerializationContext(message.topic() or "", field, headers))
        except _Outage as error:
            raise InputError(
                f"cannot get a schema from {self.url} ({self.broker.told(error)}): check that it runs, "
                "--schema-registry, and schema.registry in [kafka], then run the same command to resume"
            ) from None
        except Exception as error:  # fastavro raises many kinds on damaged bytes
            raise Unreadable(f"not readable as Avro or JSON ({str(error) or 'it ends early'})") from None

    def _kind_of(self, schema_id: int) -> str:
        try:
            schema = self.client.get_schema(schema_id)
        except _UnknownSchema:
            return f"number {schema_id}, which the registry does not have"
        return schema.schema_type or "AVRO"


def _as_json(value: Any) -> Any:
    return orjson.Fragment(f"{value:f}") if isinstance(value, Decimal) else None
