"""A run that grows each night, and a replay on a Dask cluster. The ticks are simulated."""

import shutil
import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import datasets
from measuring import RUNS, TICKRATIO, Row, best_of, measured

from replay import replay, require_same_scores

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from dask_cluster import dask_cluster

STOCKS, DAYS, WORKERS = 3000, 250, 100  # of the extrapolation


def append_rows(folder: Path, days: int = 30, orders: int = 10_000) -> Iterator[Row]:
    """As a desk would: each night's command names the whole folder, which has one more day."""
    ticks = datasets.simulated(folder / "ticks", 4, days, orders)
    files, arrived, run = sorted(ticks.glob("*.gz")), folder / "arrived", folder / "run"
    dates = sorted({date.fromisoformat(path.name.partition("-")[2][:10]) for path in files})
    arrived.mkdir()

    def append(nights: int, out: Path) -> float:
        for path in (path for day in dates[:nights] for path in files if str(day) in path.name):
            if not (arrived / path.name).exists():
                (arrived / path.name).hardlink_to(path)
        return measured([TICKRATIO, "replay", arrived, "--out", out, "--append"]).seconds

    def night(number: int) -> float:
        append(number - 1, run)
        return min(append(number, shutil.copytree(run, folder / f"{number}-{k}")) for k in range(RUNS))

    third, last = night(3), night(days)
    measured(replay(ticks, folder / "once"))
    require_same_scores(folder / "once", folder / f"{days}-0")
    yield Row(f"appending day {days}, 4 stocks", "appending day 3", last, third, "simulated", 1.5)


def cluster_rows(folder: Path, stocks: int = 36, days: int = 2, orders: int = 20_000) -> Iterator[Row]:
    """The cluster stands before the command, as a desk's does. The first round also starts its kernels."""
    ticks = datasets.simulated(folder / "ticks", stocks, days, orders)
    with dask_cluster(folder) as cluster:
        local, spread = best_of(
            (replay(ticks, folder / "local", "--workers", 2), None),
            (replay(ticks, folder / "spread", "--scheduler", cluster.address), None),
            runs=2,
        )
    require_same_scores(folder / "local", folder / "spread")
    job = f"{stocks} stocks on Dask, two workers"
    yield Row(job, "`--workers 2`", spread.seconds, local.seconds, "simulated, on loopback", 1.25)
    hours = (2 * each.seconds / (stocks * days) * STOCKS * DAYS / 3600 for each in (spread, local))
    note = f"EXTRAPOLATED from the row above, at {orders:,} orders a day, if the file system keeps up"
    job = f"{STOCKS:,} stocks for {DAYS} days on {WORKERS} workers"
    yield Row(job, "`--workers 2`", next(hours) / WORKERS, next(hours) / 2, note, unit="h")
