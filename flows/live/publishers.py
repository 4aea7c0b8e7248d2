"""The steps that send results on. None takes a snapshot before all that it sent is acknowledged."""

import os
import select
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from tickratio.engine.scoring.scores import Scores
from tickratio.flows.live import result_messages as messages
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.outbox import Outbox
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.steps import Scored, Step

ACCURACY_SECONDS = 1.0  # between two accuracy messages of a stock


@dataclass(frozen=True)
class Destinations:
    topics: dict[str, str] = field(default_factory=dict)  # by the type of message
    stdout: bool = False

    def wants(self, kind: str) -> bool:
        return kind in self.topics or (self.stdout and kind != "dead_letter")


class Post:
    """One process's way out, to topics and to the file descriptor `stdout`."""

    def __init__(
        self, plan: Plan, destinations: Destinations, broker: Broker, stop: threading.Event, stdout: int
    ) -> None:
        self.destinations, self.stdout = destinations, stdout
        self.label = {"simulated": True} if plan.simulated else {}
        self.outbox = Outbox(broker, stop) if destinations.topics else None

    def send(self, kind: str, key: str, documents: Iterable[messages.Document]) -> None:
        if not self.destinations.wants(kind):
            return
        values = [orjson.dumps(document | self.label if self.label else document) for document in documents]
        if self.outbox and values and kind in self.destinations.topics:
            self.outbox.send(self.destinations.topics[kind], key, values)
        if self.destinations.stdout and kind != "dead_letter":
            for block in _in_blocks(values):
                while block:
                    block = block[os.write(self.stdout, block) :]

    def confirm(self) -> None:
        if self.outbox:
            self.outbox.confirm()


def _in_blocks(values: list[bytes]) -> Iterator[bytes]:
    """Whole lines, few enough that a pipe does not mix them with another process's."""
    block = b""
    for value in values:
        if len(block) + len(value) >= select.PIPE_BUF:
            yield block
            block = b""
        block += value + b"\n"
    yield block


class Publisher(Step):
    def __init__(self, plan: Plan, post: Post, snapshot: bytes | None) -> None:
        super().__init__(plan, None)
        self.post = post

    @in_flow
    def flush(self) -> None:
        self.post.confirm()

    def on_eof(self) -> tuple[list[Any], bool]:
        self.flush()
        return [], self.RETAIN

    def snapshot(self) -> bytes:
        self.flush()
        return b""


class PublishDeadLetters(Publisher):
    def start(self, symbol: str) -> None:
        self.key = symbol

    def process(self, items: list[messages.Document]) -> Iterable[Any]:
        self.post.send("dead_letter", self.key, items)
        return ()


class PublishResults(Publisher):
    unsent: tuple[Scores, int, str] | None = None  # the scores, and the time and fit of their last order

    def start(self, symbol: str) -> None:
        self.symbol, self.filter, self.accuracy_sent = symbol, messages.ForecastFilter(), 0.0

    def process(self, items: list[Scored]) -> Iterable[Scored]:
        models = self.plan.settings.models
        for item in items:
            made = item.predictions
            if self.post.destinations.wants("forecast") and len(rows := self.filter.fresh(made)):
                self.post.send("forecast", self.symbol, messages.forecasts(made, rows, models))
            if made.batch.provisional:
                continue
            if len(scored := np.flatnonzero(made.fit_of_view[made.batch.at_order] >= 0)):
                self.post.send("prediction", self.symbol, messages.predictions(made, models))
                last = scored[-1]
                self.unsent = (
                    item.scores,
                    int(made.batch.orders["time"][last]),
                    made.fits[made.fit_of_view[last]].id,
                )
            if made.batch.settled or time.monotonic() - self.accuracy_sent >= ACCURACY_SECONDS:
                self._send_accuracy()
        return items

    def flush(self) -> None:
        self._send_accuracy()
        super().flush()

    @in_flow
    def _send_accuracy(self) -> None:
        if self.unsent and self.post.destinations.wants("accuracy"):
            document = messages.accuracy(self.symbol, *self.unsent, self.plan.settings.models)
            self.post.send("accuracy", self.symbol, [document])
            self.unsent, self.accuracy_sent = None, time.monotonic()
