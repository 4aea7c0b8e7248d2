"""Brings a step's exception out of Bytewax as it was raised.

Bytewax turns it into a Rust panic, which prints a native backtrace. The panic must happen, because it is
what keeps the failed batch out of the snapshot. So standard error is closed off while it passes.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_STDERR = 2

_failures: list[tuple[Exception, int]] = []  # with a copy of standard error
_flows_running = 0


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
