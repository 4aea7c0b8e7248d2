"""`tickratio live` beside its peers, on a broker that shares the machine. The ticks are simulated."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import datasets
import numpy as np
import orjson
from confluent_kafka import Producer
from measuring import TICKRATIO, Row, best_of, measured, require

from tickratio.replay.messages.codec import encode_ticks
from tickratio.replay.streams.discover import find_streams

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from brokers import Kafka, tansu

PEERS = (sys.executable, str(Path(__file__).with_name("kafka_peers.py")))
TICKS_A_SECOND = 200
LATENCY_SECONDS = 40
UNTIMED_TICKS = 2000  # show that the flow is up


def published(kafka: Kafka, ticks: Path) -> str:
    measured([TICKRATIO, "publish", ticks, "--brokers", kafka.address, "--topic", topic := kafka.topic(4)])
    return topic


def live(kafka: Kafka, topic: str, run: Path, *options: object) -> list[object]:
    return [
        TICKRATIO,
        "live",
        "--brokers",
        kafka.address,
        "--topic",
        topic,
        "--out",
        run,
        "--overwrite",
        *options,
    ]


def throughput_rows(folder: Path) -> Iterator[Row]:
    ticks = datasets.simulated(folder / "ticks", 4, 4, 20_000)
    measured([TICKRATIO, "fit", ticks, "--params", folder / "fits"])
    with tansu() as kafka:
        topic = published(kafka, ticks)
        options = "--params", folder / "fits", "--no-refit", "--until-end"
        peer, ours = best_of(
            ([*PEERS, "loop", kafka.address, topic], None),
            (live(kafka, topic, folder / "run", *options), None),
        )
    count = json.loads((folder / "run" / "health" / "process-0.json").read_text())["ticks"]
    require(count == int(peer.output), "live read another number of ticks")
    note = f"{count / 1e6:.1f} M five-level ticks, {count / ours.seconds:,.0f} a second"
    yield Row(
        "live, to the topic's end", "confluent-kafka and orjson", ours.seconds, peer.seconds, note, 1 / 0.6
    )


def latencies(
    kafka: Kafka, topic: str, command: Sequence[object], ticks: list[tuple[str, int, bytes]]
) -> np.ndarray:
    """Milliseconds from sending a tick to reading its forecast on the process's standard output."""
    sent: dict[str, float] = {}
    heard: list[tuple[float, bytes]] = []
    producer = Producer(kafka.settings | {"linger.ms": 0, "socket.nagle.disable": True})
    with subprocess.Popen(
        [str(p) for p in command], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        lines = process.stdout
        threading.Thread(
            target=lambda: heard.extend((time.perf_counter(), line) for line in lines), daemon=True
        ).start()
        for symbol, _, value in ticks[:UNTIMED_TICKS]:
            producer.produce(topic, value, symbol)
        while not heard:
            require(process.poll() is None, f"{command} has ended")
            time.sleep(0.1)
        due = time.perf_counter() + 1
        gaps = np.random.default_rng(0).exponential(1 / TICKS_A_SECOND, TICKS_A_SECOND * LATENCY_SECONDS)
        for gap, (symbol, instant, value) in zip(gaps, ticks[UNTIMED_TICKS:], strict=False):
            time.sleep(max((due := due + gap) - time.perf_counter(), 0))
            sent.setdefault(f"{symbol}/forecast/{instant}", time.perf_counter())
            producer.produce(topic, value, symbol)
        time.sleep(1)
        process.kill()
    first_heard = {orjson.loads(line)["id"]: when for when, line in reversed(heard)}
    return np.array([1000 * (first_heard[name] - when) for name, when in sent.items() if name in first_heard])


def latency_rows(folder: Path) -> Iterator[Row]:
    files = datasets.simulated(folder / "two-days", 4, 2, 4000)
    measured([TICKRATIO, "fit", files, "--params", folder / "first"])
    ticks = [
        (stream.symbol, instant, value)
        for stream in find_streams(sorted(files.glob("*-01-06-*"))).streams
        for batch in stream.read()
        for instant, value in zip(batch.time.tolist(), encode_ticks(batch), strict=True)
    ]
    ticks.sort(key=lambda tick: tick[1])
    with tansu() as kafka:
        first, second = kafka.topic(), kafka.topic()
        theirs = latencies(kafka, first, [*PEERS, "pass-through", kafka.address, first], ticks)
        options = "--params", folder / "first", "--stdout"
        ours = latencies(kafka, second, live(kafka, second, folder / "run", *options), ticks)
    require(len(ours) > len(theirs) / 4, "few ticks gave a forecast")
    note = f"{TICKS_A_SECOND} ticks a second; medians {np.median(ours):.1f} and {np.median(theirs):.1f} ms"
    p99 = (float(np.percentile(values, 99)) for values in (ours, theirs))
    yield Row("tick to forecast, p99", "pass-through flow", *p99, note, 2, "ms")


def memory_rows(folder: Path) -> Iterator[Row]:
    peaks = []
    for days in (6, 60):
        with tansu() as kafka:
            topic = published(kafka, datasets.simulated(folder / f"days-{days}", 4, days, 2000))
            peaks.append(measured(live(kafka, topic, folder / "run", "--until-end")).megabytes)
    yield Row(
        "live's peak memory, 60 sessions",
        "6 sessions",
        peaks[1],
        peaks[0],
        "4 stocks, with refit",
        1.25,
        "MB",
    )
