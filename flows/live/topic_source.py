"""The source that turns a topic's messages into ticks, silences and dead letters."""

import logging
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message

from tickratio.engine.market import SECOND
from tickratio.engine.tick_batch import TickBatch
from tickratio.flows.live.admission import Admission
from tickratio.flows.live.arrivals import Notice, Placed, by_shard
from tickratio.flows.live.dead_letters import rejected_message
from tickratio.flows.live.heard import Heard
from tickratio.flows.live.moves import Moves
from tickratio.flows.live.payloads import Payloads, plain_key
from tickratio.flows.live.split_groups import SplitGroups
from tickratio.flows.live.topic import Reader, Subscription
from tickratio.flows.runtime.stage import Finish, Idle
from tickratio.replay.messages.codec import Decoded

log = logging.getLogger("tickratio")

Item = TickBatch | Placed | Notice

# For a first message. Nothing else on the worker runs meanwhile: neither the flow's timers, nor, where
# there are several consumers, the others and the ticks that they send.
WAIT_SECONDS, SHARED_WAIT_SECONDS = 0.01, 0.001
REVIEW_SECONDS = 0.1  # between two looks at the silences and the gauges
QUIET_SECONDS = 0.5  # with no message, after which there is time for other work
LATENCY_BATCHES = 1000
_STAMP = itemgetter(1)
_SYMBOL = re.compile(rb'"symbol"\s*:\s*"([^"]*)"')


class TopicSource:
    def __init__(
        self, subscription: Subscription, settle_after: int, stop: threading.Event, gauges: dict[str, Any]
    ) -> None:
        self.subscription, self.settle_seconds = subscription, settle_after / SECOND
        self.stop, self.gauges = stop, gauges
        self.split_groups = SplitGroups(subscription, gauges)
        self.payloads, self.moves = Payloads(subscription), Moves(subscription, self.split_groups)
        self.parts = [str(number) for number in range(subscription.consumers)]
        self.places = len(self.parts) > 1  # then items leave as `Placed`, for `Moves.follow`
        self.consumers: list[PartitionConsumer] = []  # those of this process
        self.latencies: deque[float] = deque(maxlen=LATENCY_BATCHES)
        self.stages: list[Any] = []  # this process's shards, whose alarms end a wait for messages
        self.while_quiet: Callable[[], bool] = lambda: False  # does a little work, and says if more is left
        gauges.update(last_tick_wall=None, other_symbols=0)

    def open(self, part: str, snapshot: dict[str, Any] | None) -> "PartitionConsumer":
        state = snapshot or self.subscription.first_state(int(part))
        self.consumers.append(PartitionConsumer(self, int(part), state))
        return self.consumers[-1]

    def close(self) -> None:
        for consumer in self.consumers:
            consumer.reader.watch.closed.set()  # so that their threads end side by side
        for consumer in self.consumers:
            consumer.reader.close()


class PartitionConsumer:
    def __init__(self, source: TopicSource, number: int, state: dict[str, Any]) -> None:
        self.source, self.subscription = source, source.subscription
        self.reader = Reader(self.subscription, number, state)
        self.wait_seconds = WAIT_SECONDS if self.subscription.consumers == 1 else SHARED_WAIT_SECONDS
        self.heard = Heard(state, time.time(), source.settle_seconds)
        self.admission = Admission(self.subscription, self.heard, source.moves)
        self.ticks: int = state.get("ticks", 0)
        self.tombstones: int = state.get("tombstones", 0)
        # By partition, the wall time up to which all its messages are known to have been read.
        self.read_until: dict[int, float] = state.get("read_until", {})
        # The wall time and reason of the last dead letter, by stock or else by partition.
        self.rejections: dict[str | int, tuple[float, str]] = state.get("rejections", {})
        self.awaited_moves: set[tuple[str, int]] = set()  # those for which the reader has held messages back
        self.lag: int | None = None
        self.read_at = time.time()  # when a message last came
        self.reviewed, self.sent_at, self.finished = time.time(), 0, False

    def next_batch(self) -> list[Any]:
        arrivals: list[Any] = self._arrivals()
        if self.source.places:
            return by_shard(arrivals, self.subscription.consumers, self.subscription.groups)
        return [("0", arrivals)] if arrivals else []

    def _arrivals(self) -> list[Item]:
        if self.sent_at > 0:  # being asked again, the worker has been through the last batch
            self.source.latencies.append(max(1000 * time.time() - self.sent_at, 0))
            self.sent_at = 0
        if self.finished or self.source.stop.is_set():
            raise StopIteration
        is_quiet = time.time() - self.read_at > QUIET_SECONDS
        wait = 0 if is_quiet and self.source.while_quiet() else self.wait_seconds
        for stage in self.source.stages:
            wait = min(wait, stage.alarm - time.monotonic())
        # The client drops fractions of a millisecond, and the flow would spin through them.
        messages, now = self.reader.read(math.ceil(1000 * max(wait, 0)) / 1000), time.time()
        items = self._take(messages, now) if messages else []
        if self.subscription.until_end and self.reader.reached_end():
            return items + self._finish()
        # Ticks do not wait for a review, unless they never stop coming.
        if now - self.reviewed >= (2 * REVIEW_SECONDS if items else REVIEW_SECONDS):
            self.reviewed = now
            items += self._review()
        return items

    def snapshot(self) -> dict[str, Any]:
        return (
            self.reader.snapshot()
            | self.heard.snapshot()
            | {
                "ticks": self.ticks,
                "tombstones": self.tombstones,
                "read_until": self.read_until,
                "rejections": dict(self.rejections),
            }
        )

    def known_lag(self) -> int | None:
        """For any thread. It goes on growing when the flow is stalled."""
        return self.lag if self.finished or self.lag is None else max(self.lag, self.reader.unfetched())

    def _take(self, messages: list[Message], now: float) -> list[Item]:
        self.read_at = now
        source, decoded = self.source, self.source.payloads.decode(messages)
        stamps = map(_STAMP, map(Message.timestamp, messages))
        about = np.array([[*map(Message.partition, messages)], [*stamps]], np.int64)
        latest, decoded_ticks = int(now * SECOND) + self.subscription.max_ahead, len(decoded.batch)
        if self.subscription.symbols:
            decoded.batch = self.admission.wanted(decoded.batch)
        others, batch = decoded_ticks - len(decoded.batch), decoded.batch
        spans = self.heard.note(batch, about, now, latest)
        if spans is None:
            partitions = about[0][batch.ticks["message"]]
            if self._holds_back(messages, batch, partitions, now):
                return []
            batch = self.admission.admitted(decoded, partitions, latest)
            spans = self.heard.note(batch, about, now, None)
        assert spans is not None
        if self.subscription.groups:
            source.split_groups.note(zip(batch.symbols, spans["last"].tolist(), strict=True))
            source.split_groups.merge(batch)
        self.awaited_moves.clear()
        source.gauges["other_symbols"] += others

        items: list[Item] = [*self._retired()] if self.admission.retired else []
        if len(batch):
            items.append(Placed(batch, spans) if source.places else batch)
            self.sent_at = int(about[1, 0])
            self.ticks += len(batch)
            source.gauges["ticks"] += len(batch)
            source.gauges["last_tick_wall"] = now
        return [*items, *self._rejected(messages, decoded, now)] if decoded.rejected else items

    def _holds_back(
        self, messages: list[Message], batch: TickBatch, partitions: np.ndarray, now: float
    ) -> bool:
        """Have the reader take the messages back, if a stock has left a partition that is not all read."""
        moves = self.admission.moving(batch, partitions) - self.awaited_moves
        if moves and self.reader.hold(messages, {partition for _, partition in moves}, now):
            self.awaited_moves |= moves
            return True
        return False

    def _retired(self) -> list[Notice]:
        notices, self.admission.retired = self.admission.retired, []
        for notice in notices:
            self.rejections.pop(notice.key, None)
        return notices

    def _rejected(self, messages: list[Message], decoded: Decoded, now: float) -> Iterator[Notice]:
        ticks, symbols = decoded.batch.ticks, decoded.batch.symbols
        last_rows = {symbols[stock]: row for row, stock in ticks[["message", "stock"]].tolist()}
        for row, reason in sorted(dict(decoded.rejected).items()):
            if (message := messages[row]).value() is None:
                self.tombstones += 1
                continue
            self.source.gauges["last_rejection"], symbol = reason, _symbol_of(message)
            if symbol not in self.admission.refused and row >= last_rows.get(symbol, 0):
                key = symbol if symbol in self.heard.places else message.partition() or 0
                self.rejections[key] = now, reason
            yield Notice(*rejected_message(message, reason))

    def _review(self) -> Iterator[Item]:
        self.reader.review()
        self.lag = self.reader.lag()
        # Under --until-end the wall clock plays no part, so the results are those of a replay.
        if self.subscription.until_end or self.reader.catching_up:
            return
        read_until = self.reader.read_until()
        self.read_until = self.read_until | read_until
        for symbol, seconds in self.heard.silences(read_until):
            yield self._notice(symbol, Idle(int(seconds * SECOND)))

    def _finish(self) -> list[Item]:
        self.finished, self.lag = True, self.reader.lag() or 0
        if self.lag:
            log.warning(
                "%s has %s further offsets, which are new or wait behind an open transaction. "
                "The same command reads on",
                self.subscription.topic,
                f"{self.lag:,}",
            )
        return [self._notice(symbol, Finish()) for symbol in self.heard.places]

    def _notice(self, symbol: str, signal: Idle | Finish) -> Notice:
        return Notice(symbol, signal, int(self.heard.rows["partition"][self.heard.places[symbol]]))


def _symbol_of(message: Message) -> str:
    """Of a message that cannot be read, as far as it shows."""
    stated = _SYMBOL.search(message.value() or b"")
    return (stated[1] if stated else plain_key(message.key()) or b"").decode(errors="replace")
