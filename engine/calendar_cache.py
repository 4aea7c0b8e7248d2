"""The schedules of exchange_calendars, kept on disk: importing it and building one takes a second.

This is the engine's only I/O. The files can be deleted at any time.
"""

import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

FIRST_DAY, LAST_DAY = date(1980, 1, 1), date(2060, 12, 31)
CLOSED = ""

_FORMAT = 1
_FIRST_LETTER = ord("0")


class Schedule(NamedTuple):
    first: int  # the ordinal of the first day
    days: str  # a letter for each day
    hours: dict[str, str]  # what each letter stands for: hours as in --hours, or CLOSED


class Directory(NamedTuple):
    zones: dict[str, str]  # each calendar's time zone
    aliases: dict[str, str]


@cache
def directory() -> Directory:
    return _cached("directory", Directory, _build_directory)


@cache
def schedule_of(calendar: str) -> Schedule:
    return _cached(calendar.replace("/", "-"), Schedule, lambda: _build_schedule(calendar))


def _cached(name: str, kind: type, build: Callable[[], Any]) -> Any:
    for folder in _folders():
        with suppress(OSError, ValueError, TypeError):  # absent or damaged
            return kind(**json.loads((folder / f"{name}.json").read_bytes()))
    built = build()
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("w", dir=folder, suffix=".part", delete=False) as file:
                json.dump(built._asdict(), file)
            os.chmod(file.name, 0o644)
            os.replace(file.name, folder / f"{name}.json")
            break
    return built


def _folders() -> Iterator[Path]:
    """The user's cache, and then a private temporary folder, for a home that cannot be written."""
    name = f"calendars-{_FORMAT}-{_library_version()}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "tickratio", name)
    with suppress(OSError, AttributeError):  # Windows has no getuid
        private = Path(tempfile.gettempdir(), f"tickratio-cache-{os.getuid()}")
        private.mkdir(0o700, exist_ok=True)
        if private.lstat().st_uid == os.getuid():
            yield private / name


@cache
def _library_version() -> str:
    from importlib.metadata import version

    return version("exchange_calendars")


def _calendar_types() -> dict[str, Any]:
    # The public way to a calendar's zone and bounds is to build it, which is what takes the time.
    from exchange_calendars.calendar_utils import _default_calendar_factories

    return _default_calendar_factories


def _build_directory() -> Directory:
    from exchange_calendars import aliases_to_names

    return Directory({name: str(kind.tz) for name, kind in _calendar_types().items()}, aliases_to_names())


def _build_schedule(name: str) -> Schedule:
    import numpy as np

    kind = _calendar_types()[name]
    first = max(FIRST_DAY, kind.bound_min().date()) if kind.bound_min() else FIRST_DAY
    last = min(LAST_DAY, kind.bound_max().date()) if kind.bound_max() else LAST_DAY
    sessions = kind(start=first.isoformat(), end=last.isoformat()).schedule
    dates = sessions.index.to_numpy().astype("datetime64[D]")
    wall_times = [
        sessions[column].dt.tz_convert(kind.tz).dt.tz_localize(None).to_numpy()
        for column in ("open", "break_start", "break_end", "close")
    ]
    minutes = np.stack([(times - dates).astype("timedelta64[m]").astype(np.int64) for times in wall_times], 1)

    letters = {CLOSED: chr(_FIRST_LETTER)}
    days = [letters[CLOSED]] * ((last - first).days + 1)
    for day, marks in zip((dates - np.datetime64(first)).astype(int).tolist(), minutes.tolist(), strict=True):
        days[day] = letters.setdefault(_hours_text(*marks), chr(_FIRST_LETTER + len(letters)))
    return Schedule(first.toordinal(), "".join(days), {letter: text for text, letter in letters.items()})


@cache
def _hours_text(opens: int, pauses: int, resumes: int, closes: int) -> str:
    """From minutes after the session's midnight. A day without a break has the lowest integer for both."""
    ranges = [(opens, closes)]
    if opens < pauses < resumes and pauses < closes:
        ranges = [(opens, pauses), (resumes, closes)]
    return ",".join(f"{clock_text(start)}-{clock_text(stop)}" for start, stop in ranges if start < stop)


def clock_text(minutes: int) -> str:
    return f"{minutes // 60 + 24 * (minutes < 0):02}:{minutes % 60:02}"
