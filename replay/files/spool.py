"""Split a file of many stocks in one pass, so that each stock can then be read on its own."""

import pickle
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from isal import isal_zlib

from tickratio.engine.errors import InputError
from tickratio.engine.ticks import Ticks
from tickratio.replay.files.scratch import append, scratch_file
from tickratio.replay.files.source import explaining_damage
from tickratio.replay.limits import MAX_STOCKS
from tickratio.replay.options import ReadOptions
from tickratio.replay.pieces import BadRows, Piece, Reading

_LENGTH = struct.Struct("<Q")


@dataclass
class _Spool:
    """One stock's batches, in a private temporary file."""

    path: Path
    start: int
    bad_rows: BadRows
    rows: int = 0
    share: int = 0  # of the original file's size

    def add(self, ticks: Ticks) -> None:
        frame = isal_zlib.compress(pickle.dumps(ticks, pickle.HIGHEST_PROTOCOL), 1)
        append(self.path, _LENGTH.pack(len(frame)), frame)
        self.rows += len(ticks)

    def __call__(self, reading: Reading) -> Iterator[Ticks]:
        reading.bad_rows.add(self.bad_rows.count, *self.bad_rows.messages)
        with explaining_damage(str(self.path)), self.path.open("rb") as file:
            while prefix := file.read(_LENGTH.size):
                ticks = pickle.loads(isal_zlib.decompress(file.read(*_LENGTH.unpack(prefix))))
                reading.advance(self.share * len(ticks) // self.rows)
                yield ticks


def split_by_stock(whole: Piece, options: ReadOptions) -> list[Piece]:
    """A piece for each wanted stock in what `whole` reads. Its symbol and start are not used."""
    reading = Reading(options.skip_bad_rows)
    spools: dict[str, _Spool] = {}
    for ticks in whole.read(reading):
        if not options.wants(ticks.symbol):
            continue
        if ticks.symbol not in spools:
            if len(spools) == MAX_STOCKS:
                raise InputError(f"{whole.files[0]} has over {MAX_STOCKS:,} stocks: pick some with --symbols")
            # A bad row may not show its stock, so the file's first stock reports them all.
            bad_rows = BadRows() if spools else reading.bad_rows
            spools[ticks.symbol] = _Spool(scratch_file(), int(ticks.time[0]), bad_rows)
        spools[ticks.symbol].add(ticks)
    if reading.bad_rows and not spools and not options.symbols:
        raise InputError(f"no row of {whole.files[0]} can be read: {reading.bad_rows.messages[0]}")
    whole = replace(whole, notes=(*whole.notes, *reading.notes))
    rows = sum(spool.rows for spool in spools.values())
    for spool in spools.values():
        spool.share = max(1, whole.size * spool.rows // rows)
    return [
        replace(whole, symbol=symbol, size=spool.share, start=spool.start, read=spool)
        for symbol, spool in spools.items()
    ]
