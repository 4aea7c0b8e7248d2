"""A broker, paced simulated ticks, `live` and its dashboard: python scripts/live_demo.py [PORT]"""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import apache_kafka
from confluent_kafka import Producer

from tickratio.flows.live.broker import Broker
from tickratio.flows.live.catalogue import Catalogue

TICKRATIO = str(Path(sys.executable).with_name("tickratio"))
TOPIC, STOCKS, DAYS = "ticks", 3, 10
SPEED = 200  # a day in two and a half minutes
WARMUP = 300  # orders, so that the first scores come within seconds
STOP_SECONDS = 20


@contextmanager
def any_broker() -> Iterator[tuple[str, str]]:
    """Its name and its address."""
    if reason := apache_kafka.missing():
        # It listens on loopback, for as long as this client lives.
        owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (mock,) = owner.list_topics(timeout=30).brokers.values()
        yield f"librdkafka's mock cluster (in place of Apache Kafka, as {reason})", f"{mock.host}:{mock.port}"
    else:
        with apache_kafka.running() as cluster:
            yield f"Apache Kafka {apache_kafka.VERSION}", cluster.address()


@contextmanager
def started(*arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([TICKRATIO, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_SECONDS)
            process.kill()


def interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut the stopping short, and leave a process behind."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main(port: str = "8050") -> int:
    names = (Path("runs", "live-demo" if number == 1 else f"live-demo-{number}") for number in count(1))
    run = next(name for name in names if not name.exists())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt_once)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        ticks = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "ticks"
        print(f"Simulating {STOCKS} stocks for {DAYS} days, and starting a broker", flush=True)
        simulation = [TICKRATIO, "simulate", "--out", ticks, "--stocks", STOCKS, "--days", DAYS]
        subprocess.run(list(map(str, simulation)), stdout=subprocess.DEVNULL, check=True)
        name, address = stack.enter_context(any_broker())
        Catalogue(Broker(address)).ensure(TOPIC, STOCKS)
        print(f"{name} is at {address}. The ticks are SIMULATED. Ctrl-C stops everything.", flush=True)

        topic = "--brokers", address, "--topic", TOPIC
        options = "--out", run, "--warmup", WARMUP, "--simulated", "--serve", "--port", port
        live = stack.enter_context(started("live", *topic, *options))
        publisher = stack.enter_context(started("publish", ticks, *topic, "--speed", SPEED))
        while live.poll() is None and not publisher.poll():
            time.sleep(0.2)
        return live.poll() or publisher.poll() or 0
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
