"""Turns Avro messages into JSON, with their schemas from a Schema Registry."""

from decimal import Decimal
from functools import lru_cache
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


class Registry:
    def __init__(self, url: str, broker: Broker) -> None:
        try:
            import httpx
            from confluent_kafka.schema_registry import SchemaRegistryClient, SchemaRegistryError
            from confluent_kafka.schema_registry.avro import AvroDeserializer
        except ImportError:
            raise InputError("--schema-registry needs the extra `avro`: pip install '.[avro]'") from None
        if "@" in url:
            raise InputError(
                "--schema-registry takes no password: put schema.registry.basic.auth.user.info in [kafka]"
            )
        self.url, self.broker = url, broker
        self.outages = httpx.HTTPError, httpx.InvalidURL, SchemaRegistryError
        settings = {"timeout": ANSWER_SECONDS, "max.retries": 2, **broker.registry_settings(), "url": url}
        try:
            self.client = SchemaRegistryClient(settings)
            # With no subject, the schema's id is all that the client asks about.
            options = {"subject.name.strategy": lambda context, record: None}
            self.avro = AvroDeserializer(self.client, conf=options)
        except (OSError, TypeError, ValueError) as error:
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
        except Exception as error:  # fastavro raises many kinds on damaged bytes
            if isinstance(error, self.outages) and not _is_unknown_schema(error):
                raise InputError(
                    f"cannot get a schema from {self.url} ({self.broker.told(error)}): check "
                    "--schema-registry, and schema.registry in [kafka], then run the same command to resume"
                ) from None
            raise Unreadable(f"not readable as Avro or JSON ({str(error) or 'it ends early'})") from None

    def _kind_of(self, schema_id: int) -> str:
        try:
            return self.client.get_schema(schema_id).schema_type or "AVRO"
        except self.outages as error:
            if _is_unknown_schema(error):
                return f"number {schema_id}, which the registry does not have"
            raise


def _is_unknown_schema(error: Exception) -> bool:
    """By the registry's own code: any other 404 comes from a wrong address."""
    return getattr(error, "error_code", None) == _NO_SUCH_SCHEMA


def _as_json(value: Any) -> Any:
    return orjson.Fragment(f"{value:f}") if isinstance(value, Decimal) else None
