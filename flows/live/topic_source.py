"""The source that turns a topic's messages into ticks, silences and dead letters."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from confluent_kafka import Message

from tickratio.engine.market import SECOND
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.dead_letters import Rejected, rejected_message
from tickratio.flows.live.topic import Reader, Subscription
from tickratio.flows.plan import Finish, Idle
from tickratio.flows.runtime.failures import in_flow
from tickratio.replay.messages.codec import decode_messages

Item = tuple[str, Ticks | Idle | Finish | Rejected]

REVIEW_SECONDS = 0.1  # between two looks at the silences and the gauges
REMIND_SECONDS = 10.0  # between two reports of one silence, which may yet outlast the session
LATENCY_BATCHES = 1000


class TopicSource(FixedPartitionedSource):
    def __init__(
        self, subscription: Subscription, settle_after: int, stop: threading.Event, gauges: dict[str, Any]
    ) -> None:
        self.subscription, self.settle_seconds = subscription, settle_after / SECOND
        self.stop, self.gauges = stop, gauges
        self.lanes: list[Lane] = []  # those of this process
        self.latencies: deque[float] = deque(maxlen=LATENCY_BATCHES)
        gauges.update(consumer_lag=None, broker_up=True, last_tick_wall=None, other_symbols=0)

    def list_parts(self) -> list[str]:
        return [str(lane) for lane in range(self.subscription.lanes)]

    @in_flow
    def build_part(self, step_id: str, for_part: str, resume_state: dict[str, Any] | None) -> "Lane":
        self.lanes.append(Lane(self, int(for_part), resume_state or {"offsets": {}, "stocks": {}}))
        return self.lanes[-1]

    def update_gauges(self) -> None:
        lags = [lane.lag for lane in self.lanes if lane.lag is not None]
        self.gauges["consumer_lag"] = sum(lags) if lags else None
        self.gauges["broker_up"] = all(lane.reader.broker_up for lane in self.lanes)
        if latencies := sorted(self.latencies):
            shares = {"p50": 0.5, "p99": 0.99}
            self.gauges["latency_ms"] = {k: latencies[int(s * len(latencies))] for k, s in shares.items()}

    def close(self) -> None:
        for lane in self.lanes:
            lane.reader.close()


class Lane(StatefulSourcePartition):
    def __init__(self, source: TopicSource, number: int, state: dict[str, Any]) -> None:
        self.source, self.subscription = source, source.subscription
        self.reader = Reader(self.subscription, number, state["offsets"])
        # Each stock's partition, and the wall time of its last tick.
        self.stocks: dict[str, tuple[int, float]] = dict(state["stocks"])
        self.report_at = dict.fromkeys(self.stocks, time.time() + source.settle_seconds)
        self.lag: int | None = None
        self.reviewed, self.sent_at, self.finished = 0.0, 0, False

    @in_flow
    def next_batch(self) -> list[Item]:
        now = time.time()
        if self.sent_at > 0:  # being asked again, the worker has been through the last batch
            self.source.latencies.append(max(1000 * now - self.sent_at, 0))
            self.sent_at = 0
        if self.finished or self.source.stop.is_set():
            raise StopIteration
        items = self._decode(messages, now) if (messages := self.reader.read()) else []
        if self.subscription.until_end and self.reader.reached_end():
            self.finished, self.lag = True, 0
            return [*items, *((symbol, Finish()) for symbol in self.stocks)]
        if now - self.reviewed >= REVIEW_SECONDS:
            self.reviewed = now
            items += self._review(now)
        return items

    @in_flow
    def snapshot(self) -> dict[str, Any]:
        if not self.finished:
            self.reader.commit()
        return {"offsets": dict(self.reader.offsets), "stocks": dict(self.stocks)}

    def _decode(self, messages: list[Message], now: float) -> list[Item]:
        # A notice from Kafka is no valid tick, so only rejected messages need asking whether they are one.
        decoded = decode_messages(list(map(Message.value, messages)))
        rejected = []
        for row, reason in decoded.rejected:
            if error := messages[row].error():
                self.reader.notice(messages[row], error)
            else:
                rejected.append((row, reason))

        items: list[Item] = []
        gauges, wanted = self.source.gauges, self.subscription.symbols
        for ticks, rows in zip(decoded.batches, decoded.rows, strict=True):
            if wanted and ticks.symbol.upper() not in wanted:
                gauges["other_symbols"] += len(ticks)
                continue
            if refusal := self._refusal(ticks, now):
                refused, reason = refusal
                rejected += [(row, reason) for row in rows[refused].tolist()]
                ticks, rows = ticks[~refused], rows[~refused]
            if len(ticks):
                self.stocks[ticks.symbol] = messages[rows[-1]].partition() or 0, now
                self.report_at[ticks.symbol] = now + self.source.settle_seconds
                self.sent_at = self.sent_at or messages[rows[0]].timestamp()[1]
                gauges["ticks"], gauges["last_tick_wall"] = gauges["ticks"] + len(ticks), now
                items.append((ticks.symbol, ticks))
        return items + [rejected_message(messages[row], reason) for row, reason in sorted(rejected)]

    def _refusal(self, ticks: Ticks, now: float) -> tuple[np.ndarray, str] | None:
        limit = self.subscription.max_stocks
        if ticks.symbol not in self.stocks and len(self.stocks) >= limit:
            return np.ones(len(ticks), bool), f"the consumer already has --max-stocks {limit:,} stocks"
        # One such tick would make all the stock's true ones late.
        if (ahead := ticks.time > int(now * SECOND) + self.subscription.max_ahead).any():
            return ahead, "its time is further in the future than --max-ahead"
        return None

    def _review(self, now: float) -> Iterator[Item]:
        lags = self.reader.lags()
        known = [lag for lag in lags.values() if lag is not None]
        self.lag = sum(known) if known or not lags else None
        # Under --until-end the wall clock plays no part, so the results are those of a replay.
        if self.subscription.until_end or not self.reader.is_steady():
            return
        for symbol in [symbol for symbol, due in self.report_at.items() if due <= now]:
            partition, heard = self.stocks[symbol]
            if lags.get(partition) == 0:
                self.report_at[symbol] = now + REMIND_SECONDS
                yield symbol, Idle(int((now - heard) * SECOND))
