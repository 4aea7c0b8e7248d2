"""When and how a stock trades: time zone, hours, calendar and signing rule."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from tickratio.engine.calendar_cache import directory
from tickratio.engine.calendars import find_calendar, hours_on, overnight_hours, usual_hours
from tickratio.engine.errors import InputError

SECOND = 1_000_000_000
MILLISECOND = 1_000_000
NIGHT = 7 * 3600 * SECOND  # a silence that no quote outlasts
SIGNING_RULES = ("feed", "match", "quote")
# The quote rule, where a trade beyond the best price is also aggressive.
QUOTE_THROUGH = "quote-through"
ALL_DAY = "00:00-24:00"

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Market:
    """What is known about a stock's market. None means not stated."""

    timezone: str | None = None  # an IANA name, or a fixed offset such as "+05:30"
    hours: str | None = None  # "HH:MM-HH:MM,HH:MM-HH:MM,..." in exchange time, on every day
    signing: str | None = None  # None: `feed` for trades with a side, and for the others as the evidence says
    calendar: str | None = None  # such as XNYS. It gives the time zone and each day's hours, if not stated

    def __post_init__(self) -> None:
        if self.calendar is not None:
            code, zone = find_calendar(self.calendar)
            object.__setattr__(self, "calendar", code)
            if self.timezone is None:
                object.__setattr__(self, "timezone", zone)
        if self.timezone is not None:
            parse_timezone(self.timezone)
        if self.hours is not None:
            parse_hours(self.hours)
        if self.signing not in (None, *SIGNING_RULES, QUOTE_THROUGH):
            raise InputError(
                f"unknown signing rule {self.signing!r}: use feed, match or quote, or quote-through"
            )

    @property
    def rule(self) -> str | None:
        """One of SIGNING_RULES, if any is stated."""
        return "quote" if self.signing == QUOTE_THROUGH else self.signing

    def over(self, fallback: "Market") -> "Market":
        """This market, with its gaps filled from another. A calendar leaves no gap in the hours."""
        return _market(
            self.timezone or fallback.timezone,
            self.hours if self.hours or self.calendar else fallback.hours,
            fallback.signing if self.signing in (None, fallback.rule) else self.signing,
            self.calendar or fallback.calendar,
        )


# At an open, thousands of stocks ask for the same market and session while ticks wait.
_market = lru_cache(Market)


@dataclass(frozen=True)
class Session:
    """One trading day. Ticks in [start, end) belong to it; orders exist in [open, close), outside breaks."""

    name: str  # the exchange's date, YYYY-MM-DD
    start: int
    open: int
    close: int
    end: int
    breaks: tuple[tuple[int, int], ...] = ()  # each [from, to) within the hours, with no trading

    @property
    def is_holiday(self) -> bool:
        """Or a weekend: the calendar has no trading on this day."""
        return self.open == self.close

    @property
    def edges(self) -> tuple[int, ...]:
        """When trading starts and stops, in turn."""
        return self.open, *(edge for pause in self.breaks for edge in pause), self.close

    def is_open_at(self, instant: int) -> bool:
        return self.open <= instant < self.close and not any(a <= instant < b for a, b in self.breaks)


def day_number(name: str) -> int:
    """Return a session's name as a number, for arrays."""
    return date.fromisoformat(name).toordinal()


@lru_cache
def day_name(number: int) -> str:
    return date.fromordinal(number).isoformat()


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


def parse_hours(hours: str) -> list[timedelta]:
    """The open, each break's start and end, and the close, from the session's midnight.

    Ranges follow one another within 24 hours. An overnight session opens before its midnight.
    """
    unreadable = InputError(
        f"cannot read the hours {hours!r}: write them as HH:MM-HH:MM, such as 09:30-16:00, "
        "or as several ranges in order, such as 09:30-11:30,13:00-15:00"
    )
    marks: list[timedelta] = []
    for text in hours.split(","):
        if not (parts := re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)\s*", text)):
            raise unreadable
        opens, closes = (timedelta(hours=int(parts[n]), minutes=int(parts[n + 1])) for n in (1, 3))
        if opens >= _DAY or closes > _DAY:
            raise unreadable
        length = (closes - opens) % _DAY or _DAY
        if marks:
            opens = marks[-1] + (opens - marks[-1]) % _DAY
        marks += [opens, opens + length]
    if marks[-1] - marks[0] > _DAY:
        raise unreadable
    return [mark - _DAY for mark in marks] if marks[-1] > _DAY else marks


def session_at(instant: int, market: Market) -> Session:
    """The session of a tick. Days turn at the exchange's midnight, or at the open of an overnight market."""
    zone, turns = _turning(market)
    day = (datetime.fromtimestamp(instant // SECOND, zone) - turns).date()
    session = _session_on(day, market)
    # Where a change of clocks repeats the turning hour, the wall date alone can be a day out.
    if session.start <= instant < session.end:
        return session
    return _session_on(day - _DAY if instant < session.start else day + _DAY, market)


def with_hours_of(market: Market, session: Session) -> Session:
    """The session with the hours that another market has on its date. It starts and ends as before."""
    other = _session_on(date.fromisoformat(session.name), market)
    opens, *pauses, closes = (min(max(edge, session.start), session.end) for edge in other.edges)
    breaks = tuple((a, b) for a, b in list(pairwise(pauses))[::2] if a < b)
    return Session(session.name, session.start, opens, closes, session.end, breaks)


@lru_cache
def _turning(market: Market) -> tuple[tzinfo, timedelta]:
    """The exchange's time zone, and when its days turn, from midnight."""
    calendar = _calendar_in_force(market)
    hours = (overnight_hours(calendar) if calendar else market.hours) or ALL_DAY
    return parse_timezone(market.timezone or "UTC"), min(parse_hours(hours)[0], timedelta(0))


@lru_cache
def _session_on(day: date, market: Market) -> Session:
    (zone, turns), calendar = _turning(market), _calendar_in_force(market)

    def at(since_midnight: timedelta) -> int:
        return int((datetime.combine(day, time(), zone) + since_midnight).timestamp()) * SECOND

    start, end = at(turns), at(turns + _DAY)
    if not (hours := hours_on(calendar, day) if calendar else market.hours or ALL_DAY):
        return Session(day.isoformat(), start, start, start, end)
    opens, *pauses, closes = (min(max(at(mark), start), end) for mark in parse_hours(hours))
    breaks = tuple((a, b) for a, b in list(pairwise(pauses))[::2] if a < b)
    return Session(day.isoformat(), start, opens, closes, end, breaks)


def prepare_calendars(market: Market) -> None:
    """Loads each calendar that can apply under the user's settings, so that no tick waits for one."""
    every_calendar = directory().zones
    if not market.hours:
        for calendar in [market.calendar] if market.calendar else every_calendar:
            overnight_hours(calendar)


def describe_hours(market: Market, session: Session) -> dict[str, Any]:
    """For a summary. On a holiday, `hours` are the usual ones. `calendar` is None if hours are stated."""
    calendar, day = _calendar_in_force(market), date.fromisoformat(session.name)
    hours = (hours_on(calendar, day) or usual_hours(calendar, day)) if calendar else market.hours
    return {"timezone": market.timezone or "UTC", "hours": hours or ALL_DAY, "calendar": calendar}


def market_described(summary: Mapping[str, Any]) -> Market:
    """The market of a session's summary, which holds on other days too."""
    calendar = summary.get("calendar")
    return Market(summary["timezone"], None if calendar else summary["hours"], calendar=calendar)


def _calendar_in_force(market: Market) -> str | None:
    return None if market.hours else market.calendar
