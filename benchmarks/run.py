"""Every benchmark, or the groups named, as a Markdown table: `make bench ROWS="replay fitting"`."""

import sys
import tempfile
from pathlib import Path

import fitting
import forecaster
import live
import messages
import readers
from measuring import TICKRATIO, Row, measured

import dashboard
import replay

GROUPS = {
    "start": replay.start_rows,
    "replay": replay.reading_rows,
    "processor": replay.processor_rows,
    "size": replay.size_rows,
    "forecaster": forecaster.forecaster_rows,
    "vendors": readers.vendor_rows,
    "parquet": readers.parquet_rows,
    "reader-memory": readers.memory_rows,
    "itch": readers.itch_rows,
    "messages": messages.decoding_rows,
    "workers": replay.worker_rows,
    "growth": replay.growth_rows,
    "fitting": lambda folder: fitting.fitting_rows(),
    "throughput": live.throughput_rows,
    "latency": live.latency_rows,
    "many-stocks": live.many_stocks_rows,
    "live-memory": live.memory_rows,
    "dashboard": dashboard.overview_rows,
}


def ratio_text(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio > 0.7 else f"1 / {1 / ratio:,.1f}"


def line(row: Row) -> str:
    ratio = row.ours / row.theirs
    target = "" if row.limit is None else ratio_text(row.limit) + (" **missed**" if ratio > row.limit else "")
    ours, theirs = (f"{float(f'{value:.3g}'):,g} {row.unit}" for value in (row.ours, row.theirs))
    return f"| {' | '.join((row.job, ours, row.peer, theirs, ratio_text(ratio), target, row.note))} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        raise SystemExit(f"Unknown group {min(unknown)}: use {', '.join(GROUPS)}")
    measured([TICKRATIO, "compile"])
    print("| job | ours | peer | peer's | ratio | target | note |\n|---|--:|---|--:|--:|--:|---|", flush=True)
    for name in names or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for row in GROUPS[name](Path(folder)):
                print(line(row), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
