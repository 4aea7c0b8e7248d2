"""Replays of each vendor's layout beside pyarrow's read of the same files, timed as in replay.py.

Run as a script on a folder, it is that peer.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measuring import TICKRATIO, Row, best_of, measured, require

PEER = (sys.executable, __file__)
TIMES = 120  # that a sample is repeated: some ten million rows


def _replays(ticks: Path, folder: Path) -> tuple[list[object], list[object]]:
    """The command that fits, and the one that uses its fits."""
    from replay import replay

    return replay(ticks, folder / "fitted"), replay(
        ticks, folder / "stored", "--params", folder / "fitted/fits"
    )


def vendor_rows(folder: Path) -> Iterator[Row]:
    import datasets
    import vendor_files

    from replay import require_same_scores

    if not datasets.has_market_data():
        return
    layouts = {
        "Databento mbp-1": vendor_files.databento_levels,
        "Databento mbo": vendor_files.databento_orders,
        "Tardis quotes": vendor_files.tardis,
        "Tardis incremental L2": vendor_files.tardis_levels,
        "Binance": vendor_files.binance,
        "TAQ": vendor_files.taq,
    }
    for name, write in layouts.items():
        write(ticks := folder / "ticks", TIMES)
        fitting, stored = _replays(ticks, folder)
        measured(fitting)
        peer, ours = best_of(([*PEER, ticks], 2), (stored, 2))
        require_same_scores(folder / "fitted", folder / "stored")
        note = f"{int(peer.output) / 1e6:.1f} M rows, two cores"
        yield Row(f"replay with stored fits, {name} as CSV", "pyarrow", ours.seconds, peer.seconds, note, 2)
        shutil.rmtree(ticks)


def parquet_rows(folder: Path) -> Iterator[Row]:
    import datasets
    import vendor_files

    from replay import require_same_scores

    if not datasets.has_market_data():
        return
    layouts = {"Tick History": vendor_files.tick_history, "Databento mbp-1": vendor_files.databento_levels}
    for name, write in layouts.items():
        write(text := folder / "text", TIMES)
        write(typed := folder / "typed", TIMES, ".parquet")
        fitting, from_text = _replays(text, folder)
        measured(fitting)
        peer, as_text, ours = best_of(([*PEER, typed], 2), (from_text, 2), (_replays(typed, folder)[1], 2))
        require_same_scores(folder / "fitted", folder / "stored")
        note = f"{int(peer.output) / 1e6:.1f} M rows, two cores"
        yield Row(
            f"replay with stored fits, {name} as Parquet", "pyarrow", ours.seconds, peer.seconds, note, 4
        )
        yield Row("the same", "the same ticks as CSV", ours.seconds, as_text.seconds, note, 1)
        for ticks in (text, typed):
            shutil.rmtree(ticks)


def memory_rows(folder: Path) -> Iterator[Row]:
    import datasets
    import vendor_files

    from replay import replay

    if not datasets.has_market_data():
        return
    layouts = {
        "Databento mbo as DBN": partial(vendor_files.databento_orders, suffix=".dbn.zst"),
        "Databento mbp-1 as Parquet": partial(vendor_files.databento_levels, suffix=".parquet"),
        "Tardis incremental L2": vendor_files.tardis_levels,
        "Binance": vendor_files.binance,
        "TAQ": vendor_files.taq,
    }
    for name, write in layouts.items():
        peaks = []
        for times in (20, 20, 200):  # the first compiles
            write(ticks := folder / "ticks", times)
            peaks.append(measured(replay(ticks, folder / "run", "--models", "last-order")).megabytes)
            shutil.rmtree(ticks)
        yield Row(f"peak memory, {name}", "a tenth of the rows", peaks[2], peaks[1], "", 1.25, "MB")


def itch_rows(folder: Path) -> Iterator[Row]:
    import datasets
    import vendor_files

    if not datasets.has_market_data():
        return
    vendor_files.itch(few := folder / "few", 3)
    count = vendor_files.itch(many := folder / "many", 30)

    def orders(ticks: Path) -> list[object]:
        return [TICKRATIO, "orders", ticks, "--symbols", "S7", "--out", folder / "o.parquet", "--overwrite"]

    def decompress(module: str) -> list[object]:
        code = f"import {module} as m, sys; f = m.open(sys.argv[1])\nwhile f.read(1 << 20): pass"
        return [sys.executable, "-c", code, *many.iterdir()]

    measured(orders(few))  # compiles
    jobs = orders(few), orders(many), decompress("gzip"), decompress("isal.igzip")
    small, ours, zlib, isal = best_of(*((job, 2) for job in jobs))
    require(f"Wrote {30 * 687:,} orders" in ours.output, ours.output)
    job, note = "orders of one stock in 250, from gzipped ITCH", f"{count / 1e6:.0f} M messages"
    yield Row(job, "decompressing it with gzip", ours.seconds, zlib.seconds, note, 1.5)
    yield Row("the same", "with ISA-L, which we use", ours.seconds, isal.seconds, note)
    yield Row(
        "peak memory, the same", "a tenth of the messages", ours.megabytes, small.megabytes, "", 1.25, "MB"
    )


def _rows_in(path: Path) -> int:
    if path.suffix == ".parquet":
        import pyarrow.parquet

        return len(pyarrow.parquet.read_table(path))
    import pyarrow.csv

    return len(pyarrow.csv.read_csv(path))


if __name__ == "__main__":
    import pyarrow

    if hasattr(os, "sched_getaffinity"):
        pyarrow.set_cpu_count(len(os.sched_getaffinity(0)))
    print(sum(map(_rows_in, sorted(Path(sys.argv[1]).iterdir()))))
