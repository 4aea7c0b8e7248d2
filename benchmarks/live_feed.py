"""The producer and the listener of the benchmarks of `live`.

They share the machine with what they measure, so they only move bytes: messages are made beforehand, and
what was heard is parsed afterwards.
"""

import fcntl
import gc
import io
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import orjson
from confluent_kafka import Producer
from live_market import Market, keys_of
from measuring import require

from tickratio.engine.market import MILLISECOND
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.catalogue import Catalogue

sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))
import apache_kafka

BROKER = f"Apache Kafka {apache_kafka.VERSION}"
PARTITIONS = 4
PIECE_TICKS = 50_000  # of a backlog, made and sent together
PIPE_BYTES = 1 << 20

_FORECAST = re.compile(rb'"id":"S(\d+)\.PA/forecast/(\d+)"')
_PREDICTION = b'"type":"prediction"'
_HORIZON = b'"type":"horizon"'


@contextmanager
def broker() -> Iterator[str]:
    """Run Apache Kafka, and give its address. A mock would not do: it has no room for a backlog."""
    if reason := apache_kafka.missing():
        raise SystemExit(
            f"The benchmarks of `live` need Apache Kafka, but {reason}. ROWS picks other groups."
        )
    with apache_kafka.running() as cluster:
        yield cluster.address()


class Feed:
    """Sends a market's ticks, in order, to a new topic."""

    def __init__(self, address: str, market: Market) -> None:
        self.address = address
        self.market = market
        self.topic = f"ticks-{time.time_ns()}"
        Catalogue(Broker(address)).ensure(self.topic, PARTITIONS)
        self.producer = Producer(
            {
                "bootstrap.servers": address,
                "log_level": 0,
                "linger.ms": 0,
                "socket.nagle.disable": True,
                # One request at a time keeps the order, at a quarter of an idempotent producer's cost.
                "max.in.flight": 1,
                "acks": 1,
                "retries": 0,
                "delivery.report.only.error": True,
                "queue.buffering.max.messages": 0,
            }
        )
        self.sent = 0
        self.end = int(market.slots[-1]) + 1  # the slot after the last
        self.sent_at = np.full(self.end, np.nan)  # by slot, for those that were paced
        self.longest_slip = 0.0  # seconds by which a slot went out late

    def send_backlog(self, until: int, age_seconds: float = 0) -> None:
        """Send the ticks before a slot at full speed, stamped as if they had come that long ago."""
        last = self.market.ticks_before(until)
        stamp = int(1000 * (time.time() - age_seconds))
        for first in range(self.sent, last, PIECE_TICKS):
            for value, key in self.market.messages(first, min(first + PIECE_TICKS, last)):
                self.producer.produce(self.topic, value, key, timestamp=stamp)
            self._flush()
        self.sent = last

    def paced(self, start: int, stop: int) -> Iterator[int]:
        """Send each slot's ticks in its own millisecond. Yield the first slot of each second before it goes.

        The ticks before `start` must have been sent.
        """
        bounds = np.searchsorted(self.market.slots, np.arange(start, stop + 1)) - self.sent
        messages = self.market.messages(self.sent, self.sent + bounds[-1])
        bounds = bounds.tolist()
        produce = self.producer.produce
        gc.disable()  # a pause here would count as the consumer's
        try:
            began = time.perf_counter()
            for number, slot in enumerate(range(start, stop)):
                if slot % 1000 == 0:
                    yield slot
                early = began + number / 1000 - time.perf_counter()
                if early > 0:
                    time.sleep(early)
                self.longest_slip = max(self.longest_slip, -early)
                self.sent_at[slot] = time.perf_counter()
                for value, key in messages[bounds[number] : bounds[number + 1]]:
                    produce(self.topic, value, key)
        finally:
            gc.enable()
        self._flush()
        self.sent += len(messages)

    def _flush(self) -> None:
        require(self.producer.flush(120) == 0, "the broker did not take all the ticks")


class Arrivals(NamedTuple):
    keys: np.ndarray  # sorted, each once
    times: np.ndarray  # when each was first heard

    @classmethod
    def of(cls, stocks: list[int], nanoseconds: list[int], heard: list[float]) -> "Arrivals":
        keys = keys_of(np.array(stocks), np.array(nanoseconds, np.int64) // MILLISECOND)
        keys, firsts = np.unique(keys, return_index=True)
        return cls(keys, np.array(heard)[firsts])

    def times_of(self, keys: np.ndarray) -> np.ndarray:
        """Give the time at which each key came, or NaN if it did not."""
        times = np.full(len(keys), np.nan)
        has_come = np.isin(keys, self.keys)
        times[has_come] = self.times[np.searchsorted(self.keys, keys[has_come])]
        return times


class Listener:
    """Keeps what a process prints, and when it came."""

    def __init__(self, output: IO[bytes]) -> None:
        fcntl.fcntl(output, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        self.blocks: list[tuple[float, bytes]] = []
        threading.Thread(target=self._listen, args=(os.dup(output.fileno()),), daemon=True).start()

    def quiet_seconds(self) -> float:
        """Tell how long ago the last forecast or prediction came. Horizons go on in a silence."""
        for heard, block in reversed(self.blocks):
            if _PREDICTION in block or _FORECAST.search(block):
                return time.perf_counter() - heard
        return 0.0

    def forecasts(self) -> Arrivals:
        stocks = []
        nanoseconds = []
        times = []
        for heard, lines in self._whole_lines():
            for stock, instant in _FORECAST.findall(lines):
                stocks.append(int(stock))
                nanoseconds.append(int(instant))
                times.append(heard)
        return Arrivals.of(stocks, nanoseconds, times)

    def predictions(self) -> Arrivals:
        stocks = []
        nanoseconds = []
        times = []
        for heard, lines in self._whole_lines():
            for line in lines.splitlines() if _PREDICTION in lines else ():
                if _PREDICTION in line:
                    prediction = orjson.loads(line)
                    stocks.append(int(prediction["symbol"][1:-3]))
                    nanoseconds.append(prediction["time"])
                    times.append(heard)
        return Arrivals.of(stocks, nanoseconds, times)

    def count_horizons(self, since: float, until: float) -> int:
        return sum(lines.count(_HORIZON) for heard, lines in self._whole_lines() if since <= heard < until)

    def _whole_lines(self) -> Iterator[tuple[float, bytes]]:
        rest = b""
        for heard, block in self.blocks:
            lines, _, rest = (rest + block).rpartition(b"\n")
            yield heard, lines

    def _listen(self, descriptor: int) -> None:
        buffer = memoryview(bytearray(PIPE_BYTES))
        with io.FileIO(descriptor) as pipe:
            while size := pipe.readinto(buffer):
                self.blocks.append((time.perf_counter(), bytes(buffer[:size])))
