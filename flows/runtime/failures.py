"""Brings a step's exception out of Bytewax as it was raised, and words Bytewax's own failures.

Bytewax turns each into a Rust panic, which prints a native backtrace. The panic must happen, because it is
what keeps the failed batch out of the snapshot. So standard error is closed off while it passes.
"""

import os
import re
import sys
import threading
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from tickratio.engine.errors import InputError
from tickratio.store.recovery import why_unwritable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_STDERR = 2
_PANIC = re.compile(rb"^(thread '|panicked at |RuntimeError: \(src/)", re.MULTILINE)
_UNFINISHED = b"RuntimeError", b"RuntimeError: "  # unbuffered, Python writes such a line in pieces
_LATE_PANIC_SECONDS = 0.3  # in a cluster, Bytewax's other threads panic a moment after the first
_SQLITE_CAUSE = re.compile(r'SqliteFailure\(Error \{ code: (\w+).*?(?:Some\("(.*?)"\)|None)')

_failures: list[tuple[Exception, int]] = []  # with a copy of standard error
_flows_running = 0


class PeerLost(BaseException):
    """Not an Exception, so that a worker does not report it in place of its cause."""


def in_flow(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For whatever Bytewax calls, under `plain_errors`."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except StopIteration:
            raise
        except Exception as error:
            if _flows_running and not _failures:
                sys.stderr.flush()
                _failures.append((error, os.dup(_STDERR)))
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), _STDERR)
            raise

    return call


@contextmanager
def plain_errors() -> Iterator[None]:
    global _flows_running
    _flows_running += 1
    try:
        yield
    finally:
        _flows_running -= 1
        if _failures:
            error, stderr = _failures.pop()
            os.dup2(stderr, _STDERR)
            os.close(stderr)
            raise error from None


@contextmanager
def plain_panics(database: Path | None, has_peers: bool) -> Iterator[None]:
    """For a flow that Bytewax itself can fail: in writing its database, or at the loss of a peer."""
    held = bytearray()
    try:
        with _holding_panics(held):
            try:
                yield
            except BaseException:
                time.sleep(_LATE_PANIC_SECONDS if has_peers else 0)
                raise
    except BaseException as error:
        found, is_lost = (
            _SQLITE_CAUSE.search(str(error)),
            has_peers and type(error).__name__ == "PanicException",
        )
        # In a cluster the broken connections panic too, and Bytewax then forgets the first cause.
        if cause := found[2] or found[1] if found else is_lost and database and why_unwritable(database):
            held.clear()
            raise InputError(
                f"cannot write the recovery state in {database}: {cause}. Check the disk's "
                "space and rights, then run the same command to resume from the last snapshot"
            ) from None
        if is_lost:
            held.clear()
            raise PeerLost("another process of the cluster has ended: start them all again") from None
        raise
    finally:
        sys.stderr.write(held.decode(errors="replace"))


@contextmanager
def _holding_panics(held: bytearray) -> Iterator[None]:
    """Passes standard error on, until a panic begins there. No call of ours comes just before such a one."""
    reader, writer = os.openpty() if os.isatty(_STDERR) else os.pipe()  # a progress bar needs its terminal
    if os.isatty(writer):
        tty.setraw(writer)
    stderr, passed = os.dup(_STDERR), os.dup(_STDERR)

    def pass_on() -> None:
        with suppress(OSError):  # how a terminal ends
            while text := os.read(reader, 1 << 16):
                while text.endswith(_UNFINISHED) and (more := os.read(reader, 1 << 16)):
                    text += more
                cut = 0 if held else found.start() if (found := _PANIC.search(text)) else len(text)
                held.extend(text[cut:])
                with suppress(OSError):  # a log that cannot be written must not stop the flow
                    os.write(passed, text[:cut])
        os.close(reader)
        os.close(passed)

    (thread := threading.Thread(target=pass_on, daemon=True)).start()
    os.dup2(writer, _STDERR)
    os.close(writer)
    try:
        yield
    finally:
        os.dup2(stderr, _STDERR)
        os.close(stderr)
        thread.join(1)  # a process that began meanwhile may keep the pipe open
