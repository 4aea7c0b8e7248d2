"""What the benchmarks share: a row of results, and the timing of whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

TICKRATIO = str(Path(sys.executable).with_name("tickratio"))
RUNS = 3


class Row(NamedTuple):
    job: str
    peer: str
    ours: float
    theirs: float
    note: str = ""
    limit: float | None = None  # the greatest acceptable ratio of ours to theirs
    unit: str = "s"


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise SystemExit(f"The answers disagree: {complaint}")


def measured(command: Sequence[object], cores: int | None = None, **environment: str) -> Measured:
    def pin() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(part) for part in command],
            stdout=output,
            stderr=output,
            env=os.environ | environment,
            preexec_fn=pin if cores else None,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        if status:
            raise SystemExit(f"{command} failed:\n{output.read()}")
        return Measured(seconds, usage.ru_maxrss / 1024, output.read())


def best_of(*jobs: tuple[Sequence[object], int | None], runs: int = RUNS) -> list[Measured]:
    rounds = [[measured(*job) for job in jobs] for _ in range(runs)]
    return [min(results) for results in zip(*rounds, strict=True)]
