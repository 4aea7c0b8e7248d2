"""Split a file of many stocks in one pass, so that each stock can then be read on its own."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import Ticks
from tickratio.replay.clock_steps import ClockStep
from tickratio.replay.files.scratch import append, scratch_file
from tickratio.replay.files.source import explaining_damage
from tickratio.replay.limits import MAX_STOCKS
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import FIRST_TICKS, BadRows, Piece, Reading

_ENOUGH_TICKS = 1 << 14  # in a batch


def _lz4() -> Any:
    import pyarrow as pa  # not needed for files of one stock

    return pa.Codec("lz4")


@dataclass
class _Spool:
    """One stock's batches, in a private temporary file."""

    path: Path
    matched: set[str]
    clock_steps: list[ClockStep]
    bad_rows: BadRows = field(default_factory=BadRows)
    rows: int = 0
    share: int = 0  # of the original file's size

    def add(self, ticks: Ticks) -> None:
        data = pickle.dumps(ticks, pickle.HIGHEST_PROTOCOL)
        append(self.path, pickle.dumps((_lz4().compress(data, asbytes=True), len(data))))
        self.rows += len(ticks)

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        reading.bad_rows.add(self.bad_rows.count, *self.bad_rows.messages)
        reading.matched |= self.matched
        for step in self.clock_steps:
            reading.add_clock_step(step)
        # A block of a whole market's file has few ticks of each stock, and every batch has its overhead.
        batches, offset = self._read_from(0, _ENOUGH_TICKS // reading.shrink)
        while batches:
            for _, alike in groupby(batches, lambda ticks: ticks.market):
                ticks = Ticks.join(parts) if len(parts := list(alike)) > 1 else parts[0]
                reading.advance(self.share * len(ticks) // self.rows)
                yield ticks
            batches, offset = self._read_from(offset, _ENOUGH_TICKS // reading.shrink)

    def _read_from(self, offset: int, enough: int) -> tuple[list[Ticks], int]:
        """Return batches with enough ticks, and where they end. Thousands of files cannot all stay open."""
        batches = []
        with explaining_damage(str(self.path)), self.path.open("rb") as file:
            file.seek(offset)
            while enough > 0 and file.peek(1):
                batches.append(pickle.loads(_lz4().decompress(*pickle.load(file))))
                enough -= len(batches[-1])
            return batches, file.tell()


def split_by_stock(whole: Piece, options: ReadOptions) -> list[Piece]:
    """A piece for each wanted stock in what `whole` reads. Its symbol and start are not used."""
    reading = Reading(options.skip_bad_rows, many_stocks=True)
    spools: dict[str, _Spool] = {}
    firsts: dict[str, Ticks] = {}
    for ticks in whole.read(reading):
        if not options.wants(ticks.symbol):
            continue
        if ticks.symbol not in spools:
            if len(spools) == MAX_STOCKS:
                raise InputError(f"{whole.files[0]} has over {MAX_STOCKS:,} stocks: pick some with --symbols")
            spools[ticks.symbol] = _Spool(scratch_file(), reading.matched, reading.clock_steps)
            firsts[ticks.symbol] = ticks[np.arange(0)]
        if len(first := firsts[ticks.symbol]) < FIRST_TICKS:
            firsts[ticks.symbol] = Ticks.join([first, ticks[:FIRST_TICKS]])
        spools[ticks.symbol].add(ticks)
    if reading.bad_rows and not spools and not options.symbols:
        raise InputError(f"no row of {whole.files[0]} can be read: {reading.bad_rows.messages[0]}")
    if spools:
        # A bad row may not show its stock, so the first stock that is sure to be read reports them all.
        reporter = min(spools, key=lambda symbol: symbol not in options.symbols)
        spools[reporter].bad_rows = reading.bad_rows
    notes = (*whole.notes, *reading.notes)
    rows = sum(spool.rows for spool in spools.values())
    for spool in spools.values():
        spool.share = max(1, whole.size * spool.rows // rows)
    return [
        replace(whole.starting_with(firsts[symbol]), size=spool.share, read=spool, notes=notes)
        for symbol, spool in spools.items()
    ]
