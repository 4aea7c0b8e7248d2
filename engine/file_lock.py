"""A lock between processes, also on a file system that has no `flock`, such as some network ones."""

import errno
import tempfile
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock

_UNSUPPORTED = errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL


def file_lock(path: Path, **options: Any) -> BaseFileLock:
    """Without `flock`, the lock is a file that names its owner. On that machine, a dead owner's is broken."""
    if _has_flock(path.parent):
        return FileLock(path, **options)
    return SoftFileLock(path.with_name(f"{path.name}.owner"), **options)


def _has_flock(folder: Path) -> bool:
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows, where FileLock has its own means
        return True
    except OSError as error:
        return error.errno not in _UNSUPPORTED
    return True
