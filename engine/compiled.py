"""The decorator that every numba kernel goes through."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        # Neither the package nor the user's cache folder is writable: compile in every run.
        return cast(Function, numba.njit(function, **options))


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
