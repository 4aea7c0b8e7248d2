"""Rows that come in any order, sorted through a temporary file so that memory stays flat."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from tickratio.engine.compiled import plain_kernel
from tickratio.engine.market import SECOND
from tickratio.engine.ticks import TRADE, Ticks
from tickratio.replay.arrays import arrays_of, blank_like
from tickratio.replay.files.scratch import explaining_full_disk
from tickratio.replay.pieces import Reading
from tickratio.replay.tables.builder import StockRows, TickBuilder
from tickratio.replay.wrong_times import Checked, WrongTimes

_SLICE = 60 * SECOND  # of which all rows are in memory at once
_BATCH_ROWS = 1 << 15


class _Stored(NamedTuple):
    """A sorted block in the temporary file, column after column."""

    place: int
    rows: int
    depth: int


class Sorting(TickBuilder):
    """By time, then by the field `id`. For ticks with one clock."""

    def __init__(self, file: str, reading: Reading) -> None:
        super().__init__(file, reading)
        self._stored: IO[bytes] | None = None
        self._blocks: list[_Stored] = []
        self._wrong_times = WrongTimes(by_id=True)
        self._slices: defaultdict[int, list[tuple[int, int, int]]] = defaultdict(list)  # block, from, to

    def push(self, ticks: Ticks, rows: StockRows) -> Ticks:
        self._like = blank_like([ticks], 0, 0)
        for checked in self._wrong_times.check(replace(ticks, trade_id=rows["id"])):
            self._store(checked)
        return self._like

    def _store(self, checked: Checked) -> None:
        """Its `trade_id` has every row's id."""
        ids, ticks = arrays_of(checked.stamped).trade_id, checked.named(self.file, self.reading)
        trade_id = None if self._like.trade_id is None else ids * (ticks.kind == TRADE)
        ticks, ids = _sorted(replace(ticks, trade_id=trade_id), ids)
        with explaining_full_disk():
            self._stored = self._stored or tempfile.TemporaryFile()  # noqa: SIM115
            place = self._stored.tell()
            self._stored.writelines(array.data for array in _columns(ticks, ids) if array.size)
            self._stored.flush()
        start = 0
        while start < len(ticks):
            number = int(ticks.time[start]) // _SLICE
            stop = int(ticks.time.searchsorted((number + 1) * _SLICE))
            self._slices[number].append((len(self._blocks), start, stop))
            start = stop
        self._blocks.append(_Stored(place, len(ticks), ticks.depth))

    def finish(self) -> Iterator[Ticks]:
        for checked in self._wrong_times.finish():
            self._store(checked)
        if self._stored is None:
            return
        with self._stored as stored:
            spans: dict[int, tuple[int, int]] = {}
            for number in sorted(self._slices):
                for block, start, stop in self._slices[number]:
                    spans[block] = spans.get(block, (start, stop))[0], stop
                if sum(stop - start for start, stop in spans.values()) >= _BATCH_ROWS // self.reading.shrink:
                    yield self._load(stored, spans)
                    spans = {}
            if spans:
                yield self._load(stored, spans)

    def _load(self, stored: IO[bytes], spans: dict[int, tuple[int, int]]) -> Ticks:
        count = sum(stop - start for start, stop in spans.values())
        ticks = blank_like([self._like], count, max(self._blocks[block].depth for block in spans))
        ids, done = np.empty(count, np.int64), 0
        for block, (start, stop) in sorted(spans.items()):
            place, rows, depth = self._blocks[block]
            for array in _columns(ticks, ids):
                if array.ndim == 1 or depth:
                    stored.seek(place + start * array.strides[0])
                    stored.readinto(array[done : done + stop - start].data.cast("B"))  # type: ignore[attr-defined]
                    place += rows * array.strides[0]
            done += stop - start
        return _sorted(ticks, ids)[0]


def _columns(ticks: Ticks, ids: np.ndarray) -> list[np.ndarray]:
    return [ids, *(array for array in vars(ticks).values() if isinstance(array, np.ndarray))]


def _sorted(ticks: Ticks, ids: np.ndarray) -> tuple[Ticks, np.ndarray]:
    if _is_sorted(ticks.time, ids):
        return ticks, ids
    order = np.lexsort((ids, ticks.time))
    return ticks[order], ids[order]


@plain_kernel
def _is_sorted(time: np.ndarray, ids: np.ndarray) -> bool:
    for row in range(1, len(time)):
        if time[row] < time[row - 1] or (time[row] == time[row - 1] and ids[row] < ids[row - 1]):
            return False
    return True
