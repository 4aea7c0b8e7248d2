"""The steps that send results on. None takes a snapshot before all that it sent is acknowledged."""

import os
import select
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from tickratio.engine.models.predictor import Predictions
from tickratio.engine.scoring.scores import Scores
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.outbox import Outbox
from tickratio.flows.live.result_messages import Document, Messages
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.steps.predict import Scored
from tickratio.flows.steps.step import Snapshot, Step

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
        self, destinations: Destinations, broker: Broker, stop: threading.Event, stdout: int
    ) -> None:
        self.destinations, self.stdout = destinations, stdout
        self.outbox = Outbox(broker, stop) if destinations.topics else None
        self.lines: list[bytes] = []

    def send(self, kind: str, key: str, values: list[bytes]) -> None:
        if values:
            self.hold(kind, key, values)
            self.print()

    def hold(self, kind: str, key: str, values: list[bytes]) -> None:
        """Like `send`, but the lines wait for `print`."""
        if self.outbox and kind in self.destinations.topics:
            self.outbox.send(self.destinations.topics[kind], key, values)
        if self.destinations.stdout and kind != "dead_letter":
            self.lines += values

    def print(self) -> None:
        """In whole lines, few enough at once that a pipe does not mix them with another process's."""
        text, self.lines, done = b"\n".join([*self.lines, b""]), [], 0
        while done < len(text):
            end = text.rfind(b"\n", done, done + select.PIPE_BUF) + 1 or text.index(b"\n", done) + 1
            done += os.write(self.stdout, text[done:end])

    def confirm(self) -> None:
        self.print()
        if self.outbox:
            self.outbox.confirm()


class Publisher(Step):
    def __init__(self, plan: Plan, post: Post, snapshot: Snapshot) -> None:
        super().__init__(plan, snapshot)
        self.post = post

    def end(self) -> Iterable[Any]:
        self.wake()
        self.post.confirm()
        return ()

    @in_flow
    def snapshot(self) -> Snapshot:
        self.post.confirm()
        return super().snapshot()


class PublishDeadLetters(Publisher):
    def process(self, items: list[Document]) -> Iterable[Any]:
        label = {"simulated": True} if self.plan.simulated else {}
        self.post.send("dead_letter", self.symbol, [orjson.dumps(letter | label) for letter in items])
        return ()


@dataclass(frozen=True)
class Takeover:
    """From this time on, the forecasts that went out at once were by this fit."""

    time: int
    fit: str


@dataclass
class Published:
    takeovers: list[Takeover] = field(default_factory=list)


class PublishResults(Publisher):
    """Sends predictions and accuracy, and any forecast that did not go out at once with its proper fit.

    That is every forecast under --until-end, and otherwise those that outran a fit, as in a backlog.
    """

    State = Published
    state: Published

    def start(self) -> None:
        self.state = self.state or Published()
        self.messages = Messages(self.plan)
        self.unsent: tuple[Scores, int, str] | None = (
            None  # the scores, and the time and fit of their last order
        )
        self.accuracy_sent, self.last_forecast = 0.0, b""

    def process(self, items: list[Scored | Takeover]) -> Iterable[Any]:
        wants = self.post.destinations.wants
        self.state.takeovers += [item for item in items if isinstance(item, Takeover)]
        for item in (item for item in items if isinstance(item, Scored)):
            made = item.predictions
            if wants("forecast") and made.batch.forecasts.latest >= 0:
                self._send_forecasts(made)
            if len(rows := np.flatnonzero(made.at_order.fit >= 0)):
                if wants("prediction"):
                    self.post.send("prediction", self.symbol, list(self.messages.predictions(made, rows)))
                last = rows[-1]
                self.unsent = (
                    item.scores,
                    int(made.batch.orders["time"][last]),
                    made.fits[made.at_order.fit[last]].id,
                )
            if made.batch.complete or time.monotonic() - self.accuracy_sent >= ACCURACY_SECONDS:
                self.wake()
        return ()

    def wake(self) -> Iterable[Any]:
        if self.unsent and self.post.destinations.wants("accuracy"):
            self.post.send("accuracy", self.symbol, [self.messages.accuracy(self.symbol, *self.unsent)])
            self.unsent, self.accuracy_sent = None, time.monotonic()
        return ()

    @in_flow
    def snapshot(self) -> Snapshot:
        if self.started:
            self.wake()
        return super().snapshot()

    def _send_forecasts(self, made: Predictions) -> None:
        forecasts, takeovers = made.batch.forecasts, self.state.takeovers
        rows = forecasts.fresh
        if self.plan.real_time and not (len(rows) and rows[-1] == forecasts.latest):
            rows = np.append(rows, forecasts.latest)
        if not len(rows):
            return
        issued, fit, ids = forecasts.issued[rows], made.forecasts.fit[rows], [fit.id for fit in made.fits]
        while len(takeovers) > 1 and takeovers[1].time <= issued[0]:
            del takeovers[0]
        sent_with = np.array([-1, *(ids.index(each.fit) if each.fit in ids else -1 for each in takeovers)])
        sent_with = sent_with[
            np.array([each.time for each in takeovers], np.int64).searchsorted(issued, "right")
        ]
        if len(rows := rows[(fit >= 0) & (fit != sent_with)]):
            values = self.messages.forecasts(made, rows)
            self.post.send("forecast", self.symbol, values[values[0] == self.last_forecast :])
            self.last_forecast = values[-1]
