"""Whole commands beside their peers.

Times are wall-clock seconds of the whole process, start-up included: the best of a few alternating runs,
after compilation. Run it on a quiet machine.
"""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import datasets
from measuring import TICKRATIO, Row, best_of, measured, require

PEER = (sys.executable, str(Path(__file__).with_name("pyarrow_only.py")))


def replay(ticks: Path, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "replay", ticks, "--out", run, "--overwrite", *options]


def require_same_scores(first: Path, second: Path) -> None:
    scores = [json.loads((run / "accuracy.json").read_text())["overall"] for run in (first, second)]
    require(scores[0] == scores[1], f"{first} and {second} have other scores")
    require(scores[0]["cumulative"]["last-order"]["orders"], f"{first} predicted nothing")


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
        yield Row(f"replay with stored fits, {name}", "pyarrow", with_fits.seconds, peer.seconds, note, 2)
        yield Row(f"replay with refit, {name}", "pyarrow", with_refit.seconds, peer.seconds, note, 3)


def worker_rows(folder: Path) -> Iterator[Row]:
    ticks = datasets.simulated(folder / "many", 36, 2, 20_000)
    one, two = best_of(
        (replay(ticks, folder / "one"), 1), (replay(ticks, folder / "two", "--workers", 2), 2), runs=2
    )
    require_same_scores(folder / "one", folder / "two")
    note = "simulated"
    yield Row(
        "36 stocks with refit, two workers", "one worker, one core", two.seconds, one.seconds, note, 1 / 1.5
    )
    yield Row("peak memory, 36 stocks", "the limit", one.megabytes, 1000, "simulated", 1, "MB")


def growth_rows(folder: Path) -> Iterator[Row]:
    for one_file, layout in ((False, "a file a day"), (True, "one file")):
        few, many = (
            datasets.simulated(folder / f"days-{days}", 4, days, 10_000, one_file) for days in (3, 30)
        )
        short, long = best_of(
            (replay(few, folder / "run"), None), (replay(many, folder / "run"), None), runs=1
        )
        yield Row(f"30 days, {layout}", "3 days", long.seconds, short.seconds, "simulated", 11)
        yield Row("their peak memory", "3 days", long.megabytes, short.megabytes, "simulated", 1.25, "MB")
        for ticks in (few, many):
            shutil.rmtree(ticks)


def start_rows(folder: Path) -> Iterator[Row]:
    ours, peer = best_of(
        ([TICKRATIO, "--help"], None), ([sys.executable, "-c", "import numpy, pyarrow"], None), runs=10
    )
    yield Row("tickratio --help", "import numpy, pyarrow", ours.seconds, peer.seconds, limit=1)
    demo = [TICKRATIO, "demo", "--out", folder / "demo", "--overwrite"]
    first, second = (measured(demo, NUMBA_CACHE_DIR=str(folder / "cache")) for _ in range(2))
    if "Compiling" not in first.output or "Compiling" in second.output:
        raise SystemExit("The kernels should compile in the first run, and only then")
    yield Row("first demo, which compiles", "second demo", first.seconds, second.seconds)
