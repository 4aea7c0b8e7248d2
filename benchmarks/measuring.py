"""What the benchmarks share: a row of results, and the timing of whole processes."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

TICKRATIO = str(Path(sys.executable).with_name("tickratio"))
RUNS = 3
LAST_RELEASE = "f4b36fe"
YES_OR_NO = "yes or no"  # the unit of a check
ROOT = Path(__file__).resolve().parents[1]


class Row(NamedTuple):
    job: str
    peer: str
    ours: float
    theirs: float
    note: str = ""
    limit: float | None = None  # the greatest acceptable ratio of ours to theirs
    unit: str = "s"
    least: float | None = None  # the least acceptable ratio, where more is better


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float
    output: str


def check_row(job: str, holds: bool, note: str) -> Row:
    """Make a row for something that should be so."""
    return Row(job, "", float(holds), 1, note, unit=YES_OR_NO, least=1)


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise SystemExit(f"The answers disagree: {complaint}")


def measured(command: Sequence[object], cores: int | None = None, **environment: str) -> Measured:
    """Through a small launcher, because a child's peak memory starts at that of its parent."""
    if "--overwrite" in command:  # deleting the last round's results is no part of the job
        shutil.rmtree(str(command[command.index("--out") + 1]), ignore_errors=True)
    with tempfile.NamedTemporaryFile("w+") as figures:
        launcher = [sys.executable, __file__, figures.name, str(cores or 0), *map(str, command)]
        done = subprocess.run(
            launcher,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | environment,
        )
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stdout}")
        return Measured(*map(float, figures.read().split()), done.stdout)


def best_of(*jobs: tuple[Sequence[object], int | None], runs: int = RUNS) -> list[Measured]:
    rounds = [[measured(*job) for job in jobs] for _ in range(runs)]
    return [min(results) for results in zip(*rounds, strict=True)]


def released(commit: str) -> dict[str, str]:
    """The environment in which TICKRATIO is that release, taken from this repository's history."""
    package = ROOT / ".venv" / "releases" / commit / "tickratio"
    environment = {"PYTHONPATH": str(package.parent)}
    if not (package / "__init__.py").exists():
        package.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", package], input=archive, check=True)
        for file in package.glob("api/*"):
            file.rename(package / file.name)
        (package / "__init__.py").touch()
        compileall.compile_dir(package, quiet=1)
        with tempfile.TemporaryDirectory() as folder:  # to compile its kernels
            measured([TICKRATIO, "demo", "--out", Path(folder, "demo")], **environment)
    return environment


def _launch(figures: str, cores: str, *command: str) -> int:
    if int(cores):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    began = time.perf_counter()
    status = subprocess.call(command)
    seconds, usage = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    Path(figures).write_text(f"{seconds} {usage.ru_maxrss / 1024} {usage.ru_utime + usage.ru_stime}")
    return status


if __name__ == "__main__":
    sys.exit(_launch(*sys.argv[1:]))
