"""Tells the user of a command that kernels are being compiled, which would otherwise look like a hang."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

log = logging.getLogger("tickratio")


class _Timer(event.Listener):
    """numba compiles one function at a time, and within it those that it calls."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._began = 0.0, 0, 0.0

    def on_start(self, compiling: event.Event) -> None:
        function = getattr(compiling.data["dispatcher"], "py_func", None)
        if not self._depth and str(getattr(function, "__module__", "")).startswith("tickratio."):
            if not self.seconds:
                log.info("Compiling kernels, once per installation. This can take a minute.")
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, compiling: event.Event) -> None:
        self._depth -= 1
        if not self._depth and self._began:
            self.seconds, self._began = self.seconds + time.perf_counter() - self._began, 0.0


@contextmanager
def telling_of_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _Timer()) as timer:
        yield
    if timer.seconds:
        log.info("Compiling took %.1f s of this run.", timer.seconds)
