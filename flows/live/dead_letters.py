"""Messages that cannot be used, kept with the reason in RUN/dead-letters, exactly once."""

import logging
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import orjson
from confluent_kafka import Message

from tickratio.engine.market import iso_time
from tickratio.engine.state import from_plain, to_plain
from tickratio.engine.ticks import Ticks
from tickratio.flows.live.output_sink import OutputSink
from tickratio.flows.runtime.plan import Plan
from tickratio.flows.runtime.stage import Clock, Stage
from tickratio.replay.messages.codec import encode_ticks
from tickratio.store.files import file_name, writing

log = logging.getLogger("tickratio")

KEPT_BYTES = 4096  # of a message; its offset finds the rest
WARN_SECONDS = 60.0
_LATE = "the tick came after later ones of its stock, by more than --lateness or after a settled silence"


@dataclass(frozen=True)
class Rejected:
    letter: dict[str, Any]


@dataclass
class Written:
    name: str
    letters: int = 0
    size: int = 0


def rejected_message(message: Message, reason: str) -> tuple[str, Rejected]:
    """Keyed by the name of its file. A file for each partition keeps their order the same in every run."""
    place = {"topic": message.topic(), "partition": message.partition(), "offset": message.offset()}
    letter = _letter("/".join(map(str, place.values())), reason, message.value() or b"") | place
    return f"partition-{message.partition()}", Rejected(letter)


def stray_letters(strays: Ticks) -> list[tuple[str, Rejected]]:
    """For ticks with a wrong time."""
    stamps = strays.time if strays.received is None else np.maximum(strays.time, strays.received)
    reason = "the tick is stamped {}, far ahead of those before and after it. Check the producer's clock"
    letters = (
        _letter(f"{strays.symbol}/wrong-time/{stamp}", reason.format(iso_time(stamp)), text)
        for stamp, text in zip(stamps.tolist(), encode_ticks(strays, with_market=False), strict=True)
    )
    return [(late_key(strays.symbol), Rejected(letter)) for letter in letters]


def late_key(symbol: str) -> str:
    return f"late-{file_name(symbol)}"


def _letter(identity: str, reason: str, value: bytes) -> dict[str, Any]:
    text = value[:KEPT_BYTES].decode(errors="backslashreplace")
    return {"id": identity, "type": "dead_letter", "reason": reason, "message": text, "bytes": len(value)}


class RecordDeadLetters(Stage):
    """Appends to one file, which it cuts back to its snapshot when a run resumes, and sends each letter."""

    def __init__(
        self, plan: Plan, sink: OutputSink, counts: dict[str, int], clock: Clock, name: str, snapshot: Any
    ) -> None:
        self.state = from_plain(Written, snapshot) if snapshot else Written(name)
        self.sink, self.counts, self.clock, self.warned = sink, counts, clock, -math.inf
        self.path = plan.run.dead_letters / f"{name}.jsonl"
        self.label = {"simulated": True} if plan.run.simulated else {}
        counts[name] = self.state.letters

    def process(self, item: Rejected | Ticks) -> Iterable[Any]:
        state = self.state
        if isinstance(item, Rejected):
            letters = [item.letter]
        else:
            # Without the market, which only the first message of a batch states.
            texts = enumerate(encode_ticks(item, with_market=False), state.letters)
            letters = [_letter(f"{item.symbol}/late/{number}", _LATE, text) for number, text in texts]
        with writing(self.path), self._opened() as file:
            file.truncate(state.size)
            state.size += file.write(b"".join(orjson.dumps(letter) + b"\n" for letter in letters))
        self.counts[state.name] = state.letters = state.letters + len(letters)
        self.sink.send("dead_letter", [(state.name, orjson.dumps(each | self.label)) for each in letters])
        if self.clock() - self.warned >= WARN_SECONDS:
            self.warned = self.clock()
            log.warning("Dead letter %s: %s. See %s", letters[0]["id"], letters[0]["reason"], self.path)
        return ()

    def end(self) -> Iterable[Any]:
        self.sink.confirm()
        return ()

    def snapshot(self) -> dict[str, Any]:
        self.sink.confirm()
        if self.state.size:
            with writing(self.path), self._opened() as file:
                os.fsync(file.fileno())
        return to_plain(self.state)

    def _opened(self) -> BinaryIO:
        self.path.parent.mkdir(exist_ok=True)
        file = self.path.open("ab")
        self.state.size = min(self.state.size, file.tell())  # a user may have emptied or removed the file
        return file
