"""The overview of 500 simulated stocks after 20 sessions, beside the same after 2."""

import time
from collections.abc import Iterator
from pathlib import Path

import datasets
import orjson
from measuring import TICKRATIO, Row, measured, require

from tickratio.dashboard.run_view import FRESH_SECONDS, RunView

STOCKS = 500


def overview(view: RunView) -> tuple[float, int]:
    time.sleep(FRESH_SECONDS)  # or the last answer would be served again
    began = time.perf_counter()
    document = view.overview()
    size = len(orjson.dumps(document))
    require(len(document["stocks"]) == STOCKS, "the overview lacks stocks")
    return time.perf_counter() - began, size


def caught_up(run: Path) -> RunView:
    """The first answers each read some more of the closed sessions' warnings."""
    view = RunView(run)
    for _ in range(STOCKS):
        overview(view)
        if not view.overview()["unread_stocks"]:
            break
    return view


def overview_rows(folder: Path) -> Iterator[Row]:
    runs = []
    for days in (20, 2):
        ticks, run = datasets.simulated(folder / f"ticks-{days}", STOCKS, days, 150), folder / f"run-{days}"
        measured([TICKRATIO, "replay", ticks, "--out", run, "--warmup", 100, "--workers", 2])
        runs.append(run)
    first = [min(overview(RunView(run)) for _ in range(5)) for run in runs]
    later = [min(overview(view) for _ in range(6)) for view in map(caught_up, runs)]
    for job, ours, theirs, unit in (
        ("first answer", first[0][0], first[1][0], "s"),
        ("later answers", later[0][0], later[1][0], "s"),
        ("size", first[0][1] / 1000, first[1][1] / 1000, "kB"),
    ):
        yield Row(f"overview, 20 sessions: {job}", "2 sessions", ours, theirs, f"{STOCKS} stocks", 2, unit)
