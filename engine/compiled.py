"""The decorator that every numba kernel goes through."""

import logging
import os
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


class _CompileTimer(event.Listener):
    """Says that a compilation is under way, and times it. numba compiles one function at a time."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._began = 0.0, 0, 0.0

    def on_start(self, compiling: event.Event) -> None:
        if not self._depth and compiling.data["dispatcher"].py_func.__module__.startswith("tickratio"):
            if not self.seconds:
                logging.getLogger("tickratio").info(
                    "Compiling kernels, once per installation. This can take a minute."
                )
            self._began = time.perf_counter()
        self._depth += 1

    def on_end(self, compiling: event.Event) -> None:
        self._depth -= 1
        if not self._depth and self._began:
            self.seconds, self._began = self.seconds + time.perf_counter() - self._began, 0.0


_homes: dict[int, str] = {}  # the module of each kernel and helper, by its id
compile_timer = _CompileTimer()
event.register("numba:compile", compile_timer)


def _compile(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy"} | options
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in every run.
        return cast(Function, numba.njit(function, **options))
    # numba watches only a kernel's own file, and would keep the old code of a kernel that it calls.
    if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        called = sorted(_called_files(function.__module__))
        index._source_stamp = (index._source_stamp, *(os.stat(file).st_mtime for file in called))
        if hasattr(dispatcher._cache, "_load_overload"):
            dispatcher._cache.load_overload = partial(_load, dispatcher._cache)
    _homes[id(dispatcher)] = function.__module__
    return cast(Function, dispatcher)


def _load(stored: Any, signature: Any, context: Any) -> Any:
    """numba would first import all that it can compile, for half a second. Running needs only its runtime."""
    rtsys.initialize(context)
    try:
        return stored._load_overload(signature, context)
    except OSError:
        return None


@cache
def _called_files(module: str) -> frozenset[str]:
    """The files of the kernels that a module has imported, and of those that they have."""
    others = {_homes.get(id(value), module) for value in vars(sys.modules[module]).values()} - {module}
    return frozenset(
        file for name in others for file in (str(sys.modules[name].__file__), *_called_files(name))
    )


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A helper of a hot loop. Inlining spares the reference counting of its array arguments."""
    return _compile(function, inline="always")


def vector_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums in order to use SIMD. For fitting only: streaming must be exact."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz", "afn"})


def plain_kernel(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, and so can run without reference counting."""
    return _compile(function, _nrt=False)


def small_kernel(function: Function) -> Function:
    """A plain kernel that only other kernels call. It becomes part of them."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def tick_kernel(function: Function) -> Function:
    """A plain kernel so brief that it keeps the GIL, which another thread could be slow to return."""
    return _compile(function, _nrt=False, nogil=False)


def helper(function: Function, **options: Any) -> Function:
    """For functions that only kernels call: they compile faster, and not anew for each constant argument."""
    _homes[id(function)] = function.__module__
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


def inline_helper(function: Function) -> Function:
    return helper(function, forceinline=True)


def direct(kernel: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types, without numba's look at them, which can take longer."""
    return kernel.compile(tuple(map(numba.typeof, examples))) if hasattr(kernel, "py_func") else kernel
