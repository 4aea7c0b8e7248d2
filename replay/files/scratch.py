"""Temporary files that last no longer than their process. After a kill, the next one removes them."""

import atexit
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tickratio.engine.errors import InputError
from tickratio.engine.file_lock import file_lock

_LOCK, _OWNED = ".lock", ".owned"
_FOLDERS: dict[int, Path] = {}  # by process
_MAKING = threading.Lock()


class _ScratchPath(type(Path())):  # type: ignore[misc]
    """Unlike a Path, it can have a finalizer."""


def scratch_file() -> Path:
    """The file goes when this path does, so that calls from a notebook do not fill the disk."""
    with explaining_full_disk():
        handle, name = tempfile.mkstemp(dir=_folder())
    os.close(handle)
    path = _ScratchPath(name)
    weakref.finalize(path, _remove, name, os.getpid())
    return path


def _remove(name: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker must leave the file to its siblings
        Path(name).unlink(missing_ok=True)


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


@contextmanager
def owned_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A temporary folder, locked while it is in use. Those of dead processes are removed first."""
    for folder in abandoned_folders(parent, prefix):
        shutil.rmtree(folder, ignore_errors=True)
    folder, owner = Path(tempfile.mkdtemp(prefix=prefix, dir=parent)), os.getpid()
    lock = file_lock(folder / _LOCK, thread_local=False)
    try:
        lock.acquire()
        (folder / _OWNED).touch()  # only now can a free lock mean that the owner is dead
        yield folder
    finally:
        if os.getpid() == owner:  # a forked worker must leave the folder to its siblings
            lock.release()
            shutil.rmtree(folder, ignore_errors=True)


def abandoned_folders(parent: Path, prefix: str) -> Iterator[Path]:
    for mark in list(parent.glob(f"{prefix}*/{_OWNED}")):
        # Another user's cannot be locked, and one that is in use times out: both raise OSError.
        with suppress(OSError), file_lock(mark.with_name(_LOCK), timeout=0):
            yield mark.parent


def _folder() -> Path:
    with _MAKING:
        if os.getpid() not in _FOLDERS:
            stack = ExitStack()
            _FOLDERS[os.getpid()] = stack.enter_context(
                owned_folder(Path(tempfile.gettempdir()), "tickratio-")
            )
            atexit.register(stack.close)
        return _FOLDERS[os.getpid()]
