"""What a driver asks of a source and of a stage, and the plain loop that drives them without Bytewax."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol

from tickratio.engine.errors import InputError

Clock = Callable[[], float]  # seconds, from any origin
Keyed = tuple[str, Any]


@dataclass(frozen=True)
class Idle:
    """The stock has been silent for this many nanoseconds, and the source has nothing waiting."""

    silence: int


@dataclass(frozen=True)
class Finish:
    """The stock's input is at its end. A mere stop sends none, so that a resumed run carries on."""


@dataclass(frozen=True)
class Retire:
    """The stock has long been silent, and gives up its place. It is finished, until it ticks again."""


class Partition(Protocol):
    def next_batch(self) -> list[Keyed]:
        """Waits briefly for items. Raises StopIteration at the end."""

    def snapshot(self) -> Any: ...


class Source(Protocol):
    @property
    def parts(self) -> list[str]: ...

    def open(self, part: str, snapshot: Any) -> Partition: ...


class Stage:
    """Each method returns what goes on to the next stage."""

    alarm = math.inf  # when, on its clock, it wants `wake` called

    def process(self, item: Any) -> Iterable[Any]:
        raise NotImplementedError

    def wake(self) -> Iterable[Any]:
        return ()

    def end(self) -> Iterable[Any]:
        """At the end of the input, and at a stop."""
        return ()

    def snapshot(self) -> Any:
        """Its state as plain data."""
        return None


Build = Callable[[str, Any], Stage]  # from a key, and its snapshot or None


def run_in_loop(source: Source, build: Build, clock: Clock) -> None:
    """A stage for each key of a source with one part. Their outputs are dropped."""
    partition, stages = source.open(source.parts[0], None), dict[str, Stage]()
    while True:
        try:
            items = partition.next_batch()
        except StopIteration:
            break
        for key, item in items:
            stage = stages[key] = stages.get(key) or build(key, None)
            list(stage.process(item))
        now = clock()
        for stage in [stage for stage in stages.values() if stage.alarm <= now]:
            list(stage.wake())
    for stage in stages.values():
        list(stage.end())


def has_bytewax() -> bool:
    try:
        return find_spec("bytewax") is not None
    except ImportError:
        return False


def require_bytewax(what: str) -> None:
    if not has_bytewax():
        raise InputError(
            f"{what} needs Bytewax, which has builds only for Python 3.11 and 3.12 (on Linux, with glibc "
            "2.31 or later). Install tickratio under one of those, as with `uv venv --python 3.12`"
        )
