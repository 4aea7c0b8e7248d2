"""A stock's part of a snapshot: its state a moment earlier, and the ticks that have come since.

No tick is handled during a snapshot, and saving a stock takes a millisecond. So with many stocks each is
saved beforehand, to a file of its own that the snapshot names.
"""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.packed import NO_MARKET, Packed, packed, unpacked
from tickratio.store.files import replacing
from tickratio.store.recovery import deflated, explaining_damaged_state, inflated

KEPT_SNAPSHOTS = 3  # whose files are kept: a resume takes the last one that Bytewax finished


class Checkpoint:
    def __init__(self, folder: Path, plain: Any, now: float) -> None:
        """From a snapshot, or from None for a new stock."""
        stored = plain if isinstance(plain, dict) else {"state": plain}
        self.folder, self.at = folder, now
        self.file: str | None = stored.get("file")
        self.state: bytes | None = saved_state(folder / self.file) if self.file else stored["state"]
        # Of the packed ticks since.
        self.words = bytearray(inflated(stored["words"]) if "words" in stored else b"")
        self.is_whole = True  # False once something has happened that those ticks would not repeat as it was
        self.is_final = False  # it is kept whatever happens next
        self._named = deque([self.file], KEPT_SNAPSHOTS)
        self._writing: Future[None] | None = None

    def ticks(self, symbol: str) -> Iterator[Packed]:
        if self.words:
            yield packed(unpacked(symbol, NO_MARKET, np.frombuffer(self.words.copy(), np.int64)))

    def renew(self, state: bytes, now: float, writer: Executor | None = None) -> None:
        if self.is_final:
            return
        self.state, self.at, self.words, self.is_whole = state, now, bytearray(), True
        self.file = self._writing = None
        if writer:
            self.file = str(time.time_ns())
            self._writing = writer.submit(_write, self.folder / self.file, state, {*self._named})

    def plain(self) -> Any:
        """For a snapshot."""
        if self._writing and self._writing.done():
            self._writing = self._writing.result()
        file = None if self._writing else self.file
        self._named.append(file)
        if file:
            self.state = None
        elif self.state and not self.words:
            return self.state
        return {"file": file, "state": self.state, "words": deflated(bytes(self.words))}


def saved_state(path: Path) -> bytes:
    """Read a stock's file, and check it. An empty one would pass for a new stock, whose tables are wiped."""
    with explaining_damaged_state(path):
        state = path.read_bytes()
        if not state:
            raise ValueError("it is empty")
        inflated(state)
    return state


def _write(path: Path, state: bytes, needed: set[str | None]) -> None:
    with replacing(path, durable=True) as temporary:
        temporary.write_bytes(state)
    for other in path.parent.iterdir():
        if other != path and other.name not in needed:
            other.unlink()
