"""The decorators that every numba kernel goes through."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"^from ([\w.]+) import", re.MULTILINE)


def _compile(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy"} | options
    # numba watches only a kernel's own file, but names its cache after the kernel. With the digest in that
    # name, a changed constant or callee in another file cannot leave old code in use.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in every run.
        return cast(Function, numba.njit(function, **options))


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all that it imports from its own package."""
    path = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    source = path.read_bytes() if path.is_file() else b""
    imported = (name.decode() for name in _IMPORT.findall(source))
    ours = (name for name in imported if name.partition(".")[0] == module.partition(".")[0])
    return hashlib.sha256(source + "".join(map(_digest, ours)).encode()).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _compile(function, _nrt=True)


def inline_kernel(function: Function) -> Function:
    """A function that is pasted into its caller before either is compiled.

    That spares the reference counting of its arrays. It also spares compiling time, since every other kernel
    is optimised anew with all that it calls.
    """
    return _compile(function, inline="always")


def vector_kernel(function: Function) -> Function:
    """A kernel that may reorder its sums in order to use SIMD. For fitting only: streaming must be exact.

    No loop may both sum and write to an array while it reads another. It would use SIMD only if the two lie
    far enough apart in memory, so the sum's last digit would change from run to run.
    """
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
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


def inline_helper(function: Function) -> Function:
    return helper(function, forceinline=True)


def direct(kernel: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel for arguments of exactly these types, without numba's look at them, which can take longer."""
    return kernel.compile(tuple(map(_type_of, examples))) if hasattr(kernel, "py_func") else kernel


def _type_of(example: Any) -> Any:
    is_records = isinstance(example, np.ndarray) and example.dtype.names
    return _type_of_records(example.dtype, example.ndim) if is_records else numba.typeof(example)


@cache
def _type_of_records(kind: np.dtype, dimensions: int) -> Any:
    """numba takes 30 ms over the core's records, and every step has them."""
    return numba.typeof(np.empty((0,) * dimensions, kind))
