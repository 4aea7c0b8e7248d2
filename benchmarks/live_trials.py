"""Runs `tickratio live` or a bare consumer, and watches its processes from outside."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from live_feed import Feed
from measuring import TICKRATIO, require

PEER = "a bare confluent-kafka loop"
PATIENCE_SECONDS = 300  # for anything that should happen
STOP_SECONDS = 10  # the target for a stop
LONGEST_STOP_SECONDS = 60  # after which it is given up


def live_command(feed: Feed, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "live", "--brokers", feed.address, "--topic", feed.topic, "--out", run, *options]


def peer_command(feed: Feed) -> list[object]:
    return [sys.executable, Path(__file__).with_name("kafka_peers.py"), feed.address, feed.topic]


def gauge(run: Path, name: str) -> int:
    """Add up a gauge of the run's heartbeats. One that is missing counts as 0."""
    return sum(json.loads(path.read_text()).get(name) or 0 for path in run.glob("health/process-*.json"))


class Trial:
    """A command with all the processes that it starts."""

    def __init__(self, command: Sequence[object], stdout: int, log: Path) -> None:
        self.log = log
        self.seen: set[int] = set()  # its processes, some of which may outlive their parent
        with log.open("wb") as errors:
            self.process = subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=errors)

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"Waited in vain for {what}:\n{self._last_words()}")
            time.sleep(0.1)

    def finish(self) -> None:
        """Wait for the command to end by itself, and well."""
        self.wait_until(lambda: self.process.poll() is not None, "the end of the run")
        require(self.process.returncode == 0, f"the run failed:\n{self._last_words()}")

    def stop(self) -> tuple[float, str]:
        """Send SIGTERM. Return the seconds until the command has ended, and how it ended."""
        self.pids()
        began = time.perf_counter()
        self.process.terminate()
        try:
            ending = f"exit status {self.process.wait(LONGEST_STOP_SECONDS)}"
        except subprocess.TimeoutExpired:
            ending = "it had not stopped, and was killed"
        seconds = time.perf_counter() - began
        self.kill()
        return seconds, ending

    def kill(self) -> None:
        """Send SIGKILL to all its processes."""
        for pid in [*self.pids(), *self.seen]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.seen.clear()
        self.process.wait()

    def pids(self) -> list[int]:
        """List its process and all below it."""
        pids = [self.process.pid] if self.process.poll() is None else []
        for pid in pids:  # which grows
            for path in Path("/proc", str(pid)).glob("task/*/children"):
                pids += map(int, _read(path).split())
        self.seen = set(pids[1:]) if pids else self.seen
        return pids

    def megabytes(self, field: str = "VmHWM") -> float:
        """Add up its processes' peak memory, or with VmRSS their present memory."""
        found = [re.search(rf"{field}:\s*(\d+)", _read(Path(f"/proc/{pid}/status"))) for pid in self.pids()]
        return sum(int(each[1]) for each in found if each) / 1024

    def processor_seconds(self) -> float:
        """Add up its processes' user and system time, with that of their children that have ended."""
        clock_ticks = 0
        for pid in self.pids():
            fields = _read(Path(f"/proc/{pid}/stat")).rpartition(")")[2].split()
            clock_ticks += sum(map(int, fields[11:15]))
        return clock_ticks / os.sysconf("SC_CLK_TCK")

    def _last_words(self) -> str:
        return self.log.read_text()[-3000:]


@contextmanager
def trial_of(command: Sequence[object], stdout: int = subprocess.DEVNULL) -> Iterator[Trial]:
    """Start a command. Whatever is left of it at the end is killed."""
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(command, stdout, Path(folder, "log"))
        with trial.process:
            try:
                yield trial
            finally:
                trial.kill()


def _read(path: Path) -> str:
    """Read a file of /proc, whose process or thread may just have ended."""
    try:
        return path.read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""
