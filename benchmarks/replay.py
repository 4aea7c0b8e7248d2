"""Whole commands beside their peers.

Times are wall-clock seconds of the whole process, start-up included: the best of a few alternating runs,
after compilation. Run it on a quiet machine.
"""

import json
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import datasets
import numpy as np
import pyarrow.parquet as pq
from measuring import LAST_RELEASE, RUNS, TICKRATIO, Row, best_of, measured, released, require

from tickratio.store.run_folder import RUN_FORMAT

PEER = (sys.executable, str(Path(__file__).with_name("pyarrow_only.py")))
FORMAT_1 = "1a26dd7"  # the release whose run folders set the limit on size


class Compiling(NamedTuple):
    seconds: float
    processor_seconds: float
    late_kernels: int  # those that the demo compiles afterwards
    late_seconds: float


def replay(ticks: Path, run: Path, *options: object) -> list[object]:
    return [TICKRATIO, "replay", ticks, "--out", run, "--overwrite", *options]


def require_same_scores(first: Path, second: Path) -> None:
    scores = [json.loads((run / "accuracy.json").read_text())["overall"] for run in (first, second)]
    require(scores[0] == scores[1], f"{first} and {second} have other scores")
    require(scores[0]["cumulative"]["last-order"]["orders"], f"{first} predicted nothing")


def require_same_predictions(first: Path, second: Path) -> None:
    """Require the same chances of a buy to 1e-6, however the rows are shared among files."""
    chances = []
    for run in (first, second):
        table = pq.read_table(run / "predictions", columns=["symbol", "model", "time", "p_buy"]).to_pandas()
        table = table.astype({"symbol": str, "model": str}).sort_values(["symbol", "model", "time"])
        chances.append(table["p_buy"].to_numpy())
    is_same = len(chances[0]) == len(chances[1]) and np.allclose(*chances, rtol=0, atol=1e-6)
    require(is_same, f"{first} and {second} have other predictions")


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
        yield Row(f"replay with stored fits, {name}", "pyarrow", with_fits.seconds, peer.seconds, note, 1.6)
        yield Row(f"replay with refit, {name}", "pyarrow", with_refit.seconds, peer.seconds, note, 2.6)


def processor_rows(folder: Path) -> Iterator[Row]:
    """With stored fits, in processor time, beside the last release."""
    if datasets.has_market_data():
        ticks, name = datasets.repeated_tick_history(folder / "ticks", 22, "time-and-sales"), "Time and Sales"
    else:
        ticks, name = datasets.simulated(folder / "ticks", 2, 9, 20_000), "simulated"
    old, run = released(LAST_RELEASE), folder / "run"
    stored, with_horizon = (("--params", folder / fits) for fits in ("fits", "horizon"))
    measured([TICKRATIO, "fit", ticks, *stored], **old)
    measured([TICKRATIO, "fit", ticks, *with_horizon, "--horizon", "1s"])
    as_then = "--warmup", "1000", "--no-prior"  # so that the first day's predictions can be compared too
    jobs = {
        "pyarrow": ([*PEER, ticks], {}),
        LAST_RELEASE: (replay(ticks, folder / "old", *stored), old),
        "ours": (replay(ticks, run, *stored, *as_then), {}),
        "scores": (replay(ticks, folder / "scores", *stored, *as_then, "--scores-only"), {}),
        "horizon": (replay(ticks, folder / "within", *with_horizon, *as_then), {}),
    }
    rounds = [
        {job: measured(command, **given) for job, (command, given) in jobs.items()} for _ in range(RUNS)
    ]
    best = {job: min((each[job] for each in rounds), key=lambda m: m.processor_seconds) for job in jobs}
    require_same_scores(run, folder / "scores")
    require_same_predictions(run, folder / "old")
    for job, ours, peer, theirs, limit in (
        ("replay with stored fits", "ours", LAST_RELEASE, LAST_RELEASE, 0.8),
        ("the same", "ours", "pyarrow", "pyarrow", None),
        ("with `--scores-only`", "scores", LAST_RELEASE, LAST_RELEASE, None),
        ("with `--horizon 1s`", "horizon", "without it", "ours", 1.5),
    ):
        rows = f"{name}, {int(best['pyarrow'].output) / 1e6:.1f} M rows"
        note = f"{rows}; by the clock {best[ours].seconds:.1f} and {best[theirs].seconds:.1f} s"
        yield Row(
            f"{job}, processor time",
            peer,
            *(best[each].processor_seconds for each in (ours, theirs)),
            note,
            limit,
        )


def timing_rows(folder: Path) -> Iterator[Row]:
    """Seven rules after fees, beside the last release's four. Each has its own fits."""
    if datasets.has_market_data():
        ticks, name = datasets.DATA / "lean", "LEAN"
    else:
        ticks, name = datasets.simulated(folder / "ticks", 2, 5, 20_000), "simulated"
    old = "env", f"PYTHONPATH={released(LAST_RELEASE)['PYTHONPATH']}", TICKRATIO
    desk = "--latency", "10ms", "--horizon", "1s,5s"
    measured([*old, "fit", ticks, "--params", folder / "old", *desk])
    measured([TICKRATIO, "fit", ticks, "--params", folder / "new", *desk])
    timing, orders = ("timing", ticks, "--out", folder / "t.json", "--overwrite"), folder / "orders.parquet"
    new = TICKRATIO, *timing, "--params", folder / "new", "--taker-fee", "0.003", "--maker-fee", "-0.002"
    theirs, ours, with_orders = best_of(
        ([*old, *timing, "--params", folder / "old"], None), (new, None), ([*new, "--orders", orders], None)
    )
    peer, note = (
        f"{LAST_RELEASE}, four rules",
        f"{pq.read_metadata(orders).num_rows / 1e6:.1f} M rows written",
    )
    yield Row("`timing`, seven rules", peer, ours.seconds, theirs.seconds, name, 2)
    yield Row("with `--orders`", peer, with_orders.seconds, theirs.seconds, note, 2)


def size_rows(folder: Path) -> Iterator[Row]:
    inputs = {"simulated": datasets.simulated(folder / "simulated", 2, 3, 20_000)}
    if datasets.has_market_data():
        inputs |= {"LOBSTER": datasets.DATA / "lobster", "LEAN": datasets.DATA / "lean"}
    for name, ticks in inputs.items():
        sizes = []
        for version, environment in ((RUN_FORMAT, {}), (1, released(FORMAT_1))):
            measured(replay(ticks, run := folder / "run"), **environment)
            require(json.loads((run / "run.json").read_text())["format"] == version, "the wrong release ran")
            orders = sum(json.loads(path.read_text())["orders"] for path in run.glob("sessions/*/*.json"))
            sizes.append(sum(path.stat().st_size for path in run.rglob("*") if path.is_file()) / orders)
            shutil.rmtree(run)
        yield Row(f"run folder for each order, {name}", "format 1", *sizes, "", 1.25, "B")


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


def compile_rows(folder: Path) -> Iterator[Row]:
    """Time `tickratio compile` from an empty cache, and what it leaves to the demo, in both releases."""
    ours = _compile_then_demo(folder / "ours", {})
    theirs = _compile_then_demo(folder / "old", released(LAST_RELEASE))
    note = f"by the clock; processor time {ours.processor_seconds:.0f} and {theirs.processor_seconds:.0f} s"
    yield Row("`tickratio compile`, empty cache", LAST_RELEASE, ours.seconds, theirs.seconds, note, 1)
    note = (
        f"{ours.late_kernels} kernels; {LAST_RELEASE} leaves {theirs.late_kernels}, "
        f"and {theirs.late_seconds:.1f} s"
    )
    yield Row("what the demo then still compiles", "the limit", ours.late_seconds, 1, note, 1)


def _compile_then_demo(folder: Path, release: dict[str, str]) -> Compiling:
    cache = folder / "cache"
    environment = release | {"NUMBA_CACHE_DIR": str(cache)}
    compiling = measured([TICKRATIO, "compile"], **environment)
    kernels = set(cache.rglob("*.nbc"))
    require(kernels, "`tickratio compile` left nothing in the cache")
    demo = [TICKRATIO, "demo", "--out", folder / "demo", "--overwrite"]
    first = measured(demo, **environment)
    late_kernels = set(cache.rglob("*.nbc")) - kernels
    late_seconds = 0.0
    if late_kernels:  # or else two demos would differ only by noise
        late_seconds = max(first.processor_seconds - measured(demo, **environment).processor_seconds, 0.0)
    return Compiling(compiling.seconds, compiling.processor_seconds, len(late_kernels), late_seconds)
