"""Messages that cannot be used, kept with the reason in RUN/dead-letters, exactly once."""

import logging
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO

import orjson
from confluent_kafka import Message

from tickratio.engine.ticks import Ticks
from tickratio.flows.plan import Plan
from tickratio.flows.runtime.failures import in_flow
from tickratio.flows.steps.step import Snapshot, Step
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


def late_ticks(item: tuple[str, tuple[str, Ticks]]) -> tuple[str, Ticks]:
    symbol, (_, ticks) = item
    return f"late-{file_name(symbol)}", ticks


def _letter(identity: str, reason: str, value: bytes) -> dict[str, Any]:
    text = value[:KEPT_BYTES].decode(errors="backslashreplace")
    return {"id": identity, "type": "dead_letter", "reason": reason, "message": text, "bytes": len(value)}


class RecordDeadLetters(Step):
    """Appends to one file, which it cuts back to its snapshot when a run resumes. Emits each letter."""

    State = Written
    state: Written

    def __init__(self, plan: Plan, counts: dict[str, int], snapshot: Snapshot) -> None:
        super().__init__(plan, snapshot)
        self.counts, self.warned = counts, -WARN_SECONDS
        if self.state:
            counts[self.state.name] = self.state.letters

    def start(self) -> None:
        self.state = self.state or Written(self.symbol)
        self.path = self.plan.run.dead_letters / f"{self.symbol}.jsonl"

    def process(self, items: list[Rejected | Ticks]) -> Iterable[dict[str, Any]]:
        letters: list[dict[str, Any]] = []
        for item in items:
            if isinstance(item, Rejected):
                letters.append(item.letter)
            else:
                # Without the market, which only the first message of a batch states.
                texts = enumerate(encode_ticks(item, with_market=False), self.state.letters + len(letters))
                letters += [_letter(f"{item.symbol}/late/{number}", _LATE, text) for number, text in texts]
        with writing(self.path), self._opened() as file:
            file.truncate(self.state.size)
            self.state.size += file.write(b"".join(orjson.dumps(letter) + b"\n" for letter in letters))
        self.counts[self.state.name] = self.state.letters = self.state.letters + len(letters)
        if time.monotonic() - self.warned >= WARN_SECONDS:
            self.warned = time.monotonic()
            log.warning("Dead letter %s: %s. See %s", letters[0]["id"], letters[0]["reason"], self.path)
        return letters

    @in_flow
    def snapshot(self) -> Snapshot:
        if self.started and self.plan.recover and self.state.size:
            with writing(self.path), self._opened() as file:
                os.fsync(file.fileno())
        return super().snapshot()

    def _opened(self) -> BinaryIO:
        self.path.parent.mkdir(exist_ok=True)
        file = self.path.open("ab")
        self.state.size = min(self.state.size, file.tell())  # a user may have emptied or removed the file
        return file
