"""The source that turns a topic's messages into ticks, silences and dead letters."""

import logging
import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from confluent_kafka import Message

from tickratio.engine.market import SECOND
from tickratio.engine.packed import Packed, packed, unpacked
from tickratio.flows.live.arrivals import Arrival, Notice, by_shard
from tickratio.flows.live.dead_letters import rejected_message
from tickratio.flows.live.moves import Moves, Placed, in_time_order
from tickratio.flows.live.payloads import Payloads, plain_key
from tickratio.flows.live.ties import TOO_MANY_TIED, Ties
from tickratio.flows.live.topic import Reader, Subscription
from tickratio.flows.runtime.stage import Finish, Idle, Retire, Stage
from tickratio.replay.messages.grouping import FIRST_ROW, LAST_ROW, START, STOP, Decoded

log = logging.getLogger("tickratio")

Item = Arrival | Placed

# For a first message. Nothing else on the worker runs meanwhile: neither the flow's timers, nor, where
# there are several consumers, the others and the ticks that they send.
WAIT_SECONDS, SHARED_WAIT_SECONDS = 0.01, 0.001
REVIEW_SECONDS = 0.1  # between two looks at the silences and the gauges
REMIND_SECONDS = 10.0  # between two reports of one silence, which may yet outlast the session
LATENCY_BATCHES = 1000
RETIRE_AFTER = 30 * 86_400 * SECOND  # by the ticks' times; longer than any market's holidays
MOST_REFUSED = 100  # stocks whose names are kept

_TOO_FAR_AHEAD = "its time is further in the future than --max-ahead"
_SYMBOL = re.compile(rb'"symbol"\s*:\s*"([^"]*)"')


class TopicSource:
    def __init__(
        self, subscription: Subscription, settle_after: int, stop: threading.Event, gauges: dict[str, Any]
    ) -> None:
        self.subscription, self.settle_seconds = subscription, settle_after / SECOND
        self.stop, self.gauges = stop, gauges
        self.payloads, self.moves = Payloads(subscription), Moves(subscription)
        self.parts = [str(number) for number in range(subscription.consumers)]
        self.places = len(self.parts) > 1  # then items leave as `Placed`, for `Moves.follow`
        self.consumers: list[PartitionConsumer] = []  # those of this process
        self.latencies: deque[float] = deque(maxlen=LATENCY_BATCHES)
        self.stages: list[Stage] = []  # of this process, whose alarms end a wait for messages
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


@dataclass(slots=True)
class Heard:
    """Of one stock."""

    partition: int
    at: float  # the wall time at which its last tick was read,
    sent: float  # and at which that tick reached Kafka
    newest: int  # the newest time among its last ticks
    report_at: float  # when its silence is next worth a signal


class PartitionConsumer:
    def __init__(self, source: TopicSource, number: int, state: dict[str, Any]) -> None:
        self.source, self.subscription = source, source.subscription
        self.reader = Reader(self.subscription, number, state)
        self.wait_seconds = WAIT_SECONDS if self.subscription.consumers == 1 else SHARED_WAIT_SECONDS
        newest, report_at = state.get("newest", {}), time.time() + source.settle_seconds
        sent = state.get("sent", {})
        self.stocks = {
            symbol: Heard(partition, heard, sent.get(symbol, heard), newest.get(symbol, 0), report_at)
            for symbol, (partition, heard) in state["stocks"].items()
        }
        self.ties = Ties(state.get("ties", {}))
        self.ticks: int = state.get("ticks", 0)
        self.tombstones: int = state.get("tombstones", 0)
        # By partition, the wall time up to which all its messages are known to have been read.
        self.read_until: dict[int, float] = state.get("read_until", {})
        # The wall time and reason of the last dead letter, by stock or else by partition.
        self.rejections: dict[str | int, tuple[float, str]] = state.get("rejections", {})
        self.refused: dict[str, float] = {}  # under --max-stocks, with the wall time
        self.full_until = 0  # the time of a tick before which no stock can be retired
        self.awaited_moves: set[tuple[str, int]] = set()  # those for which the reader has held messages back
        self.lag: int | None = None
        self.reviewed, self.sent_at, self.finished = time.time(), 0, False

    def next_batch(self) -> list[Any]:
        return by_shard(self._arrivals(), self.subscription.consumers)

    def _arrivals(self) -> list[Item]:
        if self.sent_at > 0:  # being asked again, the worker has been through the last batch
            self.source.latencies.append(max(1000 * time.time() - self.sent_at, 0))
            self.sent_at = 0
        if self.finished or self.source.stop.is_set():
            raise StopIteration
        wait = self.wait_seconds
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
        return self.reader.snapshot() | {
            "stocks": {symbol: (known.partition, known.at) for symbol, known in self.stocks.items()},
            "newest": {symbol: known.newest for symbol, known in self.stocks.items()},
            "sent": {symbol: known.sent for symbol, known in self.stocks.items()},
            "ties": dict(self.ties.latest),
            "ticks": self.ticks,
            "tombstones": self.tombstones,
            "read_until": self.read_until,
            "rejections": dict(self.rejections),
        }

    def known_lag(self) -> int | None:
        """For any thread. It goes on growing when the flow is stalled."""
        return self.lag if self.finished or self.lag is None else max(self.lag, self.reader.unfetched())

    def _take(self, messages: list[Message], now: float) -> list[Item]:
        source, decoded = self.source, self.source.payloads.decode(messages)
        # The reader gives messages by partition, so a stock's first and last show whether it is in several.
        homes: list[Any] = [
            (messages[span[FIRST_ROW]].partition(), messages[span[LAST_ROW]].partition())
            for span in decoded.spans
        ]
        moves = self._moves(decoded, homes) - self.awaited_moves
        if moves and self.reader.hold(messages, {partition for _, partition in moves}, now):
            self.awaited_moves |= moves
            return []
        self.awaited_moves.clear()

        items: list[Item] = []
        latest, taken = int(now * SECOND) + self.subscription.max_ahead, 0
        stocks = list(zip(decoded.stocks, decoded.spans, homes, strict=False))
        if len(self.stocks) + len(stocks) > self.subscription.max_stocks:
            stocks.sort(key=lambda stock: stock[0].words[0])  # places go to the first to tick
        for ticks, span, (first, last) in stocks:
            known, count = self.stocks.get(ticks.symbol), span[STOP] - span[START]
            is_usual = known and known.partition == first == last and ticks.newest <= latest
            if not (known and is_usual and self.ties.takes_all(ticks, count)):
                rows = decoded.order[span[START] : span[STOP]]
                if not (checked := self._checked(ticks, rows, messages, latest, decoded.rejected, items)):
                    continue
                ticks, count, first, last = checked
                known = self.stocks.setdefault(ticks.symbol, Heard(last, now, now, 0, 0))
            if last == known.partition or ticks.newest >= known.newest:  # one wrong time must not stick
                known.partition, known.newest = last, ticks.newest
            known.at, known.report_at, taken = now, now + source.settle_seconds, taken + count
            # A producer may stamp its messages by any clock, but this one came since all was last read.
            stamp = messages[span[LAST_ROW]].timestamp()[1] / 1000
            known.sent = max(stamp, self.read_until.get(last, 0)) if 0 < stamp < now else now
            items.append(Placed(ticks.symbol, first, last, ticks) if source.places else ticks)
        if taken:
            self.sent_at = messages[0].timestamp()[1]
            self.ticks += taken
            source.gauges["ticks"] += taken
            source.gauges["last_tick_wall"] = now
        return [*items, *self._rejected(messages, decoded, now)] if decoded.rejected else items

    def _rejected(self, messages: list[Message], decoded: Decoded, now: float) -> Iterator[Notice]:
        last_rows = {t.symbol: span[LAST_ROW] for t, span in zip(decoded.stocks, decoded.spans, strict=False)}
        for row, reason in sorted(dict(decoded.rejected).items()):
            if (message := messages[row]).value() is None:
                self.tombstones += 1
                continue
            self.source.gauges["last_rejection"], symbol = reason, _symbol_of(message)
            if symbol not in self.refused and row >= last_rows.get(symbol, 0):
                self.rejections[symbol if symbol in self.stocks else message.partition() or 0] = now, reason
            yield Notice(*rejected_message(message, reason))

    def _checked(
        self,
        given: Packed,
        rows: np.ndarray,
        messages: list[Message],
        latest: int,
        rejected: list[Any],
        items: list[Item],
    ) -> tuple[Packed, int, int, int] | None:
        """For a stock that is new, unwanted, on the move, too far ahead or stuck at one time.

        Returns the ticks to take, their count, and their first and last partition.
        """
        symbol, known = given.symbol, self.stocks.get(given.symbol)
        if not (known or self.subscription.wants(symbol)):
            self.source.gauges["other_symbols"] += len(rows)
            return None
        ticks = unpacked(symbol, given.market, given.words)
        refused = ticks.time > latest  # one such tick would make all the stock's true ones late
        rejected += [(row, _TOO_FAR_AHEAD) for row in rows[refused].tolist()]
        if not known:
            unplaced = self._unplaced(symbol, ticks.time, ~refused, items)
            reason = f"the consumer already has --max-stocks {self.subscription.max_stocks:,} stocks"
            rejected += [(row, reason) for row in rows[unplaced].tolist()]
            refused |= unplaced
        kept = np.flatnonzero(~refused)
        is_excess = self.ties.excess(symbol, ticks.time[kept])
        rejected += [(row, TOO_MANY_TIED) for row in rows[kept[is_excess]].tolist()]
        if not len(kept := kept[~is_excess]):
            return None
        partitions = np.array([messages[row].partition() for row in rows.tolist()])
        kept = kept[in_time_order(ticks.time[kept], partitions[kept], known.partition if known else None)]
        taken, (first, last) = packed(ticks[kept]), partitions[kept[[0, -1]]].tolist()
        if known and known.partition != first:
            self.source.moves.check(taken, (known.partition, known.newest), first)
        return taken, len(kept), first, last

    def _moves(self, decoded: Decoded, homes: list[tuple[int, int]]) -> set[tuple[str, int]]:
        """The stocks on the move, each with the partitions where older ticks may still be on their way."""
        return {
            (ticks.symbol, partition)
            for ticks, (first, last) in zip(decoded.stocks, homes, strict=False)
            if (known := self.stocks.get(ticks.symbol)) and not known.partition == first == last
            for partition in (known.partition, first, last)
        }

    def _unplaced(self, symbol: str, times: np.ndarray, usable: np.ndarray, items: list[Item]) -> np.ndarray:
        """Which of a new stock's ticks come before it has a place. It takes that of a long silent one."""
        self.refused.pop(symbol, None)
        limit, newest = self.subscription.max_stocks, times.max(where=usable, initial=0)
        placed_from = 0
        while len(self.stocks) >= limit and newest >= self.full_until:
            # The first release kept no stock's newest time.
            heard = {name: known.newest or int(known.at * SECOND) for name, known in self.stocks.items()}
            silent = min(heard, key=heard.__getitem__)
            self.full_until = placed_from = heard[silent] + RETIRE_AFTER
            if newest >= placed_from:
                items += [self._signal(silent, Finish()), self._signal(silent, Retire())]
                del self.stocks[silent]
                self.rejections.pop(silent, None)
                self.ties.latest.pop(silent, None)
                log.info("%s has long been silent, and gives its place to %s", silent, symbol)
        if len(self.stocks) < limit:
            self.full_until = 0
            return usable & (times < placed_from)
        self.refused[symbol] = time.time()
        if len(self.refused) > MOST_REFUSED:
            del self.refused[next(iter(self.refused))]
        return usable

    def _review(self) -> Iterator[Item]:
        self.reader.review()
        self.lag = self.reader.lag()
        # Under --until-end the wall clock plays no part, so the results are those of a replay.
        if self.subscription.until_end or self.reader.catching_up:
            return
        read_until = self.reader.read_until()
        self.read_until = self.read_until | read_until
        for symbol, known in self.stocks.items():
            if (until := read_until.get(known.partition, 0)) >= known.report_at:
                known.report_at = until + REMIND_SECONDS
                yield self._signal(symbol, Idle(int((until - known.at) * SECOND)))

    def _finish(self) -> list[Item]:
        self.finished, self.lag = True, self.reader.lag() or 0
        if self.lag:
            log.warning(
                "%s has %s further offsets, which are new or wait behind an open transaction. "
                "The same command reads on",
                self.subscription.topic,
                f"{self.lag:,}",
            )
        return [self._signal(symbol, Finish()) for symbol in self.stocks]

    def _signal(self, symbol: str, signal: Idle | Finish | Retire) -> Item:
        partition, passing = self.stocks[symbol].partition, Notice(symbol, signal)
        return Placed(symbol, partition, partition, passing) if self.source.places else passing


def _symbol_of(message: Message) -> str:
    """Of a message that cannot be read, as far as it shows."""
    stated = _SYMBOL.search(message.value() or b"")
    return (stated[1] if stated else plain_key(message.key()) or b"").decode(errors="replace")
