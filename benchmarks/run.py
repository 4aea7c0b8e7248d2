"""Prints the benchmarks and writes them to the docs: all, or as in `make bench ROWS="replay fitting"`."""

import sys
import tempfile
from pathlib import Path

import datasets
import fitting
import forecaster
import live
import live_delays
import live_faults
import live_market
import messages
import nightly
import pages
import readers
import tables
from measuring import TICKRATIO, measured

import dashboard
import replay

GROUPS = {
    "start": replay.start_rows,
    "compile": replay.compile_rows,
    "replay": replay.reading_rows,
    "processor": replay.processor_rows,
    "timing": replay.timing_rows,
    "size": replay.size_rows,
    "forecaster": forecaster.forecaster_rows,
    "tables": tables.table_rows,
    "vendors": readers.vendor_rows,
    "parquet": readers.parquet_rows,
    "reader-memory": readers.memory_rows,
    "itch": readers.itch_rows,
    "messages": messages.decoding_rows,
    "workers": replay.worker_rows,
    "growth": replay.growth_rows,
    "append": nightly.append_rows,
    "cluster": nightly.cluster_rows,
    "fitting": lambda folder: fitting.fitting_rows(),
    "models": lambda folder: fitting.model_rows(),
    "throughput": live.throughput_rows,
    "live-500": live_delays.rows_500,
    "live-3000": live_delays.rows_3000,
    "overload": live_faults.overload_rows,
    "live-cluster": live_faults.cluster_rows,
    "live-memory": live.memory_rows,
    "dashboard": dashboard.overview_rows,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(GROUPS):
        raise SystemExit(f"Unknown group {min(unknown)}: use {', '.join(GROUPS)}")
    measured([TICKRATIO, "compile"])
    print(pages.HEAD, end="", flush=True)
    for name in names or GROUPS:
        lines = []
        with tempfile.TemporaryDirectory() as folder:
            for row in GROUPS[name](Path(folder)):
                lines.append(pages.Line.of(row))
                print(lines[-1], end="", flush=True)
        # The page's figures are on those files, and at the full sizes.
        if datasets.has_market_data() and not live_market.is_scaled():
            pages.record(name, lines)


if __name__ == "__main__":
    main(sys.argv[1:])
