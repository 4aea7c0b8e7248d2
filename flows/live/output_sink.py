"""Where results go: to topics, and to standard output."""

import math
import os
import select
import threading
import time
from dataclasses import dataclass, field
from operator import itemgetter

from tickratio.flows.live.broker import Broker
from tickratio.flows.live.outbox import Outbox

_VALUE = itemgetter(1)


@dataclass(frozen=True)
class Destinations:
    topics: dict[str, str] = field(default_factory=dict)  # by the type of message
    stdout: bool = False

    def wants(self, kind: str) -> bool:
        return kind in self.topics or (self.stdout and kind != "dead_letter")


class OutputSink:
    """One process's way out, to topics and to the file descriptor `stdout`."""

    def __init__(
        self, destinations: Destinations, broker: Broker, stop: threading.Event, stdout: int
    ) -> None:
        self.destinations, self.stdout = destinations, stdout
        self.outbox = Outbox(broker, stop) if destinations.topics else None
        self.lines: list[bytes] = []
        self.printing_since = math.inf  # the wall time, while it writes

    def send(self, kind: str, messages: list[tuple[str, bytes]]) -> None:
        """Send messages, each with its key, to their topic at once. Standard output gets them at `print`."""
        if messages and self.outbox and kind in self.destinations.topics:
            self.outbox.send(self.destinations.topics[kind], messages)
        if self.destinations.stdout and kind != "dead_letter":
            self.lines += map(_VALUE, messages)

    def print(self) -> None:
        """In whole lines, few enough at once that a pipe does not mix them with another process's."""
        if not self.lines:
            return
        text, self.lines, done = b"\n".join([*self.lines, b""]), [], 0
        self.printing_since = time.time()
        try:
            while done < len(text):
                end = text.rfind(b"\n", done, done + select.PIPE_BUF) + 1 or text.index(b"\n", done) + 1
                done += os.write(self.stdout, text[done:end])
        except OSError as error:
            raise OSError(
                f"cannot write to standard output ({error.strerror}): check what reads it, "
                "then run the same command to resume"
            ) from None
        finally:
            self.printing_since = math.inf

    def confirm(self) -> None:
        self.print()
        if self.outbox:
            self.outbox.confirm()
