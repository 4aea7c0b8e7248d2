"""Keeps a run's heartbeat and accuracy.json up to date, away from the flow's own thread."""

import logging
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from tickratio.engine.errors import InputError
from tickratio.engine.market import MILLISECOND
from tickratio.flows.runtime.background import repeating
from tickratio.flows.runtime.failures import PeerLost
from tickratio.store.run_folder import RunFolder
from tickratio.store.summaries import horizons_of, scores_of, stock_accuracy

BEAT_SECONDS = 1.0
RATE_BEATS = 5  # over which ticks a second are averaged


class Health(logging.Handler):
    """One process's file in RUN/health. It is the only part of a run that depends on the wall clock.

    Sources and sinks set `gauges`; warnings come from the `tickratio` logger.
    """

    def __init__(self, run: RunFolder, process: int) -> None:
        super().__init__(logging.WARNING)
        self.run, self.process, self.started = run, process, time.time()
        self.state, self.error = "running", ""
        self.gauges: dict[str, Any] = {"ticks": 0}
        self.warnings: deque[dict[str, Any]] = deque(maxlen=20)
        self.beats: deque[tuple[float, int]] = deque([(self.started, 0)], maxlen=RATE_BEATS)

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings.append({"time": record.created, "text": record.getMessage()})

    def write(self) -> None:
        now, (then, ticks_then), gauges = time.time(), self.beats[0], dict(self.gauges)
        self.beats.append((now, gauges["ticks"]))
        document = {
            "process": self.process,
            "pid": os.getpid(),
            "state": self.state,
            "error": self.error or None,
            "started": self.started,
            "updated": now,
            "ticks_per_second": (gauges["ticks"] - ticks_then) / max(now - then, 1e-3),
            "warnings": list(self.warnings),
        }
        self.run.write(self.run.health / f"process-{self.process}.json", document | gauges, indent=False)


@contextmanager
def heartbeat(run: RunFolder, process: int, gauges: dict[str, Any] | None = None) -> Iterator[Health]:
    """Ends as `finished`, or `failed`, unless the block sets the state to `stopped`."""
    health, log = Health(run, process), logging.getLogger("tickratio")
    health.gauges |= gauges or {}
    health.write()
    log.addHandler(health)
    try:
        with repeating(health.write, BEAT_SECONDS):
            yield health
        if health.state == "running":
            health.state = "finished"
    except BaseException as error:
        health.state, health.error = "failed", _cause(error)
        raise
    finally:
        log.removeHandler(health)
        with suppress(InputError):
            health.write()


def record_failure(run: RunFolder, error: BaseException) -> None:
    """For the command that holds the folder, whose processes died without the cause, or never started."""
    for path in run.health.glob("process-*.json"):
        with suppress(InputError):  # the error that is on its way out matters more
            run.write(
                path, run.read(path) | {"state": "failed", "error": _cause(error), "updated": time.time()}
            )


def _cause(error: BaseException) -> str:
    """As the terminal words it. An unforeseen error's text could hold a secret."""
    is_worded = isinstance(error, InputError | OSError | PeerLost)
    return str(error) if is_worded else f"an unexpected {type(error).__name__}. The log has the details"


class AccuracyWriter:
    """Merges the stocks' files into accuracy.json."""

    def __init__(self, run: RunFolder) -> None:
        self.run, self.settings = run, run.settings()
        self.seen: dict[str, tuple[tuple[int, int], dict[str, Any], orjson.Fragment]] = {}

    def __call__(self) -> float:
        """Returns the processor time that it took."""
        models, began = self.settings.models, time.thread_time()
        for path in self.run.stocks.glob("*.json"):
            stamp = (status := path.stat()).st_mtime_ns, status.st_ino
            if self.seen.get(path.name, (None,))[0] != stamp:
                stock = self.run.read(path)
                kept: dict[str, Any] = {key: stock[key] for key in ("symbol", "horizons") if key in stock}
                kept["tallies"] = {span: np.array(rows) for span, rows in stock["tallies"].items()}
                # As text, a whole market's entries take far less memory.
                entry = orjson.dumps(stock_accuracy(stock, models), option=orjson.OPT_SERIALIZE_NUMPY)
                self.seen[path.name] = stamp, kept, orjson.Fragment(entry)
        stocks = sorted(self.seen.values(), key=lambda seen: seen[1]["symbol"])
        document = {
            "simulated": self.run.simulated,
            "models": models,
            "rolling_orders": self.settings.rolling,
            "latency_ms": self.settings.latency / MILLISECOND,
            "overall": scores_of([stock for _, stock, _ in stocks], models),
            **({"horizons": horizons_of(stock for _, stock, _ in stocks)} if self.settings.horizons else {}),
            "stocks": {stock["symbol"]: accuracy for _, stock, accuracy in stocks},
        }
        self.run.write(self.run.accuracy_file, document)
        return time.thread_time() - began


_writer_for = lru_cache(1)(lambda path: AccuracyWriter(RunFolder(path)))


def renew_accuracy(path: Path) -> float:
    """For a timer, in whichever process."""
    return _writer_for(path)()


@contextmanager
def final_accuracy(run: RunFolder) -> Iterator[None]:
    """Writes accuracy.json before the block and after it, each time afresh: two writes can share a stamp."""
    _writer_for.cache_clear()
    AccuracyWriter(run)()
    try:
        yield
    except BaseException as error:
        if isinstance(error, OSError):  # such as a worker's death, which no heartbeat has told
            record_failure(run, error)
        with suppress(InputError):  # the error that is on its way out matters more
            AccuracyWriter(run)()
        raise
    AccuracyWriter(run)()
