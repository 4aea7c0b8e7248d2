"""The times of a desk's own messages, in the forms that a mapped table's may have."""

import re
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from tickratio.engine.market import MILLISECOND, SECOND
from tickratio.replay.limits import EARLIEST, LATEST, MAX_STOCKS
from tickratio.replay.messages.rules import NeedsAllDigits, shown
from tickratio.replay.options import ColumnMapping, ReadOptions
from tickratio.replay.tables.dates import DAY, EXCEL_EPOCH, parse_date, parse_offset
from tickratio.replay.tables.layout import UNIT_DECIMALS, Layout
from tickratio.replay.tables.mapping import TIME_DECIMALS
from tickratio.replay.tables.times import QUARTER_HOUR, offsets_at

NUMBER = re.compile(r"\s*[-+]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,2})?\s*", re.ASCII)

_STAMP = re.compile(
    r"(.*?)[TD ]?(?<![\d:])(\d\d?):([0-5]\d):([0-5]\d)(?:[.,](\d{1,18}))?(?!\d)\s*(.*)", re.ASCII
)

_midnight = lru_cache(64)(parse_date)
_offset = lru_cache(64)(parse_offset)


class Clock:
    def __init__(self, mapping: ColumnMapping, layout: Layout, options: ReadOptions) -> None:
        self._date, self._unit, self._order = mapping.date, mapping.time_unit or "ns", options.date_order
        self._night_from = DAY if layout.night_from is None else layout.night_from
        self._zone_of = lru_cache(MAX_STOCKS)(partial(layout.zone_of, options=options))

    def is_stated(self, fields: dict[str, Any], key: str) -> bool:
        """Whether a message has this time. A 0 is none, unless it is the midnight of a date."""
        value = fields.get(key)
        return value not in (None, "") and (bool(self._date) or value not in (0, "0"))

    def read(self, fields: dict[str, Any], key: str, symbol: str) -> int:
        value, day, offset = fields.get(key), "", ""
        if type(value) is float:
            raise NeedsAllDigits
        if type(value) is str and NUMBER.fullmatch(value):
            value = Decimal(value)
        if type(value) is int or type(value) is Decimal:
            time = self._from_number(value)
        elif type(value) is str and len(value) < 100 and (parts := _STAMP.fullmatch(value.strip())):
            day, hour, minute, second, fraction, offset = parts.groups("")
            if int(hour) > 23:
                raise ValueError(f"{key} {shown(value)} does not exist")
            time = ((int(hour) * 60 + int(minute)) * 60 + int(second)) * SECOND + int(f"{fraction:0<9}"[:9])
        else:
            raise ValueError(f"{key} is {shown(value)}, and must be a number or a time such as 13:30:00.004")

        if day or self._date or type(value) is str:
            if not 0 <= time < DAY:
                raise ValueError(f"{key} is {shown(value)}, which is not a time of day")
            time -= DAY * (time >= self._night_from)
            time += _midnight(day or str(fields.get(self._date or "") or ""), self._order)
            if not (zone := offset or self._zone_of(symbol)):
                raise ValueError(f"{key} has no offset from UTC: set timezone in [columns]")
            # An hour that the clocks repeat is taken as its first.
            time -= _offset(offset) if offset else offsets_at(zone, time // QUARTER_HOUR)[0]
        if not EARLIEST <= time < LATEST:
            raise ValueError(
                f"{key} {shown(value)} is not between 1980 and 2100: check time_unit in [columns]"
            )
        return time

    def _from_number(self, value: int | Decimal) -> int:
        if not -LATEST < value < LATEST:
            return LATEST
        if self._unit == "excel":  # which holds no more than milliseconds
            return round((value - EXCEL_EPOCH) * (DAY // MILLISECOND)) * MILLISECOND
        time = round(value * 10 ** TIME_DECIMALS[self._unit])
        if self._date or EARLIEST <= time < LATEST:
            return time
        # A feed may change its unit. Only one can put a time in range.
        times = (round(value * 10**decimals) for decimals in UNIT_DECIMALS.values())
        return next((other for other in times if EARLIEST <= other < LATEST), time)
