"""Each exchange's hours of continuous trading on a date: its calendar's, and what the calendar leaves out."""

from calendar import FRIDAY
from collections import Counter
from datetime import date
from functools import cache
from typing import NamedTuple

from tickratio.engine.calendar_cache import CLOSED, clock_text, directory, schedule_of
from tickratio.engine.errors import InputError


class _Exchange(NamedTuple):
    zone: str
    auction: int = 0  # minutes before the calendar's close at which the closing auction takes over
    auction_since: str = ""
    shares: str | None = None  # the library's calendar, if the exchange has none of its own


# Naming one of these reads no file. Every other calendar of the library works too, up to its own close.
_EXCHANGES = {
    "XNYS": _Exchange("America/New_York"),
    "XTSE": _Exchange("America/Toronto"),
    "CMES": _Exchange("America/Chicago"),
    "XLON": _Exchange("Europe/London"),
    "XDUB": _Exchange("Europe/Dublin"),
    "XLIS": _Exchange("Europe/Lisbon"),
    "XPAR": _Exchange("Europe/Paris"),
    "XAMS": _Exchange("Europe/Amsterdam"),
    "XBRU": _Exchange("Europe/Brussels"),
    "XETR": _Exchange("Europe/Berlin"),
    "XMIL": _Exchange("Europe/Rome"),
    "XMAD": _Exchange("Europe/Madrid"),
    "XWBO": _Exchange("Europe/Vienna"),
    "XSWX": _Exchange("Europe/Zurich", 10),
    "XSTO": _Exchange("Europe/Stockholm", 5),
    "XCSE": _Exchange("Europe/Copenhagen", 5),
    "XHEL": _Exchange("Europe/Helsinki", 5),
    "XOSL": _Exchange("Europe/Oslo"),
    "XWAR": _Exchange("Europe/Warsaw", 10),
    "XJSE": _Exchange("Africa/Johannesburg", 10),
    "XTKS": _Exchange("Asia/Tokyo", 5, "2024-11-05"),
    "XHKG": _Exchange("Asia/Hong_Kong"),
    "XSHG": _Exchange("Asia/Shanghai", 3, "2018-08-20"),
    "XSHE": _Exchange("Asia/Shanghai", 3, shares="XSHG"),
    "XKRX": _Exchange("Asia/Seoul", 10),
    "XTAI": _Exchange("Asia/Taipei", 5),
    "XSES": _Exchange("Asia/Singapore"),
    "XBOM": _Exchange("Asia/Kolkata"),
    "XASX": _Exchange("Australia/Sydney"),
    "XNZE": _Exchange("Pacific/Auckland"),
}

# Hours that the library lacks: (calendar, the library's hours) -> (from, before, the real hours).
_CORRECTIONS = {
    ("XOSL", "09:00-16:20"): [("2008-09-01", "2012-08-06", "09:00-17:20")],
    ("XTKS", "09:00-11:30,12:30-15:00"): [("", "2011-11-21", "09:00-11:00,12:30-15:00")],
    ("XHKG", "10:00-12:00,13:00-16:00"): [("", "2011-03-07", "10:00-12:30,14:30-16:00")],
    ("XHKG", "09:30-12:00,13:00-16:00"): [("2011-03-07", "2012-03-05", "09:30-12:00,13:30-16:00")],
    ("XSES", "09:00-17:00"): [
        ("", "2011-08-01", "09:00-12:30,14:00-17:00"),
        ("2017-11-13", "9999", "09:00-12:00,13:00-17:00"),
    ],
}
_YEAR = 52 * 7


def find_calendar(name: str) -> tuple[str, str]:
    """A calendar's code and time zone, from its code or an alias in any case."""
    code = name.strip().upper()
    if code not in _EXCHANGES:
        zones, aliases = directory()
        code = aliases.get(code) or next((known for known in zones if known.upper() == code), code)
        if code not in zones:
            raise InputError(f"unknown calendar {name!r}: use one of {', '.join(sorted(zones | _EXCHANGES))}")
        return code, zones[code]
    return code, _EXCHANGES[code].zone


def hours_on(calendar: str, day: date) -> str:
    """As in --hours, or CLOSED. Outside the calendar's range, every week is like its nearest usual one."""
    first, days, hours = schedule_of(source := _source(calendar))
    place = day.toordinal() - first
    if 0 <= place < len(days):
        return _continuous(calendar, day, hours[days[place]])
    letters = _year_around(source, place)
    same_weekday = days[letters.start + (place - letters.start) % 7 : letters.stop : 7]
    return _continuous(calendar, day, hours[Counter(same_weekday).most_common(1)[0][0]])


def usual_hours(calendar: str, day: date) -> str:
    """Those of a full trading day at about that date."""
    first, days, hours = schedule_of(source := _source(calendar))
    commonest = Counter(days[_year_around(source, day.toordinal() - first)]).most_common()
    return _continuous(calendar, day, next(hours[letter] for letter, _ in commonest if hours[letter]))


@cache
def overnight_hours(calendar: str) -> str | None:
    """The usual hours of an exchange whose sessions open on the evening before."""
    usual = usual_hours(calendar, date.max)
    return usual if usual[:5] >= usual[-5:] else None


def _source(calendar: str) -> str:
    return (calendar in _EXCHANGES and _EXCHANGES[calendar].shares) or calendar


def _year_around(source: str, place: int) -> slice:
    start = max(0, min(place - _YEAR // 2, len(schedule_of(source).days) - _YEAR))
    return slice(start, start + _YEAR)


def _continuous(calendar: str, day: date, hours: str) -> str:
    today = day.isoformat()
    for since, before, real in _CORRECTIONS.get((calendar, hours), ()):
        if since <= today < before:
            return real
    # On the half days that are no holidays, CME's financial futures trade for a quarter of an hour more.
    is_half_day = (day.month, day.day) == (12, 24) or (day.month == 11 and day.weekday() == FRIDAY)
    if (calendar, hours) == ("CMES", "17:00-12:00") and is_half_day:
        return "17:00-12:15"
    exchange = _EXCHANGES.get(calendar)
    if hours == CLOSED or exchange is None or today < exchange.auction_since:
        return hours
    return hours[:-5] + clock_text(60 * int(hours[-5:-3]) + int(hours[-2:]) - exchange.auction)
