"""Turns a wrong call of the Python interface into an `InputError`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from tickratio.engine.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class ArgumentError(InputError, TypeError):
    """An argument that is missing, unknown or of the wrong type."""


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            names = ", ".join(name for name in signature.parameters if name != "self")
            raise ArgumentError(f"{function.__qualname__}: {error}. It takes {names}") from None
        return function(*args, **kwargs)

    return call


def check_type(name: str, value: object, kinds: tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kinds) or (isinstance(value, bool) and bool not in kinds):
        raise ArgumentError(f"{name} is {value!r:.60}: give {wanted}")
