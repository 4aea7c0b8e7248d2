"""Temporary files that last as long as the process that made them."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from tickratio.engine.errors import InputError


def scratch_file() -> Path:
    with explaining_full_disk():
        handle, name = tempfile.mkstemp(dir=_folder(os.getpid()))
    os.close(handle)
    return Path(name)


def append(path: Path, *chunks: bytes) -> None:
    with explaining_full_disk(), path.open("ab") as file:
        file.writelines(chunks)


@contextmanager
def explaining_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or set TMPDIR to another folder"
        ) from None


@cache
def _folder(owner: int) -> str:
    folder = tempfile.mkdtemp(prefix="tickratio-")
    atexit.register(_remove, folder, owner)
    return folder


def _remove(folder: str, owner: int) -> None:
    # A forked worker inherits the handler, and must leave the folder to its siblings.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
