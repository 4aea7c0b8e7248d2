"""From Kafka's messages to ticks: Schema Registry's frame, Avro, and a desk's own names."""

from confluent_kafka import Message

from tickratio.flows.live.registry import FRAME_BYTES, Registry, Unreadable
from tickratio.flows.live.topic import Subscription
from tickratio.replay.messages.codec import Decoded
from tickratio.replay.messages.mapped import decoder_for

_NEEDS_REGISTRY = "it has Schema Registry's frame, but is not JSON: for Avro, give --schema-registry"


class Payloads:
    def __init__(self, subscription: Subscription) -> None:
        url, reading = subscription.schema_registry, subscription.reading
        self.registry = Registry(url, subscription.broker) if url else None
        self.decoder = decoder_for(reading.mapping, reading)

    def decode(self, messages: list[Message]) -> Decoded:
        """Tombstones are among the rejected."""
        if self.registry:
            return self._through_registry(messages, self.registry)
        values = [v[FRAME_BYTES:] if v and not v[0] else v for v in map(Message.value, messages)]
        keys = [plain_key(message.key()) for message in messages] if self.decoder.needs_keys else None
        decoded = self.decoder(values, keys)
        for place, (row, _) in enumerate(decoded.rejected):
            value, bare = messages[row].value(), values[row]
            if value and bare and not value[0] and not bare.lstrip().startswith(b"{"):
                decoded.rejected[place] = row, _NEEDS_REGISTRY
        return decoded

    def _through_registry(self, messages: list[Message], registry: Registry) -> Decoded:
        values: list[bytes | None] = [None] * len(messages)
        keys, reasons = list(values), {}
        for row, message in enumerate(messages):
            try:
                keys[row] = plain_key(registry.key(message)) if self.decoder.needs_keys else None
                values[row] = registry.value(message)
            except Unreadable as error:
                reasons[row] = str(error)
        decoded = self.decoder(values, keys if self.decoder.needs_keys else None)
        decoded.rejected = [(row, reasons.get(row, reason)) for row, reason in decoded.rejected]
        return decoded


def plain_key(key: bytes | None) -> bytes | None:
    """Without the frame and the quotes that a JSON serializer gives it."""
    return key and (key if key[0] else key[FRAME_BYTES:]).strip(b'"')
