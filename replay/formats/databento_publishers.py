"""Databento's publishers by their ids, from the list in its Python client 0.88."""

from tickratio.engine.market import Market

LISTED = range(1, 154)
# FINRA's trade reports, and the futures exchanges' trades off the market.
OFF_BOOK = {17, 18, 19, 54, 55, 56, 68, 69, 70, 82, 83, 84, 85, 98, 100, 103, 104, 106, 130, 131, 132, 133}
ICE = {57, 58, 84, 85, 97, 98, 99, 100}

_OPRA = {*range(20, 38), 61, 108, 109}
_US_TAPE = {*range(111, 136)}
_NEW_YORK = {*range(2, 97), *_OPRA, *_US_TAPE} - ICE
# The tapes, IEX TOPS, and NYSE's feeds of best quotes and trades do not say who took liquidity.
WITHOUT_SIDES = {*_OPRA, *_US_TAPE, 13, 14, 38, 40, 41, 44, 45, 49, 50, 91, 92}

_GLOBEX, _BLUE_OCEAN, _TOKYO = 1, 107, 143


def market_of(publisher: int) -> Market:
    """Futures that trade nearly round the clock, with hours that differ by product, are taken all day."""
    if publisher == _BLUE_OCEAN:
        return Market("America/New_York", "20:00-04:00")
    calendar = "XNYS" if publisher in _NEW_YORK else {_GLOBEX: "CMES", _TOKYO: "XTKS"}.get(publisher)
    return Market(calendar=calendar) if calendar else Market("UTC")
