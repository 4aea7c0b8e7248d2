"""What must hold of the two scanners for any bytes. `fuzz.py` searches for bytes that break it.

The scanners read by address, which numba's bounds checks do not see. So the text is put against pages that
cannot be read, and a read outside the text and its padding is a crash.
"""

import ctypes
import math
import mmap
import re
from decimal import Decimal

import numpy as np
from feeds import by_the_rules, messages_by_stock

from tickratio.engine.ticks import Ticks
from tickratio.replay.files.lines import PADDING
from tickratio.replay.messages.codec import decode_messages, decode_text
from tickratio.replay.tables import scanner
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.labels import new_labels, texts_of

LONGEST = 1000  # bytes of input

_PAGE = mmap.PAGESIZE
_MEMORY = np.frombuffer(mmap.mmap(-1, 3 * _PAGE), np.uint8)
for _guard in (_MEMORY.ctypes.data, _MEMORY.ctypes.data + 2 * _PAGE):
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(_guard), ctypes.c_size_t(_PAGE), 0) == 0

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_CLOCK = re.compile(r"(?:[^:]*[^:\d])?(\d\d?):(\d\d):(\d\d(?:\.\d{1,9})?)Z?", re.ASCII)
_DECIMALS = 9


def fenced(text):
    """The text at each end of the page in turn, followed by padding that looks like more text."""
    for start, filler in ((_PAGE, b'"'), (2 * _PAGE - PADDING - len(text), b"1")):
        _MEMORY[start : start + len(text) + PADDING] = np.frombuffer(text + filler * PADDING, np.uint8)
        yield _MEMORY[start : start + len(text)]


def check_messages(data):
    """The kernel agrees with the rules."""
    lines = data.split(b"\n")
    alone = [by_the_rules([line]) for line in lines]
    assert decode_messages(lines).rejected == by_the_rules(lines).rejected
    for text in fenced(data + b"\n"):
        decoded = decode_text(text, np.flatnonzero(text == ord("\n")))
        assert decoded.rejected == [
            (row, one.rejected[0][1]) for row, one in enumerate(alone) if one.rejected
        ]
        assert sum(map(len, messages_by_stock(decoded))) + len(decoded.rejected) == len(lines)
        for ticks, rows in zip(decoded.batches, messages_by_stock(decoded), strict=True):
            assert _values(ticks) == _values(Ticks.join([alone[row].batches[0] for row in rows]))


def _values(ticks):
    return {
        k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(ticks).items() if k != "market"
    }


def check_table(data):
    """A row whose quotes are in order is read as it would be alone, and a plain cell as Python reads it.

    The first character chooses the marks, and the next three each column's type.
    """
    if len(data) < 5:
        return
    marks = ord(",;\t|"[data[0] % 4]), ord(".,"[data[0] // 4 % 2]), bool(data[0] // 8 % 2)
    types, lines = [byte % 8 % (scanner.TRADE_ID + 1) for byte in data[1:4]], data[4:].split(b"\n")
    alone = [_scan(next(fenced(line + b"\n")), types, marks) for line in lines]
    expected = [(line, row) for line, rows in zip(lines, alone, strict=True) for row in rows]
    for text in fenced(data[4:] + b"\n"):
        for together, (line, row) in zip(_scan(text, types, marks), expected, strict=True):
            assert together == row or not _quotes_in_order(line, marks[0])
        if scanner.same_in_all_lines(text, 1, marks[0]) and b'"' not in data[4:]:
            assert len({line.split(bytes([marks[0]]))[1] for line in lines}) == 1
    for line, row in expected:
        if b'"' not in line:
            _check_cells(line.decode(errors="replace").split(chr(marks[0])), row, types, chr(marks[1]))


def _quotes_in_order(line, delimiter):
    cell = rb'("([^"]|"")*"|[^"\x%02x]*)' % delimiter
    return re.fullmatch(rb"%b(\x%02x%b)*" % (cell, delimiter, cell), line)


def _scan(text, types, marks):
    """Each row's values, or None if it has a fault."""
    plan = np.zeros(len(types), scanner.PLAN)
    plan["type"], plan["slot"], plan["decimals"], plan["steady"] = types, [0, 3, 6], _DECIMALS, [1, 1, 0]
    plan["required"][0] = types[0] == scanner.STAMP
    cells, rows = np.zeros((9, len(text)), np.int64), np.empty(len(text), scanner.ROW)
    labels = new_labels(9)
    used, lines, count = scanner.scan(text, plan, marks, (cells, cells.view(np.float64)), rows, labels)
    assert (used, lines) == (len(text), text.tobytes().count(b"\n"))
    texts = texts_of(labels, text)

    def value(kind, slot, row):
        cell = int(cells[slot, row])
        if kind == scanner.STAMP and cell != MISSING:
            return cell, *(value(scanner.LABEL, slot + part, row) for part in (1, 2))
        if kind == scanner.FLOAT:
            return None if math.isnan(number := cells.view(np.float64)[slot, row]) else float(number)
        return texts[slot][cell] if kind == scanner.LABEL else None if cell == MISSING else cell

    return [
        None if rows[row]["fault"] else [value(kind, 3 * column, row) for column, kind in enumerate(types)]
        for row in range(count)
    ]


def _check_cells(cells, values, types, mark):
    if values is None:
        return
    assert len(cells) == len(types)
    for cell, value, kind in zip(cells, values, types, strict=True):
        plain = cell.strip(" ").translate({ord(mark): "."} | ({ord("."): "?"} if mark != "." else {}))
        if kind == scanner.LABEL:
            assert value == cell
        elif kind == scanner.STAMP and (clock := _CLOCK.fullmatch(cell)):
            assert value[0] == (int(clock[1]) * 3600 + int(clock[2]) * 60 + Decimal(clock[3])) * 10**9
        elif kind in (scanner.IDENTIFIER, scanner.TRADE_ID) and cell.isascii() and cell.isdigit():
            assert (MISSING if value is None else value) % 2**64 == int(cell) % 2**64
        elif kind == scanner.FIXED and _PLAIN_NUMBER.fullmatch(plain):
            exact = Decimal(plain).scaleb(_DECIMALS)
            assert abs(value - exact) <= max(Decimal("0.5"), abs(exact) / 10**17)
        elif kind == scanner.FLOAT and _PLAIN_NUMBER.fullmatch(plain):
            assert math.isclose(value, float(plain), rel_tol=1e-14, abs_tol=1e-280)


_COMMON = b'{"symbol":"A","time":1489485600000000000,"type":'
SEEDS = {
    check_messages: [
        _COMMON + b'"trade","price":51.76,"size":50,"side":"buy","seq":7,"venue":"X"}',
        _COMMON
        + b'"trade","price":-1.5,"size":0.5,"left_out":"hidden"}\n'
        + _COMMON
        + b'"quote","bid":1,"bid_size":2}',
        _COMMON + b'"quote","bid":0,"bid_size":2,"ask":3,"ask_size":4,"received":"2016-02-29T10:00:00.5Z"}',
        _COMMON + b'"trade","price":1,"size":2,"trade_id":9223372036854775809}',
        _COMMON + b'"trade","price":1,"size":2,"trade_id":"0a-7"}',
        _COMMON + b'"book","bids":[[2,1],[1,5]],"asks":[ [3.25, 1] ]}',
        b'{ "symbol": "B", "time": "2017-03-14T11:00:00+01:00", "type": "level", '
        b'"side": "ask", "price": 2, "size": 0 }',
    ],
    check_table: [
        b"0310" + b"2017-03-14T10:00:00.123Z,1.5,51.76\n2017-03-14T10:00:01Z,1.5,-1e-3",
        b"0025" + b'10.25,"a,b",x\n10.25,"a,b","x""y"\r\n,,\n()," ",',
        b"0445" + b'18446744073709551617,7.0,x\n12,"13",',
        b"0666" + b'18446744073709551617,"7f-1",5.2E+09\n12.0, 13 ,',
        b"=013" + b"1.234,5;1 000;01/02/2017 9:30:00,5 AM\n-0,5;NaN;",
        b"2322" + b'"14-MAR-2017 10:00:00.1+01"\tA\t\xc2\xa0B\n10:00:00\tA\tB',
    ],
}
