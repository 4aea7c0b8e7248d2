"""What to read from Kafka, and one consumer's place in it."""

import logging
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any

from confluent_kafka import KafkaError, Message

from tickratio.engine.errors import InputError
from tickratio.engine.groups import Groups
from tickratio.flows.live.backlog import BACKLOG_MESSAGES, Backlog
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.positions import Positions
from tickratio.flows.live.topic_watch import Watch
from tickratio.replay.options import ReadOptions

log = logging.getLogger("tickratio")

FEW_MESSAGES, BATCH_MESSAGES = 100, 30_000  # the client sets aside room for as many as it is asked for
BEHIND_MESSAGES = 2000  # in one read, from which the partitions may be out of step
IN_FLIGHT_SECONDS = 0.1  # for a producer's last message to a stock's old partition to arrive


@dataclass(frozen=True)
class Subscription:
    broker: Broker
    topic: str
    consumers: int = 1  # partition p belongs to number p % consumers, so a new partition has an owner
    until_end: bool = False
    skip_expired: bool = False
    symbols: frozenset[str] = frozenset()  # as the user wrote them; empty for all
    max_stocks: int = 5000
    max_ahead: int = 0  # nanoseconds by which a tick may be ahead of the wall clock
    lateness: int = 0  # nanoseconds by which a tick may be overtaken, and still be used
    groups: Groups = field(default_factory=Groups)
    skip_overtaken: bool = False
    schema_registry: str | None = field(default=None, repr=False)  # a URL, which may hold a password
    reading: ReadOptions = field(default_factory=ReadOptions)  # for a desk's own messages
    start: dict[str, Any] = field(default_factory=dict)  # from `Catalogue.start_of`; empty for the oldest

    def wants(self, symbol: str) -> bool:
        """No later symbol can be foreseen, so case is ignored only where one of the two has no capitals.

        Thus BCPC does not take BCpC, which is another security.
        """
        if not self.symbols or symbol in self.symbols or symbol.lower() in self.symbols:
            return True
        return symbol.islower() and symbol.upper() in self.symbols

    def first_state(self, consumer: int) -> dict[str, Any]:
        """Where a consumer with no snapshot stands."""
        offsets = {p: offset for p, offset in self.start.get("offsets", ()) if p % self.consumers == consumer}
        return {"offsets": offsets, "topic_id": self.start.get("topic_id"), "stocks": {}}


class Reader:
    """One consumer. It is assigned its partitions: a rebalance would bypass the snapshots."""

    def __init__(self, subscription: Subscription, number: int, state: dict[str, Any]) -> None:
        self.subscription, self.topic, broker = subscription, subscription.topic, subscription.broker
        self.watch = Watch(broker, self.topic, lambda partition: partition % subscription.consumers == number)
        self.consumer = broker.consumer(self.watch.on_consumer_error)
        self.positions = Positions(self.consumer, self.watch, subscription.skip_expired, state)
        self.backlog, self.paused = Backlog(), set[int]()
        self.catching_up = False  # then messages pass through the backlog
        self.awaited: dict[int, float] = {}  # partitions that a stock has left, and to when they must be read
        self.in_step: list[int] = []  # partitions for which the last messages need not, or cannot, wait
        self.last_complaint, self.closed = "", False
        try:
            self.positions.check_same_topic()
            self._assign()
        except InputError:
            self.close()
            raise

    def read(self, wait_seconds: float) -> list[Message]:
        """What has arrived, by partition. Waits only for a first message."""
        if (first := self.consumer.poll(wait_seconds)) is not None:
            messages = [first, *self.consumer.consume(FEW_MESSAGES, 0)]
            if len(messages) > FEW_MESSAGES:
                messages += self.consumer.consume(BATCH_MESSAGES, 0)
        elif self.catching_up:
            messages = []
        else:
            return []
        notices, messages = [*filter(Message.error, messages)], [*filterfalse(Message.error, messages)]
        if len(self.positions.assigned) > 1:
            messages.sort(key=Message.partition)  # type: ignore[arg-type]
            self.catching_up |= len(messages) >= BEHIND_MESSAGES
        self.positions.fetched(messages)
        jumped = [self._notice(notice) for notice in notices]
        self.in_step = list(self.positions.assigned) if any(jumped) else []
        return self._through_backlog(messages, any(jumped)) if self.catching_up else messages

    def hold(self, messages: list[Message], left: set[int], now: float) -> bool:
        """Takes back the last messages, unless all that was sent before to the partitions `left` is read.

        A partition that seems to be at its end proves nothing: its leader may have changed.
        """
        unsure = (left & self.positions.assigned.keys()).difference(self.in_step)
        if not unsure or self.subscription.until_end:
            return False
        self.backlog.add(messages, taken_back=True)
        self.catching_up, self.awaited = True, dict.fromkeys(unsure, now + IN_FLIGHT_SECONDS)
        return True

    def reached_end(self) -> bool:
        return not self.catching_up and len(self.positions.ends) == len(self.positions.assigned)

    def review(self) -> None:
        """Acts on what the watch has found."""
        if self.watch.problem:
            raise self.watch.problem
        self.positions.check_same_topic()
        self._assign()

    def read_until(self) -> dict[int, float]:
        """By partition, a time up to which its leader vouches that every message has been fetched.

        A quiet connection proves nothing: the leader may be frozen, or cut off.
        """
        ends = self.watch.ends.items()
        return {p: asked for p, (asked, end) in ends if (self.positions.next_offset(p) or 0) >= end}

    def lag(self) -> int | None:
        """Messages not yet passed on, as of the last fetch. None before the first."""
        lags = [lag for lag in map(self.positions.lag, self.positions.assigned) if lag is not None]
        return sum(lags) + len(self.backlog) if lags or not self.positions.assigned else None

    def unfetched(self) -> int:
        """By the ends that the watch has found, which it goes on asking for while nothing is fetched."""
        places = ((self.positions.next_offset(p), end) for p, end in self.watch.answered.items())
        return sum(max(end - offset, 0) for offset, end in places if offset is not None)

    def snapshot(self) -> dict[str, Any]:
        state = self.positions.snapshot(waiting[0] for waiting in self.backlog.waiting.values() if waiting)
        self.watch.commits.offsets = dict(state["offsets"])
        return state

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self.watch.close()
            self.consumer.close()

    def _assign(self) -> None:
        known = list(self.positions.assigned)
        if new := [p for p in sorted(self.watch.leaders) if self.watch.is_ours(p) and p not in known]:
            self.positions.assign(new)
            self.catching_up = len(self.positions.assigned) > 1
            if known:
                log.info("Also reading the new partitions %s of %s", new, self.topic)

    def _notice(self, message: Message) -> bool:
        """Returns True if a partition's offset has jumped."""
        error, partition = message.error(), message.partition()
        assert error
        code = error.code()
        if code == KafkaError._PARTITION_EOF and partition is not None:
            self.positions.ends[partition] = message.offset() or 0
        elif code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION) and partition is not None:
            self.positions.recover(partition, error)
            return True
        elif code == KafkaError.GROUP_AUTHORIZATION_FAILED:
            pass  # reading needs no group, and `Commits` speaks for one that the user has named
        elif error.fatal() or code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            remedy = "check the broker" if error.fatal() else "give this user the ACL Read on the topic"
            raise InputError(
                f"cannot read {self.topic} ({self.subscription.broker.told(error)}): "
                f"{remedy}, then run the same command to resume"
            )
        elif (text := self.subscription.broker.told(error)) != self.last_complaint:
            self.last_complaint = text
            log.warning("Kafka reports, of %s: %s. Still trying", self.topic, text)
        return False

    def _through_backlog(self, messages: list[Message], jumped: bool) -> list[Message]:
        self.backlog.add(messages)
        if self.awaited and not jumped and len(self.backlog) < BACKLOG_MESSAGES:
            read_until = self.read_until()
            if any(read_until.get(partition, 0) < until for partition, until in self.awaited.items()):
                return []
        self.awaited = {}
        behind = self._behind()
        # Messages from before a jump must leave now: a snapshot cannot point to both sides of it.
        released = self.backlog.release(() if jumped else behind)
        self.catching_up = bool(behind)
        self.in_step += behind
        crowded = self.backlog.crowded(self.paused) if self.backlog.waiting else set()
        # Not the consumer's own pause, from which a partition takes up to a second to resume.
        self.positions.unassign(sorted(crowded - self.paused))
        self.positions.assign(sorted(self.paused - crowded))
        self.paused = crowded
        return released

    def _behind(self) -> list[int]:
        positions = self.positions
        if self.subscription.until_end:
            return [p for p in positions.assigned if p not in positions.ends]
        served = (p for p in positions.assigned if p not in self.watch.leaderless)
        return [p for p in served if not positions.is_at_end(p) and positions.lag(p) != 0]
