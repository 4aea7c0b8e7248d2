"""Writes files so that a reader, or a crash, never meets half of one."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import orjson

from tickratio.engine.errors import InputError

_FLAT_LIST = re.compile(rb"\[\n[^\[\]{}]*\]")  # a line for each number would nearly double a fit


def file_name(symbol: str) -> str:
    """A symbol as one safe part of a path. Parquet readers skip names that start with a dot or underscore."""
    name = quote(symbol, safe="")
    return f"%{ord(name[0]):02X}{name[1:]}" if name[0] in "._" else name


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write into a message for the user."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"cannot write {path}: {cause}. Free some space or write elsewhere; earlier results are intact"
        ) from None


@contextmanager
def replacing(path: Path, durable: bool = False, scratch: Path | None = None) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of `path` once it is written whole."""
    temporary = (scratch or path.parent) / f".{os.getpid()}-{threading.get_ident()}.tmp"
    try:
        with writing(path):
            if is_new_folder := not path.parent.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            if durable:
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            temporary.replace(path)
            if durable:
                sync_folder(path.parent)
                if is_new_folder:
                    sync_folder(path.parent.parent)
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def sync_folder(folder: Path) -> None:
    """A rename is on the disk only once its folder is."""
    if hasattr(os, "O_DIRECTORY"):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_json(
    path: Path, document: Any, durable: bool = False, scratch: Path | None = None, indent: bool = True
) -> None:
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE | (orjson.OPT_INDENT_2 if indent else 0)
    with replacing(path, durable, scratch) as temporary:
        text = orjson.dumps(document, option=options)
        temporary.write_bytes(_FLAT_LIST.sub(_on_one_line, text) if indent else text)


def _on_one_line(found: re.Match[bytes]) -> bytes:
    return b" ".join(map(bytes.lstrip, found[0].split(b"\n")))


def read_json(path: Path, newest_format: int, remedy: str) -> dict[str, Any]:
    """A stored document, after a check of its format version. Raises FileNotFoundError if it is absent."""
    try:
        document = orjson.loads(path.read_bytes())
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: the file is damaged ({error.msg}). {remedy}"
        ) from None
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: the file is damaged (it has no format version). {remedy}")
    if version > newest_format:
        raise InputError(
            f"{path} has format {version}, from a newer tickratio; this one reads up to {newest_format}. "
            "Upgrade tickratio"
        )
    return document
