"""A source as blocks of whole lines: UTF-8, no byte-order mark, each line ended by a line feed."""

import codecs
import io
from collections.abc import Generator
from contextlib import closing
from functools import cache, partial

import numpy as np

from tickratio.replay.files.source import Chunks, Source
from tickratio.replay.limits import MAX_LINE
from tickratio.replay.pieces import Reading

BLOCK = 2 << 20  # bytes
HEAD = 1 << 16
PADDING = 16  # kernels load eight bytes at a time, and so look past the end of the text

_LINE_FEED, _RETURN = 10, 13
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def line_blocks(
    source: Source, reading: Reading, size: int | None = None
) -> Generator[np.ndarray, None, None]:
    """Blocks of about `size` bytes. They share one buffer, so each is valid until the next is asked for."""
    _keep_freed_memory()
    size = size or BLOCK // reading.shrink
    buffer = bytearray(size + MAX_LINE + PADDING)
    text, view = np.frombuffer(buffer, np.uint8), memoryview(buffer)
    with source.open(reading.advance) as raw:
        stream = _as_utf8(raw)
        held, bare_returns, in_long_line = 0, None, False
        while count := stream.readinto(view[held : held + size]):
            filled = held + count
            if bare_returns is None and (first := buffer.find(_RETURN, 0, filled - 1)) >= 0:
                bare_returns = buffer.find(_LINE_FEED, 0, filled - 1) < 0 and text[first + 1] != _LINE_FEED
            if bare_returns:  # "CSV (Macintosh)"
                text[:filled][text[:filled] == _RETURN] = _LINE_FEED
            start = buffer.find(_LINE_FEED, 0, filled) + 1 if in_long_line else 0
            if in_long_line and not start:
                continue
            end = buffer.rfind(_LINE_FEED, 0, filled) + 1
            in_long_line = filled - end > MAX_LINE
            if in_long_line:
                # Cut it to just over the limit, for the reader to report with its number like any bad line.
                text[end + MAX_LINE : end + MAX_LINE + 2] = ord("x"), _LINE_FEED
                end = filled = end + MAX_LINE + 2
            if end > start:
                bare_returns = bool(bare_returns)
                yield text[start:end]
            held = filled - end
            text[:held] = text[end:filled]
        if held:
            text[held] = _LINE_FEED
            yield text[: held + 1]


def head_of(source: Source) -> bytes:
    """The first lines, from which a file is recognised."""
    head = b""
    with closing(line_blocks(source, Reading(False), HEAD)) as blocks:
        for block in blocks:
            head += block.tobytes()
            if len(head) > HEAD // 2 and (head.count(b"\n") > 2 or len(head) > MAX_LINE):
                break
    return head


def padded(text: bytes) -> np.ndarray:
    """Whole lines that are already in memory, as a block."""
    buffer = bytearray(len(text) + PADDING)
    buffer[: len(text)] = text
    return np.frombuffer(buffer, np.uint8)[: len(text)]


@cache
def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block that it has ever freed, and gives the rest to the system.

    Freeing a large one, untouched, saves faulting in each batch's pages anew: a quarter of the time.
    """
    np.empty(31 << 20, np.uint8)


def _as_utf8(stream: io.BufferedReader) -> io.BufferedReader:
    start = stream.peek(4)[:4]
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if len(start) == 4 and all(32 <= byte < 127 or byte in b"\t\r\n" for byte in start.replace(b"\0", b"")):
        zeros = "".join("x" if byte else "0" for byte in start)
        encoding = {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
    if encoding:
        decoded = codecs.iterdecode(iter(partial(stream.read, HEAD), b""), encoding, errors="replace")
        stream = io.BufferedReader(Chunks(part.encode() for part in decoded))
    while stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    return stream
