"""A file or a zip member, opened through whatever compresses it."""

import bz2
import errno
import io
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from isal import igzip, isal_zlib

from tickratio.engine.errors import InputError
from tickratio.replay.limits import MAX_ARCHIVE_NESTING

_GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_ZIP_HEADER = struct.Struct("<4s22xHH")
_DAMAGE: tuple[Any, ...] = (
    EOFError,
    OSError,
    NotImplementedError,
    UnicodeError,
    isal_zlib.error,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # as the user knows it, such as data/day.zip/trades.csv
    size: int  # bytes on disk
    member: zipfile.ZipInfo | None = None
    named: bool = False  # the user gave this very file, not a folder, glob or archive that has it

    @property
    def basename(self) -> str:
        return PurePosixPath(self.name.replace("\\", "/")).name

    @contextmanager
    def open(self, on_read: Callable[[int], None] | None = None) -> Iterator[io.BufferedReader]:
        """The decompressed bytes. `on_read` is told how many bytes come off the disk."""
        with explaining_damage(self.name), ExitStack() as stack:
            stored = self._stored(stack.enter_context(self.path.open("rb")), on_read)
            stream: io.BufferedReader = io.BufferedReader(Chunks(stored))
            for _ in range(MAX_ARCHIVE_NESTING + 1):
                decompressed = _decompressed(stream)
                if decompressed is None:
                    yield stream
                    return
                stream = io.BufferedReader(stack.enter_context(decompressed))
            raise InputError(f"{self.name} is compressed over {MAX_ARCHIVE_NESTING} times: unpack it first")

    def _stored(self, file: io.BufferedReader, on_read: Callable[[int], None] | None) -> Iterator[bytes]:
        member = self.member
        if member is None:
            yield from _chunks(file, None, on_read)
        elif member.compress_type == zipfile.ZIP_DEFLATED:
            # Framed as gzip, a member is inflated and checked by ISA-L, several times faster than by zipfile.
            file.seek(member.header_offset)
            magic, name_length, extra_length = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
            if magic != b"PK\3\4":
                raise zipfile.BadZipFile("no member where the index says")
            file.seek(name_length + extra_length, io.SEEK_CUR)
            yield _GZIP_HEADER
            yield from _chunks(file, member.compress_size, on_read)
            yield struct.pack("<II", member.CRC, member.file_size % 2**32)
        else:
            with zipfile.ZipFile(file) as archive, archive.open(member) as opened:
                yield from _chunks(opened, None, None)
            if on_read:
                on_read(self.size)


class _GzipFile(igzip.IGzipFile):
    def readinto(self, buffer: Any) -> int:
        # The inherited method inflates into a new string and then copies that, holding the GIL.
        return self._buffer.readinto(buffer)


class Chunks(io.RawIOBase):
    """An iterator of bytes, as a file."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        memoryview(buffer).cast("B")[:size] = self._rest[:size]
        self._rest = self._rest[size:]
        return size


@contextmanager
def explaining_damage(name: str, *also: type[Exception]) -> Iterator[None]:
    """Turn the errors of decompressors and of the system into messages."""
    damage: tuple[type[Exception], ...] = (*_DAMAGE, *also)
    try:
        yield
    except InputError:
        raise
    except damage as error:
        if isinstance(error, OSError) and error.errno == errno.EMFILE:
            remedy = "raise the limit with `ulimit -n`, or take fewer stocks at a time with --symbols"
            raise InputError(f"cannot read {name}, since too many files are open: {remedy}") from None
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{name} is truncated or damaged ({cause}): download or copy it again") from None


def _chunks(file: Any, limit: int | None, on_read: Callable[[int], None] | None) -> Iterator[bytes]:
    size = 1 << 14  # small at first, because recognising a file needs only its head
    while chunk := file.read(size if limit is None else min(size, limit)):
        if limit is not None:
            limit -= len(chunk)
        if on_read:
            on_read(len(chunk))
        yield chunk
        size = min(2 * size, 1 << 18)


def _decompressed(stream: io.BufferedReader) -> Any:
    magic = stream.peek(10)[:10]
    if magic.startswith(b"\x1f\x8b"):
        return _GzipFile(fileobj=stream, mode="rb")
    if re.match(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", magic):
        import pyarrow as pa

        return pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd")
    if re.match(rb"BZh\d1AY&SY", magic):
        return bz2.BZ2File(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(stream)
    return None
