"""Runs `tickratio live` or a bare consumer on a broker that shares the machine. The ticks are simulated."""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from confluent_kafka import Producer
from measuring import TICKRATIO, measured, require

from tickratio.engine.ticks import Ticks
from tickratio.flows.live.broker import Broker
from tickratio.flows.live.catalogue import Catalogue
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.discover import find_streams

sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))
import apache_kafka

PEER = "a bare confluent-kafka loop"
BROKER = f"Apache Kafka {apache_kafka.VERSION}"
ORIGINALS, PARTITIONS = 5, 4
TICKS_A_SECOND = 5000

Tick = tuple[str, int, bytes]  # the symbol, the time and the message
FORECAST = re.compile(rb'"id":"([^"]+/forecast/\d+)"')


class Market:
    """Copies of a few simulated stocks under other names, each with a fit of an earlier day."""

    def __init__(self, folder: Path, stocks: int, *fitting: str) -> None:
        files, originals = datasets.simulated(folder / "ticks", ORIGINALS, 3, 4000), folder / "originals"
        measured([TICKRATIO, "fit", *files.glob("*-01-05-*"), "--params", originals, *fitting])
        self.fits, self.stocks = folder / "fits", []
        for stream in find_streams(sorted(files.glob("*-01-0[67]-*"))).streams:
            ticks = Ticks.join(list(stream.read()))
            overnight = int(np.diff(ticks.time).argmax()) + 1
            days = [
                list(zip(day.time.tolist(), encode_ticks(day), strict=True))
                for day in (ticks[:overnight], ticks[overnight:])
            ]
            for copy in range(stocks // ORIGINALS):
                symbol = stream.symbol.replace(".", f"{copy}.")
                self.stocks.append((symbol, stream.symbol, days))
                (self.fits / symbol).mkdir(parents=True)
                for fit in (originals / stream.symbol).glob("*.json"):
                    (self.fits / symbol / fit.name).write_text(fit.read_text().replace(stream.symbol, symbol))

    def ticks(self, day: int) -> Iterator[Tick]:
        """Each from a stock drawn at random, the same in every call."""
        streams, draw = [iter(days[day]) for _, _, days in self.stocks], np.random.default_rng(0)
        while True:
            for stock in draw.integers(len(streams), size=10_000).tolist():
                (symbol, original, _), (instant, value) = self.stocks[stock], next(streams[stock])
                yield symbol, instant, value.replace(original.encode(), symbol.encode(), 1)


class Trial:
    """A consumer on a topic of its own. `heard` has what it printed, and when."""

    def __init__(
        self, process: subprocess.Popen[bytes], address: str, topic: str, ticks: Iterator[Tick]
    ) -> None:
        self.process, self.topic, self.ticks = process, topic, ticks
        promptly = {"linger.ms": 0, "socket.nagle.disable": True, "enable.idempotence": True}
        self.producer = Producer({"bootstrap.servers": address, "log_level": 0, **promptly})
        self.heard: list[tuple[float, bytes]] = []
        self.last_sent: list[Tick] = []
        self.sent = 0
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, count: int) -> None:
        self.sent += count
        for first in range(0, count, 10_000):
            self.last_sent = list(islice(self.ticks, min(10_000, count - first)))
            for symbol, _, value in self.last_sent:
                self.producer.produce(self.topic, value, symbol)
            self.producer.flush()

    def send_paced(self, seconds: float, rate: int = TICKS_A_SECOND) -> list[tuple[Tick, float]]:
        """As a Poisson stream. Returns each tick with when it was sent."""
        self.last_sent = list(islice(self.ticks, int(seconds * rate)))
        self.sent += len(self.last_sent)
        gaps = np.random.default_rng(0).exponential(1 / rate, len(self.last_sent))
        dues, times = (time.perf_counter() + gaps.cumsum()).tolist(), []
        for due, (symbol, _, value) in zip(dues, self.last_sent, strict=True):
            if (early := due - time.perf_counter()) > 0:
                time.sleep(early)
            times.append(time.perf_counter())
            self.producer.produce(self.topic, value, symbol)
            self.producer.poll(0)
        self.producer.flush()
        return list(zip(self.last_sent, times, strict=True))

    def first_heard(self, pattern: re.Pattern[bytes]) -> dict[Any, float]:
        return {found: when for when, text in reversed(self.heard) for found in pattern.findall(text)}

    def caught_up(self) -> float:
        """Waits for the forecasts of the last ticks, then for quiet. Returns when the last forecast came."""
        awaited, looked = set(map(id_of, self.last_sent[-100:])), 0
        while True:
            time.sleep(1)
            require(self.process.poll() is None, f"{self.process.args} has ended")
            if len(self.heard) == looked and any(
                awaited.intersection(FORECAST.findall(text)) for _, text in reversed(self.heard)
            ):
                return next(when for when, text in reversed(self.heard) if FORECAST.search(text))
            looked = len(self.heard)

    def peak_megabytes(self) -> float:
        peaks = (re.search(r"VmHWM:\s*(\d+)", (each / "status").read_text()) for each in self._processes())
        return sum(int(peak[1]) for peak in peaks if peak) / 1024

    def processor_seconds(self) -> float:
        fields = ((each / "stat").read_text().rpartition(")")[2].split() for each in self._processes())
        return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")

    def _processes(self) -> list[Path]:
        """With its children, of which one refits."""
        own = Path("/proc", str(self.process.pid))
        children = (pid for path in own.glob("task/*/children") for pid in path.read_text().split())
        return [own, *map(own.with_name, children)]

    def _listen(self) -> None:
        rest, output = b"", os.dup(self.process.stdout.fileno())  # which outlives the trial's own
        while block := os.read(output, 1 << 16):
            now, (lines, _, rest) = time.perf_counter(), (rest + block).rpartition(b"\n")
            self.heard.append((now, lines))


def id_of(tick: Tick) -> bytes:
    return f"{tick[0]}/forecast/{tick[1]}".encode()


def live(address: str, topic: str, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "live", "--brokers", address, "--topic", topic, "--out", run, "--overwrite", *options]


@contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """For this thread, and for good for the threads and processes that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def broker() -> Iterator[str]:
    """Gives its address. A mock would not do: it has no room for a backlog."""
    if reason := apache_kafka.missing():
        raise SystemExit(
            f"The benchmarks of `live` need Apache Kafka, but {reason}. ROWS picks other groups."
        )
    with apache_kafka.running() as cluster:
        yield cluster.address()


@contextmanager
def trial_of(
    address: str,
    folder: Path,
    market: Market,
    who: str,
    *options: object,
    cores: set[int] | None = None,
    **environment: str,
) -> Iterator[Trial]:
    """Of the peer, or of `live` on a copy of the market's fits, to which it adds its refits."""
    Catalogue(Broker(address)).ensure(topic := f"ticks-{time.time_ns()}", PARTITIONS)
    fits = shutil.copytree(market.fits, folder / f"fits-{topic}")
    ours = live(address, topic, folder / "run", "--params", fits, "--stdout", *options)
    peer = [sys.executable, Path(__file__).with_name("kafka_peers.py"), address, topic]
    command, environment = list(map(str, peer if who == PEER else ours)), os.environ | environment
    shutil.rmtree(folder / "run", ignore_errors=True)
    with on_cores(cores or os.sched_getaffinity(0)):
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
        )
    with process:
        try:
            yield (trial := Trial(process, address, topic, market.ticks(0)))
            if who != PEER:
                health = json.loads((folder / "run" / "health" / "process-0.json").read_text())
                require((health["ticks"], health["dead_letters"]) == (trial.sent, 0), "live missed ticks")
        finally:
            process.kill()
