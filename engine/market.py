"""When and how a stock trades: time zone, hours and signing rule."""

import re
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from tickratio.engine.errors import InputError

SECOND = 1_000_000_000
MILLISECOND = 1_000_000
SIGNING_RULES = ("feed", "match", "quote")
ALL_DAY = "00:00-24:00"


@dataclass(frozen=True)
class Market:
    """What is known about a stock's market. None means not stated."""

    timezone: str | None = None  # an IANA name, or a fixed offset such as "+05:30"
    hours: str | None = None  # "HH:MM-HH:MM" in exchange time
    signing: str | None = None  # None: `feed` if the trades have a side, otherwise `match`

    def __post_init__(self) -> None:
        if self.timezone is not None:
            parse_timezone(self.timezone)
        if self.hours is not None:
            parse_hours(self.hours)
        if self.signing not in (None, *SIGNING_RULES):
            raise InputError(f"unknown signing rule {self.signing!r}: use feed, match or quote")

    def over(self, fallback: "Market") -> "Market":
        """This market, with its gaps filled from another."""
        return Market(*(getattr(self, f.name) or getattr(fallback, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Session:
    """One trading day. Ticks in [start, end) belong to it; orders exist in [open, close), outside breaks."""

    name: str  # the exchange's date, YYYY-MM-DD
    start: int
    open: int
    close: int
    end: int
    breaks: tuple[tuple[int, int], ...] = ()  # each [from, to) within the hours, with no trading


def iso_time(instant: int) -> str:
    seconds, nanoseconds = divmod(instant, SECOND)
    fraction = f".{nanoseconds:09}" if nanoseconds else ""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def parse_timezone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"([+-])([01]\d):([0-5]\d)", name):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(span if offset[1] == "+" else -span)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r}: use a name such as Europe/Paris, or +01:00") from None


def parse_hours(hours: str) -> tuple[timedelta, timedelta]:
    """The open and the close, from the session's midnight. An overnight session opens before it."""
    if parts := re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)\s*", hours):
        day = timedelta(days=1)
        opens = timedelta(hours=int(parts[1]), minutes=int(parts[2]))
        closes = timedelta(hours=int(parts[3]), minutes=int(parts[4])) or day
        if opens < day and closes <= day:
            return (opens if opens < closes else opens - day), closes
    raise InputError(f"cannot read the hours {hours!r}: write them as HH:MM-HH:MM, such as 09:30-16:00")


def session_at(instant: int, market: Market) -> Session:
    """The session of a tick. Days turn at the exchange's midnight, or at the open of an overnight market."""
    zone = parse_timezone(market.timezone or "UTC")
    opens, closes = parse_hours(market.hours or ALL_DAY)
    turns = min(opens, timedelta(0))

    def at(day: date, since_midnight: timedelta) -> int:
        return int((datetime.combine(day, time(), zone) + since_midnight).timestamp()) * SECOND

    day = (datetime.fromtimestamp(instant // SECOND, zone) - turns).date()
    # Where a change of clocks repeats the turning hour, the wall date alone can be a day out.
    if instant >= at(day, turns + timedelta(days=1)):
        day += timedelta(days=1)
    elif instant < at(day, turns):
        day -= timedelta(days=1)
    return Session(
        day.isoformat(), at(day, turns), at(day, opens), at(day, closes), at(day, turns + timedelta(days=1))
    )
