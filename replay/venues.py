"""The time zone and the hours of continuous trading that a RIC's suffix implies."""

from tickratio.engine.market import Market

# Today's hours, from the end of the opening auction to the start of the closing one.
_VENUES = (
    ("O OQ N A P K Z", "America/New_York", "09:30-16:00"),
    ("TO V", "America/Toronto", "09:30-16:00"),
    ("L", "Europe/London", "08:00-16:30"),
    ("I", "Europe/Dublin", "08:00-16:28"),
    ("LS", "Europe/Lisbon", "08:00-16:30"),
    ("PA", "Europe/Paris", "09:00-17:30"),
    ("AS", "Europe/Amsterdam", "09:00-17:30"),
    ("BR", "Europe/Brussels", "09:00-17:30"),
    ("DE", "Europe/Berlin", "09:00-17:30"),
    ("MI", "Europe/Rome", "09:00-17:30"),
    ("MC", "Europe/Madrid", "09:00-17:30"),
    ("VI", "Europe/Vienna", "09:00-17:30"),
    ("S VX", "Europe/Zurich", "09:00-17:20"),
    ("ST", "Europe/Stockholm", "09:00-17:25"),
    ("CO", "Europe/Copenhagen", "09:00-16:55"),
    ("HE", "Europe/Helsinki", "10:00-18:25"),
    ("OL", "Europe/Oslo", "09:00-16:20"),
    ("WA", "Europe/Warsaw", "09:00-16:50"),
    ("J", "Africa/Johannesburg", "09:00-16:50"),
    ("T", "Asia/Tokyo", "09:00-15:25"),
    ("HK", "Asia/Hong_Kong", "09:30-16:00"),
    ("SS SZ", "Asia/Shanghai", "09:30-14:57"),
    ("KS KQ", "Asia/Seoul", "09:00-15:20"),
    ("TW", "Asia/Taipei", "09:00-13:25"),
    ("SI", "Asia/Singapore", "09:00-17:00"),
    ("NS BO", "Asia/Kolkata", "09:15-15:30"),
    ("AX", "Australia/Sydney", "10:00-16:00"),
    ("NZ", "Pacific/Auckland", "10:00-16:45"),
)
_BY_SUFFIX = {suffix: (zone, hours) for suffixes, zone, hours in _VENUES for suffix in suffixes.split()}


def market_of(symbol: str) -> Market:
    """The market of a RIC such as BNPP.PA; an empty one if the suffix is unknown."""
    # A delisted RIC ends in a caret and a date code.
    root, _, suffix = symbol.partition("^")[0].rpartition(".")
    return Market(*_BY_SUFFIX.get(suffix.upper(), ())) if root else Market()
