"""The processor time of reading files into ticks, beside pyarrow's for reading them into a table.

python benchmarks/reading.py FOLDER...
"""

import sys
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.json

from tickratio.replay.discover import find_streams

REPEATS = 5


def read_ticks(folder: Path) -> int:
    return sum(len(ticks) for stream in find_streams([folder]).streams for ticks in stream.read())


def read_tables(folder: Path) -> int:
    rows = 0
    headless = pyarrow.csv.ReadOptions(autogenerate_column_names=True)
    for path in sorted(folder.rglob("*")):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                for name in (name for name in archive.namelist() if name.endswith(".csv")):
                    rows += len(pyarrow.csv.read_csv(pa.py_buffer(archive.read(name)), headless))
        elif ".csv" in path.suffixes:
            rows += len(pyarrow.csv.read_csv(path))
        elif ".jsonl" in path.suffixes:
            rows += len(pyarrow.json.read_json(path))
    return rows


def best_time(job: Callable[[], int]) -> tuple[int, float]:
    """The job's result, and its least processor time over all threads, which leaves out compilation."""
    seconds = []
    for _ in range(REPEATS):
        started = time.process_time()
        result = job()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def main(folders: list[str]) -> None:
    for folder in map(Path, folders):
        ticks, ours = best_time(partial(read_ticks, folder))
        rows, theirs = best_time(partial(read_tables, folder))
        peer = f", {ours / theirs:.2f} of pyarrow's {theirs / ticks * 1e9:.0f}" if rows else ""
        print(f"{folder}: {ticks:,} ticks, {ours / ticks * 1e9:.0f} ns each{peer}")


if __name__ == "__main__":
    main(sys.argv[1:])
