"""Sends messages to topics, with their delivery confirmed."""

import logging
import threading
import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message

from tickratio.flows.live.broker import Broker

log = logging.getLogger("tickratio")

STOP_PATIENCE = 10.0  # seconds for which a stop waits for the broker


class Undelivered(OSError):
    """Messages did not reach the broker."""


class Outbox:
    """With a patience of 0 it waits out any outage, unless it is told to stop."""

    def __init__(self, broker: Broker, stop: threading.Event, patience_seconds: int = 0) -> None:
        self.broker, self.stop = broker, stop
        self.failure: str | None = None
        self.producer = broker.producer(self._on_undelivered, patience_seconds)

    def send(self, topic: str, key: str, values: Iterable[bytes]) -> None:
        produce, encoded = self.producer.produce, key.encode()
        try:
            for value in values:
                try:
                    produce(topic, value, encoded)
                except BufferError:
                    self.confirm()
                    produce(topic, value, encoded)
        except KafkaException as error:
            self.failure = self.failure or f"{topic}: {self.broker.told(error.args[0])}"
        self.producer.poll(0)
        self._check()

    def confirm(self) -> None:
        """Returns once the broker has acknowledged everything sent."""
        began, stopped_at, warned = time.monotonic(), None, False
        while (waiting := self.producer.flush(0.2)) and not self.failure:
            if not warned and time.monotonic() - began > 5:
                warned = True
                log.warning("Waiting for %s to take %d messages", self.broker.servers, waiting)
            if self.stop.is_set():
                stopped_at = stopped_at or time.monotonic()
                if time.monotonic() - stopped_at > STOP_PATIENCE:
                    self.failure = f"{waiting:,} were still waiting at the stop"
        self._check()

    def _check(self) -> None:
        if self.failure:
            self.producer.purge()
            raise Undelivered(
                f"messages were not delivered to {self.broker.servers} ({self.failure}). "
                "Check the broker, then run the command again"
            )

    def _on_undelivered(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self.failure = self.failure or f"{message.topic()}: {self.broker.told(error)}"
