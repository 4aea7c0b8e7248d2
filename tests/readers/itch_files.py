"""Writes ITCH 5.0 as Nasdaq's specification lays it out, and a LOBSTER day as such messages."""

import io
import itertools
import struct
import zipfile

import numpy as np

OPEN = 34_200 * 10**9
_FIELDS = {
    "S": "c",
    "R": "8s20x",
    "H": "8sc5x",
    "A": "QcI8sI",
    "F": "QcI8sI4x",
    "E": "QIQ",
    "C": "QIQcI",
    "X": "QI",
    "D": "Q",
    "U": "QQII",
    "P": "QcI8sIQ",
    "Q": "Q8sIQc",
    "B": "Q",
    "I": "39x",
}


def message(type_, time, *values, locate=1):
    values = [value.encode().ljust(8) if isinstance(value, str) else value for value in values]
    body = struct.pack(">cHH", type_.encode(), locate, 0) + time.to_bytes(6, "big")
    body += struct.pack(">" + _FIELDS[type_], *values)
    return len(body).to_bytes(2, "big") + body


def lobster_day(path):
    with zipfile.ZipFile(path) as archive:
        names = [
            next(name for name in archive.namelist() if role in name) for role in ("message", "orderbook")
        ]
        events, books = (np.loadtxt(io.BytesIO(archive.read(name)), delimiter=",") for name in names)
    events[:, 0] = np.rint(events[:, 0] * 1e9)
    return events.astype(np.int64), books.astype(np.int64)


def from_lobster(events, books, symbol):
    """LOBSTER shows only the best levels, so each is one order, which follows the level's size."""
    yield message("R", 0, symbol)
    resting, ids = {}, itertools.count(1)  # by side and price: id and size
    for (time, type_, _, size, price, direction), book in zip(events.tolist(), books.tolist(), strict=True):
        level = b"B" if direction > 0 else b"S", price
        if type_ == 4 and level in resting:
            yield message("E", time, resting[level][0], size, next(ids))
            resting[level][1] -= size
        elif type_ == 5:
            yield message("P", time, 0, b"B", size, symbol, price, next(ids))
        wanted = {(b"B" if at % 4 else b"S", book[at]): book[at + 1] for at in range(0, len(book), 2)}
        for level in [level for level, (_, size) in resting.items() if not (size and wanted.get(level))]:
            if (order := resting.pop(level))[1]:
                yield message("D", time, order[0])
        for level, size in wanted.items():
            order, held = resting.get(level, (0, 0))
            if size < held:
                yield message("X", time, order, held - size)
            elif size > held > 0:
                yield message("U", time, order, order := next(ids), size, level[1])
            elif size > held:
                yield message("A", time, order := next(ids), level[0], size, symbol, level[1])
            if size:
                resting[level] = [order, size]
