"""`tickratio live` beside a bare consumer, on a broker that shares the machine. The ticks are simulated."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from confluent_kafka import Producer
from measuring import TICKRATIO, Row, measured, require

from tickratio.flows.live.broker import Broker
from tickratio.flows.live.catalogue import Catalogue
from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.discover import find_streams

sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))
import apache_kafka

PEER = "a bare confluent-kafka loop"
BROKER = f"Apache Kafka {apache_kafka.VERSION}"
STOCKS, ORIGINALS, PARTITIONS = 500, 5, 4
TICKS_A_SECOND = 5000
UNTIMED_SECONDS, TIMED_SECONDS = 10, 30  # the first warm up the broker's JVM and every stock's state
BACKLOG_TICKS = 1_000_000
OPENING_TICKS = 20_000  # show that the consumer is up

Tick = tuple[str, int, bytes]  # the symbol, the time and the message
_FORECAST = re.compile(rb'"id":"([^"]+/forecast/\d+)"')


class Market:
    """Copies of a few simulated stocks under other names, each with the fit of the day before."""

    def __init__(self, folder: Path) -> None:
        files, originals = datasets.simulated(folder / "ticks", ORIGINALS, 2, 4000), folder / "originals"
        measured([TICKRATIO, "fit", *files.glob("*-01-05-*"), "--params", originals])
        self.fits, self.stocks = folder / "fits", []
        for stream in find_streams(sorted(files.glob("*-01-06-*"))).streams:
            day = [
                pair
                for ticks in stream.read()
                for pair in zip(ticks.time.tolist(), encode_ticks(ticks), strict=True)
            ]
            for copy in range(STOCKS // ORIGINALS):
                symbol = stream.symbol.replace(".", f"{copy}.")
                self.stocks.append((symbol, stream.symbol, day))
                (self.fits / symbol).mkdir(parents=True)
                for fit in (originals / stream.symbol).glob("*.json"):
                    (self.fits / symbol / fit.name).write_text(fit.read_text().replace(stream.symbol, symbol))

    def ticks(self) -> Iterator[Tick]:
        """Each from a stock drawn at random, the same in every call."""
        days, draw = [iter(day) for _, _, day in self.stocks], np.random.default_rng(0)
        while True:
            for stock in draw.integers(STOCKS, size=10_000).tolist():
                (symbol, original, _), (instant, value) = self.stocks[stock], next(days[stock])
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
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, count: int) -> None:
        for first in range(0, count, 10_000):
            self.last_sent = list(islice(self.ticks, min(10_000, count - first)))
            for symbol, _, value in self.last_sent:
                self.producer.produce(self.topic, value, symbol)
            self.producer.flush()

    def send_paced(self, seconds: float) -> dict[bytes, float]:
        """As a Poisson stream. Returns when each tick that has its timestamp to itself was sent, by id."""
        self.last_sent = list(islice(self.ticks, int(seconds * TICKS_A_SECOND)))
        gaps = np.random.default_rng(0).exponential(1 / TICKS_A_SECOND, len(self.last_sent))
        dues, times = (time.perf_counter() + gaps.cumsum()).tolist(), []
        for due, (symbol, _, value) in zip(dues, self.last_sent, strict=True):
            if (early := due - time.perf_counter()) > 0:
                time.sleep(early)
            times.append(time.perf_counter())
            self.producer.produce(self.topic, value, symbol)
            self.producer.poll(0)
        self.producer.flush()
        # Of several ticks with one id, there is no telling which gave the forecast.
        names = list(map(_id_of, self.last_sent))
        counts = Counter(names)
        return {name: when for name, when in zip(names, times, strict=True) if counts[name] == 1}

    def caught_up(self) -> float:
        """Waits for the forecasts of the last ticks, then for quiet. Returns when the last forecast came."""
        awaited, looked = set(map(_id_of, self.last_sent[-100:])), 0
        while True:
            time.sleep(1)
            require(self.process.poll() is None, f"{self.process.args} has ended")
            if len(self.heard) == looked and any(
                awaited.intersection(_FORECAST.findall(text)) for _, text in reversed(self.heard)
            ):
                return next(when for when, text in reversed(self.heard) if _FORECAST.search(text))
            looked = len(self.heard)

    def peak_megabytes(self) -> float:
        """With its children, of which one refits."""
        own = Path("/proc", str(self.process.pid))
        children = [
            own.with_name(pid) for path in own.glob("task/*/children") for pid in path.read_text().split()
        ]
        peaks = (re.search(r"VmHWM:\s*(\d+)", (each / "status").read_text()) for each in (own, *children))
        return sum(int(peak[1]) for peak in peaks if peak) / 1024

    def _listen(self) -> None:
        rest, output = b"", os.dup(self.process.stdout.fileno())  # which outlives the trial's own
        while block := os.read(output, 1 << 16):
            now, (lines, _, rest) = time.perf_counter(), (rest + block).rpartition(b"\n")
            self.heard.append((now, lines))


def _id_of(tick: Tick) -> bytes:
    return f"{tick[0]}/forecast/{tick[1]}".encode()


def live(address: str, topic: str, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "live", "--brokers", address, "--topic", topic, "--out", run, "--overwrite", *options]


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
def trials(folder: Path) -> Iterator[Callable[..., Any]]:
    """Gives a function that runs a job on a trial of ours or of the peer."""
    market = Market(folder)
    with broker() as address:

        def run(topic: str, job: Callable[[Trial], Any]) -> Any:
            Catalogue(Broker(address)).ensure(topic, PARTITIONS)
            ours = live(address, topic, folder / "run", "--params", market.fits, "--stdout")
            peer = [sys.executable, Path(__file__).with_name("kafka_peers.py"), address, topic]
            command = list(map(str, ours if topic == "ours" else peer))
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                try:
                    trial = Trial(process, address, topic, market.ticks())
                    trial.send(OPENING_TICKS)
                    trial.caught_up()
                    return job(trial)
                finally:
                    process.kill()

        yield run


def check_took(folder: Path, ticks: int) -> None:
    health = json.loads((folder / "run" / "health" / "process-0.json").read_text())
    require((health["ticks"], health["dead_letters"]) == (ticks, 0), "live did not take every tick")


def latency_rows(folder: Path) -> Iterator[Row]:
    def paced(trial: Trial) -> tuple[dict[bytes, float], float]:
        """Milliseconds from sending a tick to reading its forecast, by id; and the peak memory."""
        trial.send_paced(UNTIMED_SECONDS)
        sent = trial.send_paced(TIMED_SECONDS)
        trial.caught_up()
        heard = {name: when for when, text in reversed(trial.heard) for name in _FORECAST.findall(text)}
        # An id whose first tick was not a timed one may have been heard before it was sent.
        delays = {
            name: 1000 * (heard[name] - when) for name, when in sent.items() if heard.get(name, 0) > when
        }
        return delays, trial.peak_megabytes()

    with trials(folder) as run:
        (theirs, _), (ours, megabytes) = run("peer", paced), run("ours", paced)
    check_took(folder, OPENING_TICKS + (UNTIMED_SECONDS + TIMED_SECONDS) * TICKS_A_SECOND)
    require(len(both := ours.keys() & theirs.keys()) > len(theirs) / 4, "few ticks gave a forecast")
    note = f"{STOCKS} stocks, {TICKS_A_SECOND:,} ticks a second, one worker, on {BROKER}"
    for name, share, limit in (("median", 50, 2), ("p99", 99, 3)):
        figures = (float(np.percentile([delays[each] for each in both], share)) for delays in (ours, theirs))
        yield Row(f"tick to forecast, {name}", PEER, *figures, note, limit, "ms")
    yield Row(
        f"live's peak memory, {STOCKS} stocks",
        "the limit",
        megabytes,
        1000,
        "with its helper processes",
        1,
        "MB",
    )


def throughput_rows(folder: Path) -> Iterator[Row]:
    """The highest rate at which a consumer keeps up is that at which it works off a backlog.

    A producer at that rate would take one of the cores, so the consumer is frozen while the backlog builds.
    """

    def microseconds_a_tick(trial: Trial) -> float:
        trial.process.send_signal(signal.SIGSTOP)
        trial.send(BACKLOG_TICKS)
        began = time.perf_counter()
        trial.process.send_signal(signal.SIGCONT)
        return 1e6 * (trial.caught_up() - began) / BACKLOG_TICKS

    with trials(folder) as run:
        theirs, ours = run("peer", microseconds_a_tick), run("ours", microseconds_a_tick)
    check_took(folder, OPENING_TICKS + BACKLOG_TICKS)
    note = f"{STOCKS} stocks, on {BROKER}: {1e6 / ours:,.0f} and {1e6 / theirs:,.0f} ticks a second"
    yield Row("live at its highest rate, a tick", PEER, ours, theirs, note, 4, "µs")


def memory_rows(folder: Path) -> Iterator[Row]:
    peaks = []
    with broker() as address:
        for days in (6, 60):
            ticks = datasets.simulated(folder / (topic := f"days-{days}"), 4, days, 1000)
            measured(
                [
                    TICKRATIO,
                    "publish",
                    ticks,
                    "--brokers",
                    address,
                    "--topic",
                    topic,
                    "--partitions",
                    PARTITIONS,
                ]
            )
            peaks.append(measured(live(address, topic, folder / "run", "--until-end")).megabytes)
    yield Row(
        "live's peak memory, 60 sessions",
        "6 sessions",
        peaks[1],
        peaks[0],
        "4 stocks, with refit",
        1.25,
        "MB",
    )
