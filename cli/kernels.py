"""How a command, whose process is ours, starts numba: quickly, and with a word when it has to compile."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event

from tickratio.engine.buffers import all_rows, buffer_of

log = logging.getLogger("tickratio")

_BLAS = "scipy.linalg.cython_blas"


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
def kernels_ready() -> Iterator[None]:
    with event.install_listener("numba:compile", _Timer()) as timer:
        _load_a_first_kernel()
        yield
    if timer.seconds:
        log.info("Compiling took %.1f s of this run.", timer.seconds)


def _load_a_first_kernel() -> None:
    """With its first kernel numba looks for SciPy's BLAS, for a fifth of a second. None of ours uses it."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            all_rows(np.zeros(1, buffer_of("i8")))
        finally:
            del sys.modules[_BLAS]
