"""Apache Kafka in KRaft mode on loopback, resolved by Maven: python scripts/apache_kafka.py [PORT]"""

import base64
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from filelock import FileLock

POM = Path(__file__).with_name("pom.xml")
VERSION = re.findall(r"kafka_2.13</artifactId>\s*<version>(.*)</version>", POM.read_text())[0]
JARS = POM.parents[1] / ".kafka" / VERSION
HOST = "127.0.0.1"
JAVA = 17  # the oldest that Kafka 4 runs on
START_SECONDS = 180

# Quick to start and small, where Kafka's own script aims at a machine of its own.
_CHEAP_JVM = ("-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData")
_PROPERTIES = ("-Djava.net.preferIPv4Stack=true", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
_SMALL_BROKER = {
    "num.network.threads": 2,
    "num.io.threads": 2,
    "background.threads": 2,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "auto.create.topics.enable": "false",
}


def missing() -> str | None:
    """Why Apache Kafka cannot run here, if it cannot."""
    if not shutil.which("java"):
        return f"Java {JAVA} or later is not installed"
    found = re.search(
        r'version "(\d+)', subprocess.run(["java", "-version"], capture_output=True).stderr.decode()
    )
    if not found or int(found[1]) < JAVA:
        return f"the java on the PATH is not Java {JAVA} or later"
    return None if JARS.exists() or shutil.which("mvn") else "Maven is not installed"


def resolve() -> Path:
    """The folder of the broker's jars. Maven fills it once."""
    JARS.parent.mkdir(exist_ok=True)
    with FileLock(JARS.parent / "lock"):
        if not JARS.exists():
            print(f"Resolving Apache Kafka {VERSION} with Maven", file=sys.stderr)
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            partial = JARS.with_name(f"{VERSION}-partial")
            command = [
                "mvn",
                "--batch-mode",
                "--quiet",
                "--file",
                str(POM),
                goal,
                f"-DoutputDirectory={partial}",
            ]
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise OSError(f"Maven could not resolve Apache Kafka {VERSION}:\n{done.stdout}{done.stderr}")
            partial.rename(JARS)
    return JARS


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


class Cluster:
    """Brokers numbered from 1. The first is also the controller, so only the others can be killed."""

    def __init__(
        self,
        folder: Path,
        brokers: int = 1,
        settings: Mapping[str, object] | None = None,
        protocols: tuple[str, ...] = (),
        port: int | None = None,
    ) -> None:
        """Each broker listens for PLAINTEXT, the first on `port`, and for each of `protocols`."""
        self.folder, self.settings, self.nodes = folder, dict(settings or {}), range(1, brokers + 1)
        self.protocols = ("PLAINTEXT", *protocols)
        self.controller_port, *ports = free_ports(1 + brokers * len(self.protocols))
        self.ports = {(node, protocol): ports.pop() for node in self.nodes for protocol in self.protocols}
        if port:
            self.ports[1, "PLAINTEXT"] = port
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    def address(self, protocol: str = "PLAINTEXT") -> str:
        return ",".join(f"{HOST}:{self.ports[node, protocol]}" for node in self.nodes)

    def format(self) -> None:
        name = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        formatting = {}
        for node in self.nodes:
            lines = (f"{key}={value}\n" for key, value in self._properties(node).items())
            (config := self.folder / f"{node}.properties").write_text("".join(lines))
            formatting[node] = self._java(
                node, "kafka.tools.StorageTool", "format", "-t", name, "-c", str(config)
            )
        if failed := [node for node, process in formatting.items() if process.wait()]:
            raise self._failure(failed[0], "could not be formatted")

    def start(self, *nodes: int) -> None:
        """Returns when every broker that runs has joined the cluster and answers."""
        for node in nodes:
            self.processes[node] = self._java(node, "kafka.Kafka", str(self.folder / f"{node}.properties"))
        deadline = time.monotonic() + START_SECONDS
        for node in nodes:
            while not self._answers(node):
                if self.processes[node].poll() is not None or time.monotonic() > deadline:
                    raise self._failure(node, "did not start")
                time.sleep(0.2)

    def kill(self, *nodes: int) -> None:
        for node in nodes:
            with self.processes.pop(node) as process:
                process.kill()

    def _answers(self, node: int) -> bool:
        address = f"{HOST}:{self.ports[node, 'PLAINTEXT']}"
        with suppress(KafkaException):
            admin = AdminClient({"bootstrap.servers": address, "log_level": 0})
            return self.processes.keys() <= admin.list_topics(timeout=1).brokers.keys()
        return False

    def _properties(self, node: int) -> dict[str, object]:
        listeners = ",".join(f"{name}://{HOST}:{self.ports[node, name]}" for name in self.protocols)
        controller, copies = f"{HOST}:{self.controller_port}", len(self.nodes)
        return {
            "node.id": node,
            "process.roles": "broker,controller" if node == 1 else "broker",
            "listeners": f"{listeners},CONTROLLER://{controller}" if node == 1 else listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in self.protocols)]
            ),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": self.folder / f"data-{node}",
            "default.replication.factor": copies,
            "offsets.topic.replication.factor": copies,
            "transaction.state.log.replication.factor": copies,
            **_SMALL_BROKER,
            **self.settings,
        }

    def _java(self, node: int, *arguments: str) -> subprocess.Popen[bytes]:
        command = ["java", *_CHEAP_JVM, *_PROPERTIES, "-cp", f"{resolve()}/*", *arguments]
        with (self.folder / f"{node}.log").open("ab") as log:
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _failure(self, node: int, what: str) -> OSError:
        return OSError(f"Kafka's broker {node} {what}:\n{(self.folder / f'{node}.log').read_text()[-3000:]}")


@contextmanager
def running(
    brokers: int = 1,
    settings: Mapping[str, object] | None = None,
    protocols: tuple[str, ...] = (),
    port: int | None = None,
) -> Iterator[Cluster]:
    """A new cluster, whose data go when it stops."""
    with tempfile.TemporaryDirectory(prefix="kafka-") as folder:
        cluster = Cluster(Path(folder), brokers, settings, protocols, port)
        try:
            cluster.format()
            cluster.start(*cluster.nodes)
            yield cluster
        finally:
            cluster.kill(*cluster.processes)


def main(port: int = 9092) -> None:
    if reason := missing():
        raise SystemExit(f"Apache Kafka needs Java and Maven, but {reason}.")
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise SystemExit(
            f"Cannot listen on port {port} ({error}). Choose another: make kafka PORT=19092"
        ) from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), running(port=port) as cluster:
        print(
            f"Apache Kafka {VERSION} is at {cluster.address()}. Ctrl-C stops it and deletes its topics.",
            flush=True,
        )
        cluster.processes[1].wait()
        raise SystemExit(f"The broker has ended:\n{(cluster.folder / '1.log').read_text()[-3000:]}")


if __name__ == "__main__":
    try:
        main(*map(int, sys.argv[1:]))
    except OSError as error:
        raise SystemExit(f"Error: {error}") from None
