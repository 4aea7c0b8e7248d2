"""The runs behind the accuracy tables. Each is made once."""

import json
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from datasets import DATA

SCRATCH = tempfile.TemporaryDirectory()
DESK = ("--latency", "10ms", "--horizon", "1s,5s")
# The hours that are fitted, and those that are tested.
NASDAQ_HALVES = "09:30-12:45", "12:45-16:00"
HALVES = {
    "databento/ESH4.mbo.dbn.zst": ("17:00-17:30", "17:30-18:00"),
    "tardis/btcusdt": ("23:54-23:57", "23:57-24:00"),
}


def tickratio(*arguments: object) -> None:
    command = [str(Path(sys.executable).with_name("tickratio")), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def new_folder() -> Path:
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


@cache
def replayed(files: str, *options: object) -> Path:
    tickratio("replay", DATA / files, "--out", run := new_folder() / "run", *options)
    return run


@cache
def fitted(files: str, *options: object) -> Path:
    tickratio("fit", DATA / files, "--params", fits := new_folder(), *options)
    return fits


def morning(files: str, *options: object) -> Path:
    return fitted(files, "--hours", HALVES.get(files, NASDAQ_HALVES)[0], *options)


def afternoon(files: str, *options: object, pool: bool = False) -> Path:
    fits = morning(files, *options, *["--pool"] * pool)
    return replayed(files, "--hours", HALVES.get(files, NASDAQ_HALVES)[1], "--params", fits, *options)


def day_to_day(*options: object, pool: bool = False) -> Path:
    stored = ("--params", fitted("lean", "--pool", *options)) if pool else ()
    return replayed("lean", "--warmup", 0, *options, *stored)


def stocks_in(run: Path) -> dict[str, dict]:
    return json.loads((run / "accuracy.json").read_text())["stocks"]


def table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"
