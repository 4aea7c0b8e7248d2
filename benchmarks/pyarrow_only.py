"""The peer of a replay: pyarrow reads every tick file in a folder, and nothing else happens."""

import os
import sys
import zipfile
from pathlib import Path

import pyarrow
import pyarrow.csv


def rows_in(path: Path) -> int:
    if path.suffix == ".gz":
        return len(pyarrow.csv.read_csv(path))
    with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as member:
        return len(pyarrow.csv.read_csv(member, pyarrow.csv.ReadOptions(autogenerate_column_names=True)))


if __name__ == "__main__":
    if hasattr(os, "sched_getaffinity"):
        pyarrow.set_cpu_count(len(os.sched_getaffinity(0)))
    print(
        sum(rows_in(path) for path in sorted(Path(sys.argv[1]).rglob("*")) if path.suffix in (".gz", ".zip"))
    )
