"""Sends messages to topics, with their delivery confirmed."""

import logging
import math
import threading
import time
from collections.abc import Iterable

from confluent_kafka import KafkaError, KafkaException, Message

from tickratio.flows.live.broker import Broker

log = logging.getLogger("tickratio")

STOP_PATIENCE = 10.0  # seconds for which a stop waits for the broker

_NO_RIGHTS = KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED
_REMEDIES = {
    **dict.fromkeys(_NO_RIGHTS, "Give this user the ACL Write on the topic"),
    KafkaError.MSG_SIZE_TOO_LARGE: "Raise the topic's max.message.bytes, or lower batch.size in [kafka]",
    KafkaError.OUT_OF_ORDER_SEQUENCE_NUMBER: "The broker lost messages that it had acknowledged: check it",
}


class Undelivered(OSError):
    """Messages did not reach the broker."""


class Outbox:
    """With a patience of 0 it waits out any outage, unless it is told to stop."""

    def __init__(self, broker: Broker, stop: threading.Event, patience_seconds: int = 0) -> None:
        self.broker, self.stop = broker, stop
        self.failure: str | None = None
        self.remedy = "Check the broker"
        self.refusal: str | None = None  # of the login or the certificate, since all was last delivered
        self.waiting_since = math.inf  # the wall time, while it waits for the broker
        self.producer = broker.producer(self._on_undelivered, self._on_error, patience_seconds)

    def send(self, topic: str, messages: Iterable[tuple[str, bytes]]) -> None:
        """Each comes with its key."""
        produce = self.producer.produce
        try:
            for key, value in messages:
                try:
                    produce(topic, value, key)
                except BufferError:
                    self.confirm()
                    produce(topic, value, key)
            self.producer.poll(0)
        except (KafkaException, SystemError) as error:
            self._raised(error, topic)
        self._check()

    def confirm(self) -> None:
        """Returns once the broker has acknowledged everything sent."""
        began, stopped_at, warned = time.monotonic(), None, False
        self.waiting_since = time.time()
        while not self.failure and (waiting := self._flush(0.2)):
            if not warned and time.monotonic() - began > 5:
                warned = True
                cause = f". {self.refusal}" if self.refusal else ""
                log.warning("Waiting for %s to take %d messages%s", self.broker.servers, waiting, cause)
            if self.stop.is_set():
                stopped_at = stopped_at or time.monotonic()
                if time.monotonic() - stopped_at > STOP_PATIENCE:
                    self.failure = self.failure or f"{waiting:,} were still waiting at the stop"
        self._check()
        self.refusal, self.waiting_since = None, math.inf
        if warned:
            log.warning("%s has taken the messages", self.broker.servers)

    def _flush(self, seconds: float) -> int:
        try:
            return self.producer.flush(seconds)
        except (KafkaException, SystemError) as error:
            self._raised(error, None)
            return 0

    def _raised(self, error: BaseException, topic: str | None) -> None:
        """The client raises a fatal error from whichever call meets it, at times inside a SystemError."""
        cause = error.__cause__ if isinstance(error, SystemError) else error
        if not isinstance(cause, KafkaException):
            raise error
        self._fail(cause.args[0], topic)

    def _fail(self, error: KafkaError, topic: str | None) -> None:
        # A fatal error is the cause of the others, which only say "Fatal error" or "Purged in queue".
        if error.fatal() or not self.failure:
            self.failure = ": ".join(filter(None, (topic, self.broker.told(error))))
            self.remedy = _REMEDIES.get(error.code(), self.remedy)

    def _check(self) -> None:
        if self.failure:
            self.producer.purge()
            self._flush(0.2)  # brings out a fatal error that is still queued
            raise Undelivered(
                f"messages were not delivered to {self.broker.servers} ({self.failure}). "
                f"{self.refusal or self.remedy}, then run the command again"
            )

    def _on_undelivered(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._fail(error, message.topic())

    def _on_error(self, error: KafkaError) -> None:
        self.refusal = self.broker.refusal(error) or self.refusal
