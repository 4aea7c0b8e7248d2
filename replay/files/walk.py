"""From the paths that the user typed to the files and archive members under them."""

import glob
import os
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from tickratio.engine.errors import InputError
from tickratio.replay.files.scratch import append, scratch_file
from tickratio.replay.files.source import Source, explaining_damage
from tickratio.replay.limits import MAX_ARCHIVE_NESTING

PARQUET_MAGIC = b"PAR1"
# `convert` writes in a folder with this prefix, which has this file while the stocks are moved out of it.
PARTIAL, MOVING = ".partial-", ".moving"
_MAX_EXPANSION = 2_000  # ticks shrink some tenfold; only a decompression bomb comes near this


def walk(
    paths: Sequence[str | Path], ignored: list[str], skip: Callable[[Path], bool] | None = None
) -> list[Source]:
    """Each file once, but those to `skip`. Whatever else is passed over is added to `ignored`."""
    files: dict[Path, Source] = {}
    for given in paths:
        named = os.path.isfile(os.path.expanduser(given))
        for path in _expand(given, ignored):
            if (real := path.resolve()) not in files or named:
                with explaining_damage(str(path)):
                    files[real] = Source(real, str(path), real.stat().st_size, named=named)
    wanted = (file for file in files.values() if not (skip and skip(file.path)))
    return [source for file in wanted for source in _unpack(file, ignored, 0)]


def _expand(given: str | Path, ignored: list[str]) -> list[Path]:
    path = Path(os.path.expanduser(given))
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(
            f"{given} is not a regular file, and ticks cannot be read from a pipe: save it first"
        )
    matches = [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not matches:
        raise InputError(f"{given}: no such file or folder")
    seen: set[Path] = set()
    return [file for match in matches for file in _files_under(match, seen, ignored)]


def _files_under(path: Path, seen: set[Path], ignored: list[str]) -> Iterator[Path]:
    if os.path.isfile(path):
        yield path
    elif not os.path.isdir(path):
        ignored.append(f"{path}: not a regular file, or a broken link")
    elif path.resolve() not in seen:  # links can form a loop
        seen.add(path.resolve())
        with explaining_damage(str(path)):
            children = sorted(path.iterdir())
        if any(
            (child / MOVING).exists()
            for child in children
            if child.name.startswith(PARTIAL) and os.access(child, os.X_OK)
        ):
            raise InputError(f"{path} is from a `tickratio convert` that has not finished: run it again")
        for child in children:
            if _is_hidden(child.name):
                ignored.append(f"{child}: hidden")
            else:
                yield from _files_under(child, seen, ignored)


def _is_hidden(name: str) -> bool:
    parts = PurePosixPath(name).parts
    # The RIC of an index, such as .FTSE, also starts with a dot.
    return any(part == "__MACOSX" or part.startswith(("._", "~$", ".DS_", ".~")) for part in parts) or any(
        part.startswith(".") and part[1:2].islower() for part in parts
    )


def _unpack(source: Source, ignored: list[str], nesting: int) -> Iterator[Source]:
    with source.open() as stream:
        head = stream.read(512)
    is_zip, is_tar = head.startswith((b"PK\3\4", b"PK\5\6")), head[257:262] == b"ustar"
    if not (is_zip or is_tar):
        yield _seekable(source, PARQUET_MAGIC) if head.startswith(PARQUET_MAGIC) else source
        return
    if nesting == MAX_ARCHIVE_NESTING:
        raise InputError(f"{source.name}: archives are nested over {MAX_ARCHIVE_NESTING} deep. Unpack them")
    for member in _zip_members(_seekable(source, b"PK")) if is_zip else _tar_members(source):
        if member.name == source.name:
            yield member
        elif _is_hidden(member.name.removeprefix(source.name)):
            ignored.append(f"{member.name}: hidden")
        else:
            yield from _unpack(member, ignored, nesting + 1)


def _zip_members(source: Source) -> list[Source]:
    with explaining_damage(source.name, ValueError), zipfile.ZipFile(source.path) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
        return [source]  # a workbook or a document, which is to be refused as a whole
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{source.name} needs a password: unpack it first")
    return [
        Source(source.path, f"{source.name}/{member.filename}", member.compress_size, member)
        for member in sorted(members, key=lambda member: member.filename)
    ]


def _tar_members(source: Source) -> list[Source]:
    """Copied out, because reaching a member of a compressed tar means reading all before it."""
    members = []
    with source.open() as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            if member.isfile() and (content := archive.extractfile(member)):
                members.append(_copy(content, source, f"{source.name}/{member.name}"))
        while stream.read(1 << 20):  # the checksum comes last
            pass
    return members


def _seekable(source: Source, magic: bytes) -> Source:
    """Zip and Parquet keep their index at the end, so they must be plain files."""
    with source.path.open("rb") as file:
        if source.member is None and file.read(len(magic)) == magic:
            return source
    with source.open() as stream:
        return replace(_copy(stream, source, source.name), named=source.named)


def _copy(stream: IO[bytes], origin: Source, name: str) -> Source:
    path, size = scratch_file(), 0
    while chunk := stream.read(1 << 22):
        size += len(chunk)
        if size > _MAX_EXPANSION * origin.size:
            raise InputError(f"{origin.name} expands over {_MAX_EXPANSION} times, so it cannot be tick data")
        append(path, chunk)
    return Source(path, name, size)
