"""Whole commands beside their peers: `python benchmarks/replay.py`.

Times are wall-clock seconds of the whole process, start-up included: the best of a few alternating runs,
after compilation. Run it on a quiet machine.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import datasets

TICKRATIO = str(Path(sys.executable).with_name("tickratio"))
PEER = (sys.executable, str(Path(__file__).with_name("pyarrow_only.py")))
RUNS = 3


class Row(NamedTuple):
    job: str
    peer: str
    our_seconds: float
    peer_seconds: float
    note: str


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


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


def replay(ticks: Path, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "replay", ticks, "--out", run, "--overwrite", *options]


def require_same_scores(first: Path, second: Path) -> None:
    scores = [json.loads((run / "accuracy.json").read_text())["overall"] for run in (first, second)]
    if scores[0] != scores[1] or not scores[0]["cumulative"]["last-order"]["orders"]:
        raise SystemExit(f"The answers disagree: {first} and {second} have other scores")


def reading_rows(folder: Path) -> Iterator[Row]:
    inputs = {"simulated Tick History": datasets.simulated(folder / "simulated", 4, 11, 20_000)}
    if datasets.has_market_data():
        inputs["Tick History"] = datasets.repeated_tick_history(folder / "trth", 35)
        inputs["LEAN"] = datasets.repeated_lean(folder / "lean", 2)
    refitted, stored = folder / "refitted", folder / "stored"
    for name, ticks in inputs.items():
        peer, with_refit, with_fits = best_of(
            ([*PEER, ticks], 2),
            (replay(ticks, refitted), 2),
            (replay(ticks, stored, "--params", refitted / "fits"), 2),
        )
        require_same_scores(refitted, stored)
        note = f"{int(peer.output) / 1e6:.1f} M rows, two cores"
        yield Row(f"replay with stored fits, {name}", "pyarrow", with_fits.seconds, peer.seconds, note)
        yield Row(f"replay with refit, {name}", "pyarrow", with_refit.seconds, peer.seconds, note)


def worker_rows(folder: Path) -> Iterator[Row]:
    ticks = datasets.simulated(folder / "many", 36, 2, 20_000)
    one, two = best_of(
        (replay(ticks, folder / "one"), 1), (replay(ticks, folder / "two", "--workers", 2), 2), runs=2
    )
    require_same_scores(folder / "one", folder / "two")
    note = f"simulated; one worker peaks at {one.megabytes:.0f} MB"
    yield Row("36 stocks with refit, two workers", "one worker, one core", two.seconds, one.seconds, note)


def growth_rows(folder: Path) -> Iterator[Row]:
    for one_file, layout in ((False, "a file a day"), (True, "one file")):
        few, many = (
            datasets.simulated(folder / f"days-{days}", 4, days, 10_000, one_file) for days in (3, 30)
        )
        short, long = best_of(
            (replay(few, folder / "run"), None), (replay(many, folder / "run"), None), runs=1
        )
        note = f"simulated; memory {long.megabytes:.0f} MB against {short.megabytes:.0f} MB"
        yield Row(f"30 days, {layout}", "3 days", long.seconds, short.seconds, note)
        for ticks in (few, many):
            shutil.rmtree(ticks)


def start_rows(folder: Path) -> Iterator[Row]:
    ours, peer = best_of(
        ([TICKRATIO, "--help"], None), ([sys.executable, "-c", "import numpy, pyarrow"], None), runs=10
    )
    yield Row("tickratio --help", "import numpy, pyarrow", ours.seconds, peer.seconds, "")
    demo = [TICKRATIO, "demo", "--out", folder / "demo", "--overwrite"]
    first, second = (measured(demo, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in range(2))
    if "Compiling" not in first.output or "Compiling" in second.output:
        raise SystemExit("The kernels should compile in the first run, and only then")
    yield Row("first demo, which compiles", "second demo", first.seconds, second.seconds, "")


def replay_rows() -> Iterator[Row]:
    measured([TICKRATIO, "compile"])
    for rows in (start_rows, reading_rows, worker_rows, growth_rows):
        with tempfile.TemporaryDirectory() as folder:
            yield from rows(Path(folder))


if __name__ == "__main__":
    for row in replay_rows():
        print(row, flush=True)
