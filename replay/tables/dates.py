"""Every spelling of a date and of an offset from UTC. Errors carry a problem, and perhaps a remedy."""

import re
from collections.abc import Iterable
from datetime import date

from tickratio.engine.market import SECOND

HOUR = 3_600 * SECOND
DAY = 24 * HOUR
EXCEL_EPOCH = 25_569  # days from 1899-12-30 to 1970-01-01

_MONTH_NAMES = "january february march april may june july august september october november december"
_MIDNIGHT = re.compile(r"([T ]+(0?0:00(:00(\.0*)?)?Z?|12:00(:00)? AM)|(?<=\d)D)?[T ,_-]*$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", re.ASCII)
_DAY_THEN_NAME = re.compile(
    r"(?P<day>\d\d?)[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)", re.ASCII
)
_NAME_THEN_DAY = re.compile(r"(?P<month>[a-z]{3,9})[-/. ]*(?P<day>\d\d?)[-/, ]+(?P<year>\d{4})", re.ASCII)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+]?)(\d\d?)(?::?([0-5]\d)|[.,](\d{1,9}))?", re.ASCII)


def parse_date(text: str, order: str | None) -> int:
    """Midnight of a date, in nanoseconds since the epoch. `order` is for dates such as 03/01/2017."""
    spelled = _MIDNIGHT.sub("", text[:60], count=1).lower()
    remedy = "Correct it"
    if parts := _YEAR_FIRST.fullmatch(spelled):
        year, month, day = (int(part) for part in parts.groups() if part)
    elif parts := _YEAR_LAST.fullmatch(spelled):
        order = order or order_shown(spelled)
        month, day, year = int(parts[1]), int(parts[3]), _full_year(parts[4])
        remedy = "Pass --date-order mdy or --date-order dmy"
        if order is None and month != day:
            raise ValueError(
                f"the date {spelled!r} is ambiguous: its month or its day may come first", remedy
            )
        if order == "dmy":
            month, day = day, month
    elif parts := _DAY_THEN_NAME.fullmatch(spelled) or _NAME_THEN_DAY.fullmatch(spelled):
        months = enumerate(_MONTH_NAMES.split(), 1)
        month = next((number for number, name in months if name.startswith(parts["month"])), 0)
        year, day = _full_year(parts["year"]), int(parts["day"])
    elif re.fullmatch(r"[345]\d{4}", spelled, re.ASCII):  # a spreadsheet's day number
        return (int(spelled) - EXCEL_EPOCH) * DAY
    else:
        year = month = day = 0
    try:
        days = (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        problem = f"{spelled!r} is not a date" if spelled else "the date is missing"
        raise ValueError(problem, remedy) from None
    if not 1980 <= year < 2100:
        raise ValueError(f"the date {spelled!r} is not between 1980 and 2100")
    return days * DAY


def needs_order(text: str) -> bool:
    return bool(_YEAR_LAST.match(text))


def order_shown(text: str) -> str | None:
    """The order that a date's own digits prove, if any. With points, the day always comes first."""
    if parts := _YEAR_LAST.match(text):
        if int(parts[1]) > 12 or (parts[2] == "." and int(parts[3]) <= 12):
            return "dmy"
        if int(parts[3]) > 12:
            return "mdy"
    return None


def first_order_shown(texts: Iterable[str]) -> str | None:
    return next(filter(None, map(order_shown, texts)), None)


def parse_offset(text: str) -> int:
    """Nanoseconds ahead of UTC, from Z, +01, -0430, +05:30 or 5.5."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    if parts := _OFFSET.fullmatch(text.upper()):
        minutes = int(parts[2]) * 60 + int(parts[3] or 0) + float(f"0.{parts[4] or 0}") * 60
        if minutes <= 15 * 60 and minutes % 15 == 0:
            return int(minutes) * 60 * SECOND * (-1 if parts[1] == "-" else 1)
    raise ValueError(f"{text[:60]!r} is not an offset from UTC such as Z, +01 or -04:30")


def offset_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // (60 * SECOND), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 80 else 2000)
