"""Turns a wrong call of the Python interface into an `InputError`."""

import inspect
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import wraps
from numbers import Integral
from typing import ParamSpec, TypeVar

from tickratio.engine.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

INSTANT_WANTED = 'integer nanoseconds, or a time with an offset, such as "2015-01-05T09:00+01:00"'
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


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


def instant_of(name: str, time: object) -> int:
    """Return nanoseconds since the epoch, from those, or from a datetime or ISO 8601 text with an offset."""
    check_type(name, time, (Integral, str, datetime), INSTANT_WANTED)
    if isinstance(time, Integral):
        return int(time)
    text = time.isoformat() if isinstance(time, datetime) else str(time).strip()
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        raise ArgumentError(f"{name} is {text!r:.60}: give {INSTANT_WANTED}") from None
    if not when.tzinfo:
        raise ArgumentError(f"{name} is {text!r:.60}, which has no time zone: give {INSTANT_WANTED}")
    finer = _NANOSECONDS.search(text)  # than a datetime holds
    return (when - _EPOCH) // timedelta(microseconds=1) * 1000 + (int(finer[1].ljust(3, "0")) if finer else 0)
