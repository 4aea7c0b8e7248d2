"""The exchange that a RIC implies."""

import re

from tickratio.engine.market import SECOND, Market

_SUFFIXES = {
    "XNYS": "O OQ N A P K Z",
    "XTSE": "TO V",
    "XLON": "L",
    "XDUB": "I",
    "XLIS": "LS",
    "XPAR": "PA",
    "XAMS": "AS",
    "XBRU": "BR",
    "XETR": "DE",
    "XMIL": "MI",
    "XMAD": "MC",
    "XWBO": "VI",
    "XSWX": "S VX",
    "XSTO": "ST",
    "XCSE": "CO",
    "XHEL": "HE",
    "XOSL": "OL",
    "XWAR": "WA",
    "XJSE": "J",
    "XTKS": "T",
    "XHKG": "HK",
    "XSHG": "SS",
    "XSHE": "SZ",
    "XKRX": "KS KQ",
    "XTAI": "TW",
    "XSES": "SI",
    "XBOM": "NS BO",
    "XASX": "AX",
    "XNZE": "NZ",
}
_CALENDARS = {suffix: calendar for calendar, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}

# IBM, BRKb, BAC_pl. A future's RIC has a digit (ESc1, ESH4), and a currency's an equals sign (EUR=, BTC=).
_US_STOCK = re.compile(r"[A-Z]{1,4}[a-z]?(_[a-z]{1,2})?")
_NEW_YORK_OFFSETS = (-4 * 3600 * SECOND, -5 * 3600 * SECOND)


def market_of(symbol: str) -> Market:
    """The market of a RIC such as BNPP.PA; an empty one if the suffix is unknown."""
    root, _, suffix = _listed(symbol).rpartition(".")
    return Market(calendar=_CALENDARS.get(suffix.upper())) if root else Market()


def market_of_ric(ric: str, offset: int | None = None) -> Market:
    """For a symbol that is known to be a RIC, where a stock with no suffix is American.

    `offset` is how far the file says that the exchange is ahead of UTC, in nanoseconds.
    """
    if _US_STOCK.fullmatch(_listed(ric)) and offset in (None, *_NEW_YORK_OFFSETS):
        return Market(calendar="XNYS")
    return market_of(ric)


def _listed(ric: str) -> str:
    """A delisted RIC ends in a caret and a date code."""
    return ric.partition("^")[0]
