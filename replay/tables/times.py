"""From a block's dates, clocks and offsets to instants."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np

from tickratio.engine.compiled import kernel
from tickratio.engine.market import MILLISECOND, SECOND, parse_timezone
from tickratio.replay.limits import EARLIEST, LATEST
from tickratio.replay.tables.blocks import Block
from tickratio.replay.tables.cells import MISSING
from tickratio.replay.tables.dates import DAY, EXCEL_EPOCH, HOUR, parse_date, parse_offset
from tickratio.replay.tables.layout import EXCEL_DECIMALS, Layout

_AFTER_CLOCK = re.compile(r"(?:([ap])\.?m\.?)?\s*(.*)", re.IGNORECASE | re.DOTALL)
_QUARTER_HOUR = HOUR // 4  # clocks change only on these


def written_times(
    block: Block, field: str, layout: Layout, date_order: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time as written, and the offset written with it or MISSING (a scalar if all agree).

    `field` is "time" or "received". Only the second may be empty, and is then undefined here.
    """
    time, offset = block[field], np.asarray(MISSING)
    stated: Any = True if field == "time" else time != MISSING
    name = "time" if field == "time" else "receive time"
    if f"{field}_zone" in block:
        offset = block.interpret(f"{field}_zone", _written_offset, stated)
        half_day = block.interpret(f"{field}_zone", _half_day)
        if np.any(half_day >= 0):
            time = np.where(half_day >= 0, time % (12 * HOUR) + half_day * 12 * HOUR, time)
    elif layout.excel_time:
        days, fraction = np.divmod(time, 10**EXCEL_DECIMALS)
        milliseconds = np.rint(fraction * (DAY / MILLISECOND / 10**EXCEL_DECIMALS)).astype(np.int64)
        time = np.clip(days - EXCEL_EPOCH, 0, LATEST // DAY) * DAY + milliseconds * MILLISECOND
    elif (layout.day or "date" in block) and (time.min() < 0 or time.max() >= DAY):
        block.reject(((time < 0) | (time >= DAY)) & stated, f"the {name} is missing or is not a time of day")

    if layout.day:
        return time + parse_date(layout.day, None), offset
    if dates := next((dates for dates in ("date", f"{field}_date") if dates in block), None):
        return time + block.interpret(dates, partial(parse_date, order=date_order), stated), offset
    if time.min() < EARLIEST or time.max() >= LATEST:
        block.reject(
            ((time < EARLIEST) | (time >= LATEST)) & stated,
            f"the {name} is missing or is not between 1980 and 2100",
            "Correct it" if layout.excel_time else "Check time_unit in [columns]",
        )
        time = np.clip(time, EARLIEST, LATEST)
    return time, offset if layout.excel_time else np.asarray(0)  # the epoch is UTC


def zone_offsets(local: np.ndarray, zone_name: str) -> np.ndarray:
    """How far ahead of UTC each local time is. An hour that the clocks repeat is taken as its first."""
    zone = parse_timezone(zone_name)

    def offset_at(quarter: int) -> int:
        wall = datetime(1970, 1, 1) + timedelta(seconds=min(max(quarter * 900, 0), LATEST // SECOND))
        return int((zone.utcoffset(wall) or timedelta()).total_seconds()) * SECOND

    first, last = int(local.min()) // _QUARTER_HOUR, int(local.max()) // _QUARTER_HOUR
    if last - first <= 4 * 24 and offset_at(first) == offset_at(last):
        return np.asarray(offset_at(first))
    return _by_distinct(local // _QUARTER_HOUR, offset_at)


def _by_distinct(values: np.ndarray, function: Callable[[int], int]) -> np.ndarray:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([function(value) for value in distinct.tolist()])[places]


@kernel
def out_of_order(
    time: np.ndarray, stock: np.ndarray, bad: np.ndarray, latest: np.ndarray, lateness: int
) -> np.ndarray:
    """By how much each row breaks its stock's order of time, if by more than `lateness`; otherwise 0.

    `latest` has each stock's latest time, and is updated. A time of 0 is not stated.
    """
    misplaced = np.zeros(len(time), np.int64)
    for row in range(len(time)):
        if bad[row] or time[row] == 0:
            continue
        before = latest[stock[row]]
        if time[row] < before - lateness:
            misplaced[row] = before - time[row]
            continue
        # One row dated too late would otherwise put every row after it in the wrong.
        leaps = row + 2 < len(time) and time[row] - lateness > time[row + 1]
        for after in range(row + 1, row + 3 if leaps else 0):
            leaps &= stock[after] == stock[row] and not bad[after] and time[after] > 0
            leaps &= before <= time[after] < time[row] - lateness
        if leaps:
            misplaced[row] = time[row] - time[row + 1]
        else:
            latest[stock[row]] = max(before, time[row])
    return misplaced


def _after_clock(text: str) -> tuple[str, str]:
    parts = _AFTER_CLOCK.fullmatch(text)
    return ((parts[1] or "").lower(), parts[2]) if parts else ("", text)


def _written_offset(text: str) -> int:
    zone = _after_clock(text)[1]
    if zone[:1].isdigit():
        raise ValueError(f"the time is followed by {zone[:60]!r}")
    return parse_offset(zone) if zone else MISSING


def _half_day(text: str) -> int:
    return {"a": 0, "p": 1, "": -1}[_after_clock(text)[0]]
